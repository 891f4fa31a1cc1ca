"""Where a command's words go: results to standard output and to -o, all else to standard error."""

import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

import click

from gtp.cli.record import RECORD, RunRecord
from gtp.report.checkpoint import Checkpoint
from gtp.report.folder import CHECKPOINT, ResultFolder

if TYPE_CHECKING:
    from gtp.workers import Workers


class _Stderr(logging.Handler):
    def __init__(self, warnings: list[str]) -> None:
        super().__init__()
        self._warnings = warnings

    def emit(self, record: logging.LogRecord) -> None:
        self._warnings += [record.getMessage()] * (record.levelno >= logging.WARNING)
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        erase = "\r\x1b[K" if sys.stderr.isatty() else ""  # a progress bar may be on the line
        click.echo(erase + prefix + record.getMessage(), err=True)


def _silence_dask() -> None:
    """What goes wrong there reaches us as one error. Importing it sets up its own handlers."""
    with suppress(ImportError):
        import_module("distributed")
    for name in [*logging.root.manager.loggerDict]:
        if name.partition(".")[0] in ("distributed", "tornado", "asyncio", "concurrent"):
            logging.getLogger(name).handlers = [logging.NullHandler()]


@dataclass
class Console:
    output: str | None
    force: bool
    as_json: bool
    quiet: bool
    jobs: int | None = None
    scheduler: str | None = None
    time_limit: float | None = None
    resume: bool = False

    def __post_init__(self) -> None:
        self.deadline = None if self.time_limit is None else time.monotonic() + self.time_limit
        self.record: RunRecord | None = None
        self.warnings: list[str] = []  # all that were given, for the results
        self._log = logging.getLogger("gtp")
        self._log.handlers = [_Stderr(self.warnings)]
        self._log.setLevel(logging.WARNING if self.quiet else logging.INFO)
        if self.resume and self.output is None:
            raise click.UsageError("--resume needs the -o DIR of the run")
        if self.jobs is not None:
            from gtp.parallel import usable_cores

            if self.jobs > usable_cores():
                self.say(
                    f"Using the {usable_cores()} cores that this process may have, not {self.jobs}."
                )
                self.jobs = usable_cores()

    def say(self, *lines: str) -> None:
        for line in lines:
            self._log.info("%s", line)

    def warn(self, *lines: str) -> None:
        for line in lines:
            self._log.warning("%s", line)

    def folder(self, *names: str) -> ResultFolder | None:
        """The folder of `-o`, checked for files of these names; None without `-o`."""
        if self.output is None:
            return None
        resuming = self.resume and os.path.exists(os.path.join(self.output, CHECKPOINT))
        if self.resume and not resuming:
            self.say(f"There is no checkpoint in {self.output} yet, so the run starts afresh.")
        folder = ResultFolder(self.output, (*names, RECORD), self.force or resuming)
        self.record = RunRecord(folder, resuming)
        return folder

    def checkpoint(self) -> tuple[Checkpoint | None, dict[str, Any] | None]:
        return self.record.checkpoint() if self.record else (None, None)

    def workers(self) -> "Workers":
        from gtp.workers import Workers

        if self.scheduler is not None:
            _silence_dask()
        return click.get_current_context().with_resource(Workers(self.jobs, self.scheduler))

    def lap(self, phase: str) -> None:
        if self.record:
            self.record.lap(phase)

    def finish(self) -> None:
        """Write the run record, once the results are in place."""
        if self.record:
            from gtp.parallel import thread_count

            self.record.write(thread_count(self.jobs))

    @contextmanager
    def progress(self) -> Iterator[Callable[[int, int, str], None]]:
        """A function of (done, total, what is counted) that draws a bar, on a terminal only."""
        if self.quiet or not sys.stderr.isatty():
            yield lambda done, total, remark: None
            return
        from tqdm import tqdm

        layout = "{percentage:3.0f}%|{bar}| [{elapsed}] {n}/{total} {desc}"
        with tqdm(total=1, bar_format=layout, leave=False, dynamic_ncols=True) as bar:

            def draw(done: int, total: int, remark: str) -> None:
                bar.total = max(total, done, 1)
                bar.set_description_str(remark, refresh=done == 0)
                bar.update(done - bar.n)

            yield draw

"""Where a command's words go: results to standard output, everything else to standard error."""

import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import click

from gtp.report.folder import ResultFolder


class _Stderr(logging.Handler):
    def __init__(self, warnings: list[str]) -> None:
        super().__init__()
        self._warnings = warnings

    def emit(self, record: logging.LogRecord) -> None:
        self._warnings += [record.getMessage()] * (record.levelno >= logging.WARNING)
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        erase = "\r\x1b[K" if sys.stderr.isatty() else ""  # a progress bar may be on the line
        click.echo(erase + prefix + record.getMessage(), err=True)


@dataclass
class Console:
    output: str | None
    force: bool
    as_json: bool
    quiet: bool
    jobs: int | None = None

    def __post_init__(self) -> None:
        self._log = logging.getLogger("gtp")
        self.warnings: list[str] = []  # all that were given, for the results
        self._log.handlers = [_Stderr(self.warnings)]
        self._log.setLevel(logging.WARNING if self.quiet else logging.INFO)

    def say(self, *lines: str) -> None:
        for line in lines:
            self._log.info("%s", line)

    def warn(self, *lines: str) -> None:
        for line in lines:
            self._log.warning("%s", line)

    def folder(self, *names: str) -> ResultFolder | None:
        """The folder of `-o`, checked for files of these names; None without `-o`."""
        return None if self.output is None else ResultFolder(self.output, names, self.force)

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


@contextmanager
def stop_on_interrupt(stop: Callable[[], None]) -> Iterator[None]:
    """Have the first Ctrl-C call `stop`. A second one interrupts as usual."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def handle(number: int, frame: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        stop()

    before = signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)

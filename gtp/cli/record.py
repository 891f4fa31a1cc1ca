"""What a run was given and how long it took: the run record, and the identity of a checkpoint."""

import json
import os
import platform
import secrets
import time
from contextlib import suppress
from datetime import datetime, timezone
from typing import Any

import click

from gtp import __version__
from gtp.errors import InputError
from gtp.io.text import checksums
from gtp.report.checkpoint import Checkpoint, check_inputs, check_options, load_checkpoint
from gtp.report.folder import ResultFolder
from gtp.search import STARTS

RECORD = "run.json"
_FREE = {"jobs", "scheduler", "time_limit", "resume", "output", "force", "as_json", "quiet", "seed"}
_FILES = {"paths", "path", "species", "mapping", "species_list", "ages", "constraint"}


class RunRecord:
    def __init__(self, folder: ResultFolder, resume: bool) -> None:
        self._folder, self._context = folder, click.get_current_context()
        self._inputs = self._context.with_resource(checksums())
        self._started, self._clock = datetime.now(timezone.utc), time.monotonic()
        self._timings: dict[str, float] = {}
        self._saved = load_checkpoint(folder.path) if resume else None
        self.seed: int | None = self._context.params.get("seed")
        if self._saved:
            options = self._options() | ({} if self.seed is None else {"--seed": self.seed})
            seed = {} if self.seed is None else {"--seed": self._saved["seed"]}
            saved = self._saved | {"options": self._saved["options"] | seed}
            check_options(saved, str(self._context.command.name), options)
            self.seed = self._saved["seed"]
        elif "seed" in self._context.params and self.seed is None:
            self.seed = secrets.randbelow(2**31)
        self._check_folder()

    def _check_folder(self) -> None:
        """Not even --force may replace the run's own input, or mix two commands' files."""
        folder, params = self._folder, self._context.params
        given = [params.get(name) for name in sorted({*_FILES, "start"})]
        for path in (p for own in given for p in (own if isinstance(own, tuple) else [own])):
            if isinstance(path, str) and folder.would_disturb(path):
                raise InputError(
                    f"-o {folder.path} would change the input {path}; choose another folder"
                )
        other = None
        with suppress(OSError, ValueError, LookupError, TypeError):
            other = json.loads((folder.path / RECORD).read_bytes())["command"][1]
        if other not in (None, self._context.command.name):
            raise InputError(
                f"{folder.path} holds the results of `gtp {other}`; choose another folder"
            )

    def _options(self) -> dict[str, Any]:
        """Those that bear on the result and are not the defaults. Files go by their content."""
        found = {}
        for option in self._context.command.params:
            value, name = self._context.params.get(str(option.name)), option.name
            if name not in _FREE and value is not False and value not in (None, (), option.default):
                is_file = name in _FILES or (name == "start" and value not in STARTS)
                found[option.opts[-1]] = "given" if is_file else value
        return found

    def checkpoint(self) -> tuple[Checkpoint, dict[str, Any] | None]:
        """Once all input is read: where to save the state, and the state to go on from."""
        if self._saved:
            check_inputs(self._saved, self._inputs)
        self._lock()
        identity = {
            "command": self._context.command.name,
            "options": self._options(),
            "seed": self.seed,
            "inputs": self._inputs,
        }
        return Checkpoint(self._folder, identity), self._saved and self._saved["state"]

    def _lock(self) -> None:
        """Keep a second run out, where the file system allows it."""
        with suppress(ImportError, OSError):
            import fcntl

            self._folder.path.mkdir(parents=True, exist_ok=True)
            handle = os.open(self._folder.path, os.O_RDONLY)
            self._context.call_on_close(lambda: os.close(handle))
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another run is writing to {self._folder.path}") from None

    def lap(self, phase: str) -> None:
        """Note that a phase has ended."""
        self._timings[phase] = round(
            time.monotonic() - self._clock - sum(self._timings.values()), 3
        )

    def write(self, threads: int) -> None:
        import numba
        import numpy

        self.lap("writing")
        record = {
            "version": __version__,
            "command": ["gtp", *self._context.meta["arguments"]],
            "seed": self.seed,
            "inputs": self._inputs,
            "started": self._started.isoformat(timespec="seconds"),
            "resumed": self._saved is not None,
            "seconds": self._timings | {"total": round(sum(self._timings.values()), 3)},
            "threads": threads,
            "python": platform.python_version(),
            "numpy": numpy.__version__,
            "numba": numba.__version__,
        }
        self._folder.write(RECORD, [json.dumps(record, indent=1)])

"""A folder of result files. Each appears whole or not at all, and none is replaced unasked."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from gtp.errors import InputError, some


class ResultFolder:
    def __init__(self, path: str | os.PathLike[str], names: Iterable[str], force: bool) -> None:
        """Check, before any work is done, that files matching the patterns `names` can be written.

        With `force`, such files are removed just before the first new one is in place, so a run
        that fails early costs nothing, and two runs' results never mix.
        """
        self.path = Path(path)
        self._earlier = sorted({file for name in names for file in self.path.glob(name)})
        if self._earlier and not force:
            listed = some([file.name for file in self._earlier], limit=3)
            raise InputError(
                f"{self.path} already holds results ({listed}); "
                "choose another folder, or give --force to replace them"
            )
        nearest = next(p for p in (self.path, *self.path.absolute().parents) if p.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(
                f"cannot write results to {self.path}: {nearest} is no writable folder"
            )

    @contextmanager
    def open(self, name: str) -> Iterator[TextIO]:
        """A file that takes the name `name` once it is complete."""
        partial = self.path / f".{name}.partial"
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with open(partial, "w", encoding="utf-8", newline="") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            while self._earlier:
                self._earlier.pop().unlink(missing_ok=True)
            os.replace(partial, self.path / name)
        except OSError as error:
            raise InputError(f"cannot write {self.path / name}: {error.strerror}") from None
        finally:
            with suppress(OSError):
                partial.unlink()

    def write(self, name: str, lines: Iterable[str]) -> None:
        with self.open(name) as file:
            file.writelines(line + "\n" for line in lines)

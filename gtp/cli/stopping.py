"""End a long run cleanly: on Ctrl-C or SIGTERM."""

import signal
import threading
from collections.abc import Callable
from typing import Any


class Stopper:
    """Within its `with` block, calls `stop` for the first signal. A second one acts as usual."""

    def __init__(self, stop: Callable[[], None]) -> None:
        self._stop = stop
        self._handlers: dict[int, Any] = {}
        self.signal: int | None = None

    def __enter__(self) -> "Stopper":
        if threading.current_thread() is threading.main_thread():
            self._handlers = {
                n: signal.signal(n, self._handle) for n in (signal.SIGINT, signal.SIGTERM)
            }
        return self

    def __exit__(self, *error: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def _handle(self, number: int, frame: object) -> None:
        signal.signal(number, self._handlers[number])
        self.signal = number
        self._stop()

    @property
    def cause(self) -> str:
        return (
            f"was interrupted by {signal.Signals(self.signal).name}"
            if self.signal
            else "reached its time limit"
        )

    def exit_code(self, at_time_limit: int) -> int:
        return 128 + self.signal if self.signal else at_time_limit

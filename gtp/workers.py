"""Where a run's independent tasks go."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from gtp.parallel import fan_out

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")


class Workers:
    def __init__(self, jobs: int | None = None) -> None:
        self.jobs = jobs

    def each(
        self,
        function: Callable[[Shared, Task], Result],
        shared: Shared,
        tasks: Iterable[Task],
        done: Callable[[Task, Result], None],
        check: Callable[[], None],
    ) -> None:
        """Pass each task's result to `done`, in any order and from any thread."""
        fan_out(lambda task: done(task, function(shared, task)), tasks, self.jobs)

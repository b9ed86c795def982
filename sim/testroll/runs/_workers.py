"""What every kind of worker offers: tasks go in, and their results come out in the same order."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

# Bounds a task's memory, and that of its result.
MOST_TALLIES_IN_A_TASK = 64


class Task(NamedTuple):
    call: Callable[[], Any]  # must pickle, and must not return None
    seconds: float  # a rough time on one core


class Workers(ABC):
    capacity = 1  # the tasks in flight that keep every worker busy
    shortest_task, longest_task = 0.05, 0.2  # in rough seconds

    @abstractmethod
    def has_room(self) -> bool:
        """Whether to submit another task now. Always true when none is in flight."""

    @abstractmethod
    def submit(self, task: Task) -> None: ...

    @abstractmethod
    def next_result(self, seconds: float) -> Any:
        """Of the oldest task, or None if it is not done within `seconds`."""

    @abstractmethod
    def close(self) -> None:
        """Drops all unfinished work at once."""

    def task_seconds(self, left: float) -> float:
        """Tasks shrink with the work `left` to hand out, so that the workers finish together."""
        return max(self.shortest_task, min(self.longest_task, left / self.capacity))

    def results(self, tasks: Iterable[Task]) -> Iterator[Any]:
        """Of all the tasks, which are taken only as there is room for them."""
        waiting, flying = iter(tasks), 0
        while True:
            while self.has_room() and (task := next(waiting, None)):
                self.submit(task)
                flying += 1
            if not flying:
                return
            if (result := self.next_result(1)) is not None:
                flying -= 1
                yield result


class Inline(Workers):
    def __init__(self) -> None:
        self._tasks: deque[Task] = deque()

    def has_room(self) -> bool:
        return not self._tasks

    def submit(self, task: Task) -> None:
        self._tasks.append(task)

    def next_result(self, seconds: float) -> Any:
        return self._tasks.popleft().call()

    def close(self) -> None:
        self._tasks.clear()

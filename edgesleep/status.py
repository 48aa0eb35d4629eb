"""Statuses, and the one channel by which they reach the console, the screen and the store."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

_HISTORY = 256


@dataclass(frozen=True)
class Status:
    """The state of one part of the monitor. It holds until the next status on the same topic."""

    topic: str  # such as "source", "disk", "backend" or "alarm"
    text: str  # empty when there is nothing more to say on the topic
    level: Literal["info", "warning", "fault"] = "info"


OnStatus = Callable[[Status], None]


def outlasts_the_night(status: Status) -> bool:
    """Whether a status still matters once the night has ended. "Trying again" does not."""
    return status.level != "info" and not status.topic.startswith(("source", "electrode"))


class StatusBus:
    """Passes each new status to its subscribers at once, on the thread that reported it."""

    def __init__(self, *subscribers: OnStatus) -> None:
        self._subscribers = list(subscribers)
        self._current: dict[str, Status] = {}
        self._history: deque[Status] = deque(maxlen=_HISTORY)
        self._lock = threading.RLock()

    def report(self, status: Status) -> None:
        """Any thread may call this. A status that already holds is dropped."""
        with self._lock:
            if status != self._current.get(status.topic):
                self._current[status.topic] = status
                self._history.append(status)
                for subscriber in self._subscribers:
                    subscriber(status)

    @contextmanager
    def subscribed(self, subscriber: OnStatus) -> Iterator[None]:
        """The subscriber first gets what it has missed: a source reports before a night exists."""
        with self._lock:
            for status in list(self._history):
                subscriber(status)
            self._subscribers.append(subscriber)
        try:
            yield
        finally:
            with self._lock:
                self._subscribers.remove(subscriber)

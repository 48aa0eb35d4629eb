"""Statuses, and the one channel by which they reach the console, the screen and the store."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum
from typing import Literal

_HISTORY = 256


class Topic(Enum):
    """The part of the monitor that a status is about. Nights store the values."""

    NONE = ""  # the subject, if there is one, says it all
    SOURCE = "source"
    STAMPS = "stamps"
    LAG = "lag"
    LINK = "link"
    RATE = "rate"
    TRUE_RATE = "true rate"
    CLOCK = "clock"
    MONTAGE = "montage"
    RESCUE = "rescue"
    EEG_ADVICE = "EEG advice"
    EOG_ADVICE = "EOG advice"
    SPIKES = "spikes"
    MODEL = "model"
    BACKEND = "backend"
    DELAY = "delay"
    NIGHT = "night"
    NOTE = "note"
    LIGHTS = "lights"
    DISK = "disk"
    SPACE = "space"
    CSV = "csv"
    JSONL = "jsonl"
    RULE = "rule"
    ALARM = "alarm"
    ALARM_STATE = "alarm state"
    MONITOR = "monitor"
    SCREEN = "screen"
    WATCH = "watch"


# A night stores the advice that needs its signal as statuses, for its report to find.
ADVICE_TOPICS = (Topic.EEG_ADVICE, Topic.EOG_ADVICE, Topic.SPIKES)


@dataclass(frozen=True)
class Status:
    """The state of one part of the monitor. It holds until the next status with the same label."""

    topic: Topic
    text: str  # empty when there is nothing more to say
    level: Literal["info", "warning", "fault"] = "info"
    subject: str = ""  # which one, where a topic has several: a rule's number, for example

    @property
    def label(self) -> str:
        """The topic and the subject, as they are shown and stored: "disk", or "rule 1"."""
        return f"{self.topic.value} {self.subject}".strip()

    @classmethod
    def labelled(
        cls, label: str, text: str, level: Literal["info", "warning", "fault"]
    ) -> "Status":
        """The status that was stored under this label."""
        topics = {topic.value: topic for topic in Topic}
        name, _, subject = label.partition(" ")
        if label in topics:
            return cls(topics[label], text, level)
        if name in topics:
            return cls(topics[name], text, level, subject)
        return cls(Topic.NONE, text, level, label)

    def cleared(self) -> "Status":
        """The status that withdraws this one."""
        return Status(self.topic, "", subject=self.subject)


OnStatus = Callable[[Status], None]


def outlasts_the_night(status: Status) -> bool:
    """Whether a status still matters once the night has ended. "Trying again" does not."""
    return status.level != "info" and status.topic is not Topic.SOURCE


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
            if status != self._current.get(status.label):
                self._current[status.label] = status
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

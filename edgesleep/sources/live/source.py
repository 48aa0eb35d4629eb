"""What a live source offers, be it an LSL stream or a BrainFlow board."""

from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from edgesleep.signals import Channel, Floats
from edgesleep.sources.counters import Counter
from edgesleep.sources.timestamps import Timestamps
from edgesleep.wall_clock import uptime_s


class SourceLost(Exception):
    """The source is out of reach, and may come back. The message says what was seen."""


@dataclass(frozen=True)
class SourceInfo:
    """What a source says about itself."""

    name: str  # stays the same when the source starts again
    driver: str  # the library and its version, as a release may change the scale of the samples
    channels: tuple[Channel, ...]  # all of one rate
    counter: Counter | None = None
    notes: tuple[str, ...] = ()  # what was assumed
    labels_are_defaults: bool = False  # they say nothing of what is plugged in
    rate_is_declared: bool = False  # by a sender, which may be wrong. It is 0 if there is none.

    @property
    def rate_hz(self) -> float:
        return self.channels[0].rate_hz

    def at_rate(self, rate_hz: float) -> "SourceInfo":
        channels = tuple(replace(channel, rate_hz=rate_hz) for channel in self.channels)
        return replace(self, channels=channels, rate_is_declared=False)


@dataclass(frozen=True)
class SampleBatch:
    """Samples as they came: uneven, and with the sender's own timestamps."""

    samples_uv: Floats  # (channels, samples)
    timestamps_s: Timestamps
    counts: NDArray[np.float64] | None = None  # the board's sample counter
    arrived_s: float = field(default_factory=uptime_s)

    def __len__(self) -> int:
        return len(self.timestamps_s)


class Source(Protocol):
    """A live source of samples. Every method but `close` may raise SourceLost."""

    def find(self) -> SourceInfo:
        """Identify the source, without starting it."""

    def connect(self) -> None:
        """Start the samples flowing from the source that was found, or start them again."""

    def read(self) -> SampleBatch | None:
        """Take samples that are waiting, without blocking. None also while not connected."""

    def close(self) -> None: ...

"""The queue of samples that a timeline has received, but has not yet put on its grid."""

import numpy as np
from numpy.typing import NDArray

from edgesleep.signals import Floats
from edgesleep.sources.counters import Counter, CounterReader
from edgesleep.sources.timestamps import Timestamps


class SampleQueue:
    """Samples in order of arrival, each with its timestamp and the losses just before it."""

    def __init__(self, rate_hz: float, channel_count: int, counter: Counter | None) -> None:
        self.timestamps_s: Timestamps = np.empty(0)
        self.lost_before: NDArray[np.int64] = np.empty(0, dtype=np.int64)  # by the counter
        self._samples_uv: Floats = np.empty((channel_count, 0), dtype=np.float32)
        self._rate_hz = rate_hz
        self._counter_reader = CounterReader(counter) if counter else None
        self._last_timestamp_s = 0.0

    def __len__(self) -> int:
        return len(self.timestamps_s)

    def append(
        self, samples_uv: Floats, timestamps_s: Timestamps, counts: NDArray[np.number] | None
    ) -> None:
        """Add (channels, samples), their timestamps and, if there are any, their counter values."""
        if not len(timestamps_s):
            return
        if self._counter_reader and counts is not None:
            lost = self._counter_reader.lost_before(counts)
        else:
            lost = np.zeros(len(timestamps_s), dtype=np.int64)
        self._samples_uv = np.concatenate([self._samples_uv, samples_uv], 1, dtype=np.float32)
        self.timestamps_s = np.concatenate([self.timestamps_s, self._repaired(timestamps_s)])
        self.lost_before = np.concatenate([self.lost_before, lost])

    def pop_unbroken(self, max_samples: int) -> tuple[Floats, int]:
        """Remove samples up to the next loss. Return them, and the number lost just before them."""
        length = max_samples
        if (inside := self.lost_before[1:length]).any():
            length = int(inside.nonzero()[0][0]) + 1
        samples_uv, lost = self._samples_uv[:, :length], int(self.lost_before[0])
        self._samples_uv = self._samples_uv[:, length:]
        self.timestamps_s, self.lost_before = self.timestamps_s[length:], self.lost_before[length:]
        return samples_uv, lost

    def restart_counter(self) -> None:
        """Accept any counter value next, without counting a loss."""
        if self._counter_reader:
            self._counter_reader.restart()

    def _repaired(self, timestamps_s: Timestamps) -> Timestamps:
        """Replace each timestamp that is NaN or absurd by one that follows its predecessor."""
        timestamps_s = np.array(timestamps_s, dtype=np.float64)
        for at in np.flatnonzero(~(np.abs(timestamps_s) < 1e12)):
            previous_s = timestamps_s[at - 1] if at else self._last_timestamp_s
            timestamps_s[at] = previous_s + 1 / self._rate_hz
        self._last_timestamp_s = timestamps_s[-1]
        return timestamps_s

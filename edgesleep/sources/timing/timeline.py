"""Put timestamped samples on an even grid, where sample n lies n / rate after the first.

A sample's *offset* is its timestamp minus its time on the grid. Transport only adds delay, so the
lowest recent offset, the *floor*, is the true one, and the rest is jitter. Then:

- offsets that leave the floor and come back are outliers or a burst, and change nothing;
- a lasting step up is a loss, and is filled; a lasting step far down is a new clock;
- a floor that creeps is clock drift, and single samples are repeated or left out against it.
  Short losses every few seconds look the same, unless a counter shows them.

Samples wait only while a step is in doubt, their values are never altered, and the size of the
chunks cannot change the output.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import pairwise
from statistics import median

import numpy as np
from numpy.typing import NDArray

from edgesleep.signals import Floats
from edgesleep.sources.counters import Counter, CounterReader
from edgesleep.sources.timestamps import Timestamps
from edgesleep.sources.timing.packet_loss import GapFiller

LONGEST_GAP_S = 12 * 3600.0
MAX_DRIFT = 0.1  # a rate further off than this is not a crystal's error

_WINDOW_S = 2.0  # the floor is measured, and a step must last, this long
_LONGEST_BUNCH_S = 30.0
_MIN_TOLERANCE_S, _MAX_JITTER_S = 0.04, 1.0
_JITTER_DECAY = 0.8  # per window
_FREE_OFFSET_S, _MAX_OFFSET_S = 0.2, 1.0  # drift is corrected from the one, at once from the other
_DRIFT_GAIN = 0.25  # the share of the excess offset that a window takes back
_RATE_WINDOWS = 30
_PIECE_S = 30


class Timeline:
    """The grid of one stream. Its methods yield (channels, samples), and must be run to their end.

    Gaps use up `gap_budget_s`. A step up that exceeds it, or 12 hours, counts as a change of clock.
    """

    def __init__(self, rate_hz: float, channel_count: int, counter: Counter | None = None) -> None:
        self.rate_hz = rate_hz
        self.gap_budget_s = math.inf
        self.lost_samples = 0
        self.clock_changes = 0
        self.first_clock_change = (0.0, 0.0)  # where on the grid, and by how much, in seconds
        self._counter = counter
        self._filler = GapFiller(rate_hz, channel_count)
        self._window = max(2, round(_WINDOW_S * rate_hz))
        # Samples that have no place yet, with their timestamps and the losses just before each.
        self._samples_uv: Floats = np.empty((channel_count, 0), dtype=np.float32)
        self._timestamps_s: Timestamps = np.empty(0)
        self._lost: NDArray[np.int64] = np.empty(0, dtype=np.int64)
        self._last_timestamp_s = 0.0
        self._low_s, self._high_s = math.inf, -math.inf  # of the offsets in this window
        self._reset_clock()

    @property
    def interpolations(self) -> int:
        """How many losses were short enough to be interpolated."""
        return self._filler.interpolations

    @property
    def waiting(self) -> int:
        """How many samples have no place yet."""
        return len(self._timestamps_s)

    @property
    def measured_rate_hz(self) -> float | None:
        """How fast samples have lately come, by their timestamps. None for the first 20 s."""
        if len(self._window_ends_s) < _RATE_WINDOWS // 3:
            return None
        window_s = median(later - earlier for earlier, later in pairwise(self._window_ends_s))
        return self._window / window_s if window_s > 0 else math.inf

    def push(
        self, samples_uv: Floats, timestamps_s: Timestamps, counts: NDArray[np.number] | None = None
    ) -> Iterator[Floats]:
        """Take (channels, samples), each sample's timestamp and, if there is one, its counter."""
        if len(timestamps_s):
            if self._counter_reader and counts is not None:
                lost = self._counter_reader.lost_before(counts)
            else:
                lost = np.zeros(len(timestamps_s), dtype=np.int64)
            self._samples_uv = np.concatenate([self._samples_uv, samples_uv], 1, dtype=np.float32)
            self._timestamps_s = np.concatenate([self._timestamps_s, self._repaired(timestamps_s)])
            self._lost = np.concatenate([self._lost, lost])
        return _gathered(self._place_all(final=False), _PIECE_S * self.rate_hz)

    def finish(self) -> Iterator[Floats]:
        """Place the samples that are still in doubt, as nothing more will come for now."""
        return self._place_all(final=True)

    def pad(self, count: int) -> Iterator[Floats]:
        """Mark time as missing ahead of the timestamps that will show it to be so."""
        yield from self.finish()
        self._position += count
        self.lost_samples += count
        yield from self._filler.missing(count)

    def restart(self) -> Iterator[Floats]:
        """The next sample follows on directly, whatever its timestamp and its counter say."""
        yield from self.finish()
        self._reset_clock()

    def _reset_clock(self) -> None:
        self._counter_reader = CounterReader(self._counter) if self._counter else None
        self._origin_s: float | None = None  # the timestamp that belongs to position 0
        self._position = 0  # of the next sample
        self._owed = 0  # lost samples that `_position` counts, and that are yet to be filled
        self._floor_s = self._jitter_s = 0.0
        self._tolerance_s = _MAX_JITTER_S
        self._window_ends_s: deque[float] = deque(maxlen=_RATE_WINDOWS)
        self._start_window(drift_samples=0)

    def _repaired(self, timestamps_s: Timestamps) -> Timestamps:
        """A timestamp that is NaN or absurd is taken to follow the one before it."""
        timestamps_s = np.array(timestamps_s, dtype=np.float64)
        for at in np.flatnonzero(~(np.abs(timestamps_s) < 1e12)):
            timestamps_s[at] = (
                timestamps_s[at - 1] if at else self._last_timestamp_s
            ) + 1 / self.rate_hz
        self._last_timestamp_s = timestamps_s[-1]
        return timestamps_s

    def _place_all(self, *, final: bool) -> Iterator[Floats]:
        while len(self._timestamps_s):
            offsets_s = self._offsets_s(self._window - self._filled)
            outlying = np.abs(offsets_s - self._floor_s) > self._tolerance_s
            if not outlying[0]:
                count = int(outlying.argmax()) or len(outlying)
                self._low_s = min(self._low_s, offsets_s[:count].min())
                self._high_s = max(self._high_s, offsets_s[:count].max())
            elif not (count := self._resolve_outliers(final=final)):
                return
            yield from self._place(count)

    def _offsets_s(self, count: int) -> Timestamps:
        if self._origin_s is None:
            self._origin_s = self._timestamps_s[0] - self._position / self.rate_hz
        positions = (self._lost[:count] + 1).cumsum() + (self._position - 1)
        return self._timestamps_s[:count] - self._origin_s - positions / self.rate_hz

    def _resolve_outliers(self, *, final: bool) -> int:
        """The first sample is off the floor. How many can be placed? 0 if it is too soon to say."""
        offsets_s = self._offsets_s(math.ceil(_LONGEST_BUNCH_S * self.rate_hz))
        away_s = offsets_s - self._floor_s
        if away_s[0] > 0:  # a burst has many samples in little time, so go by the time
            lasted = self._timestamps_s[: len(away_s)] - self._timestamps_s[0] >= _WINDOW_S
            lasted[-1] |= len(away_s) >= _LONGEST_BUNCH_S * self.rate_hz
        else:
            away_s, lasted = -away_s, np.arange(len(away_s)) >= self._window
        lasted[-1] |= final
        back = away_s <= self._tolerance_s
        if not (back | lasted).any():
            return 0
        end = int((back | lasted).argmax())
        if back[end]:
            self._jitter_s = max(self._jitter_s, min(away_s[:end].max(), _MAX_JITTER_S))
            return end
        lowest = int(offsets_s[: end + 1].argmin())
        self._step_to(offsets_s[lowest])
        return lowest + 1

    def _step_to(self, floor_s: float) -> None:
        """Follow a lasting change of the floor."""
        assert self._origin_s is not None
        gap_s = floor_s - max(self._floor_s, 0.0)
        if gap_s > min(self.gap_budget_s, LONGEST_GAP_S) or floor_s < -_MAX_OFFSET_S:
            if not self.clock_changes:
                self.first_clock_change = (self._position / self.rate_hz, floor_s)
            self.clock_changes += 1
            self._origin_s += floor_s
            floor_s = 0.0
        elif gap_s > 0:
            count = round(gap_s * self.rate_hz)
            self.gap_budget_s -= gap_s
            self._owed += count
            self._position += count
            floor_s -= count / self.rate_hz
        self._floor_s = floor_s
        self._low_s, self._high_s = math.inf, -math.inf

    def _place(self, count: int) -> Iterator[Floats]:
        while count:
            # One stretch: it has no loss inside it, and does not cross the window's end.
            length = min(count, self._window - self._filled)
            if (inside := self._lost[1:length]).any():
                length = int(inside.nonzero()[0][0]) + 1
            samples_uv, lost = self._samples_uv[:, :length], int(self._lost[0])
            self._samples_uv = self._samples_uv[:, length:]
            self._timestamps_s, self._lost = self._timestamps_s[length:], self._lost[length:]
            self._position += lost + length

            if missing := self._owed + lost:
                self._owed = 0
                self.lost_samples += missing
                yield from self._filler.fill(missing, samples_uv[:, :1])
            self._filler.received(samples_uv)
            if self._copies is not None:
                samples_uv = samples_uv.repeat(self._copies[self._filled :][:length], axis=1)
            yield samples_uv

            count -= length
            self._filled += length
            if self._filled == self._window:
                self._end_window()

    def _end_window(self) -> None:
        assert self._origin_s is not None
        spread_s = min(self._high_s - self._low_s, _MAX_JITTER_S)
        self._jitter_s = max(spread_s, _JITTER_DECAY * self._jitter_s)
        # Drift adds to the offsets for up to two windows before the floor has followed it.
        drift_s = min(2 * self._jitter_s, MAX_DRIFT * _WINDOW_S)
        self._tolerance_s = max(self._jitter_s + drift_s, _MIN_TOLERANCE_S)
        if math.isfinite(self._low_s):
            self._floor_s = self._low_s

        ends_s = self._window_ends_s
        ends_s.append(self._origin_s + self._floor_s + self._position / self.rate_hz)
        drift_samples = 0
        if len(ends_s) <= 2 and self._floor_s < 0:  # the very first timestamp was itself late
            self._origin_s += self._floor_s
            self._floor_s = 0.0
        elif abs(floor_s := self._floor_s) > _MAX_OFFSET_S:
            self._floor_s = 0.0
            self._step_to(floor_s)
        elif len(ends_s) > 1 and abs((ends_s[-1] - ends_s[-2]) / _WINDOW_S - 1) < MAX_DRIFT:
            excess_s = floor_s - max(-_FREE_OFFSET_S, min(floor_s, _FREE_OFFSET_S))
            drift_samples = round(_DRIFT_GAIN * excess_s * self.rate_hz)
        self._start_window(drift_samples)

    def _start_window(self, drift_samples: int) -> None:
        """Plan to repeat this many samples, evenly spread, or to leave them out if it is < 0."""
        self._filled = 0
        self._low_s, self._high_s = math.inf, -math.inf
        self._position += drift_samples
        self._floor_s -= drift_samples / self.rate_hz
        edges = np.arange(self._window + 1) * (self._window + drift_samples) // self._window
        self._copies = np.diff(edges) if drift_samples else None


def _gathered(pieces: Iterable[Floats], enough: float) -> Iterator[Floats]:
    """Join small pieces, as each one costs a call to every listener."""
    waiting: list[Floats] = []
    length = 0
    for piece in pieces:
        waiting.append(piece)
        length += piece.shape[1]
        if length >= enough:
            yield np.concatenate(waiting, axis=1)
            waiting, length = [], 0
    if length:
        yield waiting[0] if len(waiting) == 1 else np.concatenate(waiting, axis=1)

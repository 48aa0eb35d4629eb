"""Put timestamped samples on an even grid, where sample n lies n / rate after the first.

A sample's *offset* is its timestamp minus its time on the grid. Transport only adds delay, so the
lowest recent offset, the *floor*, is the true one, and the rest is jitter. Then:

- Offsets that leave the floor and come back are outliers or a burst, and change nothing.
- A lasting step up is a loss, and is filled. A lasting step far down is a clock change.
- A floor that moves slowly is clock drift, which is corrected by repeating or dropping single
  samples. Short losses every few seconds look the same, unless a counter shows them.

Samples are held back only while a step is uncertain. Their values are never altered, and the size
of the chunks cannot change the output.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import pairwise
from statistics import median

import numpy as np
from numpy.typing import NDArray

from edgesleep.signals import Floats
from edgesleep.sources.counters import Counter
from edgesleep.sources.timestamps import Timestamps
from edgesleep.sources.timing.packet_loss import GapFiller
from edgesleep.sources.timing.sample_queue import SampleQueue

LONGEST_GAP_S = 12 * 3600.0
MAX_DRIFT = 0.1  # a rate further off than this is not a crystal's error

_WINDOW_S = 2.0  # the floor is measured, and a step must last, this long
_LONGEST_BUNCH_S = 30.0
_MIN_TOLERANCE_S, _MAX_JITTER_S = 0.04, 1.0
_JITTER_DECAY = 0.8  # per window
_FREE_OFFSET_S = 0.2  # a floor beyond this is corrected gradually
_MAX_OFFSET_S = 1.0  # a floor beyond this is corrected at once
_DRIFT_GAIN = 0.25  # the share of the excess offset that one window corrects
_RATE_WINDOWS = 30
_PIECE_S = 30


class TimelineState(Enum):
    """What a timeline does with its next sample."""

    UNANCHORED = auto()  # its timestamp will tie the sender's clock to the grid
    TRACKING = auto()  # it is placed at once, if its offset is near the floor
    HOLDING = auto()  # it waits behind an outlier, until the offsets return or the step has lasted


@dataclass
class _Alignment:
    """How the sender's clock maps to the grid. A restart discards all of it."""

    origin_s: float = math.nan  # the timestamp of position 0, which is NaN while unanchored
    position: int = 0  # of the next sample
    unfilled_samples: int = 0  # lost samples that `position` counts, and that are yet to be filled
    floor_s: float = 0.0
    jitter_s: float = 0.0
    tolerance_s: float = _MAX_JITTER_S  # an offset further from the floor is an outlier
    window_ends_s: deque[float] = field(default_factory=lambda: deque(maxlen=_RATE_WINDOWS))


@dataclass
class _Window:
    """The two seconds of samples over which the floor and the jitter are being measured."""

    copies: NDArray[np.int64] | None = None  # how often to place each sample, to correct drift
    placed_samples: int = 0
    lowest_offset_s: float = math.inf
    highest_offset_s: float = -math.inf

    def add_offsets(self, offsets_s: Timestamps) -> None:
        self.lowest_offset_s = min(self.lowest_offset_s, offsets_s.min())
        self.highest_offset_s = max(self.highest_offset_s, offsets_s.max())

    def forget_offsets(self) -> None:
        self.lowest_offset_s, self.highest_offset_s = math.inf, -math.inf


class Timeline:
    """The even grid of one stream.

    Its methods yield (channels, samples), and must be run to their end.
    """

    def __init__(self, rate_hz: float, channel_count: int, counter: Counter | None = None) -> None:
        self.rate_hz = rate_hz
        self.state = TimelineState.UNANCHORED
        self.lost_samples = 0
        self.clock_changes = 0
        self.first_clock_change_s = (0.0, 0.0)  # its time on the grid, and its size
        self._window_samples = max(2, round(_WINDOW_S * rate_hz))
        self._gap_budget_s = math.inf
        self._queue = SampleQueue(rate_hz, channel_count, counter)
        self._filler = GapFiller(rate_hz, channel_count)
        self._alignment = _Alignment()
        self._window = _Window()

    @property
    def interpolations(self) -> int:
        """The number of losses that were short enough to be interpolated."""
        return self._filler.interpolations

    @property
    def held_samples(self) -> int:
        """The number of samples that are not on the grid yet."""
        return len(self._queue)

    @property
    def measured_rate_hz(self) -> float | None:
        """The recent sampling rate according to the timestamps, or None for the first 20 s."""
        ends_s = self._alignment.window_ends_s
        if len(ends_s) < _RATE_WINDOWS // 3:
            return None
        window_s = median(later - earlier for earlier, later in pairwise(ends_s))
        return self._window_samples / window_s if window_s > 0 else math.inf

    def push(
        self,
        samples_uv: Floats,
        timestamps_s: Timestamps,
        counts: NDArray[np.number] | None = None,
        *,
        gap_budget_s: float = math.inf,
    ) -> Iterator[Floats]:
        """Take (channels, samples), their timestamps and, if there are any, their counter values.

        Until the next push, gaps in the timestamps may add `gap_budget_s` to the grid in total.
        A step up that exceeds what is left of that, or 12 hours, counts as a clock change.
        """
        self._gap_budget_s = gap_budget_s
        self._queue.append(samples_uv, timestamps_s, counts)
        return _joined(self._place_queued(final=False), _PIECE_S * self.rate_hz)

    def finish(self) -> Iterator[Floats]:
        """Place the samples that are held back, as nothing more will come for now."""
        return self._place_queued(final=True)

    def pad(self, count: int) -> Iterator[Floats]:
        """Mark `count` samples as missing now, before later timestamps show the gap."""
        yield from self.finish()
        self._alignment.position += count
        self.lost_samples += count
        yield from self._filler.missing(count)

    def restart(self) -> Iterator[Floats]:
        """Let the next sample follow on directly, whatever its timestamp and its counter say."""
        yield from self.finish()
        self._queue.restart_counter()
        self._alignment, self._window = _Alignment(), _Window()
        self.state = TimelineState.UNANCHORED

    def _place_queued(self, *, final: bool) -> Iterator[Floats]:
        """Run the state machine until the queue is empty, or more samples are needed."""
        while self._queue:
            if self.state is TimelineState.UNANCHORED:
                start_s = self._alignment.position / self.rate_hz
                self._alignment.origin_s = self._queue.timestamps_s[0] - start_s
                self.state = TimelineState.TRACKING
            elif self.state is TimelineState.TRACKING:
                if count := self._accept_inliers():
                    yield from self._place(count)
                else:
                    self.state = TimelineState.HOLDING
            elif count := self._resolve_outliers(final=final):
                self.state = TimelineState.TRACKING
                yield from self._place(count)
            else:
                return

    def _offsets_s(self, count: int) -> Timestamps:
        """Return the offsets of the first `count` queued samples."""
        queue, alignment = self._queue, self._alignment
        positions = (queue.lost_before[:count] + 1).cumsum() + (alignment.position - 1)
        return queue.timestamps_s[:count] - alignment.origin_s - positions / self.rate_hz

    def _accept_inliers(self) -> int:
        """Add the offsets before the next outlier to the window, and return their number."""
        offsets_s = self._offsets_s(self._window_samples - self._window.placed_samples)
        outlying = np.abs(offsets_s - self._alignment.floor_s) > self._alignment.tolerance_s
        if outlying[0]:
            return 0
        count = int(outlying.argmax()) or len(outlying)
        self._window.add_offsets(offsets_s[:count])
        return count

    def _resolve_outliers(self, *, final: bool) -> int:
        """Decide whether the outliers at the front of the queue are jitter or a lasting step.

        Return the number of samples that can be placed, which is 0 if it is too soon to decide.
        """
        alignment, timestamps_s = self._alignment, self._queue.timestamps_s
        offsets_s = self._offsets_s(math.ceil(_LONGEST_BUNCH_S * self.rate_hz))
        away_s = offsets_s - alignment.floor_s
        if away_s[0] > 0:  # a burst has many samples in little time, so go by the time
            lasted = timestamps_s[: len(away_s)] - timestamps_s[0] >= _WINDOW_S
            lasted[-1] |= len(away_s) >= _LONGEST_BUNCH_S * self.rate_hz
        else:
            away_s, lasted = -away_s, np.arange(len(away_s)) >= self._window_samples
        lasted[-1] |= final
        back = away_s <= alignment.tolerance_s
        if not (back | lasted).any():
            return 0
        end = int((back | lasted).argmax())
        if back[end]:
            alignment.jitter_s = max(alignment.jitter_s, min(away_s[:end].max(), _MAX_JITTER_S))
            return end
        lowest = int(offsets_s[: end + 1].argmin())
        self._step_to(offsets_s[lowest])
        return lowest + 1

    def _step_to(self, floor_s: float) -> None:
        """Follow a lasting change of the floor, as a clock change or as a gap."""
        alignment = self._alignment
        gap_s = floor_s - max(alignment.floor_s, 0.0)
        if gap_s > min(self._gap_budget_s, LONGEST_GAP_S) or floor_s < -_MAX_OFFSET_S:
            if not self.clock_changes:
                self.first_clock_change_s = (alignment.position / self.rate_hz, floor_s)
            self.clock_changes += 1
            alignment.origin_s += floor_s
            floor_s = 0.0
        elif gap_s > 0:
            count = round(gap_s * self.rate_hz)
            self._gap_budget_s -= gap_s
            alignment.unfilled_samples += count
            alignment.position += count
            floor_s -= count / self.rate_hz
        alignment.floor_s = floor_s
        self._window.forget_offsets()

    def _place(self, count: int) -> Iterator[Floats]:
        """Move `count` samples from the queue to the grid, and fill the losses before them."""
        while count:
            alignment, window = self._alignment, self._window
            room = self._window_samples - window.placed_samples
            samples_uv, lost = self._queue.pop_unbroken(min(count, room))
            length = samples_uv.shape[1]
            alignment.position += lost + length

            if missing := alignment.unfilled_samples + lost:
                alignment.unfilled_samples = 0
                self.lost_samples += missing
                yield from self._filler.fill(missing, samples_uv[:, :1])
            self._filler.received(samples_uv)
            if window.copies is not None:
                copies = window.copies[window.placed_samples :][:length]
                samples_uv = samples_uv.repeat(copies, axis=1)
            yield samples_uv

            count -= length
            window.placed_samples += length
            if window.placed_samples == self._window_samples:
                self._measure_window()
                self._start_window(drift_samples=self._correct_floor())

    def _measure_window(self) -> None:
        """Update the jitter, the tolerance and the floor from the window that has just ended."""
        alignment, window = self._alignment, self._window
        spread_s = min(window.highest_offset_s - window.lowest_offset_s, _MAX_JITTER_S)
        alignment.jitter_s = max(spread_s, _JITTER_DECAY * alignment.jitter_s)
        # Drift adds to the offsets for up to two windows before the floor has followed it.
        drift_s = min(2 * alignment.jitter_s, MAX_DRIFT * _WINDOW_S)
        alignment.tolerance_s = max(alignment.jitter_s + drift_s, _MIN_TOLERANCE_S)
        if math.isfinite(window.lowest_offset_s):
            alignment.floor_s = window.lowest_offset_s
        end_s = alignment.origin_s + alignment.floor_s + alignment.position / self.rate_hz
        alignment.window_ends_s.append(end_s)

    def _correct_floor(self) -> int:
        """Correct the floor at once, or return the drift in samples for the next window to undo."""
        alignment = self._alignment
        floor_s, ends_s = alignment.floor_s, alignment.window_ends_s
        if len(ends_s) <= 2 and floor_s < 0:  # the very first timestamp was itself late
            alignment.origin_s += floor_s
            alignment.floor_s = 0.0
        elif abs(floor_s) > _MAX_OFFSET_S:
            alignment.floor_s = 0.0
            self._step_to(floor_s)
        elif len(ends_s) > 1 and abs((ends_s[-1] - ends_s[-2]) / _WINDOW_S - 1) < MAX_DRIFT:
            excess_s = floor_s - max(-_FREE_OFFSET_S, min(floor_s, _FREE_OFFSET_S))
            return round(_DRIFT_GAIN * excess_s * self.rate_hz)
        return 0

    def _start_window(self, drift_samples: int) -> None:
        """Start a window that repeats this many samples, evenly spread, or drops them if < 0."""
        self._alignment.position += drift_samples
        self._alignment.floor_s -= drift_samples / self.rate_hz
        length = self._window_samples
        edges = np.arange(length + 1) * (length + drift_samples) // length
        self._window = _Window(copies=np.diff(edges) if drift_samples else None)


def _joined(pieces: Iterable[Floats], enough_samples: float) -> Iterator[Floats]:
    """Join small pieces, as each one costs a call to every listener."""
    waiting: list[Floats] = []
    length = 0
    for piece in pieces:
        waiting.append(piece)
        length += piece.shape[1]
        if length >= enough_samples:
            yield np.concatenate(waiting, axis=1)
            waiting, length = [], 0
    if length:
        yield waiting[0] if len(waiting) == 1 else np.concatenate(waiting, axis=1)

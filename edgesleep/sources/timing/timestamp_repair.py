"""Repair a live sender's timestamps: convert a wrong unit, and replace those that are useless."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from edgesleep.sources.live.source import SampleBatch
from edgesleep.sources.timestamps import Timestamps
from edgesleep.sources.timing.sample_clock import Sample, SampleClock
from edgesleep.sources.timing.timeline import MAX_DRIFT

_PER_SECOND = {"milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_JUDGED_S = 5.0  # of samples: enough for several chunks
_LEAP_SAMPLES = 500  # half of a sample's step in milliseconds
_FEWEST_LEAPS = 4  # fewer may be real gaps, or wild timestamps
_MAX_MISFIT = 3.0  # as a factor

_WILD_STEP_SAMPLES = 4
_WILD_RUN = 11  # steps: those inside one packet of a Muse
_WINDOW_S = 10.0
_MAX_ERROR_S = 2.0
_MAX_WINDOW_ERROR_S = 1.0  # so that a clock which is set once stays trusted


class UnitRepair:
    """Converts timestamps in milliseconds or less, which would put a gap after every chunk.

    Each connection is judged by its first seconds. Batches wait only once a timestamp has leapt.
    """

    def __init__(self, rate_hz: float) -> None:
        self.wrong_unit: str | None = None
        self._rate_hz = rate_hz
        self._opening_s: Timestamps = np.empty(0)
        self._judged = False
        self._held: list[SampleBatch] = []

    def push(self, batch: SampleBatch) -> list[SampleBatch]:
        """The batches that are ready, in seconds."""
        self._held.append(batch)
        if not self._judged:
            enough = math.ceil(_JUDGED_S * self._rate_hz)
            self._opening_s = np.append(self._opening_s, batch.timestamps_s)[:enough]
            if len(self._opening_s) == enough:
                self._judge()
            elif self.wrong_unit or len(self._leaps()):
                return []
        return self._release()

    def finish(self) -> list[SampleBatch]:
        """The batches that still wait. The sender may come back fixed, so it is judged again."""
        if self._held:
            self._judge()
        self._opening_s, self._judged = np.empty(0), False
        return self._release()

    def _leaps(self) -> np.ndarray:
        with np.errstate(invalid="ignore", over="ignore"):  # a timestamp may be NaN
            return np.flatnonzero(np.diff(self._opening_s) > _LEAP_SAMPLES / self._rate_hz)

    def _judge(self) -> None:
        leaps, self._judged = self._leaps(), True
        if len(leaps) >= _FEWEST_LEAPS:
            with np.errstate(invalid="ignore", over="ignore"):
                span_s = self._opening_s[leaps[-1]] - self._opening_s[leaps[0]]
                pace = span_s / (leaps[-1] - leaps[0]) * self._rate_hz
            fitting = (
                unit
                for unit, per_second in _PER_SECOND.items()
                if 1 / _MAX_MISFIT < pace / per_second < _MAX_MISFIT
            )
            self.wrong_unit = next(fitting, None)
        elif len(self._opening_s) >= _JUDGED_S * self._rate_hz:  # less would prove nothing
            self.wrong_unit = None

    def _release(self) -> list[SampleBatch]:
        ready, self._held = self._held, []
        if not self.wrong_unit:
            return ready
        per_second = _PER_SECOND[self.wrong_unit]
        return [replace(batch, timestamps_s=batch.timestamps_s / per_second) for batch in ready]


class ArrivalFallback:
    """Replaces timestamps with arrival times, from the moment that they prove to be wrong.

    muselsl fits a line to its arrival times, and miscounts each lost packet. That fit can wander
    off by many seconds, or diverge.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._clock: SampleClock | None = None
        self._held: list[SampleBatch] = []
        self._recent_s: Timestamps = np.empty(0)
        self._window_start: SampleBatch | None = None
        self._window_samples = 0
        # The least delay from timestamp to arrival, in this window and the one before.
        self._lag_s = self._earlier_lag_s = math.inf
        self._error_s = 0.0
        self._last: SampleBatch

    @property
    def active(self) -> bool:
        return self._clock is not None

    def push(self, batches: list[SampleBatch]) -> list[SampleBatch]:
        """The batches that are ready. One that ends with a wild step waits for the next."""
        self._held += batches
        for batch in batches:
            if not self.active and (self._is_wild(batch) or self._has_drifted(batch)):
                self._clock = SampleClock(self._rate_hz, None)
        if not self.active and len(self._held) < _WILD_RUN and self._wild_steps()[:, -1:].any():
            return []
        ready, self._held = self._held, []
        return [timed for batch in ready for timed in self._timed(batch)]

    def finish(self) -> list[SampleBatch]:
        """The batches that still wait."""
        ready, self._held = self._held, []
        return self._unpacked(*self._clock.interrupt()) if self._clock else ready

    def _wild_steps(self) -> NDArray[np.bool_]:
        """(2, steps): which of the recent steps lead far ahead, and which lead back."""
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(self._recent_s) * self._rate_hz
        return np.array([~(steps <= _WILD_STEP_SAMPLES), steps < 0])

    def _is_wild(self, batch: SampleBatch) -> bool:
        """A gap or a new clock is one wild step, and jitter goes both ways. A run is neither."""
        self._recent_s = np.append(self._recent_s[-_WILD_RUN:], batch.timestamps_s)
        return any(b"\1" * _WILD_RUN in steps.tobytes() for steps in self._wild_steps())

    def _has_drifted(self, batch: SampleBatch) -> bool:
        """True once the samples keep to the clock, and their timestamps clearly do not."""
        if (start := self._window_start) is None:
            self._window_start = batch
            return False
        newest_s = float(batch.timestamps_s[-1])
        self._window_samples += len(batch)
        self._lag_s = min(self._lag_s, batch.arrived_s - newest_s)
        if (elapsed_s := batch.arrived_s - start.arrived_s) < _WINDOW_S:
            return False
        sampled_s = self._window_samples / self._rate_hz
        if abs(sampled_s / elapsed_s - 1) < MAX_DRIFT:
            # Timestamps that count the samples follow the sender's crystal, which is no error.
            counted = abs(newest_s - float(start.timestamps_s[-1]) - sampled_s) < 1e-4
            if not counted and math.isfinite(change_s := self._lag_s - self._earlier_lag_s):
                self._error_s += max(-_MAX_WINDOW_ERROR_S, min(change_s, _MAX_WINDOW_ERROR_S))
            self._earlier_lag_s = self._lag_s
        self._window_start, self._window_samples, self._lag_s = batch, 0, math.inf
        return abs(self._error_s) > _MAX_ERROR_S

    def _timed(self, batch: SampleBatch) -> list[SampleBatch]:
        if not self._clock:
            return [batch]
        self._last = batch
        samples = [Sample(0, values.tobytes()) for values in batch.samples_uv.T]
        return self._unpacked(*self._clock.place(samples, batch.arrived_s))

    def _unpacked(self, payloads: bytes, timestamps_s: list[float]) -> list[SampleBatch]:
        if not timestamps_s:
            return []
        rows = np.frombuffer(payloads, self._last.samples_uv.dtype).reshape(len(timestamps_s), -1)
        return [SampleBatch(rows.T, np.array(timestamps_s), arrived_s=self._last.arrived_s)]

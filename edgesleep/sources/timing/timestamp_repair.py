"""Repair a live sender's timestamps: convert a wrong unit, and replace those that are useless."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from edgesleep.signals import Floats
from edgesleep.sources.live.source import SampleBatch
from edgesleep.sources.timestamps import Timestamps
from edgesleep.sources.timing.sample_clock import SampleClock
from edgesleep.sources.timing.timeline import MAX_DRIFT

_PER_SECOND = {"milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_DETECTION_S = 5.0  # of samples: enough for several chunks
_JUMP_SAMPLES = 500  # half of a sample's step in milliseconds
_FEWEST_JUMPS = 4  # fewer may be real gaps, or outliers
_MAX_MISFIT = 3.0  # as a factor

_MAX_STEP_SAMPLES = 4
_BAD_RUN_STEPS = 11  # the steps inside one packet of a Muse
_WINDOW_S = 10.0
_MAX_ERROR_S = 2.0
_MAX_WINDOW_ERROR_S = 1.0  # so that a clock which is set once stays trusted


class UnitRepair:
    """Converts timestamps in milliseconds or less, which would put a gap after every chunk.

    The unit is detected from the first seconds of each connection. During that time, batches are
    held back only after a timestamp has jumped, or if the last connection had a wrong unit.
    """

    def __init__(self, rate_hz: float) -> None:
        self.wrong_unit: str | None = None
        self._rate_hz = rate_hz
        self._first_timestamps_s: Timestamps = np.empty(0)
        self._unit_is_known = False
        self._held: list[SampleBatch] = []

    def push(self, batch: SampleBatch) -> list[SampleBatch]:
        """Return the batches that are ready, with their timestamps in seconds."""
        self._held.append(batch)
        if not self._unit_is_known:
            enough = math.ceil(_DETECTION_S * self._rate_hz)
            self._first_timestamps_s = np.append(self._first_timestamps_s, batch.timestamps_s)[
                :enough
            ]
            if len(self._first_timestamps_s) == enough:
                self._detect_unit()
            elif self.wrong_unit or len(self._jumps()):
                return []
        return self._release()

    def finish(self) -> list[SampleBatch]:
        """Return the held batches. The unit is detected again, as the sender may be corrected."""
        if self._held:
            self._detect_unit()
        self._first_timestamps_s, self._unit_is_known = np.empty(0), False
        return self._release()

    def _jumps(self) -> np.ndarray:
        with np.errstate(invalid="ignore", over="ignore"):  # a timestamp may be NaN
            return np.flatnonzero(np.diff(self._first_timestamps_s) > _JUMP_SAMPLES / self._rate_hz)

    def _detect_unit(self) -> None:
        jumps, self._unit_is_known = self._jumps(), True
        if len(jumps) >= _FEWEST_JUMPS:
            with np.errstate(invalid="ignore", over="ignore"):
                span_s = self._first_timestamps_s[jumps[-1]] - self._first_timestamps_s[jumps[0]]
                pace = span_s / (jumps[-1] - jumps[0]) * self._rate_hz
            fitting = (
                unit
                for unit, per_second in _PER_SECOND.items()
                if 1 / _MAX_MISFIT < pace / per_second < _MAX_MISFIT
            )
            self.wrong_unit = next(fitting, None)
        elif (
            len(self._first_timestamps_s) >= _DETECTION_S * self._rate_hz
        ):  # less would prove nothing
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
        self._clock: SampleClock[Floats] | None = None
        self._held: list[SampleBatch] = []
        self._recent_s: Timestamps = np.empty(0)
        self._window_start: SampleBatch | None = None
        self._window_samples = 0
        # The least delay from timestamp to arrival, in this window and the one before.
        self._lag_s = self._earlier_lag_s = math.inf
        self._error_s = 0.0
        self._last_arrival_s = math.nan

    @property
    def active(self) -> bool:
        return self._clock is not None

    def push(self, batches: list[SampleBatch]) -> list[SampleBatch]:
        """Return the batches that are ready. One that ends with a bad step waits for the next."""
        self._held += batches
        for batch in batches:
            if not self.active and (self._has_bad_run(batch) or self._has_drifted(batch)):
                self._clock = SampleClock(self._rate_hz, None)
        if not self.active and len(self._held) < _BAD_RUN_STEPS and self._bad_steps()[:, -1:].any():
            return []
        ready, self._held = self._held, []
        return [timed for batch in ready for timed in self._timed(batch)]

    def finish(self) -> list[SampleBatch]:
        """Return the held batches."""
        ready, self._held = self._held, []
        return self._as_batches(*self._clock.interrupt()) if self._clock else ready

    def _bad_steps(self) -> NDArray[np.bool_]:
        """Return (2, steps): which recent timestamp steps lead far ahead, and which lead back."""
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(self._recent_s) * self._rate_hz
        return np.array([~(steps <= _MAX_STEP_SAMPLES), steps < 0])

    def _has_bad_run(self, batch: SampleBatch) -> bool:
        """Return whether many timestamp steps in a row are bad in the same direction.

        A gap or a clock change is a single bad step, and jitter goes in both directions.
        """
        self._recent_s = np.append(self._recent_s[-_BAD_RUN_STEPS:], batch.timestamps_s)
        return any(b"\1" * _BAD_RUN_STEPS in steps.tobytes() for steps in self._bad_steps())

    def _has_drifted(self, batch: SampleBatch) -> bool:
        """Return whether the samples arrive in real time while their timestamps drift away."""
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
        self._last_arrival_s = batch.arrived_s
        samples = [(0, sample_uv) for sample_uv in batch.samples_uv.T]  # without a counter
        return self._as_batches(*self._clock.place(samples, batch.arrived_s))

    def _as_batches(self, samples_uv: list[Floats], timestamps_s: list[float]) -> list[SampleBatch]:
        """Join single samples of the shape (channels,) into one batch, if there are any."""
        if not timestamps_s:
            return []
        joined_uv = np.array(samples_uv).T
        return [SampleBatch(joined_uv, np.array(timestamps_s), arrived_s=self._last_arrival_s)]

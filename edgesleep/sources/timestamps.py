"""The type of a stream's timestamps, and their statistics, gathered block by block."""

import math
from collections import Counter

import numpy as np
from numpy.typing import NDArray

Timestamps = NDArray[np.float64]  # (samples,), in seconds on the sender's clock

_STEP_RESOLUTION_S = 1e-5
_PAUSE_S, _PAUSE_SAMPLES = 1.0, 100  # a step longer than both is a pause
_LOSS_STEPS = 4  # a step this many times the median may be a loss


class TimestampStats:
    """Statistics of one stream's timestamps, in the order in which they are stored."""

    def __init__(self) -> None:
        self.count = 0
        self.first_s = self.last_s = math.nan
        self._steps: Counter[float] = Counter()  # rounded, so that there are few kinds

    def add(self, timestamps_s: np.ndarray) -> None:
        if not len(timestamps_s):
            return
        steps_s = np.diff(timestamps_s, prepend=self.last_s)[0 if self.count else 1 :]
        sizes, counts = np.unique(np.rint(steps_s / _STEP_RESOLUTION_S), return_counts=True)
        self._steps.update(dict(zip(sizes.tolist(), counts.tolist(), strict=True)))
        self.first_s = self.first_s if self.count else float(timestamps_s[0])
        self.last_s = float(timestamps_s[-1])
        self.count += len(timestamps_s)

    def rate_hz(self, nominal_hz: float = math.inf) -> float:
        """Return the mean rate without pauses and clock changes, or 0 if time stands still."""
        steps_s, counts = self._sorted_steps()
        jumps = np.abs(steps_s) > max(_PAUSE_S, _PAUSE_SAMPLES / nominal_hz)
        running_s = self.last_s - self.first_s - steps_s[jumps] @ counts[jumps]
        return float(counts[~jumps].sum() / running_s) if running_s > _STEP_RESOLUTION_S else 0.0

    def unbroken_rate_hz(self) -> float:
        """Return the rate between short losses.

        The result is far too high, or 0, if the timestamps come in bunches.
        """
        steps_s, counts = self._sorted_steps()
        usual = np.abs(steps_s) <= _LOSS_STEPS * self.summary()["median_step_s"]
        running_s = steps_s[usual] @ counts[usual]
        return float(counts[usual].sum() / running_s) if running_s > 0 else 0.0

    def summary(self) -> dict[str, float]:
        if self.count < 2:
            return {}
        steps_s, counts = self._sorted_steps()
        median_s = steps_s[np.searchsorted(counts.cumsum(), counts.sum() / 2)]
        values = {
            "span_s": self.last_s - self.first_s,
            "min_step_s": steps_s[0],
            "median_step_s": median_s,
            "max_step_s": steps_s[-1],
        }
        return {name: round(float(seconds), 5) + 0.0 for name, seconds in values.items()}

    def _sorted_steps(self) -> tuple[np.ndarray, np.ndarray]:
        sizes, counts = np.array(sorted(self._steps.items())).reshape(-1, 2).T
        return sizes * _STEP_RESOLUTION_S, counts

"""The sampling rate and the kind of sample counter, judged from a stream's first samples."""

import numpy as np

from edgesleep.sources.timestamps import TimestampStats
from edgesleep.sources.timing.true_rate import steady_rate_hz, usual_rate_hz

_PARTS, _AGREEING_PARTS = 8, 6  # the others may hold a pause
_MIN_PART_SAMPLES = 100


def fitted_rate_hz(timestamps_s: np.ndarray, positions: np.ndarray | None = None) -> float | None:
    """The rate, if even or bunched timestamps leave no doubt. `positions` count lost samples.

    Lost packets also lower the rate, but unevenly, and seldom to one that amplifiers use.
    """
    if len(timestamps_s) < _PARTS * _MIN_PART_SAMPLES or not (np.abs(timestamps_s) < 1e12).all():
        return None
    positions = np.arange(len(timestamps_s)) if positions is None else positions
    parts = zip(
        np.array_split(positions, _PARTS), np.array_split(timestamps_s, _PARTS), strict=True
    )
    steps_s = np.array([np.polyfit(at - at[0], t - t[0], 1)[0] for at, t in parts])
    step_s = float(np.median(steps_s))
    if step_s < 1e-9 or np.count_nonzero(np.abs(steps_s / step_s - 1) < 0.01) < _AGREEING_PARTS:
        return None
    even_hz = steady_rate_hz(timestamps_s) if positions[-1] < len(positions) else None
    return usual_rate_hz(1 / step_s) or even_hz


def likely_rate_hz(timestamps_s: np.ndarray) -> float:
    """The rate of a stream that declares none, or 0 if its timestamps do not advance."""
    stats = TimestampStats()
    stats.add(timestamps_s[np.abs(timestamps_s) < 1e12])
    if not (mean_hz := stats.rate_hz()):
        return 0.0
    # Lost packets lower the mean rate, and taking it for the true one would slow every rhythm.
    for measured_hz in (mean_hz, stats.unbroken_rate_hz()):
        if (usual_hz := usual_rate_hz(measured_hz)) and usual_hz < 1.5 * mean_hz:
            return usual_hz
    return round(mean_hz, 1)


def are_even(timestamps_s: np.ndarray) -> bool:
    """Whether nearly all steps are alike, without bunches or frequent losses."""
    steps_s = np.diff(timestamps_s)
    step_s = np.median(steps_s)
    return bool(np.mean(np.abs(steps_s - step_s) < 0.55 * step_s) > 0.998)

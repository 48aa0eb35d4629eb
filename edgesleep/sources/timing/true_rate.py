"""Find the true sampling rate of a stream or file whose declared rate is wrong or absent.

There are three estimates, because callers have different amounts of evidence:

- `steady_rate_hz` needs less than a second of evenly spaced timestamps. It suits a live stream.
- `fitted_rate_hz` needs 800 timestamps, which may come in bunches. It suits a file.
- `likely_rate_hz` accepts any timestamps that advance. It is for a file that declares no rate.
"""

import numpy as np

from edgesleep.sources.timestamps import Timestamps, TimestampStats
from edgesleep.sources.timing.timeline import MAX_DRIFT

_STRIDE_SAMPLES = 8  # evens out timestamps that were rounded to a millisecond
_FEWEST_STRIDES = 8
_MAX_JITTER = 0.1  # of a stride
_STEADY_SHARE = 0.8  # of the strides
# Beyond these ratios the timestamps are in another unit, or those of a sped-up playback.
_LOWEST_RATIO, _HIGHEST_RATIO = 0.01, 4.2
_USUAL_RATES_HZ = (100, 125, 128, 200, 220, 250, 256, 500, 512, 1000, 1024, 2000, 2048)
_CRYSTAL_ERROR = 0.01
_PARTS, _AGREEING_PARTS = 8, 6  # the others may hold a pause
_MIN_PART_SAMPLES = 100


def steady_rate_hz(timestamps_s: Timestamps) -> float | None:
    """Return the rounded rate of even timestamps, or None if they are few, bunched or erratic."""
    with np.errstate(invalid="ignore", over="ignore"):
        strides_s = np.diff(timestamps_s[::_STRIDE_SAMPLES])
        if len(strides_s) < _FEWEST_STRIDES or not 1e-9 < (usual_s := np.median(strides_s)) < 1e9:
            return None
        steady = np.abs(strides_s / usual_s - 1) <= _MAX_JITTER
    if steady.mean() < _STEADY_SHARE:
        return None
    rate_hz = float(_STRIDE_SAMPLES / strides_s[steady].mean())
    return usual_rate_hz(rate_hz) or float(round(rate_hz)) or rate_hz


def fitted_rate_hz(timestamps_s: Timestamps, positions: np.ndarray | None = None) -> float | None:
    """Return the rate from straight lines fitted to the timestamps, or None if it is uncertain.

    `positions` gives each sample's number, with lost samples counted. Other lost packets
    also lower the rate, but unevenly, and seldom to one that amplifiers use.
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


def likely_rate_hz(timestamps_s: Timestamps) -> float:
    """Return the likeliest rate, or 0 if the timestamps do not advance."""
    stats = TimestampStats()
    stats.add(timestamps_s[np.abs(timestamps_s) < 1e12])
    if not (mean_hz := stats.rate_hz()):
        return 0.0
    # Lost packets lower the mean rate, and taking it for the true one would slow every rhythm.
    for measured_hz in (mean_hz, stats.unbroken_rate_hz()):
        if (usual_hz := usual_rate_hz(measured_hz)) and usual_hz < 1.5 * mean_hz:
            return usual_hz
    return round(mean_hz, 1)


def are_even(timestamps_s: Timestamps) -> bool:
    """Return whether nearly all steps are alike, without bunches or frequent losses."""
    steps_s = np.diff(timestamps_s)
    step_s = np.median(steps_s)
    return bool(np.mean(np.abs(steps_s - step_s) < 0.55 * step_s) > 0.998)


def usual_rate_hz(measured_hz: float) -> float | None:
    """Return the rate of common amplifiers that lies within 1%, or None if there is none."""
    usual_hz = min(_USUAL_RATES_HZ, key=lambda rate_hz: abs(rate_hz - measured_hz))
    return float(usual_hz) if abs(usual_hz - measured_hz) < _CRYSTAL_ERROR * measured_hz else None


def contradicts(measured_hz: float, declared_hz: float) -> bool:
    """Return whether two rates differ by more than clock drift can explain."""
    return abs(measured_hz / declared_hz - 1) > MAX_DRIFT


def corrected_rate_hz(timestamps_s: Timestamps, declared_hz: float) -> float | None:
    """Return the rate that should replace a live stream's declared rate, or None to keep that.

    `declared_hz` is 0 if the stream declares no rate. Lost packets do not change the result,
    because they leave the other steps between timestamps as they are.
    """
    rate_hz = steady_rate_hz(timestamps_s)
    if rate_hz is None or not declared_hz:
        return rate_hz
    plausible = _LOWEST_RATIO < rate_hz / declared_hz < _HIGHEST_RATIO
    return rate_hz if plausible and contradicts(rate_hz, declared_hz) else None


def correction_note(name: str, declared_hz: float, rate_hz: float) -> str:
    """Return the message that tells the user that a declared rate was replaced."""
    declared = f"{declared_hz:g} Hz" if declared_hz else "no rate"
    return (
        f"{name} declares {declared}, but its timestamps are steady at {rate_hz:g} Hz, so that "
        "rate is used. If it is wrong, give the true one with --rate."
    )

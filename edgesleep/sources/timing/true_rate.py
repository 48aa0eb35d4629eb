"""Find the true sampling rate of a stream or file whose declared rate is wrong or absent."""

import numpy as np

from edgesleep.sources.timestamps import Timestamps
from edgesleep.sources.timing.timeline import MAX_DRIFT

_STRIDE = 8  # samples: evens out timestamps that were rounded to a millisecond
_FEWEST_STRIDES = 8
_MAX_JITTER = 0.1  # of a stride
_STEADY_SHARE = 0.8  # of the strides
# Beyond these ratios the timestamps are in another unit, or those of a sped-up playback.
_LOWEST_RATIO, _HIGHEST_RATIO = 0.01, 4.2
_USUAL_RATES_HZ = (100, 125, 128, 200, 220, 250, 256, 500, 512, 1000, 1024, 2000, 2048)
_CRYSTAL_ERROR = 0.01


def steady_rate_hz(timestamps_s: Timestamps) -> float | None:
    """The rate of evenly spaced timestamps, rounded. None if they are few, bunched or erratic."""
    with np.errstate(invalid="ignore", over="ignore"):
        strides_s = np.diff(timestamps_s[::_STRIDE])
        if len(strides_s) < _FEWEST_STRIDES or not 1e-9 < (usual_s := np.median(strides_s)) < 1e9:
            return None
        steady = np.abs(strides_s / usual_s - 1) <= _MAX_JITTER
    if steady.mean() < _STEADY_SHARE:
        return None
    rate_hz = float(_STRIDE / strides_s[steady].mean())
    return usual_rate_hz(rate_hz) or float(round(rate_hz)) or rate_hz


def usual_rate_hz(measured_hz: float) -> float | None:
    """The rate of common amplifiers that lies within 1%, if any does."""
    usual_hz = min(_USUAL_RATES_HZ, key=lambda rate_hz: abs(rate_hz - measured_hz))
    return float(usual_hz) if abs(usual_hz - measured_hz) < _CRYSTAL_ERROR * measured_hz else None


def corrected_rate_hz(timestamps_s: Timestamps, declared_hz: float) -> float | None:
    """The rate of steady timestamps that plainly contradict `declared_hz`, which is 0 if absent.

    None if the declared rate stands. Lost packets do not count: they leave the other steps alone.
    """
    rate_hz = steady_rate_hz(timestamps_s)
    if rate_hz is None or not declared_hz:
        return rate_hz
    ratio = rate_hz / declared_hz
    plainly_wrong = abs(ratio - 1) > MAX_DRIFT and _LOWEST_RATIO < ratio < _HIGHEST_RATIO
    return rate_hz if plainly_wrong else None


def correction_note(name: str, declared_hz: float, rate_hz: float) -> str:
    declared = f"{declared_hz:g} Hz" if declared_hz else "no rate"
    return (
        f"{name} declares {declared}, but its timestamps are steady at {rate_hz:g} Hz, so that "
        "rate is used. If it is wrong, give the true one with --rate."
    )

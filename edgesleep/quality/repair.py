"""Repair an epoch that is nearly whole: bridge lost samples, and replace a movement."""

import numpy as np
from numpy.typing import NDArray

from edgesleep.dsp.conditioning import EPOCH_SAMPLES, RATE_HZ, mains_lines_hz
from edgesleep.runs import runs_of
from edgesleep.signals import Floats
from edgesleep.stages import EPOCH_S

Seconds = NDArray[np.bool_]  # (30,): marks some of an epoch's seconds

_LONGEST_LINE_S = 0.5  # a longer straight line would pass for a slow wave
_FADE = np.full(RATE_HZ // 2 + 1, 1 / (RATE_HZ // 2 + 1), dtype=np.float32)
_MIN_CLEAN_S = 5  # in one piece

# Over 3 s, as multiples of the epoch's own background. Slow waves and K-complexes are as large as
# a movement, but they hardly raise the fast activity.
_MOVEMENT_AMPLITUDE, _MOVEMENT_FAST, _MOVEMENT_PRODUCT = 4.0, 2.0, 12.0
_HUGE_AMPLITUDE = 15.0  # a movement, however slow
_MOVEMENT_EDGE = 2.5  # it lasts for as long as either stays above this
_BACKGROUND_RANK = 9  # of 28, so that a movement may fill over half of the epoch


def bridge_losses(raw_uv: Floats, rate_hz: float) -> Seconds | None:
    """Fill lost samples in place, with straight lines. Gives the seconds with a long loss."""
    lost = ~np.isfinite(raw_uv)
    if not lost.any():
        return None
    raw_uv[lost] = np.nan
    hum_uv = _fit_hum(raw_uv, rate_hz)  # a hole in the hum would be a click at every frequency
    known, holes = np.flatnonzero(~lost), np.flatnonzero(lost)
    raw_uv[holes] = np.interp(holes, known, (raw_uv - hum_uv)[known]) + hum_uv[holes]

    seconds = np.zeros(EPOCH_S, dtype=bool)
    runs = runs_of(lost)
    for start_s, stop_s in runs[np.diff(runs)[:, 0] > _LONGEST_LINE_S * rate_hz] / rate_hz:
        seconds[int(start_s) : int(stop_s) + 1] = True
    return seconds if seconds.any() else None


def find_movements(power: Floats) -> list[Seconds | None]:
    """The seconds that movements spoil in each epoch, from their `power_by_second`."""
    power = power[:, ::2]
    over_3_s = (power[..., :-2] + power[..., 1:-1] + power[..., 2:]) / 3
    background = np.sort(over_3_s)[..., _BACKGROUND_RANK, None]
    amplitude, fast = np.sqrt(over_3_s / background).swapaxes(0, 1)
    peaks = (amplitude > _MOVEMENT_AMPLITUDE) & (fast > _MOVEMENT_FAST)
    peaks = (peaks & (amplitude * fast > _MOVEMENT_PRODUCT)) | (amplitude > _HUGE_AMPLITUDE)

    found: list[Seconds | None] = [None] * len(power)
    for row in np.flatnonzero(peaks.any(axis=1)):
        raised = np.maximum(amplitude[row], fast[row]) > _MOVEMENT_EDGE
        found[row] = seconds = np.zeros(EPOCH_S, dtype=bool)
        for start, stop in runs_of(raised):
            seconds[start : stop + 2] |= peaks[row, start:stop].any()
    return found


def replace_by_reflection(epoch_uv: Floats, bad_seconds: Seconds) -> bool:
    """Replace these seconds of a conditioned epoch with mirror images of its longest clean part.

    The epoch is then staged from what is left of it, as a scorer would. False if too little is.
    """
    start_s, stop_s = max(
        runs_of(~bad_seconds).tolist(), key=lambda run: run[1] - run[0], default=(0, 0)
    )
    if stop_s - start_s < _MIN_CLEAN_S:
        return False
    start, stop = start_s * RATE_HZ, stop_s * RATE_HZ
    mirrored_uv = np.pad(epoch_uv[start:stop], (start, EPOCH_SAMPLES - stop), mode="reflect")
    weight = np.convolve(bad_seconds.repeat(RATE_HZ), _FADE, "same")
    weight = np.minimum(2 * weight, 1)  # so that the fade lies outside the bad seconds
    epoch_uv[:] = (1 - weight) * epoch_uv + weight * mirrored_uv
    return True


def _fit_hum(raw_uv: Floats, rate_hz: float) -> np.ndarray:
    """The hum at every sample, fitted to the known slopes of each second, which have no drift."""
    seconds = round(len(raw_uv) / rate_hz)
    length = -(-len(raw_uv) // seconds)
    times_s = np.arange(-1, seconds * length) / rate_hz
    phases = 2 * np.pi * np.outer(times_s, mains_lines_hz(rate_hz))
    waves = np.hstack([np.cos(phases), np.sin(phases)])
    shape = (seconds, length, waves.shape[1])

    slopes = np.full(seconds * length, np.nan)
    slopes[1 : len(raw_uv)] = np.diff(raw_uv)
    basis = (np.diff(waves, axis=0) * np.isfinite(slopes)[:, None]).reshape(shape)
    # The ridge settles seconds with few samples, and waves that fold onto each other.
    normal = basis.mT @ basis + 1e-3 * length * (RATE_HZ / rate_hz) ** 2 * np.eye(shape[2])
    amplitudes_uv = np.linalg.solve(normal, basis.mT @ np.nan_to_num(slopes).reshape(-1, length, 1))
    return (waves[1:].reshape(shape) @ amplitudes_uv).ravel()[: len(raw_uv)]

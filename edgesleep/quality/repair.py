"""Repair an epoch that is nearly whole: bridge lost samples and spikes, and replace a movement."""

from collections.abc import Sequence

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
# A spike lies this many usual steps from both neighbours. Usual is within so many samples of it.
_SPIKE_STEPS, _SPIKE_WINDOW = 20.0, 100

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


def bridge_spikes(epochs_uv: Floats, rate_hz: float) -> list[int]:
    """Replace single samples that lie far from both neighbours, in place. Counts them by row."""
    counts = [0] * len(epochs_uv)
    for row in np.flatnonzero(_may_have_spikes(epochs_uv, rate_hz)):
        # The steps of hum would hide a spike.
        padded_uv = np.pad(epochs_uv[row] - _fit_hum(epochs_uv[row], rate_hz), 1, mode="reflect")
        before_uv, own_uv, after_uv = padded_uv[:-2], padded_uv[1:-1], padded_uv[2:]
        steps_uv = np.abs(np.diff(padded_uv))
        size_uv = np.minimum(steps_uv[:-1], steps_uv[1:])
        usual_uv = np.convolve(size_uv, np.ones(_SPIKE_WINDOW) / _SPIKE_WINDOW, "same")
        # In a pop the neighbours differ, and in a QRS complex the steps beyond them are steep too.
        beyond_uv = np.pad(np.abs(np.diff(own_uv)), 2)
        around_uv = np.max([np.abs(after_uv - before_uv), beyond_uv[:-3], beyond_uv[3:]], axis=0)
        spikes = np.flatnonzero((size_uv > _SPIKE_STEPS * usual_uv) & (size_uv > 3 * around_uv))
        epochs_uv[row, spikes], counts[row] = np.nan, len(spikes)
        bridge_losses(epochs_uv[row], rate_hz)
    return counts


def _may_have_spikes(epochs_uv: Floats, rate_hz: float) -> NDArray[np.bool_]:
    """A quick test of each row, on its steps after a notch of three taps for each mains line."""
    steps_uv = np.diff(epochs_uv)
    for line_hz in mains_lines_hz(rate_hz):
        middle = np.float32(2 * np.cos(2 * np.pi * line_hz / rate_hz))
        steps_uv = steps_uv[:, 2:] + steps_uv[:, :-2] - middle * steps_uv[:, 1:-1]
    starts = np.arange(0, steps_uv.shape[1] - _SPIKE_WINDOW, _SPIKE_WINDOW)
    sizes_uv = np.abs(steps_uv, out=steps_uv)
    largest_uv, total_uv = (
        each.reduceat(sizes_uv, starts, axis=1) for each in (np.maximum, np.add)
    )
    lengths = np.diff(starts, append=sizes_uv.shape[1])
    return np.any(largest_uv * lengths > _SPIKE_STEPS / 2 * total_uv, axis=1)


def without_movements(epochs_uv: Floats) -> tuple[Floats, list[Seconds | None]]:
    """(epochs, 3000) with each movement replaced, and the seconds that were."""
    return replace_seconds(epochs_uv, find_movements(power_by_second(epochs_uv)))


def replace_seconds(
    epochs_uv: Floats, bad_seconds: Sequence[Seconds | None]
) -> tuple[Floats, list[Seconds | None]]:
    """The epochs with these seconds replaced, and the seconds of those where that could be done."""
    replaced = list(bad_seconds)
    if rows := [(row, bad) for row, bad in enumerate(bad_seconds) if bad is not None]:
        epochs_uv = epochs_uv.copy()
    for row, bad in rows:
        replaced[row] = bad if replace_by_reflection(epochs_uv[row], bad) else None
    return epochs_uv, replaced


def power_by_second(epochs_uv: Floats) -> Floats:
    """(epochs, 3, 30): the mean square of the signal, of its slope, and of the slope's slope."""
    orders = np.empty((3, *epochs_uv.shape), dtype=np.float32)
    orders[0] = epochs_uv
    for order in (1, 2):
        lower = orders[order - 1].ravel()
        np.subtract(lower[1:], lower[:-1], out=orders[order].ravel()[1:])
        orders[order, :, :order] = 0
    seconds = orders.reshape(3, -1, EPOCH_S, RATE_HZ).swapaxes(0, 1)
    return np.vecdot(seconds, seconds) / np.float32(RATE_HZ)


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

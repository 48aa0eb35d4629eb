"""What the quality checks measure in a conditioned epoch. No check rests on the amplifier's gain.

Real EEG has rhythms that come and go: the shape of its spectrum has peaks, and never holds still.
Noise of any colour has a smooth spectrum, whose shape varies only by chance. Such figures are
scaled here so that Gaussian noise gives 1.
"""

from dataclasses import dataclass

import numpy as np

from edgesleep.dsp.conditioning import EPOCH_SAMPLES, RATE_HZ
from edgesleep.signals import Floats
from edgesleep.stages import EPOCH_S

_WINDOW = np.hanning(2 * RATE_HZ + 1)[:-1].astype(np.float32)  # one starts every second
_WINDOWS = EPOCH_S - 1
_EDGES = 2 * np.array([1, 4, 7, 10, 13, 16, 20, 25, 31, 38])  # in bins of 0.5 Hz
_NARROW_EDGES = np.arange(6, 52, 3)  # bands of 1.5 Hz, from 3 to 25.5 Hz
_TINY = np.float32(1e-12)

# What Gaussian noise gives before scaling. tests/quality/test_measures.py checks them.
_CHANCE_2_S, _CHANCE_8_S, _CHANCE_EPOCH, _CHANCE_PEAKS = 1.56, 0.185, 0.071, 0.014
_CHANCE_LEVEL = 0.0263

_SLOWEST_BEAT = 149  # samples; 40 beats a minute
_BEAT = np.arange(-12, 38)  # samples around the steepest point: the QRS complex and the T wave
_SPIKY = 4.3  # the steepest slope of a beat over the mean slope; 3.3 in Gaussian noise


def _band_means(edges: np.ndarray) -> Floats:
    """(bins, bands): averages the bins of each band."""
    bins = np.arange(_EDGES[-1])[:, None]
    return (((edges[:-1] <= bins) & (bins < edges[1:])) / np.diff(edges)).astype(np.float32)


def _without_curve(edges: np.ndarray, degree: int) -> Floats:
    """(bands, bands): weighs log powers by their precision, and removes a polynomial in log f."""
    weights = np.sqrt(np.diff(edges))[:, None]
    curves = np.vander(np.log(edges[:-1] * edges[1:]), degree + 1) * weights
    return (weights * (np.eye(len(weights)) - curves @ np.linalg.pinv(curves))).astype(np.float32)


_BANDS = _band_means(_EDGES)
_BAND_SHARES = (np.diff(_EDGES) / np.ptp(_EDGES)).astype(np.float32)
_SHAPE = _without_curve(_EDGES, 0)
_QUARTERS = (np.arange(_WINDOWS) // 7 == np.arange(4)[:, None]).astype(np.float32) / 7
# From an epoch's log spectrum to the lists of `Measures`, side by side.
_DESCRIBE = np.hstack(
    [
        _BANDS * np.sqrt(np.diff(_EDGES) / (2 * 9 * _CHANCE_EPOCH)),
        _BANDS @ _SHAPE / np.sqrt(2 * 8 * _CHANCE_EPOCH),
        _BANDS @ _without_curve(_EDGES, 2) / np.sqrt(2 * 6 * _CHANCE_EPOCH),
        _band_means(_NARROW_EDGES) @ _without_curve(_NARROW_EDGES, 3) / np.sqrt(45 * _CHANCE_PEAKS),
    ]
).astype(np.float32)


@dataclass(slots=True)
class Measures:
    """Two epochs of the same noise are 1 apart in `spectrum`, in `shape` and in `detail`."""

    amplitude_uv: float  # RMS
    slope_uv: float  # RMS of the change from sample to sample
    hum_uv: float  # RMS, before it was removed
    beat_likeness: float  # the correlation between spikes that come like heartbeats, or 0
    variation: float  # of the spectrum's shape within the epoch
    level_variance: float  # the variance of its log level within the epoch
    spectrum: list[float]  # log band powers
    shape: list[float]  # the same without their level
    detail: list[float]  # the same without their tilt and curvature either
    peaks: list[float]  # narrow bands' distances from a smooth curve; their norm is 1 in noise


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


def measure(epochs_uv: Floats, power: Floats, hum_uv: Floats) -> list[Measures]:
    """`epochs_uv` is (epochs, 3000), `power` their `power_by_second`, and `hum_uv` (epochs,)."""
    likeness, epochs_uv = _remove_heartbeats(epochs_uv)
    variation, level_variance, log_spectra = _spectral_variation(epochs_uv)
    levels_uv = np.sqrt(power[:, :2].mean(axis=2))
    numbers = np.column_stack([levels_uv, hum_uv, likeness, variation, level_variance]).tolist()
    described = (log_spectra @ _DESCRIBE)[:, 0].tolist()
    return [
        Measures(*row, lists[:9], lists[9:18], lists[18:27], lists[27:])  # type: ignore[call-arg]
        for row, lists in zip(numbers, described, strict=True)
    ]


def _spectral_variation(epochs_uv: Floats) -> tuple[Floats, Floats, Floats]:
    """How much each epoch changes in shape and in level, and its (epochs, 1, bins) log spectrum."""
    seconds = epochs_uv.reshape(-1, EPOCH_S, RATE_HZ)
    windows = np.concatenate([seconds[:, :-1], seconds[:, 1:]], axis=2)
    windows *= _WINDOW
    power = np.abs(np.fft.rfft(windows, norm="ortho")[..., : len(_BANDS)])
    power *= power
    power += _TINY

    # Each window counts the same however loud it is, so that swelling and fading change nothing.
    log_levels = (np.log(power @ _BANDS) @ _BAND_SHARES)[:, None]
    log_level = log_levels.mean(axis=2, keepdims=True)
    mean_power = np.exp(log_level - log_levels) @ power / np.float32(_WINDOWS)
    # Dividing each bin by its mean makes the chance variation the same for every colour.
    shapes = np.log(power @ (_BANDS / mean_power.mT)) @ _SHAPE
    shapes -= shapes.mean(axis=1, keepdims=True)
    quick, slow = (_mean_square(values) for values in (shapes, _QUARTERS @ shapes))
    variation = (quick / _CHANCE_2_S) ** 2 * np.sqrt(slow / _CHANCE_8_S)
    return variation, _mean_square(log_levels - log_level) / _CHANCE_LEVEL, np.log(mean_power)


def _mean_square(values: Floats) -> Floats:
    rows = values.reshape(len(values), -1)
    return np.vecdot(rows, rows) / np.float32(rows.shape[1])


def _remove_heartbeats(epochs_uv: Floats) -> tuple[np.ndarray, Floats]:
    """How alike each epoch's beats are, and the epochs without their mean beat.

    A heartbeat is steadier than chance, so in real EEG it would hide the variation that we seek.
    """
    slopes = np.abs(epochs_uv[:, 3:] - epochs_uv[:, :-3])
    stretches = slopes[:, : 20 * _SLOWEST_BEAT].reshape(-1, 20, _SLOWEST_BEAT)
    beat_slopes = np.sort(stretches.max(axis=2))[:, 5]  # three stretches in four reach it
    likeness = np.zeros(len(epochs_uv))
    if len(spiky := np.flatnonzero(beat_slopes > _SPIKY * slopes.mean(axis=1))):
        epochs_uv = epochs_uv.copy()
    for row in spiky:
        around = _find_beats(epochs_uv[row], slopes[row] > 0.6 * beat_slopes[row])[:, None] + _BEAT
        if len(around) < 15:
            continue
        beats_uv = epochs_uv[row, around]
        beats_uv -= np.linspace(beats_uv[:, :3].mean(axis=1), beats_uv[:, -3:].mean(axis=1), 50).T
        epochs_uv[row, around] -= beats_uv.mean(axis=0)
        # Each is compared with its best match, since a heart may have beats of several shapes.
        likeness[row] = np.median(np.sort(np.corrcoef(beats_uv))[:, -2])
    return likeness, epochs_uv


def _find_beats(epoch_uv: Floats, steep: np.ndarray) -> np.ndarray:
    """The sample at the tip of each spike, from the marks of the steep slopes."""
    marks = np.flatnonzero(steep)
    onsets = marks[np.diff(marks, prepend=-RATE_HZ) > RATE_HZ // 4]
    near = onsets[(onsets > 20) & (onsets < EPOCH_SAMPLES - 60), None] + np.arange(10)
    tips = 2 * epoch_uv[near] - epoch_uv[near - 3] - epoch_uv[near + 3]
    return near[:, 0] + (tips * np.sign((tips**3).sum())).argmax(axis=1)

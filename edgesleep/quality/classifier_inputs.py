"""The front end of the artefact classifier. None of its numbers depends on the amplifier's gain.

They are part of that file's format: to change them, raise its format version.
"""

import numpy as np

from edgesleep.dsp.conditioning import EPOCH_SAMPLES, RATE_HZ
from edgesleep.signals import Floats
from edgesleep.stages import EPOCH_S

_WINDOW = np.hanning(2 * RATE_HZ + 1)[:-1].astype(np.float32)  # one starts every second
_EDGES = np.array([1, 4, 8, 12, 16, 20, 24, 28, 32, 40, 50, 62, 76])  # in bins of 0.5 Hz
_BINS = np.arange(_EDGES[-1])[:, None]
_BANDS = (((_EDGES[:-1] <= _BINS) & (_EDGES[1:] > _BINS)) / np.diff(_EDGES)).astype(np.float32)
_BAND_SHARES = (np.diff(_EDGES) / np.ptp(_EDGES)).astype(np.float32)
_TINY = np.float32(1e-7)

_SLOWEST_BEAT = 149  # samples; 40 beats a minute
_BEAT = np.arange(-12, 38)  # samples around the steepest point: the QRS complex and the T wave
_SPIKY = 4.3  # the steepest slope of a beat over the mean slope; 3.3 in Gaussian noise

SHAPES = {
    "spectrum": (len(_BINS),),  # the log spectrum to 38 Hz, less its level
    # For each window: its bands against the epoch's, then its level and the kurtosis of its slope.
    "windows": (EPOCH_S - 1, len(_BAND_SHARES) + 2),
    "beats": (2,),  # how alike the heartbeats are, and the log of the slope that they add
}


def classifier_inputs(epochs_uv: Floats) -> dict[str, Floats]:
    """From (epochs, 3000) conditioned samples to arrays of SHAPES, one row for each epoch."""
    epochs = np.nan_to_num(epochs_uv / epochs_uv.std(axis=1, keepdims=True), posinf=0, neginf=0)
    beats, epochs = _remove_heartbeats(epochs)
    seconds = epochs.reshape(-1, EPOCH_S, RATE_HZ)
    windows = np.concatenate([seconds[:, :-1], seconds[:, 1:]], axis=2)
    windows *= _WINDOW
    power = np.abs(np.fft.rfft(windows, norm="ortho")[..., : len(_BINS)]) ** 2 + _TINY

    # Each window counts the same however loud it is, so that one pop does not set the spectrum.
    levels = np.log(power @ _BANDS) @ _BAND_SHARES
    spectrum = np.exp(-levels)[:, None] @ power / np.float32(EPOCH_S - 1)
    # Dividing each bin by its mean makes the chance variation the same for every colour.
    bands = np.log(power @ (_BANDS / spectrum.mT)) - levels[..., None]
    squares = np.square(np.diff(seconds[:, 1:])) + _TINY
    kurtosis = np.vecdot(squares, squares) * (RATE_HZ / 3) / squares.sum(axis=2) ** 2
    of_windows = np.stack([levels - levels.mean(axis=1, keepdims=True), np.log(kurtosis)], axis=2)
    return {
        "spectrum": np.log(spectrum[:, 0]),
        "windows": np.concatenate([bands, of_windows], axis=2, dtype=np.float32),
        "beats": beats,
    }


def _remove_heartbeats(epochs: Floats) -> tuple[Floats, Floats]:
    """Each epoch's `beats`, and the epochs without their mean beat, so that any EEG shows."""
    slopes = np.abs(epochs[:, 3:] - epochs[:, :-3])
    stretches = slopes[:, : 20 * _SLOWEST_BEAT].reshape(-1, 20, _SLOWEST_BEAT)
    beat_slopes = np.sort(stretches.max(axis=2))[:, 5]  # three stretches in four reach it
    found = np.zeros((len(epochs), 2), np.float32)
    for row in np.flatnonzero(beat_slopes > _SPIKY * slopes.mean(axis=1)):
        epoch = epochs[row]
        around = _find_beats(epoch, slopes[row] > 0.6 * beat_slopes[row])[:, None] + _BEAT
        if len(around) < 15:
            continue
        beats, slope = epoch[around], np.diff(epoch).std()
        beats -= np.linspace(beats[:, :3].mean(axis=1), beats[:, -3:].mean(axis=1), len(_BEAT)).T
        epoch[around] -= beats.mean(axis=0)
        # Each is compared with its best match, since a heart may have beats of several shapes.
        likeness = np.median(np.sort(np.corrcoef(beats))[:, -2])
        found[row] = likeness, np.log(slope / (np.diff(epoch).std() + _TINY))
    return np.nan_to_num(found), epochs


def _find_beats(epoch: Floats, steep: np.ndarray) -> np.ndarray:
    """The sample at the tip of each spike, from the marks of the steep slopes."""
    marks = np.flatnonzero(steep)
    onsets = marks[np.diff(marks, prepend=-RATE_HZ) > RATE_HZ // 4]
    near = onsets[(onsets > 20) & (onsets < EPOCH_SAMPLES - 60), None] + np.arange(10)
    tips = 2 * epoch[near] - epoch[near - 3] - epoch[near + 3]
    return near[:, 0] + (tips * np.sign((tips**3).sum())).argmax(axis=1)

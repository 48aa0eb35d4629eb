"""The `descriptors` front end: 21 numbers per epoch, as in the Sleep-EDF descriptor tables."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np
import pywt

from edgesleep.dsp.conditioning import RATE_HZ
from edgesleep.dsp.frontends import ConditionedEpoch, EpochArrays, FrontEnd
from edgesleep.dsp.multitaper import FREQUENCIES_HZ
from edgesleep.signals import Floats

WAVELET_LENGTHS = (100, 100, 194, 381, 755, 1503)  # of the levels A5, D5, D4, D3, D2, D1
EEG_BANDS_HZ = ((0.5, 4), (4, 8), (8, 13), (13, 30), (30, 45))
EOG_BANDS_HZ = ((0.5, 4), (4, 8), (8, 12), (12, 16))

_TINY = np.float32(1e-20)
_WAVELET = pywt.Wavelet("db4")
_LENGTHS = np.array(WAVELET_LENGTHS)
_STARTS = np.cumsum(_LENGTHS) - _LENGTHS


def _band_matrix(frequencies_hz: np.ndarray, bands_hz: tuple, margin_hz: float) -> Floats:
    """(frequencies, bands): the share of each bin that lies in each band, margins included."""
    low_hz, high_hz = np.transpose(bands_hz)
    centres_hz, width_hz = frequencies_hz[:, None], frequencies_hz[1]
    inset_hz = np.minimum(centres_hz - low_hz, high_hz - centres_hz) + margin_hz
    return np.clip(inset_hz / width_hz + 0.5, 0, 1).astype(np.float32)


# The tables count whole 0.5 Hz bins at both edges of a band, which widens it by 0.25 Hz.
_EEG_BANDS = _band_matrix(FREQUENCIES_HZ, EEG_BANDS_HZ, margin_hz=0.25)

_EOG_WINDOW = np.hamming(4 * RATE_HZ + 1)[:-1].astype(np.float32)
_EOG_FREQUENCIES_HZ = np.fft.rfftfreq(len(_EOG_WINDOW), 1 / RATE_HZ)
# The tables' EOG went through a 0.5-15 Hz FIR band-pass, whose skirts these are.
_EOG_PASSBAND = np.interp(_EOG_FREQUENCIES_HZ, (0, 0.5, 15, 18.75), (0, 1, 1, 0)) ** 2
_EOG_BANDS = _band_matrix(_EOG_FREQUENCIES_HZ, EOG_BANDS_HZ, 0) * _EOG_PASSBAND[:, None]
_EOG_BANDS = _EOG_BANDS[EOG_BANDS_HZ[-1][1] >= _EOG_FREQUENCIES_HZ]


class Descriptors(FrontEnd):
    """Wavelet statistics and band powers of the EEG, and band powers of the EOG."""

    shapes: Mapping[str, tuple[int, ...]] = MappingProxyType(
        {
            "wavelet_variance": (6,),  # µV², by level
            "wavelet_entropy": (6,),  # nats; low where the energy comes in bursts
            "band_share": (5,),  # of all power, by EEG_BANDS_HZ
            "eog_log_power": (4,),  # ln µV² plus a constant, by EOG_BANDS_HZ
        }
    )

    def __call__(self, epoch: ConditionedEpoch) -> EpochArrays:
        return self.block([epoch])[0]

    def block(self, epochs: Sequence[ConditionedEpoch]) -> list[EpochArrays]:
        variances, entropies = _wavelet_statistics(np.array([e.eeg_uv for e in epochs]))
        spectra = np.array([[epoch.spectrogram.mean] for epoch in epochs])
        shares = (spectra @ _EEG_BANDS)[:, 0] / (spectra.sum(axis=2) + _TINY)
        eogs = np.zeros((len(epochs), len(EOG_BANDS_HZ)), dtype=np.float32)
        if rows := [row for row, epoch in enumerate(epochs) if epoch.eog_usable]:
            eogs[rows] = _eog_log_power(np.array([epochs[row].eog_uv for row in rows]))
        arrays = zip(variances, entropies, shares, eogs, strict=True)
        return [dict(zip(self.shapes, row, strict=True)) for row in arrays]


def _wavelet_statistics(epochs_uv: Floats) -> tuple[Floats, Floats]:
    """The variance and the entropy of each level's coefficients, both (epochs, levels)."""
    coefficients = np.concatenate(pywt.wavedec(epochs_uv, _WAVELET, level=5), axis=1)
    total = np.add.reduceat(coefficients, _STARTS, axis=1)
    squares = np.square(coefficients, out=coefficients)
    squares += _TINY
    energy = np.add.reduceat(squares, _STARTS, axis=1)
    squares *= np.log(squares)
    weighted_log = np.add.reduceat(squares, _STARTS, axis=1)
    variance = np.maximum(energy / _LENGTHS - (total / _LENGTHS) ** 2, 0)
    entropy = np.log(energy) - weighted_log / energy
    return variance.astype(np.float32), entropy.astype(np.float32)


def _eog_log_power(epochs_uv: Floats) -> np.ndarray:
    """Welch's method with the median of 4 s segments, which ignores a single blink."""
    halves = epochs_uv.reshape(len(epochs_uv), -1, len(_EOG_WINDOW) // 2)
    segments = np.concatenate([halves[:, :-1], halves[:, 1:]], axis=2)
    segments -= segments.mean(axis=2, keepdims=True)
    segments *= _EOG_WINDOW
    power = np.abs(np.fft.rfft(segments, norm="ortho")[..., : len(_EOG_BANDS)]) ** 2
    middle = np.sort(power.mT)[..., 6:8].mean(axis=2)  # of 14; np.median takes five times as long
    return np.log(middle[:, None] @ _EOG_BANDS + _TINY)[:, 0]

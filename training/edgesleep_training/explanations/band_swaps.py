"""Make an epoch that has some bands of its own, and the rest from another epoch."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgesleep.dsp.conditioning import RATE_HZ
from edgesleep.dsp.frontends import EpochArrays
from edgesleep.dsp.frontends.descriptors import WAVELET_LENGTHS
from edgesleep.dsp.frontends.spectrogram import EEG_FREQUENCIES_HZ
from edgesleep.signals import Floats

_SIGNAL_BANDS_HZ = {
    "delta": (0, 4),
    "theta": (4, 8),
    "alpha": (8, 12),
    "sigma": (12, 16),
    "beta": (16, 30),
    "gamma": (30, 50),
}

# Descriptors are coarser: each wavelet level goes with the band that it overlaps most.
_DESCRIPTOR_BANDS_HZ = {
    "delta": (0, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "sigma, beta": (13, 30),
    "gamma": (30, 45),
}
_BAND_OF_WAVELET_LEVEL = [0, 0, 1, 2, 3, 4]
_BAND_OF_BIN = np.digitize(EEG_FREQUENCIES_HZ, [high for _, high in _DESCRIPTOR_BANDS_HZ.values()])


@dataclass(frozen=True)
class Swap:
    """A set of bands, and how to exchange them between two epochs."""

    bands_hz: dict[str, tuple[int, int]]
    # (own epoch, other epoch, which of `names` stay its own) to the mixed epoch
    mix: Callable[[EpochArrays, EpochArrays, NDArray[np.bool_]], EpochArrays]

    @property
    def names(self) -> list[str]:
        return [*(f"{name} {low}–{high} Hz" for name, (low, high) in self.bands_hz.items()), "EOG"]


def split_into_bands(eeg_uv: Floats) -> Floats:
    """(bands, samples), which add up to the signal."""
    # Mirrored, as the transform joins the two ends, and a jump there would show in every band.
    mirrored_uv = np.concatenate([eeg_uv, eeg_uv[::-1]])
    frequencies_hz = np.fft.rfftfreq(len(mirrored_uv), 1 / RATE_HZ)
    band_of_bin = np.digitize(frequencies_hz, [low for low, _ in _SIGNAL_BANDS_HZ.values()]) - 1
    masks = band_of_bin == np.arange(len(_SIGNAL_BANDS_HZ))[:, None]
    return np.fft.irfft(np.fft.rfft(mirrored_uv) * masks)[:, : len(eeg_uv)].astype(np.float32)


def _mix_signals(own: EpochArrays, other: EpochArrays, kept: NDArray[np.bool_]) -> EpochArrays:
    changes_uv = split_into_bands(other["eeg"] - own["eeg"])
    return {
        "eeg": own["eeg"] + changes_uv[~kept[:-1]].sum(axis=0),
        "eog": (own if kept[-1] else other)["eog"],
    }


def _mix_descriptors(own: EpochArrays, other: EpochArrays, kept: NDArray[np.bool_]) -> EpochArrays:
    mixed = {
        name: np.where(kept[_BAND_OF_WAVELET_LEVEL], own[name], other[name])
        for name in ("wavelet_variance", "wavelet_entropy")
    }
    for name in own.keys() & {"eeg_log_spectrogram", "eeg_log_eigenspectrum"}:
        mixed[name] = np.where(kept[_BAND_OF_BIN], own[name], other[name])
    # A share also falls when another band rises, so swap powers, and share them out again.
    own_power, other_power = (
        r["band_share"] * (r["wavelet_variance"] @ WAVELET_LENGTHS) for r in (own, other)
    )
    power = np.where(kept[:-1], own_power, other_power)
    return {
        **mixed,
        "band_share": power * own["band_share"].sum() / power.sum(),
        **{name: (own if kept[-1] else other)[name] for name in own if name.startswith("eog")},
    }


IN_SIGNAL = Swap(_SIGNAL_BANDS_HZ, _mix_signals)
IN_DESCRIPTORS = Swap(_DESCRIPTOR_BANDS_HZ, _mix_descriptors)

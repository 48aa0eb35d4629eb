"""The `spectrogram` front end: the shipped model's view of the rolling multitaper spectrogram.

Together the tapers blur it over 2 Hz, so one frequency in each Hz is enough. They also blur it over
3 s, which hides the spindles of N3, as those come about every 3 s. The first taper is half as long,
so the model reads its spectrum (the first eigenspectrum) too.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from types import MappingProxyType

import numpy as np

from edgesleep.dsp.conditioning import RATE_HZ
from edgesleep.dsp.frontends import ConditionedEpoch, EpochArrays, FrontEnd
from edgesleep.dsp.frontends.descriptors import Descriptors
from edgesleep.dsp.multitaper import (
    FREQUENCIES_HZ,
    STEP_SAMPLES,
    TAPERS,
    WINDOW_SAMPLES,
    SpectrogramColumns,
    overlapping_windows,
    slepian_tapers,
)
from edgesleep.signals import Floats

COLUMNS = 40  # an epoch holds 40 or 41 whole windows
EEG_BINS, EOG_BINS = slice(0, 96, 3), slice(0, 48, 4)
EEG_FREQUENCIES_HZ = FREQUENCIES_HZ[EEG_BINS]  # 0 to 31 Hz
EOG_FREQUENCIES_HZ = FREQUENCIES_HZ[EOG_BINS]  # 0 to 15 Hz

_FLOOR_UV2_PER_HZ = np.float32(1e-12)  # so low that no gain brings a signal near it


class SpectrogramFrontEnd(FrontEnd):
    shapes: Mapping[str, tuple[int, ...]] = MappingProxyType(
        {
            "eeg_log_spectrogram": (COLUMNS, len(EEG_FREQUENCIES_HZ)),  # ln µV²/Hz
            "eeg_log_eigenspectrum": (COLUMNS, len(EEG_FREQUENCIES_HZ)),
            "eog_log_spectrogram": (COLUMNS, len(EOG_FREQUENCIES_HZ)),
            **Descriptors.shapes,
        }
    )

    def __init__(self) -> None:
        self._descriptors = Descriptors()
        self._eog_samples = 0  # since the EOG was last unusable

    def __call__(self, epoch: ConditionedEpoch) -> EpochArrays:
        return self.block([epoch])[0]

    def block(self, epochs: Sequence[ConditionedEpoch]) -> list[EpochArrays]:
        return list(map(self._row, epochs, self._descriptors.block(epochs)))

    def _row(self, epoch: ConditionedEpoch, descriptors: EpochArrays) -> EpochArrays:
        if epoch.eog_usable:
            self._eog_samples += len(epoch.eog_uv)
            eog = _eog_log_power(epoch.eog_uv, unused=self._eog_samples % STEP_SAMPLES)
        else:
            self._eog_samples, eog = 0, np.zeros(self.shapes["eog_log_spectrogram"], np.float32)
        return {
            "eeg_log_spectrogram": log_power(epoch.spectrogram, EEG_BINS),
            "eeg_log_eigenspectrum": log_eigenspectrum(epoch.spectrogram),
            "eog_log_spectrogram": eog,
            **descriptors,
        }


def log_power(columns: SpectrogramColumns, bins: slice) -> Floats:
    """(COLUMNS, frequencies). No window reaches into the epoch before, which may be lost."""
    return np.log(columns.power[-COLUMNS:, bins] + _FLOOR_UV2_PER_HZ)


def log_eigenspectrum(columns: SpectrogramColumns) -> Floats:
    """The same for the first taper alone, with the mean of the 1 Hz above each frequency."""
    return np.log(columns.first_taper[-COLUMNS:] + _FLOOR_UV2_PER_HZ)


def _eog_log_power(eog_uv: Floats, unused: int) -> Floats:
    """The rolling multitaper's last columns, which end `unused` samples before the epoch does.

    For so few frequencies, one product is much faster than the FFTs.
    """
    span_uv = np.ascontiguousarray(eog_uv[: len(eog_uv) - unused], np.float32)
    span_uv = span_uv[-(WINDOW_SAMPLES + (COLUMNS - 1) * STEP_SAMPLES) :]
    parts = overlapping_windows(span_uv, WINDOW_SAMPLES, STEP_SAMPLES).copy() @ _eog_waves()
    parts = parts.reshape(COLUMNS, -1, 2 * TAPERS)
    return np.log(np.einsum("cfp,cfp->cf", parts, parts) + _FLOOR_UV2_PER_HZ)


@cache
def _eog_waves() -> Floats:
    """(samples, frequencies * 2 * tapers): tapered cosines and sines, scaled for a density."""
    phases = 2 * np.pi * np.outer(np.arange(WINDOW_SAMPLES) / RATE_HZ, EOG_FREQUENCIES_HZ)
    sides = np.where(EOG_FREQUENCIES_HZ > 0, 2, 1)  # 0 Hz has no negative twin
    waves = np.stack([np.cos(phases), np.sin(phases)]) * np.sqrt(sides / (TAPERS * RATE_HZ))
    tapered = np.einsum("wsf,ts->sfwt", waves, slepian_tapers())
    return tapered.reshape(WINDOW_SAMPLES, -1).astype(np.float32)

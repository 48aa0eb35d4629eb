"""The `multitaper` front end: the full rolling spectrogram of the EEG and of the EOG.

Five epochs of the EEG's, side by side, are the image of Vilamala et al. (2017). Their network
colours it, so that one cache serves both recipes and stays an eighth of the size.
"""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from edgesleep.dsp.frontends import ConditionedEpoch, EpochArrays, FrontEnd
from edgesleep.dsp.frontends.descriptors import Descriptors
from edgesleep.dsp.multitaper import FREQUENCIES_HZ, RollingMultitaper, SpectrogramColumns
from edgesleep.signals import Floats

COLUMNS = 45
EEG_FREQUENCIES_HZ = FREQUENCIES_HZ[FREQUENCIES_HZ < 45.1]
EOG_FREQUENCIES_HZ = FREQUENCIES_HZ[FREQUENCIES_HZ < 16.1]

_FLOOR_UV2_PER_HZ = np.float32(1e-5)


class MultitaperFrontEnd(FrontEnd):
    """The log spectrograms of the EEG and the EOG, beside the descriptors."""

    shapes: Mapping[str, tuple[int, ...]] = MappingProxyType(
        {
            "eeg_spectrogram": (COLUMNS, len(EEG_FREQUENCIES_HZ)),  # log10 µV²/Hz
            "eog_spectrogram": (COLUMNS, len(EOG_FREQUENCIES_HZ)),
            **Descriptors.shapes,  # so that a network can build on the shipped one
        }
    )

    def __init__(self) -> None:
        self._descriptors = Descriptors()
        self._eog = RollingMultitaper()

    def __call__(self, epoch: ConditionedEpoch) -> EpochArrays:
        eog = self._eog.push(epoch.eog_uv)
        return {
            "eeg_spectrogram": _log_power(epoch.spectrogram, len(EEG_FREQUENCIES_HZ)),
            "eog_spectrogram": _log_power(eog, len(EOG_FREQUENCIES_HZ)),
            **self._descriptors(epoch),
        }


def _log_power(columns: SpectrogramColumns, frequencies: int) -> Floats:
    """An epoch that has only 44 columns repeats its first."""
    rows = np.arange(len(columns.power) - COLUMNS, len(columns.power)).clip(min=0)
    return np.log10(columns.power[rows, :frequencies] + _FLOOR_UV2_PER_HZ)

"""The `waveform` front end: the conditioned samples themselves. Each network scales them."""

from collections.abc import Mapping
from types import MappingProxyType

from edgesleep.dsp.conditioning import EPOCH_SAMPLES
from edgesleep.dsp.frontends import ConditionedEpoch, EpochArrays, FrontEnd


class Waveform(FrontEnd):
    """The samples of the EEG and the EOG."""

    shapes: Mapping[str, tuple[int, ...]] = MappingProxyType(
        {"eeg": (EPOCH_SAMPLES,), "eog": (EPOCH_SAMPLES,)}  # µV at 100 Hz
    )

    def __call__(self, epoch: ConditionedEpoch) -> EpochArrays:
        return {"eeg": epoch.eeg_uv, "eog": epoch.eog_uv}

"""The `waveform` front end: the conditioned samples themselves. Each network scales them."""

from collections.abc import Mapping
from types import MappingProxyType

from edgesleep.dsp.conditioning import EPOCH_SAMPLES
from edgesleep.dsp.frontends import EpochArrays
from edgesleep.quality.epochs import EpochSignal


class Waveform:
    """The samples of the EEG and the EOG."""

    shapes: Mapping[str, tuple[int, ...]] = MappingProxyType(
        {"eeg": (EPOCH_SAMPLES,), "eog": (EPOCH_SAMPLES,)}  # µV at 100 Hz
    )

    def __call__(self, signal: EpochSignal) -> EpochArrays:
        return {"eeg": signal.eeg.samples_uv, "eog": signal.eog.samples_uv}

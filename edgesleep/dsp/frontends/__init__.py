"""Front ends turn an epoch's signal into a network's inputs, live and in training alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module

from edgesleep.dsp.multitaper import SpectrogramColumns
from edgesleep.errors import EdgesleepError
from edgesleep.signals import Floats

# One epoch as a network sees it, by the name of the network's input.
EpochArrays = Mapping[str, Floats]


@dataclass(frozen=True, slots=True)
class ConditionedEpoch:
    """One epoch as a front end takes it. A signal that is unusable is all zero."""

    eeg_uv: Floats  # (3000,) at 100 Hz
    eog_uv: Floats
    eeg_usable: bool
    eog_usable: bool
    spectrogram: SpectrogramColumns  # of the EEG


class FrontEnd:
    """One instance serves one night. It is given every epoch in order, the unusable ones too."""

    shapes: Mapping[str, tuple[int, ...]]
    normalised = False  # whether it takes each signal divided by its SD over the night so far

    def __call__(self, epoch: ConditionedEpoch) -> EpochArrays:
        raise NotImplementedError

    def block(self, epochs: Sequence[ConditionedEpoch]) -> list[EpochArrays]:
        """The rows of several epochs. A front end overrides this where a block is faster."""
        return [self(epoch) for epoch in epochs]


_CLASSES = {
    "descriptors": "descriptors.Descriptors",
    "spectrogram": "spectrogram.SpectrogramFrontEnd",
    "multitaper": "multitaper.MultitaperFrontEnd",
    "waveform": "waveform.Waveform",
    "dual-stft": "dual_stft.DualStft",
    "robustsleepnet": "robustsleepnet.LogStft",
}


def build_front_end(name: str) -> FrontEnd:
    if name not in _CLASSES:
        raise EdgesleepError(f'This edgesleep has no front end "{name}". Upgrade edgesleep.')
    module, _, class_name = _CLASSES[name].partition(".")
    return getattr(import_module(f"{__name__}.{module}"), class_name)()

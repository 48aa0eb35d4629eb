"""Front ends turn an epoch's signal into a network's inputs, live and in training alike."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Protocol

from edgesleep.errors import EdgesleepError
from edgesleep.quality.epochs import EpochSignal
from edgesleep.signals import Floats

# One epoch as a network sees it, by the name of the network's input.
EpochArrays = Mapping[str, Floats]


class FrontEnd(Protocol):
    """One instance serves one night. It is given every epoch in order, the unusable ones too."""

    shapes: Mapping[str, tuple[int, ...]]

    def __call__(self, signal: EpochSignal) -> EpochArrays: ...


def rows_of(front_end: FrontEnd, signals: Sequence[EpochSignal]) -> list[EpochArrays]:
    """Several epochs' rows. A front end that is faster on a block has a method `block` for it."""
    if block := getattr(front_end, "block", None):
        return block(signals)
    return [front_end(signal) for signal in signals]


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

"""The core: chunks in, staged epochs out. It has no thread, clock, file or screen."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from edgesleep.montage.derivations import Montage
from edgesleep.quality.epochs import EpochCutter, EpochSignal
from edgesleep.signals import Channel, Chunk
from edgesleep.staging.card import MAX_STEPS
from edgesleep.staging.context import Context
from edgesleep.staging.epoch import Epoch
from edgesleep.staging.features import FeatureExtractor, Input
from edgesleep.staging.model import Model


@dataclass(frozen=True)
class Step:
    """What became known when an epoch ended."""

    signal: EpochSignal | None  # None for the steps that close a night
    live: Epoch | None  # the epoch that just ended; None if the model has no live answer
    final: Epoch | None  # an earlier epoch, now that its successors are known

    @property
    def newest(self) -> Epoch | None:
        """The live epoch, or the final one if the model has no other. None as the night closes."""
        return (self.live or self.final) if self.signal else None


class Pipeline:
    """Turns chunks of any size into steps, one per epoch. A RunningNight drives it."""

    def __init__(self, channels: Sequence[Channel], montage: Montage, model: Model) -> None:
        self.channels = tuple(channels)
        self.montage = montage
        self.model = model
        self._cutter = EpochCutter(channels, montage)
        self._features = FeatureExtractor(model.new_front_end())
        self._context = Context(model)

    def push(self, chunk: Chunk) -> list[Step]:
        steps: list[Step] = []
        signals: list[EpochSignal] = []
        inputs: list[Input] = []
        for block in self._cutter.push_blocks(chunk):
            signals += block
            inputs += self._features(block)
            if len(signals) >= MAX_STEPS:  # a model gains from longer blocks than the filters do
                steps += self._stage(signals, inputs)
                signals, inputs = [], []
        return steps + self._stage(signals, inputs) if signals else steps

    def _stage(self, signals: Sequence[EpochSignal], inputs: Sequence[Input]) -> list[Step]:
        staged = self._context.push(inputs)
        return [Step(signal, *epochs) for signal, epochs in zip(signals, staged, strict=True)]

    def finish(self) -> list[Step]:
        return [Step(None, None, epoch) for epoch in self._context.finish()]

    def run(self, chunks: Iterable[Chunk]) -> Iterator[Step]:
        """A whole night, from its first chunk to its end."""
        for chunk in chunks:
            yield from self.push(chunk)
        yield from self.finish()

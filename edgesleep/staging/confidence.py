"""Mark a night as unfamiliar while the model's mean confidence is low, as its accuracy then is."""

from dataclasses import replace

from edgesleep.stages import UNKNOWN
from edgesleep.staging.epoch import Epoch

LOW_CONFIDENCE = 0.7

_MEMORY_EPOCHS = 240
_LEAST_EPOCHS = 40  # so that a drowsy start draws no warning


class RunningConfidence:
    """The mean confidence of the final stages, over about the last two hours."""

    def __init__(self) -> None:
        self._mean, self._epochs = 0.0, 0

    def mark(self, live: Epoch | None, final: Epoch | None) -> tuple[Epoch | None, Epoch | None]:
        """Take in one step's epochs, and give them back with `unfamiliar` set."""
        if final and final.stage != UNKNOWN:
            self._epochs = min(self._epochs + 1, _MEMORY_EPOCHS)
            self._mean += (final.confidence - self._mean) / self._epochs
        return self._marked(live), self._marked(final)

    def _marked(self, epoch: Epoch | None) -> Epoch | None:
        is_low = self._epochs >= _LEAST_EPOCHS and self._mean < LOW_CONFIDENCE
        staged = epoch is not None and epoch.stage != UNKNOWN
        return replace(epoch, unfamiliar=True) if epoch and staged and is_low else epoch

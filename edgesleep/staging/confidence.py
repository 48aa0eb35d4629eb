"""Mark a night as unfamiliar while the model's mean confidence is low, as its accuracy then is."""

from dataclasses import replace
from statistics import fmean

from edgesleep.quality.ledger import Ledger, Verdict
from edgesleep.stages import UNKNOWN
from edgesleep.staging.epoch import Epoch

LOW_CONFIDENCE = 0.7

_MEMORY_EPOCHS = 240
_LEAST_EPOCHS = 40  # so that a drowsy start draws no warning


class RunningConfidence:
    """The mean confidence of the last two hours of final stages, without the rejected ones."""

    def __init__(self) -> None:
        self._ledger = Ledger()
        self._confidences: dict[int, float] = {}  # by epoch, oldest first

    def mark(
        self, verdict: Verdict, live: Epoch | None, final: Epoch | None
    ) -> tuple[Epoch | None, Epoch | None]:
        """Take in one step, and give its epochs back with `unfamiliar` set."""
        confidences = self._confidences
        for index in range(self._ledger.record(verdict), verdict.index):
            if index in self._ledger.rejected:
                confidences.pop(index, None)
        if final and final.stage != UNKNOWN:
            confidences[final.index] = final.confidence
        if len(confidences) > _MEMORY_EPOCHS:
            del confidences[next(iter(confidences))]
        if len(confidences) < _LEAST_EPOCHS or fmean(confidences.values()) >= LOW_CONFIDENCE:
            return live, final
        return _marked(live), _marked(final)

    def copy(self) -> "RunningConfidence":
        other = RunningConfidence()
        other._ledger, other._confidences = self._ledger.copy(), self._confidences.copy()
        return other


def _marked(epoch: Epoch | None) -> Epoch | None:
    return replace(epoch, unfamiliar=True) if epoch and epoch.stage != UNKNOWN else epoch

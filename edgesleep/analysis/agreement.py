"""How well two hypnograms agree. Labels index STAGES; epochs with a -1 are left out."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgesleep.stages import STAGES


@dataclass(frozen=True)
class Agreement:
    """How well two hypnograms agree, from their confusion matrix. An undefined value is NaN."""

    confusion: NDArray[np.int64]  # (scorer's stage, model's stage)

    @classmethod
    def between(cls, scorer: ArrayLike, model: ArrayLike) -> "Agreement":
        truth, guess = np.asarray(scorer, dtype=np.int64), np.asarray(model, dtype=np.int64)
        both = (truth >= 0) & (guess >= 0)
        cells = np.bincount(truth[both] * len(STAGES) + guess[both], minlength=len(STAGES) ** 2)
        return cls(cells.reshape(len(STAGES), len(STAGES)))

    @property
    def epochs(self) -> int:
        return int(self.confusion.sum())

    @property
    def accuracy(self) -> float:
        return _ratio(self.confusion.trace(), self.epochs)

    @property
    def kappa(self) -> float:
        chance = _ratio(self.confusion.sum(axis=0) @ self.confusion.sum(axis=1), self.epochs**2)
        return _ratio(self.accuracy - chance, 1 - chance)

    @property
    def f1(self) -> dict[str, float]:
        totals = self.confusion.sum(axis=0) + self.confusion.sum(axis=1)
        return {s: _ratio(2 * self.confusion[i, i], totals[i]) for i, s in enumerate(STAGES)}

    @property
    def macro_f1(self) -> float:
        """Over the stages that either side uses."""
        defined = [score for score in self.f1.values() if not math.isnan(score)]
        return _ratio(sum(defined), len(defined))


def _ratio(numerator: float, denominator: float) -> float:
    return float(numerator / denominator) if denominator else math.nan

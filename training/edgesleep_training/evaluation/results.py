"""Every figure of an evaluation, as the plain data that the JSON, the text and the plots show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edgesleep.analysis.agreement import Agreement
from edgesleep.stages import STAGES
from edgesleep_training.evaluation.metrics import (
    ReliabilityDiagram,
    bag_classifiers,
    balanced_metrics,
    confident_accuracy,
    reviewed_accuracy,
)
from edgesleep_training.evaluation.predictions import Predictions, agreement, pooled

FORMAT_VERSION = 1
REVIEWED_SHARES = (0.05, 0.1, 0.2)
_RESAMPLES = 1000

# Shares are fractions, and a figure that is undefined is NaN.
Results = dict[str, Any]


@dataclass(frozen=True)
class _SubjectCounts:
    """Counts by subject, so that any sample of subjects is a weighted sum."""

    final: np.ndarray  # (subjects, stages, stages)
    live: np.ndarray  # the same
    reliability: np.ndarray  # (subjects, 3, bins)

    @classmethod
    def of(cls, subjects: Sequence[Sequence[Predictions]]) -> "_SubjectCounts":
        live = [Agreement.between(pooled(s, "labels"), pooled(s, "live_stages")) for s in subjects]
        bins = [
            ReliabilityDiagram.of(pooled(s, "confidence"), pooled(s, "right")) for s in subjects
        ]
        return cls(
            np.array([agreement(nights).confusion for nights in subjects]),
            np.array([subject.confusion for subject in live]),
            np.array([subject.sums for subject in bins]),
        )

    def figures(self, subjects: np.ndarray | slice) -> dict[str, float]:
        final = Agreement(self.final[subjects].sum(axis=0))
        return {
            "accuracy": final.accuracy,
            "macro_f1": final.macro_f1,
            "kappa": final.kappa,
            "ece": ReliabilityDiagram(self.reliability[subjects].sum(axis=0)).ece,
            "live_accuracy": Agreement(self.live[subjects].sum(axis=0)).accuracy,
        }


def headline(predictions: Sequence[Predictions]) -> dict[str, float]:
    """The main figures, over the pooled epochs."""
    return {
        "epochs": agreement(predictions).epochs,
        **_SubjectCounts.of([predictions]).figures(slice(None)),
    }


def summarize(predictions: Sequence[Predictions]) -> Results:
    names = sorted({night.subject for night in predictions})
    subjects = {name: [p for p in predictions if p.subject == name] for name in names}
    overall = agreement(predictions)
    unstaged = sum(night.unstaged for night in predictions)
    scored = overall.epochs + unstaged
    reliability = ReliabilityDiagram.of(
        pooled(predictions, "confidence"), pooled(predictions, "right")
    )
    return {
        **headline(predictions),
        "format_version": FORMAT_VERSION,
        "nights": len(predictions),
        "unstaged_epochs": unstaged,
        "accuracy_with_unstaged": int(overall.confusion.trace()) / (scored or math.nan),
        "majority_rate": int(overall.confusion.sum(axis=1).max()) / (overall.epochs or math.nan),
        "intervals": _intervals([s for s in subjects.values() if agreement(s).epochs]),
        "stages": list(STAGES),
        "f1": overall.f1,
        "confusion": overall.confusion.tolist(),
        "confident_80_accuracy": confident_accuracy(predictions, 0.8),
        "review": [
            {"reviewed": reviewed, "accuracy": reviewed_accuracy(predictions, reviewed)}
            for reviewed in REVIEWED_SHARES
        ],
        "reliability": reliability.diagram(),
        "balanced": balanced_metrics(overall.confusion),
        "bag": bag_classifiers(predictions),
        "subjects": {name: headline(nights) for name, nights in subjects.items()},
    }


def _intervals(subjects: Sequence[Sequence[Predictions]]) -> dict[str, list[float]] | None:
    """95% by the bootstrap. It draws whole subjects, as the epochs of one are much alike."""
    if len(subjects) < 2:
        return None
    counts, samples = _SubjectCounts.of(subjects), []
    for drawn in np.random.default_rng(0).integers(len(subjects), size=(_RESAMPLES, len(subjects))):
        balanced = balanced_metrics(counts.final[drawn].sum(axis=0))["mean"]
        samples.append(counts.figures(drawn) | {f"balanced_{k}": v for k, v in balanced.items()})
    return {name: _middle_95([sample[name] for sample in samples]) for name in samples[0]}


def _middle_95(values: Sequence[float]) -> list[float]:
    defined = [value for value in values if not math.isnan(value)]
    return np.quantile(defined or [math.nan], [0.025, 0.975]).tolist()

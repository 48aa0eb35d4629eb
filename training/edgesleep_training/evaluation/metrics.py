"""The papers' metrics: class-balanced scores, calibration, and what a bag's agreement is worth."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgesleep.analysis.agreement import Agreement
from edgesleep.stages import STAGES
from edgesleep_training.evaluation.predictions import Predictions, pooled, share

BINS = 15
METRICS = ("precision", "sensitivity", "f1", "accuracy")


def balanced_metrics(confusion: NDArray[np.int64]) -> dict[str, dict[str, float]]:
    """The one-against-all metrics of Vilamala, Madsen and Hansen (2017), section 4.2.

    By stage, and their "mean"; NaN for a stage that the scorer never gave. "The others" together
    count as much as the stage in question, so chance is 50%: never compare with plain accuracy.
    """
    scored = confusion.any(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        rates = confusion / confusion.sum(axis=1, keepdims=True)
        hits = rates.diagonal()
        false_alarms = (rates[scored].sum(axis=0) - hits) / (scored.sum() - 1)
        # A stage that the model never gives has no precision, and must not raise the mean by that.
        precision = np.where(hits + false_alarms == 0, 0, hits / (hits + false_alarms))
        f1 = 2 * hits / (hits + false_alarms + 1)
        table = np.column_stack([precision, hits, f1, (hits + 1 - false_alarms) / 2])
        mean = table[scored].sum(axis=0) / scored.sum()
    rows = zip([*STAGES, "mean"], [*table.tolist(), mean.tolist()], strict=True)
    return {name: dict(zip(METRICS, row, strict=True)) for name, row in rows}


@dataclass(frozen=True)
class ReliabilityDiagram:
    """Epochs in equal bins of confidence, as in Lee, Hwang and Lee (2020), section 4.3."""

    sums: NDArray[np.float64]  # (3, BINS): epochs, their confidence, and those that are right

    @classmethod
    def of(cls, confidence: np.ndarray, right: NDArray[np.bool_]) -> "ReliabilityDiagram":
        bins = np.clip(np.ceil(confidence * BINS).astype(int) - 1, 0, BINS - 1)
        weights = (np.ones(len(bins)), confidence, right)
        return cls(np.array([np.bincount(bins, w, BINS) for w in weights], dtype=np.float64))

    @property
    def ece(self) -> float:
        """The expected calibration error: the mean gap between confidence and accuracy."""
        epochs, confidence, right = self.sums
        return float(np.abs(right - confidence).sum() / epochs.sum()) if epochs.any() else np.nan

    def diagram(self) -> list[dict[str, float]]:
        """The bins that hold an epoch."""
        return [
            {"epochs": int(epochs), "confidence": confidence / epochs, "accuracy": right / epochs}
            for epochs, confidence, right in self.sums.T.tolist()
            if epochs
        ]


def confident_accuracy(predictions: Sequence[Predictions], kept: float) -> float:
    """On the most confident share of all epochs: one threshold for every night."""
    order = np.argsort(-pooled(predictions, "confidence"), kind="stable")
    return share(pooled(predictions, "right")[order[: round(kept * len(order))]])


def reviewed_accuracy(predictions: Sequence[Predictions], reviewed: float) -> float:
    """When the most doubtful share of each night is given the scorer's stage."""
    nights = []
    for night in predictions:
        right = night.right[np.argsort(night.confidence, kind="stable")]
        right[: round(reviewed * len(right))] = True
        nights.append(right)
    return share(np.concatenate(nights))


def bag_classifiers(predictions: Sequence[Predictions]) -> dict[str, Any]:
    """The classifiers that Naumov (2017), section 5.1, makes of one bag.

    UNBAGGED is a single member, and BAGGED the sum of their probabilities. UNANIMOUS-k answers only
    where at most k members dissent from BAGGED, and ORACLE-k asks the scorer about the rest.
    """
    labels, stages = pooled(predictions, "labels"), pooled(predictions, "stages")
    dissent = np.concatenate(
        [(p.member_stages != p.stages[:, None]).sum(axis=1) for p in predictions]
    )
    # Bags that dropped failed members differ in size, and k must be under half of the smallest.
    members = min(night.member_stages.shape[1] for night in predictions)
    alone = np.concatenate([night.member_stages[:, :members] for night in predictions])

    unanimous, oracle = [], []
    for k in range((members + 1) // 2):
        agreed = dissent <= k
        answered = _scores(labels[agreed], stages[agreed])
        completed = _scores(labels, np.where(agreed, stages, labels))
        unanimous.append({"k": k, "answered": share(agreed), **answered})
        oracle.append({"k": k, "referred": share(~agreed), **completed})
    return {
        "members": members,
        "unbagged": _scores(labels.repeat(members), alone.ravel()),
        "bagged": _scores(labels, stages),
        "unanimous": unanimous,
        "oracle": oracle,
        "by_agreement": _by_agreement(labels, stages, (alone == stages[:, None]).sum(axis=1)),
    }


def _by_agreement(labels: np.ndarray, stages: np.ndarray, agreeing: np.ndarray) -> list[dict]:
    """Figure 5-3: accuracy by how many members give the bag's stage, and by that stage."""

    def figures(chosen: np.ndarray) -> dict[str, float]:
        return {"epochs": int(chosen.sum()), "accuracy": share((labels == stages)[chosen])}

    points = []
    for count in np.unique(agreeing).tolist():
        chosen = agreeing == count
        by_stage = {name: figures(chosen & (stages == n)) for n, name in enumerate(STAGES)}
        points.append({"agreeing": count, **figures(chosen), "stages": by_stage})
    return points


def _scores(labels: np.ndarray, stages: np.ndarray) -> dict[str, Any]:
    agreement = Agreement.between(labels, stages)
    return {"accuracy": agreement.accuracy, "f1": agreement.f1}

"""A model's stages for a night, beside the scorer's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgesleep.analysis.agreement import Agreement
from edgesleep.staging.card import Card
from edgesleep.staging.epoch import calibrate
from edgesleep.staging.model import Model
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.ensemble.votes import NightVotes, stream_votes


@dataclass(frozen=True)
class Predictions:
    """The arrays hold the epochs that both the scorer and the model gave a stage."""

    subject: str
    labels: NDArray[np.int64]  # the scorer's
    stages: NDArray[np.int64]  # the model's final ones
    live_stages: NDArray[np.int64]
    confidence: NDArray[np.float64]  # as the monitor shows it
    member_stages: NDArray[np.int64]  # (epochs, members)
    unstaged: int  # scored epochs that the model left as "?"

    @classmethod
    def of(cls, night: ScoredNight, votes: NightVotes, card: Card) -> "Predictions":
        scored = night.labels >= 0
        both = scored & votes.final.any(axis=(1, 2))
        final, live = votes.final[both], votes.live[both]
        probabilities = calibrate(final.mean(axis=1, dtype=np.float64), card.final_temperature)
        return cls(
            subject=night.subject,
            labels=night.labels[both],
            stages=probabilities.argmax(axis=1),
            live_stages=live.sum(axis=1, dtype=np.float64).argmax(axis=1),
            confidence=probabilities.max(axis=1),
            member_stages=final.argmax(axis=2),
            unstaged=int(scored.sum() - both.sum()),
        )

    @property
    def right(self) -> NDArray[np.bool_]:
        return self.stages == self.labels


def stage_night(model: Model, night: ScoredNight) -> Predictions:
    return Predictions.of(night, stream_votes(model, night), model.card)


def pooled(predictions: Sequence[Predictions], name: str) -> np.ndarray:
    """One of the arrays, over all the nights."""
    return np.concatenate([getattr(night, name) for night in predictions])


def agreement(predictions: Sequence[Predictions]) -> Agreement:
    return Agreement.between(pooled(predictions, "labels"), pooled(predictions, "stages"))


def share(flags: NDArray[np.bool_]) -> float:
    """The share that is true; NaN of nothing."""
    return float(flags.mean()) if flags.size else np.nan

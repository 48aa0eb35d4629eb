"""What each member of a bag said about each epoch of a night."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgesleep.dsp.frontends import EpochArrays
from edgesleep.progress import report_progress
from edgesleep.quality.ledger import Ledger
from edgesleep.signals import Floats
from edgesleep.stages import STAGES
from edgesleep.staging.card import MAX_STEPS
from edgesleep.staging.context import Context
from edgesleep.staging.features import Input
from edgesleep.staging.model import Model
from edgesleep_training.data.night import ScoredNight


@dataclass(frozen=True)
class NightVotes:
    """The probabilities of each member for a night, beside its labels."""

    labels: NDArray[np.int64]  # (epochs,), -1 where unscored or unusable
    final: Floats  # (epochs, members, stages), uncalibrated; zero where unusable
    live: Floats  # the same; equal to `final` for a model without a live answer


def row_at(night: ScoredNight, index: int) -> EpochArrays:
    return {name: array[index : index + 1][0] for name, array in night.arrays.items()}


def stream_votes(model: Model, night: ScoredNight) -> NightVotes:
    """Step through a night exactly as the monitor does. This needs no torch."""
    context, predictions = Context(model), []
    for first in range(0, len(night), MAX_STEPS):
        block = night.excerpt(first, first + MAX_STEPS)
        predictions += context.push(
            [Input(row_at(block, at), night.verdict(first + at)) for at in range(len(block))]
        )
        report_progress(first / len(night))
    predictions += [(None, epoch) for epoch in context.finish()]

    live, final = np.zeros((2, len(night), model.card.members, len(STAGES)), dtype=np.float32)
    for pair in predictions:
        for votes, epoch in zip((live, final), pair, strict=True):
            if epoch and epoch.members is not None:
                votes[epoch.index] = epoch.members
    rejected = [index for index in Ledger(night.verdicts).rejected if index < len(night)]
    live[rejected] = final[rejected] = 0
    labels = np.where(final.any(axis=(1, 2)), night.labels, -1)
    return NightVotes(labels, final, live if live.any() else final)

"""A staged epoch, and how an ensemble's votes become one."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from edgesleep.quality.checks import Quality
from edgesleep.quality.ledger import Ledger
from edgesleep.signals import Floats
from edgesleep.stages import EPOCH_S, STAGES, UNKNOWN

# Below this confidence, displays and reports mark an epoch as doubtful.
DOUBTFUL_BELOW = 0.6


@dataclass(frozen=True, kw_only=True)
class Epoch:
    """The stage of 30 s of signal.

    Attributes:
        index: The epoch's number, from 0. `onset_s` is its start in seconds.
        stage: One of STAGES, or "?" if the signal is unusable. The numbers are then NaN.
        confidence: The model's probability of `stage`.
        agreement: The share of the ensemble's members that voted for `stage`.
        live_stage: The stage that was given when the epoch ended, before the next was known.
        quality: "ok", a reason for caution, or the reason for "?". It is a string, and an enum.
        probabilities: One for each of STAGES, in that order.
        unfamiliar: Whether the model's confidence has been low for the last hours.
        members: Each member's own probabilities, with the shape (members, stages). None with "?".
    """

    index: int
    stage: str
    confidence: float
    agreement: float
    live_stage: str
    quality: Quality
    probabilities: tuple[float, ...]
    unfamiliar: bool = False
    members: Floats | None = field(default=None, compare=False, repr=False)

    @property
    def onset_s(self) -> int:
        return self.index * EPOCH_S

    @property
    def suspect(self) -> bool:
        """It has a stage, but its signal may not be EEG. Do not act on it."""
        return self.quality == Quality.SUSPECT


def is_provisional(epoch: Epoch) -> bool:
    """Whether no rule or alarm may act on a stage: it is suspect, or is sleep in the warm-up."""
    return epoch.suspect or (epoch.quality == Quality.WARM_UP and epoch.stage != "W")


def unusable_epoch(index: int, reason: Quality, live_stage: str = UNKNOWN) -> Epoch:
    """An epoch without a stage. It had a live one if its fault was recognised only later."""
    return Epoch(
        index=index,
        stage=UNKNOWN,
        confidence=math.nan,
        agreement=math.nan,
        live_stage=live_stage,
        quality=reason,
        probabilities=(math.nan,) * len(STAGES),
    )


def revised(epochs: Iterable[Epoch], ledger: Ledger) -> list[Epoch]:
    """The epochs, with "?" for those that the ledger has rejected since they were staged."""
    return [
        unusable_epoch(epoch.index, ledger[epoch.index].quality, epoch.live_stage)
        if epoch.index in ledger.rejected and epoch.stage != UNKNOWN
        else epoch
        for epoch in epochs
    ]


def calibrate(mean_probabilities: np.ndarray, temperature: float) -> np.ndarray:
    """Temperature scaling, along the last axis."""
    sharpened = mean_probabilities ** (1 / temperature)
    return sharpened / sharpened.sum(axis=-1, keepdims=True)


class EpochVotes(NamedTuple):
    """What the members of an ensemble say of one epoch."""

    epoch: int
    members: Floats | None  # (members, stages); None if the signal was unusable
    quality: Quality


def count_votes(
    block: Sequence[EpochVotes | None], temperature: float, live_stages: dict[int, str]
) -> list[Epoch | None]:
    """The epochs that these votes amount to. Each takes its live stage out of `live_stages`."""
    counts: Iterator[tuple[list[float], list[int]]] = iter(())
    if cast := [votes.members for votes in block if votes and votes.members is not None]:
        members = np.array(cast, dtype=np.float64)
        with np.errstate(all="ignore"):  # a faulty model ends up with NaN
            means = calibrate(members.sum(axis=1) / members.shape[1], temperature)
        counts = zip(means.tolist(), members.argmax(axis=2).tolist(), strict=True)

    def count(votes: EpochVotes) -> Epoch:
        live_stage = live_stages.pop(votes.epoch, None)
        if votes.members is None:
            return unusable_epoch(votes.epoch, votes.quality, live_stage or UNKNOWN)
        probabilities, choices = next(counts)
        if not math.isfinite(sum(probabilities)):
            return unusable_epoch(votes.epoch, Quality.MODEL_FAULT)
        winner = probabilities.index(max(probabilities))
        return Epoch(
            index=votes.epoch,
            stage=STAGES[winner],
            confidence=probabilities[winner],
            agreement=choices.count(winner) / len(choices),
            live_stage=live_stage or STAGES[winner],
            quality=votes.quality,
            probabilities=tuple(probabilities),
            members=votes.members,
        )

    return [count(votes) if votes else None for votes in block]

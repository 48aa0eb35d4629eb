"""Which bands drove an epoch's stage: Shapley values, from the model as the monitor runs it.

Another stretch of the night takes the place of the epochs that the model sees. Their own bands are
then put back one at a time, in random order, and each is credited with the change in the stage's
probability. Nothing here depends on the network, or needs torch.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from edgesleep.dsp.frontends import EpochArrays
from edgesleep.progress import report_progress
from edgesleep.quality.ledger import Ledger
from edgesleep.stages import STAGES, label_of
from edgesleep.staging.card import Card
from edgesleep.staging.context import Context
from edgesleep.staging.epoch import Epoch, revised
from edgesleep.staging.features import Input
from edgesleep.staging.model import Model
from edgesleep_training.data.night import ScoredNight, spread_over_stages
from edgesleep_training.ensemble.votes import row_at
from edgesleep_training.evaluation.waveforms import ROLES, RowMaker
from edgesleep_training.explanations.band_swaps import IN_DESCRIPTORS, IN_SIGNAL, Swap

_DRAWS = 60
_EPOCHS_PER_STAGE = 12


@dataclass(frozen=True)
class Attribution:
    """The Shapley value of each band for the probability of a stage."""

    stage: str
    baseline: float  # the stage's mean probability with other stretches of the night in view
    bands: dict[str, float]  # what each adds to that

    @property
    def confidence(self) -> float:
        return self.baseline + sum(self.bands.values())


class _NightPlayer:
    """A model part of the way through a night."""

    def __init__(self, model: Model, night: ScoredNight) -> None:
        self._model, self._night = model, night
        self._make_row = RowMaker(model) if holds_signal(night) else None
        self._context = Context(model)
        self.index = 0

    def advance(self, row: EpochArrays) -> list[Epoch]:
        """Play this as the next epoch, and give the predictions that are now final."""
        verdict = self._night.verdict(self.index)
        if self._make_row:
            row = self._make_row(row, verdict)
        ((_, final),) = self._context.push([Input(row, verdict)])
        self.index += 1
        last = self._context.finish() if self.index == len(self._night) else []
        return [final, *last] if final else last

    def prediction_if(self, contents: Sequence[EpochArrays], index: int) -> Epoch:
        """The final prediction for an epoch if the night went on so. The player does not move."""
        trial = copy.copy(self)
        trial._context, trial._make_row = self._context.copy(), copy.deepcopy(self._make_row)
        predictions = [epoch for content in contents for epoch in trial.advance(content)]
        return next(epoch for epoch in predictions if epoch.index == index)


def seen_with(index: int, card: Card, night: ScoredNight) -> range:
    """The epochs in view when this one gets its final stage."""
    stop = index + card.lookahead_epochs + 1
    return range(max(stop - card.context_epochs, 0), min(stop, len(night)))


def holds_signal(night: ScoredNight) -> bool:
    return set(night.arrays) == set(ROLES)


def explain_epoch(model: Model, night: ScoredNight, index: int) -> Attribution:
    """`night` holds the signal, or descriptors. The epoch's EEG must be usable."""
    (attribution,) = _attributions(model, night, _predictions(model, night), [index], _DRAWS)
    return attribution


def explain_stages(model: Model, night: ScoredNight) -> list[Attribution]:
    """For each stage that the model gives, the mean over some of its epochs."""
    predictions = _predictions(model, night)
    indices = spread_over_stages(_labels(predictions), _EPOCHS_PER_STAGE)
    attributions, means = list(_attributions(model, night, predictions, indices, len(STAGES))), []
    for stage in STAGES:
        if own := [attribution for attribution in attributions if attribution.stage == stage]:
            bands = {name: fmean(c.bands[name] for c in own) for name in own[0].bands}
            means.append(Attribution(stage, fmean(c.baseline for c in own), bands))
    return means


def _predictions(model: Model, night: ScoredNight) -> list[Epoch]:
    player = _NightPlayer(model, night)
    given = [epoch for n in range(len(night)) for epoch in player.advance(row_at(night, n))]
    return revised(given, Ledger(night.verdicts))


def _labels(predictions: Sequence[Epoch]) -> NDArray[np.int64]:
    return np.array([label_of(epoch.stage) for epoch in predictions])


def _attributions(
    model: Model,
    night: ScoredNight,
    predictions: Sequence[Epoch],
    indices: Sequence[int],
    draws: int,
) -> Iterator[Attribution]:
    swap = IN_SIGNAL if holds_signal(night) else IN_DESCRIPTORS
    has_eog = "eog" in model.card.roles and night.present[:, 1].any()
    names = swap.names if has_eog else swap.names[:-1]
    random, player = np.random.default_rng(0), _NightPlayer(model, night)
    others = _replacement_epochs(_labels(predictions), random)
    for done, index in enumerate(indices):
        seen, epoch = seen_with(index, model.card, night), predictions[index]
        while player.index < seen.start:
            player.advance(row_at(night, player.index))
        gains, baselines = np.zeros(len(names)), []
        for draw, other in enumerate(islice(others, draws)):
            order, kept, path = random.permutation(len(names)), np.zeros(len(swap.names), bool), []
            for band in order:
                contents = [_mixed(swap, night, n, n + other - index, kept) for n in seen]
                prediction = player.prediction_if(contents, index)
                path.append(prediction.probabilities[label_of(epoch.stage)])
                kept[band] = True
            gains[order] += np.diff([*path, epoch.confidence]) / draws
            baselines.append(path[0])
            report_progress((done + draw / draws) / len(indices))
        yield Attribution(
            epoch.stage, fmean(baselines), dict(zip(names, gains.tolist(), strict=True))
        )


def _mixed(
    swap: Swap, night: ScoredNight, own: int, other: int, kept: NDArray[np.bool_]
) -> EpochArrays:
    """What either epoch lacks cannot be swapped, and stays as it is."""
    other = min(max(other, 0), len(night) - 1)
    eeg, eog = night.present[own] * night.present[other]
    if not eeg:
        return row_at(night, own)
    return swap.mix(row_at(night, own), row_at(night, other), np.r_[kept[:-1], kept[-1] or not eog])


def _replacement_epochs(stages: NDArray[np.int64], random: np.random.Generator) -> Iterator[int]:
    """Each stage in turn, or else N2, being half of the night, would stand in mostly for itself."""
    while True:
        for stage in np.unique(stages[stages >= 0]):
            yield int(random.choice(np.flatnonzero(stages == stage)))

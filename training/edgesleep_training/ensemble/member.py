"""The job that trains one member of a bag, here or on another machine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import torch

from edgesleep.errors import EdgesleepError
from edgesleep.progress import report_progress
from edgesleep.staging.card import Card
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.ensemble.pretrained import Weights, load_weights, weights_of
from edgesleep_training.fitting.devices import choose_device
from edgesleep_training.fitting.schedule import Schedule
from edgesleep_training.fitting.trainer import fit, prepare_network, total_steps
from edgesleep_training.networks import build_network
from edgesleep_training.networks.base import Network
from edgesleep_training.networks.templates import TemplateFinder
from edgesleep_training.networks.trier import TrierBackbone
from edgesleep_training.recipes import Recipe

_MIN_SUBJECTS_TO_SPARE = 5  # with fewer, every member learns from them all
_LEAVE_OUT_PARTS = 10

# A member has failed if, after enough steps to tell, its loss is still this close to guessing's.
_STEPS_TO_TELL, _GUESSING = 100, 0.97


@dataclass(frozen=True)
class TrainedMember:
    """The result of a job, and whether its training failed."""

    weights: Weights
    diverged: bool
    guessing: bool


@dataclass(frozen=True)
class Member:
    """Call it to train the member."""

    recipe: Recipe
    nights: Sequence[ScoredNight]
    number: int
    bag_seed: int
    card: Card  # for a bag of one, so that a checkpoint can be exported
    start: Weights | None = None
    device: str | None = None
    checkpoint: Path | None = None

    @property
    def seed(self) -> int:
        return self.bag_seed * 1000 + self.number

    @cached_property
    def split(self) -> tuple[list[ScoredNight], list[ScoredNight]]:
        """The nights to learn from, and those of other subjects for early stopping."""
        subjects, validation = sorted({night.subject for night in self.nights}), []
        if len(subjects) >= _MIN_SUBJECTS_TO_SPARE:
            random, recipe = np.random.default_rng(self.seed), self.recipe
            if recipe.sampling == "leave-out":
                left_out = self._may_be_left_out[
                    self.number :: max(recipe.members, _LEAVE_OUT_PARTS)
                ]
                subjects = [subject for subject in subjects if subject not in left_out]
            if stopping := recipe.schedule.stopping:
                count = max(1, round(stopping.subject_share * len(subjects)))
                validation = random.choice(subjects, count, replace=False).tolist()
                subjects = [subject for subject in subjects if subject not in validation]
            if recipe.sampling == "bootstrap" and recipe.members > 1:
                subjects = random.choice(subjects, len(subjects)).tolist()
        return self._nights_of(subjects), self._nights_of(validation)

    @cached_property
    def _may_be_left_out(self) -> list[str]:
        """Two thirds of the subjects, shuffled. Every member learns from the other third."""
        subjects = sorted({night.subject for night in self.nights})
        if self.recipe.sampling != "leave-out" or len(subjects) < _MIN_SUBJECTS_TO_SPARE:
            return []
        shuffled = np.random.default_rng(self.bag_seed).permutation(subjects).tolist()
        return shuffled[len(subjects) // 3 :]

    @property
    def shared_nights(self) -> list[ScoredNight]:
        """The nights for what the members share, with no label that any of them must not see."""
        return [
            replace(night, labels=np.full_like(night.labels, -1))
            if night.subject in self._may_be_left_out
            else night
            for night in self.nights
        ]

    def new_network(self) -> Network:
        torch.manual_seed(self.seed)
        return build_network(self.recipe.network, self.recipe.network_settings)

    def __call__(self) -> TrainedMember:
        torch.set_num_threads(1)  # the same sums in the same order, wherever the job runs
        network = self.new_network()
        if self.start:
            self._load_pretrained(network, self.start)
        else:
            prepare_network(network, self.shared_nights)
        try:
            network.to(choose_device(self.device))
            if self.recipe.templates and isinstance(network, TrierBackbone):
                self._pretrain_templates(network, self.recipe.templates)
            loss = self._fit(network)
        except torch.OutOfMemoryError:
            raise EdgesleepError(
                f"The GPU has too little memory for batches of {self.recipe.schedule.batch_size}. "
                "Try a smaller --batch-size."
            ) from None
        weights = weights_of(network)
        return TrainedMember(
            weights,
            diverged=not all(np.isfinite(array).all() for array in weights.values()),
            guessing=self._steps(self.recipe.schedule) >= _STEPS_TO_TELL and loss > _GUESSING,
        )

    def _load_pretrained(self, network: Network, start: Weights) -> None:
        load_weights(network, start)
        network.add_reference(self.nights)
        network.requires_grad_(False)
        network.get_submodule(self.recipe.learning_part).requires_grad_(True)

    def _pretrain_templates(self, backbone: TrierBackbone, schedule: Schedule) -> None:
        finder = TemplateFinder([filters.shape for filters in backbone.first_filters()])
        fit(
            finder.to(backbone.device),
            self.split[0],
            schedule,
            seed=self.seed,
            checkpoint=self.checkpoint and self.checkpoint.with_suffix(".templates.safetensors"),
            on_step=self._report,
            mixed_precision=False,  # a product of µV can overflow half precision
        )
        for layer, templates in zip(backbone.first_layers(), finder.templates(), strict=True):
            layer.start_from(templates)

    def _fit(self, network: Network) -> float:
        (learning, validation), before = self.split, self._steps(self.recipe.templates)
        return fit(
            network,
            learning,
            self.recipe.schedule,
            seed=self.seed,
            validation=validation,
            checkpoint=self.checkpoint,
            card=self.card,
            on_step=lambda done: self._report(before + done),
        )

    def _report(self, steps_done: int) -> None:
        report_progress(steps_done / self._all_steps)

    @cached_property
    def _all_steps(self) -> int:
        return self._steps(self.recipe.templates) + self._steps(self.recipe.schedule)

    def _steps(self, schedule: Schedule | None) -> int:
        return total_steps(schedule, self.split[0]) if schedule else 0

    def _nights_of(self, subjects: Sequence[str]) -> list[ScoredNight]:
        return [night for subject in subjects for night in self.nights if night.subject == subject]

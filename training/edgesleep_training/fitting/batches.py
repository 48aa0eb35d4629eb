"""Training batches. Each depends only on the seed and its step, so a run can resume exactly."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from edgesleep_training.data.night import ScoredNight, stage_counts
from edgesleep_training.fitting.schedule import Schedule
from edgesleep_training.fitting.sequences import NightSequence, make_sequence
from edgesleep_training.networks.base import Arrays, Network

# With augmentation, batches draw on this many sequences, and each step replaces the oldest.
_POOL_SIZE = 128


@dataclass(frozen=True)
class TrainingBatch:
    """The inputs and labels of one step, on the device of the network."""

    arrays: Arrays
    live_labels: Tensor  # (batch, steps)
    final_labels: Tensor
    night_numbers: Tensor  # (batch,)


class Batches:
    """The batch of each training step, by its number."""

    def __init__(
        self, nights: Sequence[ScoredNight], network: Network, schedule: Schedule, seed: int
    ) -> None:
        self._nights, self._network, self._schedule, self._seed = nights, network, schedule, seed
        self._numbers = {id(night): number for number, night in enumerate(nights)}
        self.counts = stage_counts(nights)
        self._sequence = lru_cache(_POOL_SIZE + 1 if schedule.augment else None)(
            self._make_sequence
        )

    def __getitem__(self, step: int) -> TrainingBatch:
        random = np.random.default_rng([self._seed, 0, step])
        steps, device = self._schedule.sequence_steps, self._network.device
        drawn = [self._draw(step, random) for _ in range(self._schedule.batch_size)]
        arrays = [sequence.arrays(self._network.inputs, first, steps) for sequence, first in drawn]
        live, final = np.stack([sequence.labels(first, steps) for sequence, first in drawn], axis=1)
        stacked = {name: torch.stack([a[name] for a in arrays]) for name in arrays[0]}
        hidden = random.random(len(drawn)) < self._schedule.channel_dropout
        stacked["present"][torch.from_numpy(hidden), :, 1] = 0
        return TrainingBatch(
            {name: array.to(device) for name, array in stacked.items()},
            torch.from_numpy(live).to(device),
            torch.from_numpy(final).to(device),
            torch.tensor(
                [self._numbers[id(sequence.night)] for sequence, _ in drawn], device=device
            ),
        )

    def _draw(self, step: int, random: np.random.Generator) -> tuple[NightSequence, int]:
        """A night's sequence, and the first step of an excerpt that holds a scored epoch."""
        stages = np.flatnonzero(self.counts.any(axis=0))
        if self._schedule.balance == "draws":
            stages = random.choice(stages, size=1)
        if self._schedule.augment:
            sequence = self._sequence(step + int(random.integers(_POOL_SIZE)))
        else:
            sequence = self._sequence(_weighted_choice(self.counts[:, stages].sum(axis=1), random))
        labels = sequence.final_labels
        wanted = np.flatnonzero(labels == stages[0] if len(stages) == 1 else labels >= 0)
        anchor = wanted[random.integers(len(wanted))] if len(wanted) else 0
        steps, part = self._schedule.sequence_steps, sequence.part_with(anchor)
        first = min(anchor - random.integers(steps), part.stop - steps)
        return sequence, int(max(first, part.start))

    def _make_sequence(self, number: int) -> NightSequence:
        random = None
        if self._schedule.augment:
            random = np.random.default_rng([self._seed, 1, number])
            number = _weighted_choice(self.counts.sum(axis=1), random)
        steps = self._schedule.sequence_steps
        return make_sequence(self._nights[number], self._network, min_steps=steps, augment=random)


def _weighted_choice(weights: np.ndarray, random: np.random.Generator) -> int:
    return int(np.searchsorted(weights.cumsum(), random.integers(weights.sum()), side="right"))

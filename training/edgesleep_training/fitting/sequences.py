"""Lay a night out as a sequence of the steps that the runtime would make."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from itertools import pairwise, starmap

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from edgesleep.signals import Floats
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.fitting.augmentation import drop_signal, random_equipment, random_start
from edgesleep_training.networks.base import Network, Summary


@dataclass(frozen=True)
class NightSequence:
    """One pass through a night, padded so that each epoch gets a live and a final step.

    At a restart the memory is emptied. Padding comes before it too, as before the night's end.
    """

    night: ScoredNight
    context_epochs: int
    order: NDArray[np.int64]  # (steps + context - 1,) the night's epochs, in the order played
    present: Floats  # (steps + context - 1, 2)
    live_labels: NDArray[np.int64]  # (steps,)
    final_labels: NDArray[np.int64]  # (steps,)
    epoch_steps: NDArray[np.int64]  # the step at which each epoch played is the newest
    restarts: tuple[int, ...]  # the steps that begin with an empty memory, after step 0
    summary: Tensor | None = None  # (steps, features)

    @property
    def steps(self) -> int:
        return len(self.final_labels)

    @property
    def parts(self) -> list[range]:
        """The steps from each restart to the next."""
        return list(starmap(range, pairwise((0, *self.restarts, self.steps))))

    def part_with(self, step: int) -> range:
        return self.parts[bisect_right(self.restarts, step)]

    def labels(self, first_step: int, steps: int) -> NDArray[np.int64]:
        """(2, steps): the live and the final labels of an excerpt. It has none after a restart."""
        labels = np.stack([self.live_labels, self.final_labels])[:, first_step : first_step + steps]
        labels[:, self.part_with(first_step).stop - first_step :] = -1
        return labels

    def arrays(self, names: tuple[str, ...], first_step: int, steps: int) -> dict[str, Tensor]:
        """What a network needs for some of the steps, without a batch axis."""
        span = slice(first_step, first_step + steps + self.context_epochs - 1)
        order, present = self.order[span], self.present[span]
        if start := self.part_with(first_step).start:
            present = present.copy()
            present[: max(start - first_step + self.context_epochs - 1, 0)] = 0
        arrays = {"present": torch.from_numpy(present)}
        for name in names:
            rows = self.night.arrays[name][order.min() : order.max() + 1][order - order.min()]
            rows[present[:, 0] == 0] = 0
            arrays[name] = torch.from_numpy(rows)
        if self.summary is not None:
            arrays["summary"] = self.summary[first_step : first_step + steps]
        return arrays


@dataclass(frozen=True, kw_only=True)
class SummarizedNight(ScoredNight):
    """A night with the output of a bag's summary, for many fits. Only its labels may change."""

    summary: Tensor  # (steps, features)
    novelty: float  # over 1 if the night is unlike the training data


@torch.no_grad()
def summarize(night: ScoredNight, network: Network) -> ScoredNight:
    """Run the network's summary, if it has one. That can cost more than a short fit."""
    if network.summary is None:
        return night
    summary, state = _run_summary(_lay_out(night, network), network.summary, network.device)
    values = vars(night).copy()
    values.update(summary=summary, novelty=float(network.summary.novelty(state)))
    return SummarizedNight(**values)


def make_sequence(
    night: ScoredNight,
    network: Network,
    *,
    min_steps: int = 1,
    augment: np.random.Generator | None = None,
) -> NightSequence:
    """With a generator for `augment`, a random variation of the night."""
    sequence = _lay_out(night, network, min_steps, augment)
    if network.summary is None:
        return sequence
    if isinstance(night, SummarizedNight) and augment is None:
        padding = (0, 0, 0, sequence.steps - len(night.summary))
        return replace(sequence, summary=torch.nn.functional.pad(night.summary, padding))
    equipment = augment if augment is not None and augment.random() <= 0.5 else None
    summary, _ = _run_summary(sequence, network.summary, network.device, equipment)
    return replace(sequence, summary=summary)


@torch.no_grad()
def _run_summary(
    sequence: NightSequence,
    summary: Summary,
    device: torch.device,
    equipment: np.random.Generator | None = None,
) -> tuple[Tensor, Tensor]:
    """The (steps, features) output and the last state. `equipment` draws a random recorder."""
    outputs = []
    for part in sequence.parts:
        arrays = sequence.arrays(summary.inputs, part.start, len(part))
        if equipment is not None:
            table = random_equipment({name: a.numpy() for name, a in arrays.items()}, equipment)
            arrays = {name: torch.from_numpy(array) for name, array in table.items()}
        output, state = summary({name: array[None].to(device) for name, array in arrays.items()})
        outputs.append(output[0])
    return torch.cat(outputs), state


def _lay_out(
    night: ScoredNight,
    network: Network,
    min_steps: int = 1,
    augment: np.random.Generator | None = None,
) -> NightSequence:
    order = np.arange(len(night)) if augment is None else random_start(night, augment)
    present = night.present[order] * night.present[order, :1]
    if augment is not None:
        drop_signal(present, augment)
    labels = np.where(present[:, 0] > 0, night.labels[order], -1)

    lookahead = network.lookahead_epochs
    part_numbers = np.searchsorted(night.restarts, order, side="right")
    firsts = np.flatnonzero(np.diff(part_numbers)) + 1
    gaps = firsts.repeat(lookahead)
    epoch_steps = np.arange(len(order))
    epoch_steps += np.searchsorted(gaps, epoch_steps, side="right")
    order, labels = np.insert(order, gaps, order[gaps]), np.insert(labels, gaps, -1)
    present = np.insert(present, gaps, 0, axis=0)

    restarts = tuple(epoch_steps[firsts].tolist())
    last_part_steps = len(order) - max(restarts, default=0)
    padding = (network.context_epochs - 1, max(lookahead, min_steps - last_part_steps))
    return NightSequence(
        night,
        network.context_epochs,
        order=np.pad(order, padding, mode="edge"),
        present=np.pad(present, (padding, (0, 0))),
        live_labels=np.pad(labels, (0, padding[1]), constant_values=-1),
        final_labels=np.pad(labels, (lookahead, padding[1] - lookahead), constant_values=-1),
        epoch_steps=epoch_steps,
        restarts=restarts,
    )

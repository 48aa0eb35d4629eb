"""How a bag's loss on an epoch changes with each number that the bag was shown."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from edgesleep.progress import report_progress
from edgesleep.signals import Floats
from edgesleep.stages import STAGES
from edgesleep.staging.epoch import calibrate
from edgesleep_training.data.night import ScoredNight, spread_over_stages
from edgesleep_training.ensemble.bag import Bag
from edgesleep_training.fitting.sequences import NightSequence, make_sequence
from edgesleep_training.networks.base import Arrays
from edgesleep_training.networks.joint import Joint
from edgesleep_training.networks.student import SPECTROGRAMS
from edgesleep_training.networks.vilamala import Vilamala

IMAGE = "image"  # (RGB, side, side): what Vilamala's network makes of its five epochs

_EPOCHS_PER_STAGE = 40
_BLOCK_STEPS = 16


@dataclass(frozen=True)
class Gradient:
    """The gradient of one epoch's loss with respect to the network's inputs."""

    epoch: int  # counted from the start of the recording
    stage: str
    probability: float  # of `stage`, as the monitor shows it
    inputs: Mapping[str, Floats]  # each (context, ...), oldest epoch first
    derivatives: Mapping[str, Floats]  # of the cross-entropy for `stage`, by each of the inputs


def stage_gradients(bag: Bag, night: ScoredNight) -> Iterator[Gradient]:
    """For some epochs of each stage: the scorer's stage, or without a scoring the model's."""
    stages = night.usable_labels
    if not np.any(stages >= 0):
        predicted = bag.votes(night).final.sum(axis=1).argmax(axis=1)
        stages = np.where(night.present[:, 0] > 0, predicted, -1)
    return gradients(bag, night, spread_over_stages(stages, _EPOCHS_PER_STAGE), stages)


def gradients(
    bag: Bag, night: ScoredNight, indices: Sequence[int], stages: NDArray[np.int64] | None = None
) -> Iterator[Gradient]:
    """`indices` ascend. Without `stages`, each is for the stage that the bag gives."""
    lead = bag.members[0]
    if lead.state_size:  # in such small steps, threads mostly wait for each other
        torch.set_num_threads(1)
    sequence = make_sequence(night if "eog" in bag.card.roles else night.without_eog(), lead)
    # The student reads an epoch's detail once, when it is the newest, and then remembers it.
    traced_steps = lead.context_epochs if isinstance(lead, Joint) else 1
    played = 0
    states: list[Tensor | None] = [None] * len(bag.members)
    summary_state = None

    def seen(name: str, batch: Tensor) -> Floats:
        return batch[0, 0 if name == IMAGE else -lead.context_epochs :].detach().numpy()

    for done, index in enumerate(indices):
        stop = index + lead.lookahead_epochs + 1
        first = max(stop - traced_steps, 0)
        if lead.state_size:
            states = _play(bag, sequence, states, range(played, first))
        if isinstance(lead, Joint):
            summary_state = _play_summary(lead, sequence, summary_state, range(played, first))
            arrays = _batch(sequence, lead.summary.inputs, first, stop - first)
            inputs = {name: arrays[name].requires_grad_() for name in SPECTROGRAMS}
            arrays["summary"], _ = lead.summary(arrays, summary_state)
        else:
            arrays = _batch(sequence, lead.inputs, first, 1)
            inputs = {name: arrays[name].requires_grad_() for name in lead.inputs}
        played = first
        inputs, logits = _logits(bag, arrays, inputs, states)
        # In single precision, a sure answer rounds to 1 and loses its gradient.
        mean = torch.stack(logits).double().softmax(dim=1).mean(dim=0)
        label = int(mean.argmax() if stages is None else stages[index])
        derivatives = torch.autograd.grad(-mean[label].log(), list(inputs.values()))
        yield Gradient(
            night.first_epoch + index,
            STAGES[label],
            float(calibrate(mean.detach().numpy(), bag.card.final_temperature)[label]),
            {name: seen(name, tensor) for name, tensor in inputs.items()},
            {name: seen(name, tensor) for name, tensor in zip(inputs, derivatives, strict=True)},
        )
        report_progress((done + 1) / len(indices))


def _logits(
    bag: Bag, arrays: Arrays, inputs: dict[str, Tensor], states: Sequence[Tensor | None]
) -> tuple[dict[str, Tensor], list[Tensor]]:
    """The inputs to differentiate by, and each member's logits at the last step."""
    if image_networks := [member for member in bag.members if isinstance(member, Vilamala)]:
        image = image_networks[0].image(arrays)[:, 0].detach().requires_grad_()
        return {IMAGE: image}, [member.classify(image)[0] for member in image_networks]
    pairs = zip(bag.members, states, strict=True)
    return inputs, [member(arrays, state).final[0, -1] for member, state in pairs]


@torch.no_grad()
def _play(
    bag: Bag, sequence: NightSequence, states: list[Tensor | None], steps: range
) -> list[Tensor | None]:
    for first in steps[::_BLOCK_STEPS]:
        count = min(_BLOCK_STEPS, steps.stop - first)
        arrays = _batch(sequence, bag.members[0].inputs, first, count)
        states = [m(arrays, state).state for m, state in zip(bag.members, states, strict=True)]
    return states


@torch.no_grad()
def _play_summary(
    joint: Joint, sequence: NightSequence, state: Tensor | None, steps: range
) -> Tensor | None:
    if not steps:
        return state
    return joint.summary(_batch(sequence, joint.summary.inputs, steps.start, len(steps)), state)[1]


def _batch(
    sequence: NightSequence, names: tuple[str, ...], first: int, steps: int
) -> dict[str, Tensor]:
    return {name: array[None] for name, array in sequence.arrays(names, first, steps).items()}


def most_confident(found: Iterable[Gradient]) -> list[Gradient]:
    """For each stage, the epoch that the bag gives it with the highest probability."""
    best: dict[str, Gradient] = {}
    for gradient in found:
        if gradient.stage not in best or gradient.probability > best[gradient.stage].probability:
            best[gradient.stage] = gradient
    return [best[stage] for stage in STAGES if stage in best]

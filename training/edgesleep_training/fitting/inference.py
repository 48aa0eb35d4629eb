"""Run networks over a whole night in torch, with the steps that the runtime would make."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from edgesleep.signals import Floats
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.fitting.sequences import make_sequence
from edgesleep_training.networks.base import Network

# Short blocks bound the memory of the networks that read whole signals and not a summary.
_BLOCK_STEPS, _SUMMARY_BLOCK_STEPS = 16, 512


class Probabilities(NamedTuple):
    """Each is (epochs, members, stages): uncalibrated, and zero where the EEG is unusable."""

    final: Floats
    live: Floats


@torch.no_grad()
def predict_night(members: Sequence[Network], night: ScoredNight) -> Probabilities:
    """The members are of one architecture. They are left in evaluation mode."""
    lead = members[0]
    sequence = make_sequence(night, lead)
    block_steps = _SUMMARY_BLOCK_STEPS if lead.summary else _BLOCK_STEPS
    finals, lives = [], []
    for part in sequence.parts:
        states: list[Tensor | None] = [None] * len(members)
        for first in part[::block_steps]:
            block = sequence.arrays(lead.inputs, first, min(block_steps, part.stop - first))
            arrays = {name: array[None].to(lead.device) for name, array in block.items()}
            scores = [m.eval()(arrays, state) for m, state in zip(members, states, strict=True)]
            states = [score.state for score in scores]
            finals.append(torch.stack([score.final[0] for score in scores], dim=1))
            if scores[0].live is not None:
                lives.append(torch.stack([score.live[0] for score in scores], dim=1))
    steps = sequence.epoch_steps.tolist()
    final = torch.cat(finals)[lead.lookahead_epochs :][steps]
    live = torch.cat(lives)[steps] if lives else final
    usable = night.present[:, :1, None] > 0
    return Probabilities(*(x.softmax(dim=2).cpu().numpy() * usable for x in (final, live)))

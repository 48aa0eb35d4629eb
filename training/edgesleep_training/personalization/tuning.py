"""Fine-tune one network on a sleeper's nights, and keep it close to what it was."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, kl_div

from edgesleep.stages import STAGES
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.fitting.batches import TrainingBatch
from edgesleep_training.fitting.schedule import Schedule
from edgesleep_training.fitting.scorer_bias import ScorerBias
from edgesleep_training.fitting.sequences import make_sequence
from edgesleep_training.fitting.trainer import fit, total_steps
from edgesleep_training.networks.base import Network, Scores

_EXCERPT_STEPS = 48
_STEPS_PER_ITERATION = 3  # about as much work as one pass of L-BFGS over a night
_SCORER_BIAS_PENALTY = 10.0  # L2, on offsets to the logits
_ANCHOR_WEIGHT = 2.0
_USUAL_SHARES = (0.2, 0.1, 0.45, 0.1, 0.15)  # of the stages, in a night in bed


@dataclass(frozen=True)
class TuningMode:
    """How far a network may move. A share is of the way from the old weights to the tuned ones."""

    rounds: int  # times the schedule's steps
    # For a network that is small enough to take whole nights at once:
    penalty: float  # L2, on the change of the weights, against the sum of the labels' losses
    share: float
    # For the others, which learn in batches:
    batch_share: float
    scorer_bias_step: float  # in logits; large enough, and the bias is learned before the weights


# Much of what one night teaches is its scorer's bias, and does not hold for the next night.
CONSERVATIVE = TuningMode(rounds=1, penalty=100, share=0.5, batch_share=0.2, scorer_bias_step=0.1)
# For a scoring that lacks a stage, as nothing then holds the network to that stage.
INCOMPLETE = replace(CONSERVATIVE, share=0.3)
# For signals that the model reads badly, where there is little to lose.
FULL = TuningMode(rounds=4, penalty=10, share=1, batch_share=1, scorer_bias_step=0)


def tune(
    network: Network, nights: Sequence[ScoredNight], schedule: Schedule, mode: TuningMode, seed: int
) -> Network:
    """A tuned copy."""
    tuned = network.clone().requires_grad_(True)
    steps = mode.rounds * total_steps(schedule, nights)
    if network.trains_on_whole_nights:
        _fit_whole_nights(tuned, nights, mode.penalty, math.ceil(steps / _STEPS_PER_ITERATION))
        share = mode.share
    else:
        speed = mode.scorer_bias_step / schedule.learning_rate
        schedule = replace(schedule, steps=steps, scorer_bias_speed=speed)
        fit(tuned, nights, schedule, seed=seed, penalty=partial(_anchor, network))
        share = mode.batch_share
    old = network.state_dict()
    for name, new in tuned.state_dict().items():
        if new.is_floating_point():
            new.lerp_(old[name], 1 - share)
    return tuned


def _anchor(old: Network, batch: TrainingBatch, scores: Scores) -> Tensor:
    """Where nobody has scored, hold the network to its old answers. They are no labels."""
    unscored = batch.final_labels < 0
    if not unscored.any():
        return scores.final.new_zeros(())
    with torch.no_grad():
        before = old.eval()(batch.arrays).final.softmax(dim=2)
    now = scores.final.log_softmax(dim=2)
    divergence = kl_div(now, before, reduction="none").sum(dim=2)
    return _ANCHOR_WEIGHT * (divergence * unscored).mean()


class _Excerpts(NamedTuple):
    """A night as a batch, which an LSTM runs through much faster than one long sequence."""

    summary: Tensor  # (excerpts, steps, features)
    states: Tensor  # (excerpts, state_size): the untuned network's, at the start of each
    final_labels: Tensor  # (excerpts, steps)
    live_labels: Tensor

    @classmethod
    @torch.no_grad()
    def of(cls, night: ScoredNight, network: Network) -> "_Excerpts":
        count = len(night) // _EXCERPT_STEPS + 1
        sequence = make_sequence(night, network, min_steps=count * _EXCERPT_STEPS)
        assert sequence.summary is not None
        summary = sequence.summary.unflatten(0, (count, -1))
        states = [summary.new_zeros(1, network.state_size)]
        for excerpt in summary[:-1]:
            states.append(network({"summary": excerpt[None]}, states[-1]).state)
        final, live = (
            torch.from_numpy(labels).reshape(count, -1).to(network.device)
            for labels in (sequence.final_labels, sequence.live_labels)
        )
        return cls(summary, torch.cat(states), final, live)


def _fit_whole_nights(
    network: Network, nights: Sequence[ScoredNight], penalty: float, iterations: int
) -> None:
    """L-BFGS, under a penalty on the distance from the old weights.

    The network then moves only as far as its errors demand. Adam's steps have one size whatever
    the gradient, so they move it as far for ten labels as for a thousand.
    """
    network.eval()
    batches = [_Excerpts.of(night, network) for night in nights]
    for module in network.modules():
        module.training = isinstance(module, nn.RNNBase)  # or cuDNN gives no gradient
    speed = (penalty / _SCORER_BIAS_PENALTY) ** 0.5  # so that one penalty fits both
    scorer_bias = ScorerBias(len(nights), speed).to(network.device)
    weights = [w for name, w in network.named_parameters() if not name.startswith("summary.")]
    weights.append(scorer_bias.offsets)
    start = [weight.detach().clone() for weight in weights]
    optimizer = torch.optim.LBFGS(weights, max_iter=iterations, line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        optimizer.zero_grad()
        changes = torch.cat([(w - old).flatten() for w, old in zip(weights, start, strict=True)])
        total = penalty / 2 * changes.square().sum()
        total.backward()
        for number, (summary, states, *labels) in enumerate(batches):
            scores = network({"summary": summary}, states)
            final, live, _ = scorer_bias(scores, torch.tensor([number], device=network.device))
            of_night = _summed_loss(torch.cat([final, live]), torch.cat(labels)) / 2
            of_night.backward()
            total = total.detach() + of_night.detach()
        return total

    optimizer.step(loss)
    network.eval().zero_grad()


def _summed_loss(logits: Tensor, labels: Tensor) -> Tensor:
    """Net of how common each stage is in the scoring (logit adjustment; Menon et al. 2021).

    A restless evening must not teach that everything is wake, nor a nap that there is no REM.
    """
    counts = (labels[..., None] == torch.arange(len(STAGES), device=labels.device)).sum(dim=(0, 1))
    offsets = ((counts + 0.5) / logits.new_tensor(_USUAL_SHARES)).log()
    return cross_entropy((logits + offsets).mT, labels, ignore_index=-1, reduction="sum")

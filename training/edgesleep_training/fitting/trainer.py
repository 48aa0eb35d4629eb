"""Train one network: seeded, on any device, and able to resume after a kill."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from edgesleep.staging.card import Card
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.fitting.batches import Batches, TrainingBatch
from edgesleep_training.fitting.checkpoints import Checkpoint, TrainingState
from edgesleep_training.fitting.early_stopping import LR_REDUCTION, EarlyStopping
from edgesleep_training.fitting.schedule import Schedule
from edgesleep_training.fitting.scorer_bias import ScorerBias
from edgesleep_training.fitting.sequences import make_sequence
from edgesleep_training.networks.base import Network, Scores

_RECENT_STEPS = 30
_BASELINE_SEQUENCES = 128

Penalty = Callable[[TrainingBatch, Scores], Tensor]


def total_steps(schedule: Schedule, nights: Sequence[ScoredNight]) -> int:
    return schedule.total_steps(sum(int((night.usable_labels >= 0).sum()) for night in nights))


def prepare_network(network: Network, nights: Sequence[ScoredNight]) -> None:
    """Fit all that is fixed before training: the network's statistics, and its baselines."""
    network.prepare(nights)
    if network.summary is None:
        return
    nights = [night for night in nights if (night.usable_labels >= 0).any()]
    random = np.random.default_rng(0)  # every member must arrive at the same baselines
    all_features, all_labels = [], []
    for number in np.resize(random.permutation(len(nights)), _BASELINE_SEQUENCES):
        sequence = make_sequence(nights[number], network, augment=random)
        assert sequence.summary is not None
        all_features.append(sequence.summary[::3].clone())
        all_labels.append(torch.from_numpy(sequence.live_labels[::3]))
    features, labels = torch.cat(all_features), torch.cat(all_labels)
    network.summary.fit_baselines(features[labels >= 0], labels[labels >= 0])


def fit(
    network: Network,
    nights: Sequence[ScoredNight],
    schedule: Schedule,
    *,
    seed: int,
    validation: Sequence[ScoredNight] = (),
    checkpoint: Path | None = None,
    card: Card | None = None,
    penalty: Penalty | None = None,
    on_step: Callable[[int], None] = lambda step: None,
    mixed_precision: bool | None = None,
) -> float:
    """Train the parameters that require a gradient, in place and on the network's device.

    `validation` is for early stopping, and `card` goes into the checkpoint. Precision is
    mixed on CUDA unless told otherwise. Returns the last steps' loss, divided by that of guessing.
    """
    parameters = [parameter for parameter in network.parameters() if parameter.requires_grad]
    if not parameters:
        return 0.0
    if mixed_precision is None:
        mixed_precision = network.device.type == "cuda"
    scorer_bias = ScorerBias(len(nights), schedule.scorer_bias_speed).to(network.device)
    parameters.append(scorer_bias.offsets)
    state = TrainingState(
        network,
        torch.optim.AdamW(parameters, weight_decay=schedule.weight_decay, fused=True),
        scorer_bias,
        torch.GradScaler(network.device.type, enabled=mixed_precision),
    )
    saved = Checkpoint(checkpoint, card) if checkpoint else None
    if saved:
        saved.restore(state)

    batches, progress = Batches(nights, network, schedule, seed), state.progress
    loss = _Loss(batches.counts.sum(axis=0), schedule, network.device, penalty)
    steps, steps_per_pass = (
        total_steps(schedule, nights),
        schedule.steps_per_pass(batches.counts.sum()),
    )
    early_stopping = None
    if validation and schedule.stopping:
        early_stopping = EarlyStopping(validation, schedule.stopping, schedule.balance != "none")
    _enter_training(network)
    while not progress.finished:
        torch.manual_seed(seed * 1_000_003 + progress.step)
        rate = (
            schedule.learning_rate_at(progress.step, steps) * LR_REDUCTION**progress.lr_reductions
        )
        _step(state, batches[progress.step], loss, rate, schedule.clip_norm)
        progress.finished = progress.step >= steps
        pass_ended = progress.finished or progress.step % steps_per_pass == 0
        if early_stopping and pass_ended:
            progress.finished |= not early_stopping.update(state)
            _enter_training(network)
        if progress.finished and state.best_weights:
            network.load_state_dict(state.best_weights)
        if saved and (progress.finished or saved.is_due(state)):
            saved.save(state)
        on_step(progress.step)
    network.eval().zero_grad()
    return progress.recent_loss / max(loss.of_guessing, 1e-9)


class _Loss:
    def __init__(
        self, counts: np.ndarray, schedule: Schedule, device: torch.device, penalty: Penalty | None
    ) -> None:
        self._smoothing, self._penalty = schedule.label_smoothing, penalty
        inverse_frequency = (counts > 0) * counts.mean() / np.maximum(counts, 1)
        weights = inverse_frequency if schedule.balance == "weights" else np.ones(len(counts))
        self._stage_weights = torch.tensor(weights, dtype=torch.float32, device=device)
        shares = (counts if schedule.balance == "none" else np.ones(len(counts)))[counts > 0]
        self.of_guessing = float(-np.average(np.log(shares / shares.sum()), weights=shares))

    def __call__(
        self, batch: TrainingBatch, scores: Scores, scorer_bias: ScorerBias
    ) -> tuple[Tensor, Tensor]:
        """The whole loss, and the part that is the final stage's."""
        as_scored = scorer_bias(scores, batch.night_numbers)
        total = final = self._cross_entropy(as_scored.final, batch.final_labels)
        if as_scored.live is not None:
            total = total + self._cross_entropy(as_scored.live, batch.live_labels)
        if self._penalty:
            total = total + self._penalty(batch, scores)
        return total, final

    def _cross_entropy(self, logits: Tensor, labels: Tensor) -> Tensor:
        total = nn.functional.cross_entropy(
            logits.flatten(0, 1).float(),
            labels.flatten(),
            weight=self._stage_weights,
            ignore_index=-1,
            reduction="sum",
            label_smoothing=self._smoothing,
        )
        return total / (labels >= 0).sum().clamp(min=1)


def _step(
    state: TrainingState,
    batch: TrainingBatch,
    loss: _Loss,
    learning_rate: float,
    clip_norm: float | None,
) -> None:
    optimizer, scaler, progress = state.optimizer, state.scaler, state.progress
    optimizer.zero_grad()
    with torch.autocast(state.network.device.type, enabled=scaler.is_enabled()):
        total, final = loss(batch, state.network(batch.arrays), state.scorer_bias)
        total = total + state.network.regularization()
    scaler.scale(total).backward()
    (group,) = optimizer.param_groups
    if clip_norm:
        scaler.unscale_(optimizer)
        nn.utils.clip_grad_norm_(group["params"], clip_norm)
    group["lr"] = learning_rate
    scaler.step(optimizer)
    scaler.update()
    progress.step += 1
    if math.isfinite(newest := final.item()):  # half precision overflows now and then
        progress.recent_loss += (newest - progress.recent_loss) / min(progress.step, _RECENT_STEPS)


def _enter_training(network: Network) -> None:
    """A frozen batch norm keeps its statistics as well."""
    for module in network.train().modules():
        if isinstance(module, nn.BatchNorm1d | nn.BatchNorm2d) and not module.weight.requires_grad:
            module.eval()

"""Train the student: first its encoder with one head, then each member's head on the features."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import safetensors.torch
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn.functional import pad

from edgesleep.atomic import write_atomically
from edgesleep.progress import report_progress
from edgesleep_training.distillation.dataset import EPOCHS, read_nights
from edgesleep_training.distillation.muon import Muon
from edgesleep_training.distillation.variations import Material, Night
from edgesleep_training.ensemble.pretrained import Weights, load_weights, weights_of
from edgesleep_training.fitting.checkpoints import Checkpoint, TrainingState
from edgesleep_training.fitting.devices import choose_device
from edgesleep_training.fitting.schedule import Schedule
from edgesleep_training.networks import robustsleepnet
from edgesleep_training.networks.base import Network, Scores
from edgesleep_training.networks.student import (
    FEATURES,
    Encoder,
    LevelStatistics,
    StudentHead,
)

_POOL_SIZE = 512  # batches draw on this many variations, and each step replaces the oldest
_NIGHT_START_SHARE = 0.16  # of the excerpts that the encoder learns from
_FEATURE_WEIGHT = 16  # of the squared error in the teachers' features, against the cross-entropy
_STATISTICS = LevelStatistics()


class Student(Network):
    """An encoder in training: with one head, and a linear map to each teacher's own features.

    Five probabilities say little of how a teacher looks at an epoch. A student that learns only
    those finds cues of its own in the simulation, and they fail on real signal.
    """

    def __init__(self) -> None:
        super().__init__()
        self.encoder, self.head = Encoder(), StudentHead()
        self.to_teachers = nn.Linear(FEATURES, len(robustsleepnet.SHA256) * robustsleepnet.FEATURES)

    def loss(self, batch: Night) -> Tensor:
        present = batch["present"]
        features = self.encoder.encode(batch["normalised"], batch["context"]) * present[..., :1]
        numbers = batch["teacher_numbers"].long()[..., None]
        guesses = self.to_teachers(features).unflatten(2, (-1, robustsleepnet.FEATURES))
        errors = guesses.take_along_dim(numbers.clamp(min=0), dim=2) - batch["teacher_features"]
        feature_loss = (errors.square() * (numbers >= 0) * present[..., :1, None]).mean()
        scores = self.head({"summary": features})
        return _cross_entropy(scores, _targets(batch)) + _FEATURE_WEIGHT * feature_loss


@dataclass(frozen=True)
class EncoderJob:
    """Trains the encoder."""

    material: Material
    schedule: Schedule
    seed: int
    device: str | None
    checkpoint: Path

    def __call__(self) -> Weights:
        torch.set_num_threads(1)
        torch.manual_seed(self.seed)
        student = Student().to(choose_device(self.device))

        @lru_cache(2 * _POOL_SIZE)
        def variation(number: int) -> Night:
            random = np.random.default_rng([self.seed, 1, number])
            return _with_statistics(self.material.variation(number, random))

        def loss(step: int, random: Generator) -> Tensor:
            chosen = (step + random.integers(_POOL_SIZE, size=self.schedule.batch_size)).tolist()
            excerpts = [
                _excerpt(variation(n), self.schedule.sequence_steps, random) for n in chosen
            ]
            return student.loss(_batch(excerpts, student.device))

        outputs: list[nn.Module] = [student.head.heads, student.to_teachers]
        fit(student, outputs, loss, self.schedule, self.seed, self.checkpoint)
        return weights_of(student.encoder)


@dataclass(frozen=True)
class EncodingJob:
    """Writes the encoder's features for a variation of each of some nights."""

    material: Material
    numbers: range
    encoder: Weights
    seed: tuple[int, ...]
    device: str | None
    path: Path

    @torch.no_grad()
    def __call__(self) -> Path:
        if self.path.exists():
            return self.path
        torch.set_num_threads(1)
        encoder, device = Encoder(), choose_device(self.device)
        load_weights(encoder, self.encoder)
        encoder.to(device)
        random, encoded = np.random.default_rng(self.seed), []
        for number in self.numbers:
            night = self.material.variation(number, random)
            features = encoder.features(*(array.to(device) for array in whole_night(night)))[0][0]
            arrays = {"summary": features.cpu(), "targets": _targets(night)}
            encoded.append({k: pad(a, (0, 0, 0, EPOCHS - len(a))) for k, a in arrays.items()})
        halved = {name: array.half() for name, array in _batch(encoded, "cpu").items()}
        write_atomically(self.path, safetensors.torch.save(halved))
        return self.path


@dataclass(frozen=True)
class HeadJob:
    """Trains one member's head, on a bootstrap sample of the nights."""

    files: Sequence[Path]
    schedule: Schedule
    seed: int
    device: str | None
    checkpoint: Path

    def __call__(self) -> Weights:
        torch.set_num_threads(1)
        torch.manual_seed(self.seed)
        head, nights = StudentHead().to(choose_device(self.device)), read_nights(self.files)
        sample = np.random.default_rng(self.seed).integers(len(nights), size=len(nights))

        def loss(_: int, random: Generator) -> Tensor:
            chosen = random.choice(sample, self.schedule.batch_size)
            batch = _batch([nights[at] for at in chosen], head.device)
            return _cross_entropy(head(batch), batch["targets"])

        fit(head, [head.heads], loss, self.schedule, self.seed, self.checkpoint)
        return weights_of(head)


def whole_night(night: Night) -> tuple[Tensor, Tensor]:
    """The columns and `present`, as a batch of one, after two epochs that are absent."""
    columns, present = night["columns"].float(), night["present"].float()
    return pad(columns, (0, 0, 0, 0, 2, 0))[None], pad(present, (0, 0, 2, 0))[None]


def _with_statistics(night: Night) -> Night:
    """The night as the trained part of the encoder takes it."""
    statistics, _ = _STATISTICS(*whole_night(night), None)
    normalised = statistics.normalise(night["columns"][None])[0].half()
    labels = {name: array for name, array in night.items() if name != "columns"}
    return {**labels, "normalised": normalised, "context": statistics.context[0]}


def _excerpt(night: Night, steps: int, random: Generator) -> Night:
    first = random.integers(len(night["present"]) - steps + 1)
    first *= random.random() > _NIGHT_START_SHARE
    return {name: array[first : first + steps] for name, array in night.items()}


def _batch(nights: Sequence[Night], device: torch.device | str) -> dict[str, Tensor]:
    return {k: torch.stack([n[k] for n in nights]).to(device, torch.float32) for k in nights[0]}


def _targets(night: Night) -> Tensor:
    return night["teacher_probabilities"] * night["present"][..., :1]


def _cross_entropy(scores: Scores, targets: Tensor) -> Tensor:
    """`targets` are for each step's newest epoch, and zero where it is lost."""
    assert scores.live is not None
    final = scores.final[:, 1:].log_softmax(dim=2) * targets[:, :-1]
    live = scores.live.log_softmax(dim=2) * targets
    return -(final.sum() + live.sum()) / (2 * targets.sum().clamp(min=1))


def fit(
    network: nn.Module,
    outputs: list[nn.Module],
    loss: Callable[[int, Generator], Tensor],
    schedule: Schedule,
    seed: int,
    path: Path,
) -> None:
    """Train with Muon. A batch depends only on the seed and its step, so a run resumes exactly."""
    optimizer = Muon(network, outputs, schedule.weight_decay)
    state, checkpoint = TrainingState(network, optimizer), Checkpoint(path)
    checkpoint.restore(state)
    progress, steps = state.progress, schedule.total_steps(0)
    while not progress.finished:
        optimizer.zero_grad()
        newest = loss(progress.step, np.random.default_rng([seed, progress.step]))
        newest.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.param_groups[0]["lr"] = schedule.learning_rate_at(progress.step, steps)
        optimizer.step()
        progress.step += 1
        progress.recent_loss += (newest.item() - progress.recent_loss) / min(progress.step, 200)
        progress.finished = progress.step >= steps
        if progress.finished or checkpoint.is_due(state):
            checkpoint.save(state)
        report_progress(progress.step / steps)

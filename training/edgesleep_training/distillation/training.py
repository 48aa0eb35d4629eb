"""Train the student: first its encoder with one head, then each member's head on the features."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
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
from edgesleep_training.ensemble.pretrained import Weights, load_weights, weights_of
from edgesleep_training.fitting.augmentation import drop_signal
from edgesleep_training.fitting.checkpoints import Checkpoint, TrainingState
from edgesleep_training.fitting.devices import choose_device
from edgesleep_training.fitting.schedule import Schedule
from edgesleep_training.networks import robustsleepnet
from edgesleep_training.networks.base import Network, Scores
from edgesleep_training.networks.student import (
    FEATURES,
    SPECTROGRAMS,
    Encoder,
    RunningStatistics,
    Statistics,
    StudentHead,
    stacked_spectrograms,
)

Night = Mapping[str, Tensor]

_VARIANTS = 2  # of each night, with other starts and losses
_LATE_START_SHARE = 0.4
_NIGHT_START_SHARE = 0.1  # of the excerpts that the encoder learns from
_FEATURE_WEIGHT = 16  # of the squared error in the teachers' features, against the cross-entropy
_STATISTICS = RunningStatistics()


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
        statistics, present = Statistics(*(batch[n] for n in Statistics._fields)), batch["present"]
        features = self.encoder.encode(stacked_spectrograms(batch), statistics) * present[..., :1]
        numbers = batch["teacher_numbers"].long()[..., None]
        guesses = self.to_teachers(features).unflatten(2, (-1, robustsleepnet.FEATURES))
        errors = guesses.take_along_dim(numbers.clamp(min=0), dim=2) - batch["teacher_features"]
        feature_loss = (errors.square() * (numbers >= 0) * present[..., :1, None]).mean()
        scores = self.head({"summary": features})
        return _cross_entropy(scores, _targets(batch)) + _FEATURE_WEIGHT * feature_loss


@dataclass(frozen=True)
class EncoderJob:
    """Trains the encoder."""

    files: Sequence[Path]
    schedule: Schedule
    seed: int
    device: str | None
    checkpoint: Path

    def __call__(self) -> Weights:
        torch.set_num_threads(1)
        torch.manual_seed(self.seed)
        student, random = Student().to(choose_device(self.device)), np.random.default_rng(self.seed)
        nights = [_with_statistics(_varied(n, random)) for n in _VARIANTS * read_nights(self.files)]

        def loss(random: Generator) -> Tensor:
            chosen = random.integers(len(nights), size=self.schedule.batch_size)
            excerpts = [_excerpt(nights[at], self.schedule.sequence_steps, random) for at in chosen]
            return student.loss(_batch(excerpts, student.device))

        outputs: list[nn.Module] = [student.head.heads, student.to_teachers]
        _fit(student, outputs, loss, self)
        return weights_of(student.encoder)


@dataclass(frozen=True)
class EncodingJob:
    """Writes the encoder's features for one file of nights."""

    file: Path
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
        for night in read_nights([self.file]):
            night = _varied(night, random)
            features = encoder({k: a.to(device) for k, a in whole_night(night).items()})[0][0]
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

        def loss(random: Generator) -> Tensor:
            chosen = random.choice(sample, self.schedule.batch_size)
            batch = _batch([nights[at] for at in chosen], head.device)
            return _cross_entropy(head(batch), batch["targets"])

        _fit(head, [head.heads], loss, self)
        return weights_of(head)


def whole_night(night: Night) -> dict[str, Tensor]:
    """The encoder's inputs, as a batch of one. The first step's two older epochs are absent."""
    arrays = {name: night[name].float() for name in (*SPECTROGRAMS, "present")}
    return {name: torch.cat([torch.zeros_like(a[:2]), a])[None] for name, a in arrays.items()}


def _varied(night: Night, random: Generator) -> Night:
    """The night, perhaps with a late start, lost epochs, or an EOG that is absent or comes off."""
    first = random.integers(EPOCHS * 2 // 3) * (random.random() < _LATE_START_SHARE)
    present = night["present"][first:].float()
    drop_signal(present.numpy(), random)
    return {name: array[first:] for name, array in night.items()} | {"present": present}


def _with_statistics(night: Night) -> Night:
    """Nothing in them is trained, so they are worked out once."""
    arrays = whole_night(night)
    statistics, _ = _STATISTICS(stacked_spectrograms(arrays), arrays["present"], None)
    return {**night, **{name: array[0].half() for name, array in statistics._asdict().items()}}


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


def _fit(
    network: Network,
    outputs: list[nn.Module],
    loss: Callable[[Generator], Tensor],
    job: EncoderJob | HeadJob,
) -> None:
    """Each batch depends only on the seed and its step, so a run resumes exactly."""
    optimizer = Muon(network, outputs, job.schedule.weight_decay)
    state, checkpoint = TrainingState(network, optimizer), Checkpoint(job.checkpoint)
    checkpoint.restore(state)
    progress, steps = state.progress, job.schedule.total_steps(0)
    while not progress.finished:
        optimizer.zero_grad()
        (newest := loss(np.random.default_rng([job.seed, progress.step]))).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.param_groups[0]["lr"] = job.schedule.learning_rate_at(progress.step, steps)
        optimizer.step()
        progress.step += 1
        progress.recent_loss += (newest.item() - progress.recent_loss) / min(progress.step, 200)
        progress.finished = progress.step >= steps
        if progress.finished or checkpoint.is_due(state):
            checkpoint.save(state)
        report_progress(progress.step / steps)

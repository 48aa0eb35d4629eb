"""The whole distillation: generate nights, train the student, and join it to a descriptor bag."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import torch

from edgesleep.errors import EdgesleepError
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.distillation.dataset import (
    EPOCHS,
    FORMAT_VERSION,
    NIGHTS_PER_FILE,
    Generation,
    read_nights,
    with_model_labels,
)
from edgesleep_training.distillation.synthesis import Synthesizer
from edgesleep_training.distillation.training import (
    EncoderJob,
    EncodingJob,
    HeadJob,
    whole_night,
)
from edgesleep_training.ensemble.bag import Bag
from edgesleep_training.ensemble.bagging import RunOptions
from edgesleep_training.ensemble.calibration import fit_temperature
from edgesleep_training.ensemble.pretrained import Weights, load_weights, weights_of
from edgesleep_training.fitting.schedule import Schedule
from edgesleep_training.networks.joint import Joint
from edgesleep_training.networks.robustsleepnet import RobustSleepNet
from edgesleep_training.networks.student import SPECTROGRAMS
from edgesleep_training.parallel.jobs import run_jobs

_TEACHER_CREDIT = "RobustSleepNet (Guillot and Thorey 2021; MIT); its labels are model-labelled"
_VALIDATION_SHARE = 1 / 50  # of the number of training nights, and in addition to them


@dataclass(frozen=True)
class Distillation:
    """How much to generate and to train. The defaults made the shipped model."""

    nights: int = 4000
    steps: int = 22_000  # of the encoder; the heads' are in proportion

    @property
    def encoder_schedule(self) -> Schedule:
        return Schedule(
            steps=self.steps,
            batch_size=32,
            sequence_steps=24,
            learning_rate=3e-3,
            weight_decay=0.1,
            decay="linear",
        )

    @property
    def head_schedule(self) -> Schedule:
        steps = self.steps // 30 + 1
        return replace(self.encoder_schedule, steps=steps, batch_size=12, learning_rate=5e-3)


def distil(
    descriptors: Bag,
    tables: Sequence[ScoredNight],
    recordings: Sequence[ScoredNight],
    teachers: Sequence[RobustSleepNet],
    plan: Distillation,
    run: RunOptions,
) -> tuple[Bag, ScoredNight]:
    """A bag of Joints, and a night to check its export on.

    The results of each step stay in `run.checkpoints`, so that a run can resume.
    """
    assert run.checkpoints
    jobs = partial(run_jobs, workers=run.local_workers, scheduler=run.scheduler)
    recordings = [with_model_labels(night, teachers) for night in recordings]
    synthesizer = Synthesizer(tables, [n for n in recordings if (n.usable_labels >= 0).any()])
    sources = _digest(
        FORMAT_VERSION,
        run.seed,
        *(n.name.encode() + n.labels.tobytes() for n in (*tables, *recordings)),
    )
    folder, name = run.checkpoints.absolute(), _digest(sources, plan)

    def generate(part: int, nights: int, title: str) -> list[Path]:
        generations = []
        for first in range(0, nights, NIGHTS_PER_FILE):
            count, seed = min(NIGHTS_PER_FILE, nights - first), (run.seed, part, first)
            path = folder / f"{sources}-nights-{part}-{first}-{count}.safetensors"
            generations.append(Generation(synthesizer, teachers, path, seed, count, run.device))
        # Most of this work is the CPU's, so it takes every core even beside a GPU.
        return jobs(generations, workers=run.workers, title=title)

    def path(part: str) -> Path:
        return folder / f"{name}-{part}.safetensors"

    files = generate(0, plan.nights, "Simulating nights")
    validation = generate(
        1, int(plan.nights * _VALIDATION_SHARE) + 1, "Simulating validation nights"
    )
    job = EncoderJob(files, plan.encoder_schedule, run.seed, run.device, path("encoder"))
    (encoder,) = jobs([job], title="Training the encoder")
    encodings = [
        EncodingJob(file, encoder, (run.seed, at), run.device, path(f"features-{at}"))
        for at, file in enumerate(files)
    ]
    features = jobs(encodings, title="Encoding")
    heads = [
        HeadJob(features, plan.head_schedule, 1000 * run.seed + at, run.device, path(f"head-{at}"))
        for at in range(descriptors.card.members)
    ]
    members = _joined(descriptors, encoder, jobs(heads, title="Training the members"))

    card = descriptors.card
    said, taught = _validation_answers(members, validation)
    # The runtime applies the card's temperature to the whole bag, so the student's is net of it.
    _scale_student_logits(members, card.final_temperature / fit_temperature(said, taught))
    agreement = float(np.mean(said.argmax(axis=1) == taught))
    training = {
        "data": _credits({*card.training["data"], *(n.credit for n in (*tables, *recordings))}),
        "subjects": sorted(
            {*card.training["subjects"], *(n.subject for n in (*tables, *recordings))}
        ),
        "teacher": _TEACHER_CREDIT,
        "recordings": [night.name for night in recordings],
        "simulated_epochs": plan.nights * EPOCHS,
        "encoder_steps": plan.steps,
    }
    card = replace(
        card,
        front_end="spectrogram",
        roles=["eeg", "eog"] if "eog" in card.roles else ["eeg"],
        network={**card.network, "name": "joint"},
        training=card.training | training,
        measured=card.measured | {"teacher_agreement": round(agreement, 4)},
    )
    return Bag(card, members), _sample(tables[0], validation[0])


def descriptor_bag(bag: Bag, source: Path) -> Bag:
    """The descriptor networks of a model of the default recipe, joined to a student or not."""
    bag = bag.without_student()
    if bag.card.network["name"] != "recurrent":
        raise EdgesleepError(
            f"{source} holds the network {bag.card.network['name']}. Give --descriptors a model "
            "from `edgesleep train default`, or leave it out."
        )
    return bag


def _joined(descriptors: Bag, encoder: Weights, heads: Sequence[Weights]) -> list[Joint]:
    shared = {f"summary.encoder.{name}": array for name, array in encoder.items()}
    members = []
    for recurrent, head in zip(descriptors.members, heads, strict=True):
        members.append(Joint(**descriptors.card.network["settings"]).eval())
        own = {f"student.{name}": array for name, array in head.items()}
        load_weights(members[-1], {**weights_of(recurrent), **shared, **own})
    return members


@torch.no_grad()
def _validation_answers(
    members: Sequence[Joint], files: Sequence[Path]
) -> tuple[np.ndarray, np.ndarray]:
    """For each epoch, the students' mean probabilities and the teachers' stage."""
    nights, votes = read_nights(files), []
    for night in nights:
        features = {"summary": members[0].summary.encoder(whole_night(night))[0]}
        logits = torch.cat([member.student(features).final[:, 1:] for member in members])
        votes.append(logits.softmax(dim=2).mean(dim=0))
    taught = torch.cat([night["teacher_probabilities"][:-1] for night in nights]).argmax(dim=1)
    return torch.cat(votes).numpy(), taught.numpy()


@torch.no_grad()
def _scale_student_logits(members: Sequence[Joint], scale: float) -> None:
    for member in members:
        for parameter in member.student.heads.parameters():
            parameter.mul_(scale)


def _sample(table: ScoredNight, file: Path) -> ScoredNight:
    """Real descriptors beside a simulated spectrogram: inputs for every part of the network."""
    night, simulated = table.excerpt(0, EPOCHS), read_nights([file])[0]
    arrays = {name: simulated[name][: len(night)].float().numpy() for name in SPECTROGRAMS}
    return replace(night, arrays={**night.arrays, **arrays})


def _credits(lines: set[str]) -> list[str]:
    """Without a line that another repeats and adds to."""
    return sorted(a for a in lines if a and not any(b.startswith(a) for b in lines - {a}))


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]

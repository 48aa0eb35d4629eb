"""The whole distillation: generate nights, train the student, and join it to a descriptor bag."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import Generator

from edgesleep.dsp.frontends.spectrogram import SpectrogramFrontEnd
from edgesleep.errors import EdgesleepError
from edgesleep.staging.card import Card
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.data.wearers import Wearer, worn_signals
from edgesleep_training.distillation import seqsleepnet
from edgesleep_training.distillation.dataset import (
    EPOCHS,
    FORMAT_VERSION,
    SCORED_STAGES,
    Arrays,
    Generation,
    artefact_burst,
    read_nights,
    simulated_night,
    student_inputs,
    with_model_labels,
    worn_wake,
)
from edgesleep_training.distillation.synthesis import Synthesizer
from edgesleep_training.distillation.teachers import Teachers
from edgesleep_training.distillation.training import (
    EncoderJob,
    EncodingJob,
    HeadJob,
    whole_night,
)
from edgesleep_training.distillation.variations import Material, Night
from edgesleep_training.ensemble.bag import Bag
from edgesleep_training.ensemble.bagging import RunOptions
from edgesleep_training.ensemble.calibration import fit_scale_and_offsets
from edgesleep_training.ensemble.pretrained import Weights, load_weights, weights_of
from edgesleep_training.fitting.schedule import Schedule
from edgesleep_training.networks.joint import Joint
from edgesleep_training.networks.student import SPECTROGRAMS
from edgesleep_training.parallel.jobs import run_jobs

_TEACHER_CREDIT = (
    f"RobustSleepNet (Guillot and Thorey 2021; MIT licence), and {seqsleepnet.CREDIT}. "
    "Their labels are model-labelled."
)
_NIGHTS_PER_FILE = 25
# Each is a share of the number of training nights, and comes in addition to them.
_VALIDATION_SHARE, _WORN_SHARE, _BURST_SHARE = 1 / 50, 1 / 2, 1 / 4
_HEAD_VARIATIONS = 2  # of each night


@dataclass(frozen=True)
class Sources:
    """The real data of a distillation."""

    tables: Sequence[ScoredNight]  # descriptors, which the simulated nights follow
    recordings: Sequence[ScoredNight] = ()  # waveforms, scored or not
    wearers: Sequence[Wearer] = ()
    credits: Sequence[str] = ()  # of those whose files name none

    def described(self, *earlier_credits: str) -> dict[str, Any]:
        """What a model's card says of them."""
        own = [night.credit for night in (*self.tables, *self.recordings)]
        return {
            "data": _credits({*earlier_credits, *self.credits, *own}),
            "recordings": [night.name for night in self.recordings],
            "wearers": sum(not wearer.left_out for wearer in self.wearers),
            "wearers_left_out": [wearer.name for wearer in self.wearers if wearer.left_out],
        }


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
        steps = self.steps // 22 + 1
        return replace(self.encoder_schedule, steps=steps, batch_size=12, learning_rate=5e-3)


def distil(
    descriptors: Bag, sources: Sources, teachers: Teachers, plan: Distillation, run: RunOptions
) -> tuple[Bag, ScoredNight]:
    """A bag of Joints, and a night to check its export on.

    The results of each step stay in `run.checkpoints`, so that a run can resume.
    """
    assert run.checkpoints
    jobs = partial(run_jobs, workers=run.local_workers, scheduler=run.scheduler)
    material, validation = _generate(sources, teachers, plan, run)
    folder, name = run.checkpoints.absolute(), digest(material, plan)

    def path(part: str) -> Path:
        return folder / f"{name}-{part}.safetensors"

    job = EncoderJob(material, plan.encoder_schedule, run.seed, run.device, path("encoder"))
    (encoder,) = jobs([job], title="Training the encoder")
    numbers, size = range(_HEAD_VARIATIONS * plan.nights), 10 * _NIGHTS_PER_FILE
    encodings = [
        EncodingJob(
            material,
            numbers[at : at + size],
            encoder,
            (run.seed, at),
            run.device,
            path(f"features-{at}"),
        )
        for at in numbers[::size]
    ]
    features = jobs(encodings, title="Encoding")
    heads = [
        HeadJob(features, plan.head_schedule, 1000 * run.seed + at, run.device, path(f"head-{at}"))
        for at in range(descriptors.card.members)
    ]
    members = _joined(descriptors, encoder, jobs(heads, title="Training the members"))
    agreement = _calibrate(members, read_nights(validation), sources.recordings, descriptors.card)
    card = _card(descriptors.card, sources, plan, agreement)
    return Bag(card, members), _sample(sources.tables[0], validation[0])


def _generate(
    sources: Sources, teachers: Teachers, plan: Distillation, run: RunOptions
) -> tuple[Material, list[Path]]:
    """The files to train on, and those of the nights to validate on."""
    assert run.checkpoints
    recordings = [with_model_labels(night, teachers.robust) for night in sources.recordings]
    labelled = [night for night in recordings if (night.usable_labels >= 0).any()]
    wearers = [wearer for wearer in sources.wearers if not wearer.left_out]
    worn = worn_signals(wearers)
    folder, name = (
        run.checkpoints.absolute(),
        digest(
            FORMAT_VERSION,
            run.seed,
            *(
                night.name.encode() + night.labels.tobytes()
                for night in (*sources.tables, *recordings)
            ),
            *(wearer.name for wearer in wearers),
        ),
    )

    def generate(
        part: int, make: Callable[[Generator], Arrays], total: float, title: str
    ) -> list[Path]:
        generations = []
        for first in range(0, math.ceil(total), _NIGHTS_PER_FILE):
            count = min(_NIGHTS_PER_FILE, math.ceil(total) - first)
            path = folder / f"{name}-nights-{part}-{first}-{count}.safetensors"
            generations.append(Generation(make, path, (run.seed, part, first), count))
        # Most of this work is the CPU's, so it takes every core even beside a GPU.
        return run_jobs(generations, workers=run.workers, scheduler=run.scheduler, title=title)

    night = partial(
        simulated_night, Synthesizer(sources.tables, labelled), worn, teachers, run.device
    )
    stretches = plan.nights * _WORN_SHARE
    material = Material(
        generate(0, night, plan.nights, "Simulating nights"),
        generate(2, partial(worn_wake, worn), stretches, "Varying wearers") if worn else [],
        generate(3, artefact_burst, plan.nights * _BURST_SHARE, "Simulating artefacts"),
    )
    validation = plan.nights * _VALIDATION_SHARE
    return material, generate(1, night, validation, "Simulating validation nights")


def _card(descriptors: Card, sources: Sources, plan: Distillation, agreement: float) -> Card:
    nights, before = (*sources.tables, *sources.recordings), descriptors.training
    # The recordings of an earlier student never reached the descriptor networks.
    earlier = set(before["subjects"]) - set(before.get("recordings", ()))
    training = sources.described(*before["data"]) | {
        "subjects": sorted({*earlier, *(night.subject for night in nights)}),
        "teacher": _TEACHER_CREDIT,
        "simulated_epochs": plan.nights * EPOCHS,
        "encoder_steps": plan.steps,
    }
    measured = {"teacher_agreement": round(agreement, 4)}
    for key in ("out_of_bag_accuracy", "descriptor_out_of_bag_accuracy"):
        if key in descriptors.measured:  # it says nothing of the student
            measured["descriptor_out_of_bag_accuracy"] = descriptors.measured[key]
    return replace(
        descriptors,
        front_end="spectrogram",
        roles=["eeg", "eog"] if "eog" in descriptors.roles else ["eeg"],
        network={**descriptors.network, "name": "joint-2"},
        training=before | training,
        measured=measured,
    )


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
def _calibrate(
    members: Sequence[Joint], nights: Sequence[Night], recordings: Sequence[ScoredNight], card: Card
) -> float:
    """Calibrate the students. Returns their agreement with the teachers on these nights.

    The teachers give some stages less often than people do, above all N1. So the logits are scaled
    and shifted to fit people's stages: half for simulated nights, and half for any real ones.
    """
    said = np.concatenate([_final_probabilities(members, night) for night in nights])
    taught = np.concatenate([night["teacher_probabilities"][:-1].argmax(dim=1) for night in nights])
    agreement = float(np.mean(said.argmax(axis=1) == taught))
    labels = np.concatenate([night[SCORED_STAGES][:-1] for night in nights])
    if scored := [night for night in recordings if (night.usable_labels > 0).any()]:
        real = [_final_probabilities(members, _as_inputs(night)) for night in scored]
        truth = np.concatenate([night.usable_labels[:-1] for night in scored])
        rows = np.resize(np.flatnonzero(truth >= 0), len(labels))
        said, labels = np.r_[said, np.concatenate(real)[rows]], np.r_[labels, truth[rows]]
    scale, offsets = fit_scale_and_offsets(said, labels)
    for heads in (member.student.heads for member in members):
        heads.weight.mul_(scale)
        heads.bias.mul_(scale).add_(torch.from_numpy(np.tile(offsets, 2)).float())
        for parameter in heads.parameters():  # the runtime divides the whole bag's by this
            parameter.mul_(card.final_temperature)
    return agreement


def _final_probabilities(members: Sequence[Joint], night: Night) -> np.ndarray:
    """The students' mean for each epoch but the last."""
    features = {"summary": members[0].summary.encoder.features(*whole_night(night))[0]}
    logits = torch.cat([member.student(features).final[:, 1:] for member in members])
    return logits.softmax(dim=2).mean(dim=0).numpy()


def _as_inputs(recording: ScoredNight) -> Night:
    inputs = student_inputs(recording.arrays["eeg"][:], recording.arrays["eog"][:])
    return {"columns": torch.tensor(inputs["columns"]), "present": torch.tensor(recording.present)}


def _sample(table: ScoredNight, file: Path) -> ScoredNight:
    """Real descriptors beside a simulated spectrogram: inputs for every part of the network."""
    night, simulated = table.excerpt(0, EPOCHS), read_nights([file])[0]
    widths = [SpectrogramFrontEnd.shapes[name][1] for name in SPECTROGRAMS]
    parts = simulated["columns"][: len(night)].float().split(widths, dim=2)
    arrays = {
        name: part.contiguous().numpy() for name, part in zip(SPECTROGRAMS, parts, strict=True)
    }
    return replace(night, arrays={**night.arrays, **arrays})


def _credits(lines: set[str]) -> list[str]:
    """Without a line that another repeats and adds to."""
    return sorted(a for a in lines if a and not any(b.startswith(a) for b in lines - {a}))


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]

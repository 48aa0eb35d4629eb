"""The student's training data, in files: simulated nights, wearers' wake, and bursts of artefact.

Each is a mapping of arrays by epoch. `columns` holds the three spectrograms that the student reads,
side by side, and `present` says whether there is an EEG and an EOG. The rest are its labels.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import safetensors.numpy
import safetensors.torch
import torch
from numpy.random import Generator
from scipy.ndimage import binary_opening
from torch import Tensor

from edgesleep.atomic import write_atomically
from edgesleep.dsp.frontends.spectrogram import (
    COLUMNS,
    EEG_BINS,
    EOG_BINS,
    EOG_FREQUENCIES_HZ,
    log_eigenspectrum,
    log_power,
)
from edgesleep.dsp.multitaper import RollingMultitaper
from edgesleep.errors import EdgesleepError
from edgesleep.progress import report_progress
from edgesleep.quality.repair import without_movements
from edgesleep.signals import Floats
from edgesleep.sources.simulation.physiology import Stages
from edgesleep.stages import EPOCH_S, STAGES
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.data.wearers import WornSignal
from edgesleep_training.distillation import artefacts
from edgesleep_training.distillation.synthesis import Synthesizer
from edgesleep_training.distillation.teachers import VIEWS, TeacherLabels, Teachers, robust_labels
from edgesleep_training.distillation.worn import disturbed, worn_stretch
from edgesleep_training.fitting.devices import choose_device
from edgesleep_training.networks.robustsleepnet import FEATURES, RobustSleepNet

EPOCHS = 192  # in each simulated night
WORN_EPOCHS, BURST_EPOCHS = 32, 8
FORMAT_VERSION = "3"  # part of each file's name, so that a resumed run never takes an older one
SCORED_STAGES = "scored_stages"  # people's, for the real night that a simulated one follows

Arrays = dict[str, np.ndarray]

_LASTING_WAKE_EPOCHS = 20
_SURE_ENOUGH = 0.6  # for a teacher's stage to stand in for a missing scoring
_METADATA = {"format_version": FORMAT_VERSION, "signal": "simulated", "labels": "model-labelled"}


def with_model_labels(night: ScoredNight, teachers: Sequence[RobustSleepNet]) -> ScoredNight:
    """A recording whose unscored epochs have the teachers' stage, where they are sure of it."""
    usable, labels = np.flatnonzero(night.present[:, 0]), night.labels.copy()
    if (labels[usable] < 0).any():
        eeg_uv, random = night.arrays["eeg"][usable][:, None], np.random.default_rng(0)
        said = robust_labels(teachers, eeg_uv, len(teachers), random).probabilities
        stages = np.where(said.max(axis=1) >= _SURE_ENOUGH, said.argmax(axis=1), -1)
        labels[usable] = np.where(labels[usable] < 0, stages, labels[usable])
    return replace(night, labels=labels)


@dataclass(frozen=True)
class Generation:
    """The job that writes one file of examples, unless an earlier run has."""

    make: Callable[[Generator], Arrays]
    path: Path
    seed: tuple[int, ...]
    count: int

    def __call__(self) -> Path:
        if self.path.exists():
            return self.path
        torch.set_num_threads(1)
        examples = []
        for number in range(self.count):
            examples.append(self.make(np.random.default_rng([*self.seed, number])))
            report_progress(number / self.count)
        arrays = {name: np.stack([example[name] for example in examples]) for name in examples[0]}
        self.path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(self.path, safetensors.numpy.save(arrays, _METADATA))
        return self.path


def simulated_night(
    synthesizer: Synthesizer,
    wearers: Sequence[WornSignal],
    teachers: Teachers,
    device: str | None,
    random: Generator,
) -> Arrays:
    """A night with the teachers' labels. They do not see the disturbances that the student gets."""
    night = synthesizer.night(EPOCHS, random)
    eog_uv = [] if night.eog_uv is None else [night.eog_uv]
    recorded_uv = np.stack([night.eeg_uv, *eog_uv], axis=1)
    labels = teachers.to(choose_device(device)).label(recorded_uv, night.brain_uv, random)
    labels = labels._replace(probabilities=with_lasting_wake(labels.probabilities, night.stages))
    inputs = student_inputs(disturbed(night.eeg_uv, wearers, random), *eog_uv)
    return inputs | _labels(labels) | {SCORED_STAGES: night.stages}


def with_lasting_wake(probabilities: Floats, stages: Stages) -> Floats:
    """Where people scored ten minutes of wake on end, their stage counts as much as the teachers'.

    Both teachers take some quiet wake for sleep, and one such epoch moves the onset of sleep.
    """
    lasting = binary_opening(stages == 0, np.ones(_LASTING_WAKE_EPOCHS))[:, None]
    awake = np.eye(len(STAGES), dtype=np.float32)[0]
    return np.where(lasting, (probabilities + awake) / 2, probabilities)


def worn_wake(wearers: Sequence[WornSignal], random: Generator) -> Arrays:
    """A stretch of a wearer's signal. It is wake by the wearer's task, so it needs no teacher."""
    eeg_uv, *eog_uv = worn_stretch(wearers, WORN_EPOCHS, random)
    labels = TeacherLabels(
        np.eye(len(STAGES), dtype=np.float32)[np.zeros(WORN_EPOCHS, int)],
        np.zeros((WORN_EPOCHS, VIEWS, FEATURES), np.float32),
        np.full((WORN_EPOCHS, VIEWS), -1),
    )
    return student_inputs(without_movements(eeg_uv)[0], *eog_uv) | _labels(labels)


def artefact_burst(random: Generator) -> Arrays:
    """Some epochs without any EEG."""
    kind = random.choice(["noise", "noise", *artefacts.KINDS])
    samples = artefacts.artefact(kind, BURST_EPOCHS * EPOCH_S, random)
    return student_inputs(without_movements(samples.reshape(BURST_EPOCHS, -1))[0])


def read_nights(paths: Sequence[Path]) -> list[Mapping[str, Tensor]]:
    """One mapping for each night. The files are mapped into memory, not read."""
    nights: list[Mapping[str, Tensor]] = []
    for path in paths:
        try:
            tensors = safetensors.torch.load_file(path)
        except (OSError, safetensors.SafetensorError):
            raise EdgesleepError(
                f"{path} is damaged, or this worker cannot see it. Delete it and retry, with "
                "--out in a folder that every worker has."
            ) from None
        nights += [
            dict(zip(tensors, night, strict=True)) for night in zip(*tensors.values(), strict=True)
        ]
    return nights


def student_inputs(eeg_uv: Floats, eog_uv: Floats | None = None) -> Arrays:
    """`columns` and `present`, from (epochs, samples) of each signal."""
    eeg = RollingMultitaper().push_block(list(eeg_uv))
    eog = np.zeros((len(eeg), COLUMNS, len(EOG_FREQUENCIES_HZ)))
    if eog_uv is not None:
        eog[:] = [log_power(c, EOG_BINS) for c in RollingMultitaper().push_block(list(eog_uv))]
    parts = [log_power(c, EEG_BINS) for c in eeg], [log_eigenspectrum(c) for c in eeg], eog
    return {
        "columns": np.concatenate(parts, axis=2).astype(np.float16),
        "present": np.tile([1, eog_uv is not None], (len(eeg), 1)).astype(np.float16),
    }


def _labels(labels: TeacherLabels) -> Arrays:
    return {
        "teacher_probabilities": labels.probabilities,
        "teacher_features": labels.features.astype(np.float16),
        "teacher_numbers": labels.teacher_numbers,
    }

"""The student's training data: simulated nights as spectrograms, labelled by the teachers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import safetensors.numpy
import safetensors.torch
import torch
from torch import Tensor

from edgesleep.atomic import write_atomically
from edgesleep.dsp.frontends.spectrogram import (
    EEG_BINS,
    EOG_BINS,
    SpectrogramFrontEnd,
    log_eigenspectrum,
    log_power,
)
from edgesleep.dsp.multitaper import RollingMultitaper
from edgesleep.errors import EdgesleepError
from edgesleep.progress import report_progress
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.distillation.synthesis import SimulatedNight, Synthesizer
from edgesleep_training.distillation.teachers import teacher_labels
from edgesleep_training.fitting.devices import choose_device
from edgesleep_training.networks.robustsleepnet import RobustSleepNet

EPOCHS = 192  # in each simulated night
NIGHTS_PER_FILE = 25
FORMAT_VERSION = "2"  # part of each file's name, so that a resumed run never takes an older one

_VIEWS = 2  # teachers for each epoch
_SURE_ENOUGH = 0.6  # for a teacher's stage to stand in for a missing scoring
_METADATA = {"format_version": FORMAT_VERSION, "signal": "simulated", "labels": "model-labelled"}


def with_model_labels(night: ScoredNight, teachers: Sequence[RobustSleepNet]) -> ScoredNight:
    """A recording whose unscored epochs have the teachers' stage, where they are sure of it."""
    usable, labels = np.flatnonzero(night.present[:, 0]), night.labels.copy()
    if (labels[usable] < 0).any():
        eeg_uv, random = night.arrays["eeg"][usable][:, None], np.random.default_rng(0)
        said = teacher_labels(teachers, eeg_uv, len(teachers), random).probabilities
        stages = np.where(said.max(axis=1) >= _SURE_ENOUGH, said.argmax(axis=1), -1)
        labels[usable] = np.where(labels[usable] < 0, stages, labels[usable])
    return replace(night, labels=labels)


@dataclass(frozen=True)
class Generation:
    """The job that writes one file of nights, unless an earlier run has."""

    synthesizer: Synthesizer
    teachers: Sequence[RobustSleepNet]
    path: Path
    seed: tuple[int, ...]
    nights: int
    device: str | None

    def __call__(self) -> Path:
        if self.path.exists():
            return self.path
        torch.set_num_threads(1)
        teachers = [teacher.to(choose_device(self.device)) for teacher in self.teachers]
        nights = []
        for number in range(self.nights):
            random = np.random.default_rng([*self.seed, number])
            nights.append(_labelled(self.synthesizer.night(EPOCHS, random), teachers, random))
            report_progress(number / self.nights)
        arrays = {name: np.stack([night[name] for night in nights]) for name in nights[0]}
        self.path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(self.path, safetensors.numpy.save(arrays, _METADATA))
        return self.path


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


def _labelled(
    night: SimulatedNight, teachers: Sequence[RobustSleepNet], random: np.random.Generator
) -> dict[str, np.ndarray]:
    channels_uv = [night.eeg_uv] if night.eog_uv is None else [night.eeg_uv, night.eog_uv]
    labels = teacher_labels(teachers, np.stack(channels_uv, axis=1), _VIEWS, random)
    eeg, *eog = (RollingMultitaper().push_block(list(epochs_uv)) for epochs_uv in channels_uv)
    no_eog = np.zeros((EPOCHS, *SpectrogramFrontEnd.shapes["eog_log_spectrogram"]))
    halved = {
        "eeg_log_spectrogram": [log_power(columns, EEG_BINS) for columns in eeg],
        "eeg_log_eigenspectrum": [log_eigenspectrum(columns) for columns in eeg],
        "eog_log_spectrogram": [log_power(c, EOG_BINS) for c in eog[0]] if eog else no_eog,
        "present": np.tile([1, len(eog)], (EPOCHS, 1)),
        "teacher_features": labels.features,
    }
    return {name: np.array(rows, np.float16) for name, rows in halved.items()} | {
        "teacher_probabilities": labels.probabilities,
        "teacher_numbers": labels.teacher_numbers,
        "intended_stages": night.stages,
    }

"""Random variations of a night: other starts, and faults in its input that leave its labels alone.

They are made on the log spectrogram, where a gain or a filter is a sum, so each use gets new ones.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from edgesleep.dsp.frontends.spectrogram import COLUMNS, EEG_FREQUENCIES_HZ, EOG_FREQUENCIES_HZ
from edgesleep.sources.simulation.waves import log_uniform, moving_mean
from edgesleep_training.distillation.dataset import (
    BURST_EPOCHS,
    EPOCHS,
    SCORED_STAGES,
    WORN_EPOCHS,
    read_nights,
)
from edgesleep_training.distillation.synthesis import mirrored
from edgesleep_training.fitting.augmentation import drop_signal

Night = Mapping[str, Tensor]

_AWAKE_START_SHARE = 0.6  # as a real night starts; the others start in any stage
_WORN_SHARE = 0.4  # of the awake starts
_GAIN_SHARE, _BURST_SHARE, _LASTING_SHARE, _TILT_SHARE = 0.45, 0.35, 0.22, 0.3
_EEG = slice(2 * len(EEG_FREQUENCIES_HZ))
_LOG_HZ = np.log(np.r_[EEG_FREQUENCIES_HZ, EEG_FREQUENCIES_HZ, EOG_FREQUENCIES_HZ].clip(0.5) / 10)


@dataclass(frozen=True)
class Material:
    """The files that variations are made from. There may be none of wearers."""

    night_files: Sequence[Path]
    worn_files: Sequence[Path]
    burst_files: Sequence[Path]

    def __reduce__(self) -> tuple[type, tuple[Sequence[Path], ...]]:
        """A worker gets the names of the files, and maps them itself."""
        return Material, (self.night_files, self.worn_files, self.burst_files)

    @cached_property
    def nights(self) -> list[Night]:
        return read_nights(self.night_files)

    @cached_property
    def worn(self) -> list[Night]:
        return read_nights(self.worn_files)

    @cached_property
    def bursts(self) -> list[Night]:
        return read_nights(self.burst_files)

    def variation(self, number: int, random: Generator) -> Night:
        """A variation of the night with this number. It has from a third of its epochs to all."""
        night, latest = self.nights[number % len(self.nights)], EPOCHS * 2 // 3
        awake = np.flatnonzero(night["teacher_probabilities"][:latest, 0] > 0.7)
        starts_awake = len(awake) > 0 and random.random() < _AWAKE_START_SHARE
        first = random.choice(awake) if starts_awake else random.integers(latest)
        if random.random() < 0.5 and (not starts_awake or awake[0] == 0):
            first = 0
        varied = {
            name: array[first:].to(torch.float32, copy=True)
            for name, array in night.items()
            if name != SCORED_STAGES
        }
        if starts_awake and self.worn and random.random() < _WORN_SHARE:
            varied = _after_worn_wake(varied, self.worn[random.integers(len(self.worn))], random)
        if random.random() < _LASTING_SHARE:
            _add_lasting_artefact(varied["columns"], self.bursts, random)
        if random.random() < _BURST_SHARE:
            _add_bursts(varied, self.bursts, random)
        if random.random() < _GAIN_SHARE:
            _add_gain_steps(varied["columns"], random)
        if random.random() < _TILT_SHARE:  # so that the spectral shape is never trusted too far
            varied["columns"].add_(torch.from_numpy(_LOG_HZ * random.normal(0, 0.7)).float())
        drop_signal(varied["present"].numpy(), random)
        return varied


def _after_worn_wake(night: Night, worn: Night, random: Generator) -> dict[str, Tensor]:
    """A wearer's wake, and then the night as it would look through the wearer's device."""
    rows = mirrored(np.arange(round(log_uniform(4, 130, random))), WORN_EPOCHS).tolist()
    worn = {name: array[rows].float() for name, array in worn.items()}
    awake = night["columns"][night["teacher_probabilities"][:, 0] > 0.7][:20]
    theirs, ours = (c.mean(dim=1).median(dim=0).values for c in (worn["columns"], awake))
    halves = (theirs - ours)[_EEG].reshape(2, -1).mean(dim=0).numpy()
    colour = (theirs - ours).clone()
    colour[_EEG] = torch.from_numpy(np.tile(moving_mean(halves, 5), 2))
    night["columns"].add_(colour)
    night["present"][:, 1] *= worn["present"][0, 1]
    return {name: torch.cat([worn[name], night[name]])[:EPOCHS] for name in night}


def _add_lasting_artefact(columns: Tensor, bursts: Sequence[Night], random: Generator) -> None:
    """Lay an artefact under the whole night, or muscle would always be taken to mean wake."""
    drawn = random.integers(len(bursts), size=random.choice([1, 5])).tolist()
    spectrograms = [bursts[number]["columns"][..., _EEG].float().flatten(0, 1) for number in drawn]
    artefact = max(spectrograms, key=lambda s: float(s[:, 20:32].mean() - s[:, :8].mean()))
    # Each epoch takes its columns from another place in the burst.
    firsts = torch.from_numpy(random.integers(len(artefact) - COLUMNS + 1, size=(len(columns), 1)))
    artefact = artefact[firsts + torch.arange(COLUMNS)]
    ours, theirs = (
        c[::4, :, :32].exp().mean(dim=(1, 2)).median().log() for c in (columns, artefact)
    )
    size = ours - theirs + 2 * np.log(log_uniform(0.12, 0.9, random))
    columns[..., _EEG] = torch.logaddexp(columns[..., _EEG], artefact + size)


def _add_bursts(night: Night, bursts: Sequence[Night], random: Generator) -> None:
    """Replace stretches of the EEG by artefact, or by gaps. They have no label."""
    columns, epochs = night["columns"], len(night["columns"])
    level, found = float(columns[::8, :, 4:20].mean()), random.choice([0, 0, 0.7, 1])
    burst = bursts[int(random.integers(len(bursts)))]["columns"]
    for first in random.integers(epochs, size=random.integers(1, 12)):
        if random.random() < 0.5:
            burst = bursts[int(random.integers(len(bursts)))]["columns"]
        span = slice(first, min(first + random.integers(1, BURST_EPOCHS + 1), epochs))
        artefact = burst[: span.stop - first, :, _EEG].float()
        columns[span, :, _EEG] = artefact - artefact[..., 4:20].mean() + random.normal(level, 2)
        night["teacher_probabilities"][span], night["teacher_numbers"][span] = 0, -1
        if random.random() < found:  # by the quality checks
            night["present"][span] = 0


def _add_gain_steps(columns: Tensor, random: Generator) -> None:
    """Change the gain, at once or over minutes, and sometimes the tilt with it."""
    times = torch.arange(len(columns) * COLUMNS).reshape(-1, COLUMNS, 1) / COLUMNS
    for _ in range(random.choice([1, 1, 2, 3])):
        step = np.full(
            len(_LOG_HZ), 2 * np.log(log_uniform(1.3, 9, random)) * random.choice([-1, 1])
        )
        step += _LOG_HZ * random.normal(0, 0.3) * (random.random() < 0.25)
        step[_EEG.stop :] *= random.choice([0, 1, 1])
        epochs = 0.01 if random.random() < 0.8 else log_uniform(1, 40, random)
        reached = ((times - random.uniform(0, len(columns))) / epochs).clamp(0, 1)
        columns.addcmul_(reached, torch.from_numpy(step).float())

"""Label signal with the teachers, offline. The results are model-labelled, not a scoring."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor

from edgesleep.dsp.frontends.robustsleepnet import log_spectrogram
from edgesleep.signals import Floats
from edgesleep.stages import STAGES
from edgesleep.staging.model_files import fetched_model, refuse_if_not_fetched
from edgesleep_training.distillation import seqsleepnet
from edgesleep_training.ensemble.bag import Bag
from edgesleep_training.networks.robustsleepnet import FEATURES, RobustSleepNet, standardise

VIEWS = 2  # passes of a teacher over each night, in windows that begin elsewhere

_WINDOW_EPOCHS = 24


class TeacherLabels(NamedTuple):
    """What the teachers make of each epoch. The features are those of RobustSleepNet's networks."""

    probabilities: Floats  # (epochs, stages)
    features: Floats  # (epochs, views, FEATURES)
    teacher_numbers: NDArray[np.int64]  # (epochs, views); -1 where a view leaves the epoch out


@dataclass(frozen=True)
class Teachers:
    """RobustSleepNet's networks, and SeqSleepNet."""

    robust: Sequence[RobustSleepNet]
    sequential: seqsleepnet.SeqSleepNet

    def to(self, device: torch.device) -> "Teachers":
        return Teachers([network.to(device) for network in self.robust], self.sequential.to(device))

    def label(self, channels_uv: Floats, brain_uv: Floats, random: Generator) -> TeacherLabels:
        """The mean of both teachers' probabilities.

        RobustSleepNet reads the (epochs, channels, samples) that were recorded. SeqSleepNet is not
        blind to a recorder, so it reads the (epochs, samples) of the EEG before that.
        """
        labels = robust_labels(self.robust, channels_uv, VIEWS, random)
        second = sequential_probabilities(self.sequential, brain_uv)
        return labels._replace(probabilities=(labels.probabilities + second) / 2)


def load_teachers() -> Teachers:
    refuse_if_not_fetched(fetched_model())
    sequential = seqsleepnet.read_seqsleepnet(seqsleepnet.fetched_weights())
    members = Bag.load(fetched_model()).members
    return Teachers(
        [member for member in members if isinstance(member, RobustSleepNet)], sequential
    )


@torch.no_grad()
def robust_labels(
    networks: Sequence[RobustSleepNet], channels_uv: Floats, views: int, random: Generator
) -> TeacherLabels:
    """From (epochs, channels, samples). Each view is that of one of the networks."""
    device = next(networks[0].parameters()).device
    spectrogram = torch.from_numpy(log_spectrogram(channels_uv)).to(device)
    epochs = len(spectrogram)
    all_windows, total = _windows(epochs, _WINDOW_EPOCHS, views), np.zeros((epochs, len(STAGES)))
    features = np.zeros((epochs, views, FEATURES), np.float32)
    numbers = np.full((epochs, views), -1)
    for view, number in enumerate(np.resize(random.permutation(len(networks)), views).tolist()):
        if len(windows := all_windows[view::views]):
            seen = standardise(spectrogram[torch.from_numpy(windows).to(device)])
            lost = seen.new_zeros(seen.shape[:3])
            own = networks[number].features(seen, lost)
            features[windows, view], numbers[windows, view] = own.cpu().numpy(), number
            _add_votes(total, windows, networks[number].logits(own, lost))
    return TeacherLabels(_normalised(total), features, numbers)


@torch.no_grad()
def sequential_probabilities(network: seqsleepnet.SeqSleepNet, eeg_uv: Floats) -> Floats:
    """SeqSleepNet's (epochs, stages), from (epochs, samples) of a usual size."""
    device = next(network.parameters()).device
    spectrogram = seqsleepnet.standardised(seqsleepnet.decibel_spectrogram(eeg_uv))
    features = network.features(torch.from_numpy(spectrogram).to(device))
    windows = _windows(len(eeg_uv), seqsleepnet.WINDOW_EPOCHS, 3)
    total = np.zeros((len(eeg_uv), len(STAGES)))
    _add_votes(total, windows, network.logits(features[torch.from_numpy(windows).to(device)]))
    return _normalised(total)


def _windows(epochs: int, length: int, views: int) -> NDArray[np.int64]:
    """(windows, length) of epochs, which cover the night `views` times."""
    length = min(length, epochs)
    starts = np.linspace(0, epochs - length, views * (-(-epochs // length) - 1) + 1).round()
    return starts[:, None].astype(np.int64) + np.arange(length)


def _add_votes(total: np.ndarray, windows: NDArray[np.int64], logits: Tensor) -> None:
    """An epoch counts for more in the middle of a window, where the teacher has its context."""
    taper = np.hanning(windows.shape[1] + 6)[3:-3, None]
    np.add.at(total, windows, logits.softmax(dim=2).cpu().numpy() * taper)


def _normalised(total: np.ndarray) -> Floats:
    return (total / total.sum(axis=1, keepdims=True)).astype(np.float32)

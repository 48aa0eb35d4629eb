"""Label signal with RobustSleepNet, offline. The results are model-labelled, not a scoring."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray

from edgesleep.dsp.frontends.robustsleepnet import log_spectrogram
from edgesleep.signals import Floats
from edgesleep.stages import STAGES
from edgesleep.staging.model_files import fetched_model, refuse_if_not_fetched
from edgesleep_training.ensemble.bag import Bag
from edgesleep_training.networks.robustsleepnet import FEATURES, RobustSleepNet, standardise

_WINDOW_EPOCHS = 24


class TeacherLabels(NamedTuple):
    """What the teachers make of each epoch. A view is one teacher's pass over the night."""

    probabilities: Floats  # (epochs, stages), over all views
    features: Floats  # (epochs, views, FEATURES)
    teacher_numbers: NDArray[np.int64]  # (epochs, views); -1 where a view leaves the epoch out


def load_teachers() -> list[RobustSleepNet]:
    refuse_if_not_fetched(fetched_model())
    return [m for m in Bag.load(fetched_model()).members if isinstance(m, RobustSleepNet)]


@torch.no_grad()
def teacher_labels(
    teachers: Sequence[RobustSleepNet], channels_uv: Floats, views: int, random: Generator
) -> TeacherLabels:
    """From (epochs, channels, samples).

    Each of `views` teachers sees the night in windows that begin elsewhere. An epoch counts for
    more in the middle of a window, where the teacher has its context.
    """
    device = next(teachers[0].parameters()).device
    spectrogram = torch.from_numpy(log_spectrogram(channels_uv)).to(device)
    epochs, length = len(spectrogram), min(_WINDOW_EPOCHS, len(spectrogram))
    taper = np.hanning(length + 6)[3:-3, None]
    starts = np.linspace(0, epochs - length, views * (-(-epochs // length) - 1) + 1).round()
    total = np.zeros((epochs, len(STAGES)))
    features = np.zeros((epochs, views, FEATURES), np.float32)
    numbers = np.full((epochs, views), -1)
    for view, number in enumerate(np.resize(random.permutation(len(teachers)), views).tolist()):
        windows = starts[view::views, None].astype(int) + np.arange(length)
        if len(windows):
            seen = standardise(spectrogram[torch.from_numpy(windows).to(device)])
            lost = seen.new_zeros(seen.shape[:3])
            own = teachers[number].features(seen, lost)
            features[windows, view], numbers[windows, view] = own.cpu().numpy(), number
            said = teachers[number].logits(own, lost).softmax(dim=2)
            np.add.at(total, windows, said.cpu().numpy() * taper)
    probabilities = (total / total.sum(axis=1, keepdims=True)).astype(np.float32)
    return TeacherLabels(probabilities, features, numbers)

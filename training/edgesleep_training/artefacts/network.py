"""The artefact classifier's network.

EEG has rhythms that come and go: its spectrum has peaks, and never holds still. Noise of any colour
has a smooth spectrum that varies only by chance. Both show in mean squares, which plain layers are
slow to learn, so the network takes the mean squares of learnt mixtures itself.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, relu

from edgesleep.quality.classifier import CLASSES
from edgesleep.quality.classifier_inputs import SHAPES

_MIXTURES, _FILTERS, _WIDTH = 16, 32, 64
_SLOW_WINDOWS = 7
_PEAK_BINS = 4  # 2 Hz


class ArtefactNetwork(nn.Module):
    """From one epoch's inputs to the logits of CLASSES."""

    def __init__(self) -> None:
        super().__init__()
        (bins,), (_, columns), (beats,) = SHAPES.values()
        self.mixtures = nn.Linear(columns, _MIXTURES, bias=False)
        self.events = nn.Linear(2 * columns, _FILTERS)
        self.shape = nn.Linear(bins, _FILTERS)
        self.peaks = nn.Conv1d(1, 4, 9, padding=4, padding_mode="replicate", bias=False)
        pooled = 2 * _MIXTURES + 3 * _FILTERS + 4 * (bins // _PEAK_BINS) + beats
        self.first, self.second = nn.Linear(pooled, _WIDTH), nn.Linear(_WIDTH, _WIDTH)
        self.out = nn.Linear(_WIDTH, len(CLASSES))

    def forward(self, spectrum: Tensor, windows: Tensor, beats: Tensor) -> Tensor:
        spectrum, windows = spectrum.clamp(-8, 10), windows.clamp(-5, 5)
        mixed = self.mixtures(windows - windows.mean(dim=1, keepdim=True)).transpose(1, 2)
        slow = avg_pool1d(mixed, _SLOW_WINDOWS)
        events = relu(self.events(torch.cat([windows[:, 1:], windows[:, :-1]], dim=2)))
        # A power law has a constant second difference, far smaller than that of a peak.
        peaks = self.peaks((spectrum[:, 1:] - spectrum[:, :-1])[:, None])
        pooled = [
            _log(mixed.square().mean(dim=2)),
            _log(slow.square().mean(dim=2)),
            events.mean(dim=1),
            events.max(dim=1).values / 2,
            relu(self.shape(spectrum / 2)),
            _log(
                avg_pool1d(torch.cat([peaks, peaks[..., -1:]], dim=2).square(), _PEAK_BINS)
            ).flatten(1),
            2 * beats,
        ]
        hidden = relu(self.first(torch.cat(pooled, dim=1)))
        return self.out(hidden + relu(self.second(hidden)))


def _log(mean_squares: Tensor) -> Tensor:
    return (mean_squares + 1e-3).log() / 2 + 1.5

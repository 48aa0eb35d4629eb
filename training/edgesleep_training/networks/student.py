"""The student: a small network on the multitaper spectrogram, which learns from RobustSleepNet.

Every input is a difference of log powers at one frequency, or an SD of them. So neither the gain
nor any fixed filter changes what it sees.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import layer_norm, relu, silu

from edgesleep.dsp.frontends.spectrogram import COLUMNS, EEG_FREQUENCIES_HZ, EOG_FREQUENCIES_HZ
from edgesleep_training.networks.base import Arrays, Summary, by_step
from edgesleep_training.networks.recurrent import DenseLstm
from edgesleep_training.networks.running_features import exponential_sums

FEATURES = 128
SPECTROGRAMS = ("eeg_log_spectrogram", "eeg_log_eigenspectrum", "eog_log_spectrogram")

# The EEG has its frequencies twice: under all tapers, and under the first.
_EEG, _EOG = 2 * len(EEG_FREQUENCIES_HZ), len(EOG_FREQUENCIES_HZ)
_BINS = _EEG + _EOG
_SHORT_EPOCHS, _LONG_EPOCHS = 15, 100
_VIEWS, _FLAGS = 9, 6
_CONTEXT_WIDTH = 96
_WIDTHS = (64, 80, 80)  # each layer joins two neighbours in time: 1.3, 2.7 and 5.4 s
# The teachers divide by the SD of a noisier spectrogram. With its variance added, so does this.
_NOISE_VARIANCE = 1.4
_TINY = 1e-6


class Statistics(NamedTuple):
    """What each step's newest epoch is held against, each (batch, steps, ...)."""

    mean: Tensor  # of each frequency
    scale: Tensor  # zero where the channel is absent
    context: Tensor  # how the epoch differs from the night so far


class RunningStatistics(nn.Module):
    """Each frequency's mean, spread and floor in the night so far, on two time scales."""

    state_size = 7 * _BINS
    roles: Tensor
    pairs: Tensor

    def __init__(self) -> None:
        super().__init__()
        roles = torch.block_diag(torch.ones(1, _EEG), torch.ones(1, _EOG))
        self.register_buffer("roles", roles, persistent=False)
        pairs = torch.eye(_BINS // 2).repeat_interleave(2, dim=0) / 2
        self.register_buffer("pairs", pairs, persistent=False)

    def forward(
        self, columns: Tensor, present: Tensor, state: Tensor | None
    ) -> tuple[Statistics, Tensor]:
        """The statistics of each step, and the state after the last."""
        if state is None:
            state = present.new_zeros(len(present), self.state_size)
        means, all_known = columns.mean(dim=2), present @ self.roles
        mean, known = means[:, 2:], all_known[:, 2:]
        variance = (columns[:, 2:] - mean[:, :, None]).square().mean(dim=2)
        sizes = [2 * _BINS, _BINS, 3 * _BINS, _BINS]
        short, short_squares, long, long_squares = state[:, None].split(sizes, dim=2)

        # The mean of exp(-2 x) follows the quietest epochs, such as REM's in the muscle band.
        newest = torch.cat([known, mean * known], dim=2)
        quiet = (-2 * mean).exp() * known
        short = exponential_sums(newest, short, _SHORT_EPOCHS)
        long = exponential_sums(torch.cat([newest, quiet], dim=2), long, _LONG_EPOCHS)
        short_count, short_sum = (short + _TINY).split(_BINS, dim=2)
        long_count, long_sum, quiet_sum = long.split(_BINS, dim=2)
        long_count = long_count + _TINY
        short_mean = short_sum / short_count
        from_short, from_long = mean - short_mean, mean - long_sum / long_count
        from_floor = mean + (quiet_sum / long_count + 1e-30).log() / 2

        squares = (variance + from_short * from_short) * known
        short_squares = exponential_sums(squares, short_squares, _SHORT_EPOCHS)
        long_squares = exponential_sums(from_long * from_long * known, long_squares, _LONG_EPOCHS)
        short_variance = short_squares / short_count
        scale = known / ((short_variance + _NOISE_VARIANCE) / (1 + _NOISE_VARIANCE)).sqrt()
        views = [
            from_short * scale,
            from_short,
            from_long,
            from_floor,
            (mean - means[:, 1:-1]) * all_known[:, 1:-1],
            (mean - means[:, :-2]) * all_known[:, :-2],
            (variance + 0.02).log() + 1,
            (short_variance + 0.02).log() + 0.5,
            (long_squares / long_count + 0.01).sqrt(),
        ]
        described = torch.stack(views, dim=2).clamp(-6, 6) * known[:, :, None]
        in_pairs = by_step(described @ self.pairs, _VIEWS * _BINS // 2)
        ages = [(short_count[..., :1] / -3).exp(), (long_count[..., :1] / -25).exp()]
        flags = [*ages, present[:, 2:], present[:, 1:-1, :1], present[:, :-2, :1]]
        states = torch.cat([short, short_squares, long, long_squares], dim=2)
        return Statistics(short_mean, scale, torch.cat([in_pairs, *flags], dim=2)), states[:, -1]


class Encoder(Summary):
    """From three epochs of spectrogram to FEATURES numbers for each step. A bag shares one."""

    inputs = SPECTROGRAMS
    state_size = RunningStatistics.state_size
    ramp: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.statistics = RunningStatistics()
        self.context = nn.Linear(_VIEWS * _BINS // 2 + _FLAGS, _CONTEXT_WIDTH)
        self.bias = nn.Linear(_CONTEXT_WIDTH, _WIDTHS[0], bias=False)
        before = (_BINS, *_WIDTHS[:-1])
        self.layers = nn.ModuleList(
            nn.Linear(2 * a, b) for a, b in zip(before, _WIDTHS, strict=True)
        )
        pooled = 2 * sum(_WIDTHS) + _WIDTHS[-1]
        self.out = nn.Linear(_CONTEXT_WIDTH + pooled, FEATURES)
        ramp = torch.linspace(-0.4, 0.4, COLUMNS // 2 ** len(_WIDTHS))[:, None]
        self.register_buffer("ramp", ramp, persistent=False)

    def forward(self, arrays: Arrays, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        columns, present = stacked_spectrograms(arrays), arrays["present"]
        statistics, state = self.statistics(columns, present, state)
        return self.encode(columns[:, 2:], statistics) * present[:, 2:, :1], state

    def encode(self, columns: Tensor, statistics: Statistics) -> Tensor:
        """The part that is trained. `columns` are of each step's newest epoch."""
        context = silu(self.context(statistics.context))
        hidden = (columns - statistics.mean[:, :, None]) * statistics.scale[:, :, None]
        pooled = [context]
        for depth, layer in enumerate(self.layers):
            hidden = layer(_in_pairs(hidden))
            hidden = relu(hidden if depth else hidden + self.bias(context)[:, :, None])
            pooled.append(_pool(hidden))
        pooled.append((hidden * self.ramp).sum(dim=2))  # early in the epoch, or late
        return layer_norm(self.out(torch.cat(pooled, dim=2)), (FEATURES,))


class StudentHead(DenseLstm):
    """One member's own layers, on the encoder's features."""

    def __init__(self) -> None:
        super().__init__(FEATURES, width=64, memory=48)


def stacked_spectrograms(arrays: Arrays) -> Tensor:
    """(..., columns, the frequencies of all three)"""
    return torch.cat([arrays[name] for name in SPECTROGRAMS], dim=-1)


def _in_pairs(columns: Tensor) -> Tensor:
    """(batch, steps, columns, width) to half the columns, twice as wide."""
    count, width = map(int, columns.shape[2:])
    return by_step(columns, count // 2, 2 * width)


def _pool(columns: Tensor) -> Tensor:
    return torch.cat([columns.mean(dim=2), columns.max(dim=2).values / 2], dim=2)

"""The student: a small network on the multitaper spectrogram, which learns from two teachers.

Every input is a difference of log powers, or an SD of them, so the gain changes nothing that it
sees. `LevelStatistics` keeps each epoch's level apart from its spectrum, so that a change of gain
in the night touches only a few inputs. `RunningStatistics` alone is the input of released models.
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
# Each is a signal (0 for the EEG, 1 for the EOG) and a band. The first two set the signals' levels.
_BANDS_HZ = ((0, 4, 19), (1, 4, 15), (0, 0, 3), (0, 12, 15), (0, 20, 31), (1, 0, 3))
_LEVEL_EPOCHS = (4, _SHORT_EPOCHS, _LONG_EPOCHS)
_SHAPE = _EEG // 2 + _EOG


class Statistics(NamedTuple):
    """Running statistics that normalise each step's newest epoch, each (batch, steps, ...)."""

    mean: Tensor  # of each frequency
    scale: Tensor  # zero where the channel is absent
    context: Tensor  # how the epoch differs from the night so far

    def normalise(self, columns: Tensor) -> Tensor:
        return (columns - self.mean[:, :, None]) * self.scale[:, :, None]


class RunningStatistics(nn.Module):
    """Each frequency's mean, spread and floor in the night so far, on two time scales."""

    state_size = 7 * _BINS
    context_size = _VIEWS * _BINS // 2 + _FLAGS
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
        means = columns.mean(dim=2)
        variance = (columns[:, 2:] - means[:, 2:, None]).square().mean(dim=2)
        return self._follow(means, variance, present, state)

    def _follow(
        self, means: Tensor, variance: Tensor, present: Tensor, state: Tensor
    ) -> tuple[Statistics, Tensor]:
        """From every epoch's mean spectrum, and the variance of each step's newest."""
        all_known = present @ self.roles
        mean, known = means[:, 2:], all_known[:, 2:]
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


class LevelStatistics(RunningStatistics):
    """The same statistics of each spectrum less its level, then those of a few bands' own levels.

    The epoch's spectral shape is added, which is all that there is to go on as a night begins.
    """

    state_size = RunningStatistics.state_size + (2 * len(_LEVEL_EPOCHS) + 1) * len(_BANDS_HZ)
    context_size = (
        RunningStatistics.context_size + (len(_LEVEL_EPOCHS) + 3) * len(_BANDS_HZ) + _SHAPE
    )
    to_levels: Tensor
    to_bands: Tensor
    band_roles: Tensor
    to_shape: Tensor
    usual_shape: Tensor

    def __init__(self) -> None:
        super().__init__()
        frequencies_hz = torch.tensor([*EEG_FREQUENCIES_HZ, *EOG_FREQUENCIES_HZ]).float()
        # The first taper's spectrum has the same mean as that of all the tapers, so is left out.
        to_shape = torch.eye(_BINS)[:, [*range(_EEG // 2), *range(_EEG, _BINS)]]
        roles = self.roles @ to_shape
        inside = [
            roles[role] * (low <= frequencies_hz) * (frequencies_hz <= high)
            for role, low, high in _BANDS_HZ
        ]
        to_bands = to_shape @ torch.stack([band / band.sum() for band in inside], dim=1)
        buffers = {
            "to_levels": to_bands[:, :2] @ self.roles,
            "to_bands": to_bands,
            "band_roles": (self.roles @ to_bands).round(),
            "to_shape": to_shape,
            "usual_shape": -1.5 * (frequencies_hz.clamp(min=1) / 10).log(),
        }
        for name, buffer in buffers.items():
            self.register_buffer(name, buffer, persistent=False)

    def _follow(
        self, means: Tensor, variance: Tensor, present: Tensor, state: Tensor
    ) -> tuple[Statistics, Tensor]:
        own_size = self.state_size - RunningStatistics.state_size
        state, level_state = state.split([RunningStatistics.state_size, own_size], dim=1)
        levels = means @ self.to_levels
        relative = means - levels
        (mean, scale, context), state = super()._follow(relative, variance, present, state)
        shape = relative[:, 2:] @ self.to_shape - self.usual_shape
        known = present[:, 2:] @ self.roles @ self.to_shape
        bands, level_state = self._follow_bands(means @ self.to_bands, present, level_state)
        context = torch.cat([context, bands, 0.7 * shape.clamp(-6, 6) * known], dim=2)
        states = torch.cat([state, level_state], dim=1)
        return Statistics(mean + levels[:, 2:], scale, context), states

    def _follow_bands(self, bands: Tensor, present: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """Each band's level against the two epochs before, its running means and its floor."""
        all_known, count = present @ self.band_roles, len(_BANDS_HZ)
        band, known = bands[:, 2:], all_known[:, 2:]
        views = [
            (band - bands[:, 1:-1]) * all_known[:, 1:-1],
            (band - bands[:, :-2]) * all_known[:, :-2],
        ]
        *sums, quiet = state[:, None].split([2 * count] * len(_LEVEL_EPOCHS) + [count], dim=2)
        for at, epochs in enumerate(_LEVEL_EPOCHS):
            sums[at] = exponential_sums(torch.cat([known, band * known], dim=2), sums[at], epochs)
            seen, total = sums[at].split(count, dim=2)
            views.append(band - total / (seen + _TINY))
        quiet = exponential_sums((-2 * band).exp() * known, quiet, _LEVEL_EPOCHS[-1])
        views.append(band + (quiet / (seen + _TINY) + 1e-30).log() / 2)
        described = torch.stack(views, dim=2).clamp(-6, 6) * known[:, :, None]
        return by_step(described, len(views) * count), torch.cat([*sums, quiet], dim=2)[:, -1]


class Encoder(Summary):
    """From three epochs of spectrogram to FEATURES numbers for each step. A bag shares one."""

    inputs = SPECTROGRAMS
    ramp: Tensor

    def __init__(self, statistics: type[RunningStatistics] = LevelStatistics) -> None:
        super().__init__()
        self.statistics, self.state_size = statistics(), statistics.state_size
        self.context = nn.Linear(statistics.context_size, _CONTEXT_WIDTH)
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
        return self.features(stacked_spectrograms(arrays), arrays["present"], state)

    def features(
        self, columns: Tensor, present: Tensor, state: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """As `forward`, from the three spectrograms side by side."""
        statistics, state = self.statistics(columns, present, state)
        features = self.encode(statistics.normalise(columns[:, 2:]), statistics.context)
        return features * present[:, 2:, :1], state

    def encode(self, normalised: Tensor, context: Tensor) -> Tensor:
        """The part that is trained. `normalised` are the columns of each step's newest epoch."""
        context, hidden = silu(self.context(context)), normalised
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

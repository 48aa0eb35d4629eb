"""Running normalization: each epoch's descriptors, relative to the night so far.

Sleepers and electrodes differ more than stages do. Distances from running means cancel whatever
is constant in a night, and need nothing from its future.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from edgesleep.dsp.frontends.descriptors import WAVELET_LENGTHS, Descriptors
from edgesleep.stages import STAGES
from edgesleep.staging.card import MAX_STEPS
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.networks.base import Arrays, Summary, by_step

# A row: the EEG's level, 6 wavelet variances, 5 bands, 6 entropies; the EOG's level, 4 bands.
EEG_COLUMNS, COLUMNS = 18, 23
# Flags come first. The views that follow are the row itself, its change from each of the two
# epochs before, and its distance from a long and a short running mean and from each baseline.
FLAGS, _PLAIN_VIEWS = 5, 5
KINDS = 3  # of baseline: wake, NREM and REM
VIEWS = _PLAIN_VIEWS + KINDS
FEATURES = FLAGS + VIEWS * COLUMNS

WARM_UP_EPOCHS = 30  # the first feature falls from 2 to 0 with this time constant

_LONG_EPOCHS, _SHORT_EPOCHS = 1000, 30
_MEAN_SIZE = 2 * COLUMNS  # in the state: sums, then counts
_SETTLED_EPOCHS = 20  # before this, too little is known of a night to measure its novelty
_KIND_OF_STAGE = ((1, 0, 0), (0.3, 0, 0.3), (0, 1, 0), (0, 1, 0), (0, 0, 1))
_PRIOR_EPOCHS = 5  # until a kind has been seen, its baseline is that of the whole night
_BLOCK_MEMORIES = 16  # in longer blocks the decay would underflow


class RunningNormalizer(Summary):
    """Descriptors as differences from earlier epochs, from running means and from baselines."""

    inputs = tuple(Descriptors.shapes)

    centre: Tensor
    spread: Tensor
    familiar: Tensor
    whitening: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.baselines = Baselines(FLAGS + _PLAIN_VIEWS * COLUMNS, COLUMNS)
        self.state_size = 2 * _MEAN_SIZE + self.baselines.state_size
        self.register_buffer("centre", torch.zeros(COLUMNS))
        self.register_buffer("spread", torch.ones(COLUMNS))
        # Running means that count as familiar: the training data's, and one sleeper's own.
        self.register_buffer("familiar", torch.zeros(2, EEG_COLUMNS))
        self.register_buffer("whitening", torch.zeros(EEG_COLUMNS, EEG_COLUMNS))

    def forward(self, arrays: Arrays, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        present = arrays["present"]
        known = present @ _ROLE_OF_COLUMN.to(present.device)
        rows = (_rows(arrays) - self.centre) / self.spread * known
        oldest, previous, row = _by_age(rows)
        oldest_known, previous_known, now = _by_age(known)

        if state is None:
            state = rows.new_zeros(len(rows), self.state_size)
        sizes = [_MEAN_SIZE, _MEAN_SIZE, self.baselines.state_size]
        long, short, by_kind = state[:, None].split(sizes, dim=2)
        newest = torch.cat([row, now], dim=2)
        long, short = (
            exponential_sums(newest, long, _LONG_EPOCHS),
            exponential_sums(newest, short, _SHORT_EPOCHS),
        )

        itself = row * _IS_SHAPE.to(row.device)
        changes = (row - previous) * previous_known, (row - oldest) * oldest_known
        views = torch.stack([itself, *changes, row - _mean(long), row - _mean(short)], dim=2)
        warm_up = 2 * torch.exp(long[..., COLUMNS : COLUMNS + 1] / -WARM_UP_EPOCHS)
        gaps = _by_age(1 - present[..., :1])
        views = by_step(views * now[:, :, None], _PLAIN_VIEWS * COLUMNS)
        plain = torch.cat([warm_up, present[:, 2:, 1:], *gaps, views], dim=2)
        from_baselines, by_kind = self.baselines(plain, row, now, by_kind)
        next_state = torch.cat([long, short, by_kind], dim=2)[:, -1]
        return torch.cat([plain, from_baselines], dim=2), next_state

    def novelty(self, state: Tensor) -> Tensor:
        sums, count = state[..., :EEG_COLUMNS], state[..., COLUMNS : COLUMNS + 1]
        offsets = ((sums / (count + 1e-6))[..., None, :] - self.familiar) @ self.whitening
        distance = (offsets * offsets).sum(dim=-1).amin(dim=-1).sqrt()
        return distance * (count[..., 0] > _SETTLED_EPOCHS).float()

    def prepare(self, nights: Sequence[ScoredNight]) -> None:
        """Learn the scale of each column, and how far a night's running mean may stray."""
        rows = [_night_rows(night) for night in nights]
        pooled = np.ma.masked_invalid(np.concatenate(rows))
        self.centre.copy_(torch.from_numpy(pooled.mean(axis=0).filled(0)))
        self.spread.copy_(torch.from_numpy(pooled.std(axis=0).filled(1).clip(min=0.05)))

        means = self._running_means(nights)
        if len(means) > EEG_COLUMNS:
            # The ridge keeps directions in which the training nights hardly vary from dominating.
            covariance = means.T.cov() + 0.03 * torch.eye(EEG_COLUMNS)
            whitening = torch.linalg.cholesky(covariance.inverse())
            reach = ((means - means.mean(dim=0)) @ whitening).norm(dim=1).quantile(0.998)
            self.familiar[:] = means.mean(dim=0)
            self.whitening.copy_(whitening / reach.clamp(min=4))

    def fit_baselines(self, features: Tensor, labels: Tensor) -> None:
        """From some scored steps' features, (steps, FEATURES), once `prepare` has run."""
        from_long_mean = features[:, FLAGS:].unflatten(1, (VIEWS, COLUMNS))[:, 3]
        self.baselines.fit(features[:, : -KINDS * COLUMNS], from_long_mean, labels)

    def add_reference(self, nights: Sequence[ScoredNight]) -> None:
        """Count signals like these as familiar from now on."""
        if len(means := self._running_means(nights)):
            self.familiar[1] = means.mean(dim=0)

    def _running_means(self, nights: Sequence[ScoredNight]) -> Tensor:
        means = []
        for night in nights:
            rows = torch.from_numpy(_night_rows(night)[night.present[:, 0] > 0])
            scaled = ((rows - self.centre) / self.spread)[:, :EEG_COLUMNS]
            running = scaled.cumsum(dim=0) / torch.arange(1, len(rows) + 1)[:, None]
            means.append(running[_SETTLED_EPOCHS::4])
        return torch.cat(means)


class Baselines(nn.Module):
    """Running means of this sleeper's wake, NREM and REM so far tonight.

    A plain running mean depends on how much of each the night has held. Here a linear classifier
    makes a rough guess at each epoch's stage, and the epoch counts towards that guess's baseline.
    """

    weight: Tensor
    bias: Tensor
    typical: Tensor
    kinds: Tensor

    def __init__(self, features: int, columns: int) -> None:
        super().__init__()
        self.columns, self.state_size = columns, KINDS * 2 * columns
        self.register_buffer("weight", torch.zeros(features, len(STAGES)))
        self.register_buffer("bias", torch.zeros(len(STAGES)))
        self.register_buffer("typical", torch.zeros(len(STAGES), columns))  # each stage's offset
        self.register_buffer("kinds", torch.tensor(_KIND_OF_STAGE), persistent=False)

    def forward(
        self, features: Tensor, row: Tensor, known: Tensor, state: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Each row minus each baseline, (batch, steps, KINDS * columns), and the next state."""
        guess = (features @ self.weight + self.bias).softmax(dim=2)
        own = torch.cat([(row - guess @ self.typical) * known, known], dim=2)
        shares = (guess @ self.kinds)[..., None] * own[:, :, None]
        totals = exponential_sums(by_step(shares, self.state_size), state, _LONG_EPOCHS)
        sums, counts = by_step(totals, KINDS, 2 * self.columns).split(self.columns, dim=3)
        overall = sums.sum(dim=2, keepdim=True) / (counts.sum(dim=2, keepdim=True) + 1e-6)
        baselines = (sums + _PRIOR_EPOCHS * overall) / (counts + _PRIOR_EPOCHS)
        distances = (row[:, :, None] - baselines) * known[:, :, None]
        return by_step(distances, KINDS * self.columns), totals

    def fit(self, features: Tensor, offsets: Tensor, labels: Tensor) -> None:
        """Logistic regression. `offsets` are the rows' distances from their night's mean."""
        weight, bias = (torch.zeros_like(t, requires_grad=True) for t in (self.weight, self.bias))
        optimizer = torch.optim.LBFGS([weight, bias], max_iter=40, line_search_fn="strong_wolfe")

        def loss() -> Tensor:
            optimizer.zero_grad()
            cross_entropy = nn.functional.cross_entropy(features @ weight + bias, labels)
            total = cross_entropy + 1e-3 * weight.square().sum()
            total.backward()
            return total

        optimizer.step(loss)
        self.weight, self.bias = weight.detach(), bias.detach()
        guess = (features @ self.weight + self.bias).softmax(dim=1)
        self.typical = guess.T @ offsets / (guess.sum(dim=0)[:, None] + 1e-6)


def exponential_sums(values: Tensor, last: Tensor, memory_epochs: int) -> Tensor:
    """sum[t] = keep * sum[t - 1] + values[t], for (batch, steps, n) after `last`, (batch, 1, n)."""
    keep = 1 - 1 / memory_epochs
    if torch.jit.is_tracing():  # one product, for any number of steps that the runtime gives
        ages = np.arange(1, MAX_STEPS + 1)[:, None] - np.arange(MAX_STEPS + 1)
        decays = torch.tensor(np.float32(keep) ** ages * (ages >= 0), dtype=torch.float32)
        steps = values.shape[1]
        return decays[:steps, : steps + 1] @ torch.cat([last, values], dim=1)
    if values.shape[1] == 1:
        return keep * last + values
    blocks = []
    for block in values.split(_BLOCK_MEMORIES * memory_epochs, dim=1):
        decay = keep ** torch.arange(1, block.shape[1] + 1, device=values.device)[:, None]
        blocks.append(decay * (last + (block / decay).cumsum(dim=1)))
        last = blocks[-1][:, -1:]
    return torch.cat(blocks, dim=1)


_ROLE_OF_COLUMN = torch.eye(2).repeat_interleave(torch.tensor([EEG_COLUMNS, 5]), dim=1)
# The two levels count only as differences, so that the amplifier's gain cannot change a stage.
_IS_SHAPE = torch.tensor([float(column not in (0, EEG_COLUMNS)) for column in range(COLUMNS)])
_MAX_ENTROPY = torch.tensor(WAVELET_LENGTHS).log()


def _rows(arrays: Arrays) -> Tensor:
    """(..., COLUMNS). Only the two levels change with an amplifier's gain."""
    variances = (arrays["wavelet_variance"] + 1e-9).log()
    level = variances[..., 1:5].mean(dim=-1, keepdim=True)
    bands = (arrays["band_share"] + 1e-9).log()
    burstiness = (_MAX_ENTROPY.to(level.device) - arrays["wavelet_entropy"]).clamp(min=0.05).log()
    eog = arrays["eog_log_power"]
    eog_level = eog.mean(dim=-1, keepdim=True)
    band_shape = bands - bands[..., 1:4].mean(dim=-1, keepdim=True)
    return torch.cat(
        [level, variances - level, band_shape, burstiness, eog_level, eog - eog_level], -1
    )


def _night_rows(night: ScoredNight) -> np.ndarray:
    """(epochs, COLUMNS), NaN where unknown."""
    rows = _rows({name: torch.tensor(night.arrays[name][:]) for name in RunningNormalizer.inputs})
    return np.where(night.present @ _ROLE_OF_COLUMN.numpy() > 0, rows.numpy(), np.nan)


def _by_age(epochs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each step's oldest, middle and newest epoch."""
    return epochs[:, :-2], epochs[:, 1:-1], epochs[:, 2:]


def _mean(totals: Tensor) -> Tensor:
    sums, counts = totals.split(COLUMNS, dim=2)
    return sums / (counts + 1e-6)

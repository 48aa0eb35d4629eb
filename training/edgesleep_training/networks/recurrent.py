"""The recurrent network of the default recipe, and the layers that it shares with the student."""

import copy
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from edgesleep.stages import STAGES
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.networks.base import Arrays, Network, Scores
from edgesleep_training.networks.running_features import (
    COLUMNS,
    FEATURES,
    FLAGS,
    VIEWS,
    RunningNormalizer,
)


class DenseLstm(Network):
    """Two dense layers and an LSTM on a summary's features, with a live and a final head."""

    def __init__(self, features: int, width: int, memory: int) -> None:
        super().__init__()
        self.state_size = 2 * memory
        self.first = nn.Linear(features, width)
        self.second = nn.Linear(width, width)
        self.lstm = nn.LSTM(width, memory, batch_first=True)
        self.heads = nn.Linear(width + memory, 2 * len(STAGES))

    @property
    def trains_on_whole_nights(self) -> bool:
        return not self.inputs

    def embed(self, arrays: Arrays) -> Tensor:
        """(batch, steps, width): the LSTM's input."""
        hidden = silu(self.first(arrays["summary"]))
        return hidden + silu(self.second(hidden))

    def forward(self, arrays: Arrays, state: Tensor | None = None) -> Scores:
        hidden = self.dropped_out(self.embed(arrays))
        before = None if state is None else tuple(h.contiguous() for h in state[None].chunk(2, 2))
        lstm_output, after = self.lstm(hidden, before)
        final, live = self.heads(torch.cat([hidden, lstm_output], dim=2)).chunk(2, dim=2)
        return Scores(final, live, torch.cat(after, dim=2)[0])

    def dropped_out(self, hidden: Tensor) -> Tensor:
        return hidden


class Recurrent(DenseLstm):
    """A DenseLstm on per-epoch descriptors.

    Training data hold few sleepers, so it trains under input noise. `noise` is drawn for each
    epoch. `offset`, `stretch` and `dropout` are drawn once per sequence, so that each sequence
    looks like a new sleeper.
    """

    summary: RunningNormalizer

    def __init__(
        self,
        width: int = 96,
        memory: int = 48,
        noise: float = 0.03,
        offset: float = 0.1,
        stretch: float = 0.05,
        dropout: float = 0.15,
    ) -> None:
        super().__init__(FEATURES, width, memory)
        self.summary = RunningNormalizer()
        self.noise, self.offset, self.stretch, self.dropout = noise, offset, stretch, dropout

    def prepare(self, nights: Sequence[ScoredNight]) -> None:
        self.summary.prepare(nights)

    def add_reference(self, nights: Sequence[ScoredNight]) -> None:
        self.summary.add_reference(nights)

    def embed(self, arrays: Arrays) -> Tensor:
        features = self._add_input_noise(arrays["summary"]) if self.training else arrays["summary"]
        return super().embed({"summary": features})

    def dropped_out(self, hidden: Tensor) -> Tensor:
        if not self.training:
            return hidden
        return hidden * nn.functional.dropout(torch.ones_like(hidden[:, :1]), self.dropout)

    @classmethod
    def side_by_side(cls, members: Sequence[Network]) -> nn.Module:
        if cls is not Recurrent:
            return super().side_by_side(members)
        return BatchedMembers([member for member in members if isinstance(member, Recurrent)])

    def _add_input_noise(self, features: Tensor) -> Tensor:
        views = features[..., FLAGS:].unflatten(2, (VIEWS, COLUMNS))
        stretch, offset = torch.randn(2, len(views), 1, 1, COLUMNS, device=views.device)
        noisy = views * (1 + self.stretch * stretch) + self.noise * torch.randn_like(views)
        noisy[:, :, :1] += self.offset * offset  # a constant cancels in the other views
        return torch.cat([features[..., :FLAGS], (noisy * (views != 0)).flatten(2)], dim=2)


class BatchedMembers(nn.Module):
    """Many DenseLstms on the same features, with one batched product for each dense layer."""

    def __init__(self, members: Sequence[DenseLstm]) -> None:
        super().__init__()
        self.first = _BatchedLinear([member.first for member in members])
        self.second = _BatchedLinear([member.second for member in members])
        self.heads = _BatchedLinear([member.heads for member in members])
        lstms = [copy.deepcopy(member.lstm) for member in members]
        for lstm in lstms:
            lstm.batch_first = False  # as in ONNX, which saves a transposition each way
            lstm.flatten_parameters()
        self.lstms, self.memory = nn.ModuleList(lstms), lstms[0].hidden_size

    def forward(self, arrays: Arrays, states: Tensor) -> Scores:
        count = len(self.lstms)
        hidden = silu(self.first(arrays["summary"]))
        hidden = hidden + silu(self.second(hidden))
        before = states.reshape(2 * count, 1, self.memory).split(1)
        outputs, after = [], []
        for at, (lstm, own) in enumerate(zip(self.lstms, hidden[:, :, None].unbind(), strict=True)):
            output, state = lstm(own, before[2 * at : 2 * at + 2])
            outputs.append(output)
            after += state
        lstm_output = torch.cat(outputs).reshape(count, -1, self.memory)
        final, live = self.heads(torch.cat([hidden, lstm_output], dim=2)).split(len(STAGES), dim=2)
        return Scores(final, live, torch.cat(after).reshape(count, -1))


class _BatchedLinear(nn.Module):
    """A linear layer for each member: (members, steps, inputs) to (members, steps, outputs)."""

    def __init__(self, layers: Sequence[nn.Linear]) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.stack([layer.weight.detach().T for layer in layers]))
        self.bias = nn.Parameter(torch.stack([layer.bias.detach()[None] for layer in layers]))

    def forward(self, inputs: Tensor) -> Tensor:
        return inputs @ self.weight + self.bias

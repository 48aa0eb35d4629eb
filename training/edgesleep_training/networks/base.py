"""What the trainer and the exporter ask of a network."""

import copy
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import torch
from torch import Tensor, nn

from edgesleep_training.data.night import ScoredNight

# The front end's arrays and "present", each (batch, epochs, ...) and zero where unusable.
Arrays = Mapping[str, Tensor]


class Scores(NamedTuple):
    """A network's output. Step i sees epochs i to i + context - 1."""

    final: Tensor  # (batch, steps, 5) logits for the epoch `lookahead_epochs` before the newest
    live: Tensor | None = None  # the same for the newest epoch
    state: Tensor | None = None  # (batch, state_size), after the last step


class Network(nn.Module):
    """The base class of every network. An instance is one member of a bag."""

    context_epochs = 3
    lookahead_epochs = 1
    roles: tuple[str, ...] = ("eeg", "eog")
    inputs: tuple[str, ...] = ()  # the front end's arrays that `forward` reads
    state_size = 0
    shared_modules: tuple[str, ...] = ()  # the same in all members of a bag, so stored only once
    summary: "Summary | None"

    def __init__(self) -> None:
        super().__init__()
        self.summary = None

    @property
    def device(self) -> torch.device:
        return next(chain(self.parameters(), self.buffers())).device

    @property
    def trains_on_whole_nights(self) -> bool:
        """Whether the network is small enough to be tuned on whole nights, without batches."""
        return False

    def prepare(self, nights: Sequence[ScoredNight]) -> None:
        """Take whatever statistics the network needs from its training nights."""

    def add_reference(self, nights: Sequence[ScoredNight]) -> None:
        """Count signals like these as known from now on, if the network measures novelty."""

    def without_student(self) -> "Network":
        """The descriptor network of a joint network. Any other network returns itself."""
        return self

    def first_filters(self) -> list[Tensor]:
        """The (filters, taps) of each convolution that reads the EEG's waveform."""
        return []

    def first_templates(self) -> list[Tensor]:
        """What each of `first_filters` started from. It is zero if that was not learned."""
        return [torch.zeros_like(filters) for filters in self.first_filters()]

    def regularization(self) -> Tensor | float:
        """A term that training adds to the loss."""
        return 0.0

    def clone(self) -> "Network":
        """A copy whose recurrent layers have their weights in one block again, as cuDNN needs."""
        network = copy.deepcopy(self)
        for module in network.modules():
            if isinstance(module, nn.RNNBase):
                module.flatten_parameters()
        return network

    def forward(self, arrays: Arrays, state: Tensor | None = None) -> Scores:
        """With a summary, `arrays["summary"]` is its (batch, steps, features) output."""
        raise NotImplementedError

    @classmethod
    def side_by_side(cls, members: Sequence["Network"]) -> nn.Module:
        """For export: takes a batch of one, and gives Scores whose batch axis is the members."""
        return OneByOne(members)


class OneByOne(nn.ModuleList):
    """Any networks in turn. Traced, they take one step at a time, as their shapes are fixed."""

    def forward(self, arrays: Arrays, states: Tensor | None = None) -> Scores:
        scores = [
            member(arrays, None if states is None else states[number : number + 1])
            for number, member in enumerate(self)
        ]
        final, live, state = (
            None if parts[0] is None else torch.cat(parts) for parts in zip(*scores, strict=True)
        )
        assert final is not None
        return Scores(final, live, state)


def windows(epochs: Tensor, context_epochs: int) -> Tensor:
    """What each step sees: (batch, epochs, ...) to (batch, steps, context, ...)."""
    steps = int(epochs.shape[1]) - context_epochs + 1
    return torch.stack([epochs[:, i : i + steps] for i in range(context_epochs)], dim=2)


def each(layers: Callable[[Tensor], Tensor], sequences: Tensor) -> Tensor:
    """Apply to each element of (batch, length, ...) layers that know only a batch axis."""
    batch, length = map(int, sequences.shape[:2])
    return layers(sequences.flatten(0, 1)).reshape(batch, length, -1)


def by_step(values: Tensor, *shape: int) -> Tensor:
    """Reshape to (batch, steps, *shape), in a way that leaves a traced graph's steps open."""
    return values.reshape(len(values), -1, *shape)


class Summary(nn.Module):
    """Running features, which depend on the whole night so far.

    They are fitted before training and then stay fixed, so the members of a bag share them.
    Training runs a summary over a night from its start, and only then cuts out short sequences.
    """

    inputs: tuple[str, ...]
    state_size: int

    def forward(self, arrays: Arrays, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """(batch, steps, features), and the state after the last step."""
        raise NotImplementedError

    def fit_baselines(self, features: Tensor, labels: Tensor) -> None:
        """Fit what depends on the stages, from the (steps, features) of some scored steps."""
        raise NotImplementedError

    def novelty(self, state: Tensor) -> Tensor:
        """(...,) from (..., state): over 1 where the night so far is unlike the training data."""
        raise NotImplementedError

"""The shipped network: each member joins the student with a network on descriptors.

The student knows many recorders, through its teachers. The descriptor network knows one, but it
learnt from experts' scorings and from a real EOG. Their errors differ, so the two are averaged.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from edgesleep_training.networks import running_features, student
from edgesleep_training.networks.base import Arrays, Network, Scores
from edgesleep_training.networks.recurrent import BatchedMembers, Recurrent
from edgesleep_training.networks.running_features import RunningNormalizer
from edgesleep_training.networks.student import (
    SPECTROGRAMS,
    Encoder,
    LevelStatistics,
    RunningStatistics,
    StudentHead,
)

# The descriptor network needs to have seen wake and sleep. Its share takes this long to grow.
_GROWTH_EPOCHS = 120
_SIZES = [running_features.FEATURES, student.FEATURES, 1, 1]


class JointSummary(RunningNormalizer):
    """The descriptors' features, the encoder's, and what each of the two counts for."""

    inputs = (*RunningNormalizer.inputs, *SPECTROGRAMS)

    def __init__(self, statistics: type[RunningStatistics]) -> None:
        super().__init__()
        self.encoder = Encoder(statistics)
        self._state_sizes = [self.state_size, self.encoder.state_size]
        self.state_size = sum(self._state_sizes)

    def forward(self, arrays: Arrays, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        if state is None:
            state = arrays["present"].new_zeros(len(arrays["present"]), self.state_size)
        own_state, encoder_state = state.split(self._state_sizes, dim=1)
        described, own_state = super().forward(arrays, own_state)
        # A descriptor table has no spectrogram, and gives zeros in its place.
        seen = (arrays[SPECTROGRAMS[0]][:, :, 0].abs().sum(dim=2, keepdim=True) > 0).float()
        has_spectrogram = torch.maximum(seen[:, 1:-1], seen[:, 2:])
        if torch.jit.is_tracing() or seen.any():
            encoded, encoder_state = self.encoder(arrays, encoder_state)
        else:
            encoded = described.new_zeros(*described.shape[:2], student.FEATURES)
        grown = 1 - (described[..., :1] / 2) ** (running_features.WARM_UP_EPOCHS / _GROWTH_EPOCHS)
        features = torch.cat([described, encoded, has_spectrogram, grown], dim=2)
        return features, torch.cat([own_state, encoder_state], dim=1)


class Joint(Recurrent):
    """A Recurrent, under the same names, with a student's head beside it."""

    shared_modules = ("summary.encoder",)
    statistics: type[RunningStatistics] = LevelStatistics
    # The descriptor network has not learnt to bear faults, so it must not outvote the student.
    descriptor_share = 1 / 5
    summary: JointSummary

    def __init__(self, **recurrent: Any) -> None:
        super().__init__(**recurrent)
        self._recurrent_settings = recurrent
        self.summary = JointSummary(self.statistics)
        self.student = StudentHead()
        self.descriptor_logit = nn.Parameter(torch.tensor(self.descriptor_share).logit())
        self.state_sizes = [self.state_size, self.student.state_size]
        self.state_size = sum(self.state_sizes)

    def forward(self, arrays: Arrays, state: Tensor | None = None) -> Scores:
        described, encoded, has_spectrogram, grown = arrays["summary"].split(_SIZES, dim=2)
        states = (None, None) if state is None else state.split(self.state_sizes, dim=1)
        return _average(
            super().forward({"summary": described}, states[0]),
            self.student({"summary": encoded}, states[1]),
            has_spectrogram * (1 - grown * self.descriptor_logit.sigmoid()),
        )

    def without_student(self) -> Recurrent:
        recurrent = Recurrent(**self._recurrent_settings)
        recurrent.load_state_dict(self.state_dict(), strict=False)
        return recurrent.train(self.training)

    @classmethod
    def side_by_side(cls, members: Sequence[Network]) -> nn.Module:
        return _BatchedJoints([member for member in members if isinstance(member, Joint)])


class FirstJoint(Joint):
    """The Joint of version 0.2.0, on which users' profiles are built."""

    statistics = RunningStatistics
    descriptor_share = 1 / 3


class _BatchedJoints(nn.Module):
    def __init__(self, members: Sequence[Joint]) -> None:
        super().__init__()
        self.described = BatchedMembers(members)
        self.students = BatchedMembers([member.student for member in members])
        shares = torch.stack([member.descriptor_logit.detach().sigmoid() for member in members])
        self.shares, self.state_sizes = nn.Parameter(shares[:, None, None]), members[0].state_sizes

    def forward(self, arrays: Arrays, states: Tensor) -> Scores:
        described, encoded, has_spectrogram, grown = arrays["summary"].split(_SIZES, dim=2)
        own, students = states.split(self.state_sizes, dim=1)
        return _average(
            self.described({"summary": described}, own),
            self.students({"summary": encoded}, students),
            has_spectrogram * (1 - grown * self.shares),
        )


def _average(described: Scores, students: Scores, student_share: Tensor) -> Scores:
    """The weighted mean of the two networks' probabilities, as logits."""

    def mean(first: Tensor | None, second: Tensor | None) -> Tensor:
        assert first is not None and second is not None
        first, second = first.float().softmax(dim=2), second.float().softmax(dim=2)
        return (first + student_share * (second - first) + 1e-7).log()

    assert described.state is not None and students.state is not None
    return Scores(
        mean(described.final, students.final),
        mean(described.live, students.live),
        torch.cat([described.state, students.state], dim=1),
    )

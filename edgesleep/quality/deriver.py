"""Form and judge a derivation from its electrodes, leaving the bad ones out of a mean."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgesleep.dsp.conditioning import RATE_HZ
from edgesleep.montage.derivations import Derivation
from edgesleep.quality.checks import NOT_EEG, Quality
from edgesleep.quality.judge import Judge
from edgesleep.quality.traces import ConditionedBlock, Electrode, Trace, either, judge_block

# Above this correlation between the two sides, subtracting one from the other lessens the noise.
_CORRELATED_ABOVE = 0.5
_ALIKE_RATIO = 1.25
_COMMON_MODE_EPOCHS = 9


class Derived(NamedTuple):
    """One epoch of a derivation."""

    trace: Trace
    derivation: Derivation  # the electrodes that it was made from
    common_mode: frozenset[int] = frozenset()  # those whose noise the other side has too


class Deriver:
    """Forms and judges one derivation, epoch after epoch."""

    def __init__(self, derivation: Derivation, electrodes: Mapping[int, Electrode], *, eye: bool):
        self.derivation = derivation
        first = electrodes[derivation.plus[0]]
        self._channel = first.channel
        self._is_single = derivation == Derivation(derivation.plus[:1]) and first.judge.eye == eye
        self.judge = first.judge if self._is_single else Judge(eye=eye)
        self._in_use = derivation
        self._suspect: set[int] = set()  # the electrodes that were suspect in the last epoch
        # For each noisy electrode: whether its newest epochs shared their noise with the others.
        self._shared: dict[int, deque[bool]] = {
            index: deque(maxlen=_COMMON_MODE_EPOCHS) for index in derivation.electrodes
        }

    def derive(
        self, blocks: Mapping[int, ConditionedBlock], traces: Mapping[int, Sequence[Trace]]
    ) -> list[Derived]:
        """The derivation's epochs, from the conditioned and the judged epochs of each electrode."""
        if self._is_single:
            return [Derived(trace, self.derivation) for trace in traces[self.derivation.plus[0]]]
        first = blocks[self.derivation.plus[0]]
        samples_uv, hum_uv = np.zeros_like(first.samples_uv), np.zeros_like(first.hum_uv)
        block = ConditionedBlock(first.first_epoch, samples_uv, hum_uv, [], [])
        used, common_modes, forget = [], [], []
        for row in range(len(samples_uv)):
            now = {index: traces[index][row] for index in self.derivation.electrodes}
            common_modes.append(frozenset(i for i in now if self._has_common_mode_noise(i, now)))
            for index in common_modes[-1]:
                now[index] = replace(now[index], quality=Quality.OK, commands=())
            forget.append(self._choose_electrodes(now))
            used.append(self._in_use)
            _add_row(block, row, self._in_use, blocks)
        judged = judge_block(block, self.judge, self._channel, forget)
        return list(map(Derived, judged, used, common_modes))

    def _choose_electrodes(self, now: Mapping[int, Trace]) -> int:
        """Choose those of each mean. Returns how many earlier epochs a dropped one has spoilt."""
        suspect = {index for index, trace in now.items() if trace.quality is Quality.SUSPECT}
        doubted, self._suspect = suspect & self._suspect, suspect
        plus, minus = (_best_of(side, now, doubted) for side in self.derivation.sides)
        before, self._in_use = self._in_use, Derivation(plus, minus)
        dropped = set(before.electrodes) - set(self._in_use.electrodes)
        return max((max(now[i].rejected_before, int(i in doubted)) for i in dropped), default=0)

    def _has_common_mode_noise(self, index: int, now: Mapping[int, Trace]) -> bool:
        """Does this electrode look like noise only because of what both sides pick up?

        A loose electrode has noise of its own. Noise from the reference moves with the other side,
        and muscle gives most of the electrodes the same size.
        """
        trace, history = now[index], self._shared[index]
        plus, minus = self.derivation.sides
        noisy = trace.quality in NOT_EEG or trace.quality is Quality.SUSPECT
        if not (noisy and minus):
            history.clear()
            return False
        others = {i: other for i, other in now.items() if i != index}
        opposite = [others[i] for i in (minus if index in plus else plus) if i != index]
        correlated = any(_slope_correlation(trace, other) > _CORRELATED_ABOVE for other in opposite)
        alike = sum(_are_alike(trace, other) for other in others.values())
        history.append(correlated or 2 * alike > len(others))
        return 2 * sum(history) >= len(history)


def _are_alike(one: Trace, other: Trace) -> bool:
    """Do the two have nearly the same amplitude and slope?"""
    assert one.measures and other.measures
    ratios = np.divide(one.measures[:2], other.measures[:2])
    return bool(np.abs(np.log(ratios)).max() < np.log(_ALIKE_RATIO))


def _slope_correlation(one: Trace, other: Trace) -> float:
    """The median over 2 s windows, which ignores a movement. Slopes stress noise over EEG."""
    if one.recorded_uv is None or other.recorded_uv is None:
        return 0.0
    slopes = np.diff(np.reshape([one.recorded_uv, other.recorded_uv], (2, -1, 2 * RATE_HZ)))
    norms = np.linalg.norm(slopes, axis=2).prod(axis=0)
    return float(np.median(np.nan_to_num(np.vecdot(*slopes) / norms)))


def _add_row(
    derived: ConditionedBlock,
    row: int,
    derivation: Derivation,
    blocks: Mapping[int, ConditionedBlock],
) -> None:
    """Add one epoch to a derivation. Conditioning is linear, so it can come before the sum."""
    fault = lost = None
    for sign, side in zip((1, -1), derivation.sides, strict=True):
        for block in (blocks[index] for index in side):
            derived.samples_uv[row] += sign / len(side) * block.samples_uv[row]
            derived.hum_uv[row] += sign / len(side) * block.hum_uv[row]
            fault, lost = fault or block.faults[row], either(lost, block.lost[row])
    derived.faults.append(fault)
    derived.lost.append(lost)


def _best_of(
    side: tuple[int, ...], traces: Mapping[int, Trace], doubted: set[int]
) -> tuple[int, ...]:
    """The electrodes of a mean that are in the best state. `doubted` ones were suspect twice.

    If none looks like EEG, all that give a signal stay: what they share may cancel.
    """
    if len(side) < 2:
        return side

    def rank(index: int) -> int:
        trace = traces[index]
        return int(index in doubted) if trace.usable else 2 + (trace.recorded_uv is None)

    lowest = min(map(rank, side))
    return tuple(index for index in side if rank(index) == lowest)

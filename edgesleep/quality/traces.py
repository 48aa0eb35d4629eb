"""From the raw samples of electrodes to judged epochs of their derivations, a block at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import median_low

import numpy as np

from edgesleep.dsp.conditioning import EPOCH_SAMPLES, Conditioner, Phasors
from edgesleep.montage.derivations import Derivation
from edgesleep.quality.checks import (
    Quality,
    has_some_hum,
    is_plainly_sound,
    is_too_coarse,
    judge_amplitude,
    judge_raw,
)
from edgesleep.quality.judge import AS_USUAL, Judge, Memory, is_far_above
from edgesleep.quality.measures import Measures, measure, power_by_second
from edgesleep.quality.repair import Seconds, bridge_losses, find_movements, replace_by_reflection
from edgesleep.signals import Channel, Floats

_SILENCE_UV = np.zeros(EPOCH_SAMPLES, dtype=np.float32)


@dataclass(frozen=True, slots=True)
class Trace:
    """One epoch of one electrode or derivation."""

    samples_uv: Floats  # (3000,) at 100 Hz, as a model gets them; all zero unless usable
    quality: Quality
    sd_uv: float = 0.0
    memory: Memory = AS_USUAL
    recorded_uv: Floats | None = None  # the same, also if it is junk, and with any movement
    measures: Measures | None = None
    covered: Seconds | None = None  # the seconds that were replaced

    @property
    def usable(self) -> bool:
        return self.quality.usable


NO_TRACE = Trace(_SILENCE_UV, Quality.MISSING)


@dataclass(frozen=True)
class ConditionedBlock:
    """Some epochs of one electrode or derivation, conditioned but not yet judged."""

    samples_uv: Floats  # (epochs, 3000)
    hum_uv: Phasors  # (epochs, frequencies)
    faults: list[Quality | None]  # of the raw samples
    lost: list[Seconds | None]


class Electrode:
    """Checks, repairs, conditions and judges one channel."""

    def __init__(self, channel: Channel, *, eye: bool) -> None:
        self.channel = channel
        self.judge = Judge(eye=eye)
        self._conditioner = Conditioner(channel.rate_hz)
        self._lead_in_uv: Floats | None = None

    def condition(self, epochs_uv: Floats) -> ConditionedBlock:
        """Take the next (epochs, samples) of raw signal. They are repaired in place."""
        faults: list[Quality | None] = [None] * len(epochs_uv)
        lost: list[Seconds | None] = [None] * len(epochs_uv)
        lead_ins_uv = []
        for row, sound in enumerate(is_plainly_sound(epochs_uv)):
            raw_uv = epochs_uv[row]
            if not sound:
                faults[row], lost[row] = self._check_and_bridge(raw_uv)
            lead_ins_uv.append(self._lead_in_uv)
            absurd = faults[row] or abs(raw_uv[-1] - raw_uv[-2]) > 1e6  # it would ring on and on
            self._lead_in_uv = None if absurd else raw_uv[-self._conditioner.lead_in_samples :]
        return ConditionedBlock(*self._conditioner.block(epochs_uv, lead_ins_uv), faults, lost)

    def _check_and_bridge(self, raw_uv: Floats) -> tuple[Quality | None, Seconds | None]:
        quality = judge_raw(raw_uv, self.channel)
        if quality is Quality.OK:
            return None, bridge_losses(raw_uv, self.channel.rate_hz)
        # A signal smaller than a file's steps looks flat or clipped, but it still changes.
        steps = np.ptp(raw_uv) / (self.channel.step_uv or np.nan)
        coarse = 0 < steps < 8 and is_too_coarse(0, self.channel)
        raw_uv[:] = 0
        return Quality.TOO_COARSE if coarse else quality, None


def judge_block(
    block: ConditionedBlock,
    judge: Judge,
    channel: Channel,
    forget: Sequence[int] = (),
) -> list[Trace]:
    """Cover movements, measure and judge. `forget` says, by row, what the judge must unlearn."""
    samples_uv, power = block.samples_uv, power_by_second(block.samples_uv)
    sds_uv = np.sqrt(power[:, 0].mean(axis=1)).tolist()
    movements = [None] * len(power) if judge.eye else find_movements(power)
    covered: list[Seconds | None] = [None] * len(power)
    for row, spoilt in enumerate(map(_either, movements, block.lost)):
        if spoilt is not None:
            samples_uv = samples_uv.copy() if samples_uv is block.samples_uv else samples_uv
            if replace_by_reflection(samples_uv[row], spoilt):
                covered[row], power[row] = spoilt, power_by_second(samples_uv[row : row + 1])[0]

    traces = []
    hum_uv = np.sqrt(np.vecdot(block.hum_uv, block.hum_uv).real)
    for row, measures in enumerate(measure(samples_uv, power, hum_uv)):
        if forget and forget[row]:
            judge.forget(forget[row])
        fault = block.faults[row] or _fault_of_scale(measures, channel)
        quality, memory = judge(fault or measures)
        if forget and forget[row] > memory.forget_before:
            memory = replace(memory, forget_before=forget[row])
        moved = covered[row] is not None and movements[row] is not None
        if moved and quality is Quality.OK:
            quality = Quality.MOVEMENT
        staged_uv = samples_uv[row] if quality.usable else _SILENCE_UV
        recorded_uv = None if fault else block.samples_uv[row]
        sd_uv = sds_uv[row] if sds_uv[row] < np.inf else np.inf
        traces.append(Trace(staged_uv, quality, sd_uv, memory, recorded_uv, measures, covered[row]))
    return traces


def electrode_quality(trace: Trace) -> Quality:
    """As the trace's quality, with a warning of hum that staging can still bear."""
    hums = trace.measures and has_some_hum(trace.measures.hum_uv, trace.measures.amplitude_uv)
    return Quality.SOME_HUM if hums and trace.usable else trace.quality


class Deriver:
    """Forms and judges one derivation. A mean leaves out the electrodes that have gone bad."""

    def __init__(self, derivation: Derivation, electrodes: Mapping[int, Electrode], *, eye: bool):
        self.derivation = derivation
        first = electrodes[derivation.plus[0]]
        self._channel = first.channel
        self._is_single = derivation == Derivation(derivation.plus[:1]) and first.judge.eye == eye
        self.judge = first.judge if self._is_single else Judge(eye=eye)
        self._in_use = derivation
        self._suspect: set[int] = set()  # the electrodes that were, in the last epoch

    def derive(
        self, blocks: Mapping[int, ConditionedBlock], traces: Mapping[int, Sequence[Trace]]
    ) -> list[tuple[Trace, Derivation]]:
        """Each epoch, with the electrodes that it was made from."""
        first = self.derivation.plus[0]
        if self._is_single:
            return [(trace, self.derivation) for trace in traces[first]]
        samples_uv = np.zeros_like(blocks[first].samples_uv)
        block = ConditionedBlock(samples_uv, np.zeros_like(blocks[first].hum_uv), [], [])
        used, forget = [], []
        for row in range(len(samples_uv)):
            now = {index: traces[index][row] for index in self.derivation.electrodes}
            suspect = {index for index, trace in now.items() if trace.quality is Quality.SUSPECT}
            doubted, self._suspect = suspect & self._suspect, suspect
            plus, minus = self.derivation.plus, self.derivation.minus
            sides = _best_of(plus, now, doubted), _best_of(minus, now, doubted)
            before, self._in_use = self._in_use, Derivation(*sides)
            # Junk that is recognised only now was part of the mean until now.
            dropped = set(before.electrodes) - set(self._in_use.electrodes)
            late = (max(now[index].memory.junk_before, int(index in doubted)) for index in dropped)
            forget.append(max(late, default=0))
            used.append(self._in_use)
            _add_row(block, row, self._in_use, blocks)
        return list(zip(judge_block(block, self.judge, self._channel, forget), used, strict=True))


def _add_row(
    derived: ConditionedBlock,
    row: int,
    derivation: Derivation,
    blocks: Mapping[int, ConditionedBlock],
) -> None:
    """Conditioning is linear, so a derivation can be made from conditioned electrodes."""
    fault = lost = None
    for sign, side in ((1, derivation.plus), (-1, derivation.minus)):
        for block in (blocks[index] for index in side):
            derived.samples_uv[row] += sign / len(side) * block.samples_uv[row]
            derived.hum_uv[row] += sign / len(side) * block.hum_uv[row]
            fault, lost = fault or block.faults[row], _either(lost, block.lost[row])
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
        if not (trace := traces[index]).usable:
            return 3 + (trace.recorded_uv is None)
        return 2 if trace.memory.outlier else int(index in doubted)

    lowest = min(map(rank, side))
    best = {index: traces[index].measures for index in side if rank(index) == lowest}
    # One that has been far larger than the others from the start is no outlier to its own judge.
    sound = [m for i, m in best.items() if m and traces[i].quality is not Quality.SUSPECT]
    if lowest or not sound:
        return tuple(best)
    amplitude_uv = median_low([measures.amplitude_uv for measures in sound])
    slope_uv = median_low([measures.slope_uv for measures in sound])
    return tuple(
        index
        for index, m in best.items()
        if m and not is_far_above(m.amplitude_uv / amplitude_uv, m.slope_uv / slope_uv)
    )


def _fault_of_scale(measures: Measures, channel: Channel) -> Quality | None:
    if measures.amplitude_uv == 0:  # two electrodes are bridged
        return Quality.FLAT
    if (quality := judge_amplitude(measures.amplitude_uv)) is not Quality.OK:
        return quality
    return Quality.TOO_COARSE if is_too_coarse(measures.slope_uv, channel) else None


def _either(one: Seconds | None, other: Seconds | None) -> Seconds | None:
    return other if one is None else one if other is None else one | other

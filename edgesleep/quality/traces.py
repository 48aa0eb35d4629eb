"""From the raw samples of an electrode to its judged epochs, a block at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from edgesleep.dsp.conditioning import EPOCH_SAMPLES, Conditioner, Phasors
from edgesleep.quality.checks import (
    Quality,
    has_some_hum,
    is_plainly_sound,
    is_too_coarse,
    judge_raw,
    judge_scale,
)
from edgesleep.quality.judge import HistoryUpdate, Judge
from edgesleep.quality.ledger import Command, Forget, Reject, Restart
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
    commands: tuple[Command, ...] = ()  # as they would be if only this signal were staged
    outlier: bool = False  # far from the night's level
    recorded_uv: Floats | None = None  # the same, also if it is artefact, and with any movement
    measures: Measures | None = None
    replaced: Seconds | None = None  # the seconds in which a movement or a loss was repaired

    @property
    def usable(self) -> bool:
        return self.quality.usable

    @property
    def rejected_before(self) -> int:
        """The number of earlier epochs that had this one's fault already."""
        return sum(len(c.epochs) for c in self.commands if isinstance(c, Reject))


NO_TRACE = Trace(_SILENCE_UV, Quality.MISSING)


@dataclass(frozen=True)
class ConditionedBlock:
    """Some epochs of one electrode or derivation, conditioned but not yet judged."""

    first_epoch: int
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

    def condition(self, first_epoch: int, epochs_uv: Floats) -> ConditionedBlock:
        """Take the next (epochs, samples) of raw signal. They are repaired in place."""
        faults: list[Quality | None] = [None] * len(epochs_uv)
        lost: list[Seconds | None] = [None] * len(epochs_uv)
        lead_ins_uv = []
        for row, sound in enumerate(is_plainly_sound(epochs_uv)):
            raw_uv = epochs_uv[row]
            if not sound:
                faults[row], lost[row] = check_and_bridge(raw_uv, self.channel)
            lead_ins_uv.append(self._lead_in_uv)
            absurd = faults[row] or abs(raw_uv[-1] - raw_uv[-2]) > 1e6  # it would ring on and on
            self._lead_in_uv = None if absurd else raw_uv[-self._conditioner.lead_in_samples :]
        samples_uv, hum_uv = self._conditioner.block(epochs_uv, lead_ins_uv)
        return ConditionedBlock(first_epoch, samples_uv, hum_uv, faults, lost)


def check_and_bridge(raw_uv: Floats, channel: Channel) -> tuple[Quality | None, Seconds | None]:
    """The fault of some raw samples, and the seconds with a long loss. Repairs them in place."""
    quality = judge_raw(raw_uv, channel)
    if quality is Quality.OK:
        return None, bridge_losses(raw_uv, channel.rate_hz)
    # A signal smaller than a file's steps looks flat or clipped, but it still changes.
    steps = np.ptp(raw_uv) / (channel.step_uv or np.nan)
    coarse = 0 < steps < 8 and is_too_coarse(0, channel)
    raw_uv[:] = 0
    return Quality.TOO_COARSE if coarse else quality, None


def hum_rms_uv(hum_uv: Phasors) -> Floats:
    """The RMS of each row's hum, from its Fourier coefficients."""
    return np.sqrt(np.vecdot(hum_uv, hum_uv).real)


def judge_block(
    block: ConditionedBlock,
    judge: Judge,
    channel: Channel,
    forget: Sequence[int] = (),
) -> list[Trace]:
    """Repair movements, measure and judge.

    `forget` gives, for each row, a number of earlier epochs that the judge and the model forget.
    """
    samples_uv, power = block.samples_uv, power_by_second(block.samples_uv)
    sds_uv = np.sqrt(power[:, 0].mean(axis=1)).tolist()
    movements = [None] * len(power) if judge.eye else find_movements(power)
    replaced: list[Seconds | None] = [None] * len(power)
    for row, bad_seconds in enumerate(map(either, movements, block.lost)):
        if bad_seconds is not None:
            samples_uv = samples_uv.copy() if samples_uv is block.samples_uv else samples_uv
            if replace_by_reflection(samples_uv[row], bad_seconds):
                replaced[row] = bad_seconds
                power[row] = power_by_second(samples_uv[row : row + 1])[0]

    traces = []
    for row, measures in enumerate(measure(samples_uv, power, hum_rms_uv(block.hum_uv))):
        if forgotten := forget[row] if forget else 0:
            judge.forget(forgotten)
        gross = block.faults[row] or judge_scale(measures.amplitude_uv, measures.slope_uv, channel)
        quality, update = judge(measures if gross is Quality.OK else gross)
        if quality is Quality.OK and replaced[row] is not None and movements[row] is not None:
            quality = Quality.MOVEMENT
        traces.append(
            Trace(
                samples_uv[row] if quality.usable else _SILENCE_UV,
                quality,
                sd_uv=sds_uv[row] if sds_uv[row] < np.inf else np.inf,
                commands=tuple(_commands(block.first_epoch + row, quality, update, forgotten)),
                outlier=update.outlier,
                recorded_uv=block.samples_uv[row] if gross is Quality.OK else None,
                measures=measures,
                replaced=replaced[row],
            )
        )
    return traces


def _commands(
    index: int, quality: Quality, update: HistoryUpdate, forgotten: int
) -> Iterator[Command]:
    if forgotten:
        yield Forget(range(max(index - forgotten, 0), index))
    if update.rejected_before:
        yield Reject(range(index - update.rejected_before, index), quality)
    if update.outlier:
        yield Forget(range(index, index + 1))
    if update.restart:
        yield Restart(index + 1 - update.restart)


def electrode_quality(trace: Trace) -> Quality:
    """As the trace's quality, with a warning of hum that staging can still bear."""
    hums = trace.measures and has_some_hum(trace.measures.hum_uv, trace.measures.amplitude_uv)
    return Quality.SOME_HUM if hums and trace.usable else trace.quality


def either(one: Seconds | None, other: Seconds | None) -> Seconds | None:
    """The seconds that are marked in one or in the other."""
    return other if one is None else one if other is None else one | other

"""From the raw samples of an electrode to its judged epochs, a block at a time."""

from collections.abc import Sequence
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
from edgesleep.quality.classifier import shipped_classifier
from edgesleep.quality.judge import Judge, Measures
from edgesleep.quality.ledger import Command, Forget, Reject
from edgesleep.quality.repair import (
    Seconds,
    bridge_losses,
    bridge_spikes,
    find_movements,
    power_by_second,
    replace_seconds,
)
from edgesleep.signals import Channel, Floats

_SILENCE_UV = np.zeros(EPOCH_SAMPLES, dtype=np.float32)


@dataclass(frozen=True, slots=True)
class Trace:
    """One epoch of one electrode or derivation."""

    samples_uv: Floats  # (3000,) at 100 Hz, as a model gets them; all zero unless usable
    quality: Quality
    sd_uv: float = 0.0
    commands: tuple[Command, ...] = ()  # as they would be if only this signal were staged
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
    spikes: Sequence[int] = ()  # how many single samples were bridged in each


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
        spikes = bridge_spikes(epochs_uv, self.channel.rate_hz)
        samples_uv, hum_uv = self._conditioner.block(epochs_uv, lead_ins_uv)
        return ConditionedBlock(first_epoch, samples_uv, hum_uv, faults, lost, spikes)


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
    block: ConditionedBlock, judge: Judge, channel: Channel, forget: Sequence[int] = ()
) -> list[Trace]:
    """Repair movements and losses, then classify and judge.

    `forget` gives, for each row, a number of earlier epochs that a bad electrode has spoilt.
    """
    power = power_by_second(block.samples_uv)
    sds_uv = np.nan_to_num(np.sqrt(power[:, 0].mean(axis=1)), nan=np.inf, posinf=np.inf).tolist()
    movements = [None] * len(power) if judge.eye else find_movements(power)
    bad_seconds = list(map(either, movements, block.lost))
    samples_uv, replaced = replace_seconds(block.samples_uv, bad_seconds)
    if rows := [row for row, seconds in enumerate(replaced) if seconds is not None]:
        power[rows] = power_by_second(samples_uv[rows])
    sizes_uv = np.column_stack([np.sqrt(power[:, :2].mean(axis=2)), hum_rms_uv(block.hum_uv)])
    probabilities = shipped_classifier()(samples_uv)

    traces = []
    for row, (amplitude_uv, slope_uv, hum_uv) in enumerate(sizes_uv.tolist()):
        index, measures = (
            block.first_epoch + row,
            Measures(amplitude_uv, slope_uv, hum_uv, probabilities[row]),
        )
        commands: list[Command] = []
        if forget and forget[row]:
            judge.start_afresh()
            commands.append(Forget(range(max(index - forget[row], 0), index)))
        quality = plain = block.faults[row] or judge_scale(amplitude_uv, slope_uv, channel)
        if plain is Quality.OK:
            quality, own = judge(index, measures)
            commands += own
        if quality is Quality.OK and replaced[row] is not None and movements[row] is not None:
            quality = Quality.MOVEMENT
        traces.append(
            Trace(
                samples_uv[row] if quality.usable else _SILENCE_UV,
                quality,
                sd_uv=sds_uv[row],
                commands=tuple(commands),
                recorded_uv=block.samples_uv[row] if plain is Quality.OK else None,
                measures=measures,
                replaced=replaced[row],
            )
        )
    return traces


def electrode_quality(trace: Trace) -> Quality:
    """As the trace's quality, with a warning of hum that staging can still bear."""
    hums = trace.measures and has_some_hum(trace.measures.hum_uv, trace.measures.amplitude_uv)
    return Quality.SOME_HUM if hums and trace.usable else trace.quality


def either(one: Seconds | None, other: Seconds | None) -> Seconds | None:
    """The seconds that are marked in one or in the other."""
    return other if one is None else one if other is None else one | other

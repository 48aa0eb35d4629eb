"""The pipeline's check of an electrode, run on its newest seconds to help in putting it on."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from edgesleep.dsp.conditioning import MAX_RATE_HZ, MIN_RATE_HZ, Conditioner
from edgesleep.quality.advice import FAULTS, amplitude_advice
from edgesleep.quality.checks import NOT_EEG, Quality, has_some_hum, judge_scale
from edgesleep.quality.repair import bridge_spikes
from edgesleep.quality.traces import check_and_bridge, hum_rms_uv
from edgesleep.signals import Channel, Floats

CHECKED_S = 4  # short, so that pressing an electrode on shows at once

_LEAD_IN_S = 3
_LEAST_SAMPLES = 8  # of fewer, the two extremes alone would look like clipping
_MAX_RESTING_SD_UV = 250.0  # a few seconds have no background to compare a movement with


@dataclass(frozen=True)
class ElectrodeState:
    """What a screen or a log says about an electrode."""

    quality: Quality | None  # None until enough signal has come
    advice: str = ""

    @property
    def name(self) -> str:
        return self.quality.label if self.quality else "waiting"

    @property
    def ok(self) -> bool:
        return self.quality is Quality.OK


def check_electrode(
    raw_uv: Floats, channel: Channel, judged: Quality = Quality.OK
) -> ElectrodeState:
    """An electrode's state now, from the last CHECKED_S seconds of its unfiltered samples.

    `judged` is its quality in the last epoch. A fault that takes minutes to detect is kept from
    there, and the others are checked again now.
    """
    count = max(round(CHECKED_S * channel.rate_hz), _LEAST_SAMPLES)
    if len(raw_uv) < count:
        return ElectrodeState(None)
    raw_uv = raw_uv[-count:].copy()
    if fault := check_and_bridge(raw_uv, channel)[0]:
        return _state(fault)
    if judged in NOT_EEG or not MIN_RATE_HZ["EOG"] <= channel.rate_hz <= MAX_RATE_HZ:
        return _state(judged)

    with np.errstate(all="ignore"):  # absurd samples end up as too large
        bridge_spikes(raw_uv[None], channel.rate_hz)
        (samples_uv,), hum = _conditioner(channel.rate_hz).block(raw_uv[None], [None])
        sd_uv, slope_uv = float(samples_uv.std()), float(np.diff(samples_uv).std())
        hum_uv = float(hum_rms_uv(hum)[0])
    quality = judge_scale(sd_uv, slope_uv, channel)
    if quality in (Quality.TOO_SMALL, Quality.TOO_LARGE):
        return ElectrodeState(quality, amplitude_advice(sd_uv))
    if quality is Quality.OK and has_some_hum(hum_uv, sd_uv):
        return _state(Quality.SOME_HUM, f"It has {hum_uv:.0f} µV of mains hum. ")
    if quality is Quality.OK and sd_uv > _MAX_RESTING_SD_UV:
        return _state(Quality.MOVEMENT, f"{sd_uv:.0f} µV is too much for EEG. ")
    return _state(quality)


def _state(quality: Quality, finding: str = "") -> ElectrodeState:
    return ElectrodeState(quality, finding + FAULTS[quality].cure if quality in FAULTS else "")


@lru_cache
def _conditioner(rate_hz: float) -> Conditioner:
    return Conditioner(rate_hz, CHECKED_S, _LEAD_IN_S)

"""Each state of an electrode in words, with its cure, and a quick check for fitting it."""

from dataclasses import dataclass

import numpy as np

from edgesleep.dsp.conditioning import mains_lines_hz
from edgesleep.quality.checks import (
    NOT_EEG,
    Quality,
    amplitude_advice,
    has_some_hum,
    judge_amplitude,
    judge_raw,
)
from edgesleep.quality.repair import bridge_losses
from edgesleep.signals import Channel, Floats

_LOWEST_HZ = 1.0  # below this lie the offset and the drift, which say nothing of the contact
_HUM_HALF_WIDTH_HZ = 1.5
_MAX_RESTING_SD_UV = 250.0


@dataclass(frozen=True)
class ElectrodeState:
    """What a screen or a report says about an electrode."""

    name: str  # 9 letters at most, to fit beside a trace
    advice: str = ""

    @property
    def ok(self) -> bool:
        return self.name == "ok"


_REFIT = "The electrode has probably come off. Clean the skin, add gel, and tape it down."
_CURE_HUM = "clean the skin, add gel, check the ground electrode, and move chargers away."
_CHECK_UNIT = "Check the electrodes, or give the true unit with --unit."

STATES = {
    Quality.OK: ElectrodeState("ok"),
    Quality.MOVEMENT: ElectrodeState("ok"),
    Quality.SUSPECT: ElectrodeState("suspect", "Check that the electrode sits firmly."),
    Quality.SOME_HUM: ElectrodeState("mains hum", f"To lessen the hum, {_CURE_HUM}"),
    Quality.MISSING: ElectrodeState(
        "no signal", "Check that the amplifier is on, charged and in range."
    ),
    Quality.FLAT: ElectrodeState("flat", "Plug the lead in, and check that its channel is on."),
    Quality.RAILED: ElectrodeState(
        "railed",
        "No skin contact: press it on or add gel. If all are railed, check the reference.",
    ),
    Quality.TOO_SMALL: ElectrodeState("too small", _CHECK_UNIT),
    Quality.TOO_LARGE: ElectrodeState("too large", _CHECK_UNIT),
    Quality.TOO_COARSE: ElectrodeState(
        "coarse", "Export the recording again with a narrower range, or as BDF."
    ),
    Quality.HUM: ElectrodeState("only hum", _REFIT),
    Quality.NOISE: ElectrodeState("no EEG", _REFIT),
    Quality.HEARTBEAT: ElectrodeState("only ECG", _REFIT),
}


def check_electrode(
    raw_uv: Floats, channel: Channel, judged: Quality = Quality.OK
) -> ElectrodeState:
    """An electrode's state now. `raw_uv` is its newest 2 to 10 s, unfiltered.

    `judged` is the pipeline's verdict on its last epoch. That stands where it took minutes to
    reach. What a few seconds can show is checked afresh, so that fitting shows its effect at once.
    """
    if len(raw_uv) < max(channel.rate_hz, 4):
        return ElectrodeState("waiting")
    if (quality := judge_raw(raw_uv, channel)) is not Quality.OK:
        return STATES[quality]
    if judged in NOT_EEG or judged is Quality.TOO_COARSE:
        return STATES[judged]
    raw_uv = raw_uv.copy()
    bridge_losses(raw_uv, channel.rate_hz)
    hum_uv, sd_uv = _hum_and_rest_uv(raw_uv, channel.rate_hz)
    if (quality := judge_amplitude(sd_uv)) is not Quality.OK:
        return ElectrodeState(STATES[quality].name, amplitude_advice(sd_uv))
    if has_some_hum(hum_uv, sd_uv):
        return ElectrodeState(STATES[Quality.SOME_HUM].name, f"{hum_uv:.0f} µV of hum: {_CURE_HUM}")
    if sd_uv > _MAX_RESTING_SD_UV:
        return ElectrodeState(
            "noisy", f"{sd_uv:.0f} µV is too much for EEG: lie still, and tape the lead down."
        )
    return STATES[Quality.OK]


def _hum_and_rest_uv(raw_uv: Floats, rate_hz: float) -> tuple[float, float]:
    """The RMS at the mains frequencies, and that of everything else above the drift."""
    level_uv = raw_uv.astype(np.float64) - np.linspace(raw_uv[0], raw_uv[-1], len(raw_uv))
    window = np.hanning(len(raw_uv))
    spectrum = np.fft.rfft((level_uv - level_uv.mean()) * window)
    power = 2 * np.abs(spectrum) ** 2 / (len(window) * (window @ window))
    frequencies_hz = np.fft.rfftfreq(len(window), 1 / rate_hz)
    is_hum = np.zeros(len(power), dtype=bool)
    for line_hz in mains_lines_hz(rate_hz):
        is_hum |= np.abs(frequencies_hz - line_hz) < _HUM_HALF_WIDTH_HZ
    is_rest = ~is_hum & (frequencies_hz >= min(_LOWEST_HZ, rate_hz / 4))
    return float(np.sqrt(power[is_hum].sum())), float(np.sqrt(power[is_rest].sum()))

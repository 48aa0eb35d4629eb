"""What to tell a user about each fault of the signal, and how to cure it."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from edgesleep.quality.checks import NOT_EEG, Quality
from edgesleep.quality.epochs import EpochSignal
from edgesleep.status import Status, Topic

_TYPICAL_SD_UV = 20.0
_NOTABLE_SPIKES, _EPOCHS_PER_SPIKE = 5, 20  # muscle gives a few in any night


class Fault(NamedTuple):
    """The words for one fault. Its name is the `label` of its quality."""

    symptom: str  # completes "The electrode ..."
    cure: str


_REFIT = "The electrode has probably come off. Clean the skin, add gel, and tape it down."
_CHECK_UNIT = "Check the electrodes, or give the true unit with --unit."

FAULTS = {
    Quality.MOVEMENT: Fault("moved", "Lie still, and tape the lead down."),
    Quality.SUSPECT: Fault(
        "gave a signal that may not be EEG", "Check that the electrode sits firmly."
    ),
    Quality.SOME_HUM: Fault(
        "picked up more mains hum than EEG",
        "To lessen the hum, clean the skin, add gel, check the ground electrode, and move "
        "chargers away.",
    ),
    Quality.MISSING: Fault(
        "gave no signal", "Check that the amplifier is on, charged and in range."
    ),
    Quality.FLAT: Fault(
        "gave a flat signal", "Plug the lead in, and check that its channel is on."
    ),
    Quality.RAILED: Fault(
        "gave a clipped signal",
        "No skin contact: press it on or add gel. If all are railed, check the reference.",
    ),
    Quality.TOO_SMALL: Fault("gave a signal too small for EEG", _CHECK_UNIT),
    Quality.TOO_LARGE: Fault("gave a signal too large for EEG", _CHECK_UNIT),
    Quality.TOO_COARSE: Fault(
        "had steps too coarse for EEG",
        "Export the recording again with a narrower range, or as BDF.",
    ),
    Quality.HUM: Fault("gave only mains hum", _REFIT),
    Quality.NOISE: Fault("gave only noise", _REFIT),
    Quality.POPS: Fault("gave only pops", _REFIT),
    Quality.MUSCLE: Fault(
        "gave only muscle activity",
        "Relax the jaw, and check the electrode's place and its contact.",
    ),
    Quality.HEARTBEAT: Fault("gave only the heartbeat", _REFIT),
}


def amplitude_advice(sd_uv: float) -> str:
    """Name the factor of a thousand by which an implausible signal is probably off."""
    thousands = round(np.log10(np.clip(sd_uv, 1e-30, 1e30) / _TYPICAL_SD_UV) / 3)
    direction = "large" if thousands > 0 else "small"
    return (
        f"The EEG's amplitude is {sd_uv:.3g} µV, probably {1000 ** abs(thousands):,} times too "
        f"{direction}. Check the electrodes, or give the true unit with --unit (V, mV, uV or nV)."
    )


def no_stage_advice(quality: Quality) -> str:
    """The advice for a night in which this fault left no epoch to stage."""
    reason = f"only {quality.label}" if quality in NOT_EEG else quality.label
    cure = "Check the electrodes, or choose others with --eeg."
    if quality is Quality.TOO_COARSE:  # a fault of the file
        cure = FAULTS[quality].cure
    return f"No epoch could be staged, as the EEG is {reason}. {cure}"


class SignalAdvice:
    """Gathers the advice that needs a night's signal: about a wrong unit, a bad EOG or spikes."""

    def __init__(self) -> None:
        self._usable_epochs = self._spikes = 0
        self._implausible_sd_uv: list[float] = []
        self._eog_faults: Counter[Quality] = Counter()

    def add(self, signal: EpochSignal) -> None:
        if signal.eeg.quality in (Quality.TOO_SMALL, Quality.TOO_LARGE):
            self._implausible_sd_uv.append(signal.eeg.sd_uv)
        if signal.eeg.usable:
            self._usable_epochs += 1
            self._spikes += signal.spikes
            quality = signal.eog.quality
            # An EOG that was never chosen is MISSING too, but none of the electrodes is.
            chosen = quality is not Quality.MISSING or quality in signal.electrodes.values()
            if chosen and not quality.usable:
                self._eog_faults[quality] += 1

    def statuses(self) -> list[Status]:
        """A warning for each fault that spoilt most of the night, and one for repeated spikes."""
        statuses = []
        if len(self._implausible_sd_uv) > self._usable_epochs:
            text = amplitude_advice(float(np.median(self._implausible_sd_uv)))
            statuses.append(Status(Topic.EEG_ADVICE, text, "warning"))
        for quality, epochs in self._eog_faults.most_common(1):
            if 2 * epochs > self._usable_epochs:
                statuses.append(Status(Topic.EOG_ADVICE, _eog_advice(quality, epochs), "warning"))
        if self._spikes >= _NOTABLE_SPIKES + self._usable_epochs / _EPOCHS_PER_SPIKE:
            text = (
                f"The EEG had {self._spikes} spikes of a single sample, which were bridged. They "
                "may come from the amplifier, its link or its SD card."
            )
            statuses.append(Status(Topic.SPIKES, text, "warning"))
        return statuses


def _eog_advice(quality: Quality, epochs: int) -> str:
    when = f"in {epochs} epochs, which were staged from the EEG alone"
    if quality is Quality.MISSING:  # a step does not say if it is instead one of the EEG's mean
        return (
            f"A chosen channel lacks samples {when}. Check that it was recorded; if it is the "
            "EOG, choose another with --eog."
        )
    return (
        f"The EOG is {quality.label} {when}. Check its electrodes and its unit, "
        "or choose another with --eog."
    )

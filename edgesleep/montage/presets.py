"""Montages for the usual ear and headband rigs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from edgesleep.errors import EdgesleepError

if TYPE_CHECKING:
    from edgesleep.signals import Channel


@dataclass(frozen=True)
class Preset:
    """A rig's electrodes, and the EEG and EOG that are derived from them."""

    wiring: tuple[str, ...]  # what is plugged into the amplifier's first inputs, in order
    eeg: str
    eog: str = "none"


def _ceegrids(sides: str, numbers: Sequence[int]) -> Preset:
    """Electrode 1 of each grid lies above the ear and nearest the eye."""
    ears = {side: [f"{side}{number}" for number in numbers] for side in sides}
    return Preset(
        tuple(label for ear in ears.values() for label in ear),
        eeg=f"mean({','.join(ears['L'])})-mean({','.join(ears['R'])})",
        eog="L1-R1",
    )


PRESETS = {
    "ceegrid": _ceegrids("RL", range(1, 9)),
    # OpenBCI's kit leaves out electrode 3, and has L6 as its reference and R6 as its ground.
    "ceegrid-openbci": _ceegrids("LR", (1, 2, 4, 5, 7, 8, 9, 10)),
    "in-ear": Preset(("L", "R"), eeg="L-R"),
    # A Muse's reference is on the forehead, so its ear electrodes already span the head.
    "muse": Preset(("TP9", "AF7", "AF8", "TP10"), eeg="mean(TP9,TP10)", eog="AF7-AF8"),
    "openearable": Preset(("ExG",), eeg="ExG"),
}


@dataclass(frozen=True)
class Rig:
    """A source's channels under a preset's labels."""

    channels: tuple["Channel", ...]
    preset: Preset
    notes: tuple[str, ...] = ()


def apply_preset(name: str, channels: Sequence["Channel"]) -> Rig:
    """Find the preset's electrodes by label. If the source names none, take its first inputs."""
    if name == "ceegrid" and _missing(PRESETS[name], channels):
        name = name if _missing(PRESETS["ceegrid-openbci"], channels) else "ceegrid-openbci"
    preset = PRESETS[name]
    wiring = preset.wiring
    if not (missing := _missing(preset, channels)):
        labels = [channel.label for channel in channels]
        ours = {_plain(label): label for label in wiring if label not in labels}
        return Rig(_labelled(channels, [ours.get(_plain(old), old) for old in labels]), preset)
    if len(channels) < len(wiring):
        raise EdgesleepError(
            f"The preset {name} needs {len(wiring)} channels, and the source has {len(channels)}. "
            "Choose another, or give --eeg instead."
        )
    if len(missing) < len(wiring):  # its labels are its wiring, and that is not ours
        raise EdgesleepError(
            f"The source names some of the electrodes of the preset {name}, but not "
            f"{', '.join(missing)}. Give --eeg and --eog instead, or correct the labels."
        )
    inputs = ", ".join(f"{c.label} is {label}" for c, label in zip(channels, wiring, strict=False))
    note = f"The preset {name} goes by the order of the inputs: {inputs}."
    return Rig(_labelled(channels, wiring), preset, (note,))


def preset_hint(channels: Sequence["Channel"]) -> str | None:
    """Advice for channels that carry the labels of a preset with several electrodes."""
    for name, preset in PRESETS.items():
        if len(preset.wiring) > 1 and not _missing(preset, channels):
            return f"These labels match a preset. To use its EEG and EOG, add --preset {name}."
    return None


def _missing(preset: Preset, channels: Sequence["Channel"]) -> list[str]:
    known = {_plain(channel.label) for channel in channels}
    return [label for label in preset.wiring if _plain(label) not in known]


def _plain(label: str) -> str:
    """Programs write TP9 as "EEG TP9" or "RAW_TP9", and L1 as "L01"."""
    return re.sub(r"^(eeg|raw)[ _]+|(?<=[a-z])0(?=\d$)", "", label.strip().casefold())


def _labelled(channels: Sequence["Channel"], labels: Sequence[str]) -> tuple["Channel", ...]:
    renamed = (replace(c, label=label) for c, label in zip(channels, labels, strict=False))
    return (*renamed, *channels[len(labels) :])

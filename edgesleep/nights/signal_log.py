"""What happened to a night's signal: its ledger, and each electrode's changes of quality."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from edgesleep.montage.derivations import Derivation, Montage
from edgesleep.quality.changes import ElectrodeChange
from edgesleep.quality.checks import Quality
from edgesleep.quality.epochs import EpochSignal
from edgesleep.quality.ledger import Ledger
from edgesleep.signals import Channel

Mask = NDArray[np.bool_]  # (epochs,)

_Value = TypeVar("_Value", bound=Hashable)


@dataclass(frozen=True)
class SignalLog:
    """The history of a night's signal, as a running night fills it or the store gives it back."""

    channels: Sequence[Channel]
    montage: Montage  # as it was chosen at the start
    ledger: Ledger = field(default_factory=Ledger)
    changes: list[ElectrodeChange] = field(default_factory=list)  # oldest first

    def record(self, signal: EpochSignal) -> None:
        self.ledger.record(signal.verdict)
        self.changes.extend(signal.changes)

    def staged_from(self, index: int) -> Montage:
        """The electrodes that an epoch was staged from."""
        return self.ledger[index].montage or self.montage

    def stand_ins(self, epochs: int) -> dict[Derivation, Mask]:
        """Each derivation that was staged in place of the chosen EEG, with its epochs."""
        return masks_by_value([self.staged_from(i).eeg for i in range(epochs)], self.montage.eeg)

    def rescues(self, epochs: int) -> dict[Derivation, Mask]:
        """Each spare that was good while the EEG that the user named was not, with its epochs."""
        return masks_by_value([entry.rescue for entry in self.ledger.entries(epochs)])

    def electrode_faults(self, epochs: int) -> dict[str, dict[Quality, Mask]]:
        """By the name of each chosen electrode that had trouble: the epochs of each fault."""
        qualities: dict[int, list[Quality]] = {}
        for change in self.changes:
            if change.channel in self.montage.electrodes:
                held = qualities.setdefault(change.channel, [Quality.OK] * epochs)
                held[change.since :] = [change.quality] * (epochs - change.since)
        names = electrode_names(self.channels)
        return {names[i]: masks_by_value(held, Quality.OK) for i, held in qualities.items()}

    def newest_qualities(self) -> dict[int, Quality]:
        """The quality that each electrode last changed to, by channel."""
        return {change.channel: change.quality for change in self.changes}


def masks_by_value(
    values: Sequence[_Value | None], usual: _Value | None = None
) -> dict[_Value, Mask]:
    """Where each value occurs, but for None and the usual one."""
    found = (value for value in dict.fromkeys(values) if value is not None and value != usual)
    return {value: np.array([other == value for other in values]) for value in found}


def electrode_names(channels: Sequence[Channel]) -> list[str]:
    """Each channel's label, numbered where it has none or shares it."""
    labels = [channel.label for channel in channels]
    return [
        label if label and labels.count(label) == 1 else f"{label} #{index}".lstrip()
        for index, label in enumerate(labels)
    ]

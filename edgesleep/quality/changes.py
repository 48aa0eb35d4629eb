"""The changes in a night's signal quality: what a night stores of it, and what a report reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from edgesleep.montage.derivations import Derivation, Montage
from edgesleep.quality.checks import Quality
from edgesleep.quality.spares import Choice
from edgesleep.signals import Channel

ChangeKind = Literal["electrode", "spare", "montage", "rescue", "junk"]


@dataclass(frozen=True)
class SignalChange:
    """Something that was found at `epoch`, and has been so from the epoch `since` on.

    | kind             | name                        | value                               |
    | electrode, spare | the channel's label         | its quality                         |
    | montage          | the EEG that was chosen     | the EEG that is staged instead      |
    | rescue           | the EEG that the user named | a good one, while that is unusable  |
    | junk             |                             | the fault of `since` up to `epoch`  |

    A value holds until the next one of the same kind and name. "" ends a montage or a rescue.
    """

    epoch: int
    since: int
    kind: ChangeKind
    name: str
    value: str


def electrode_names(channels: Sequence[Channel]) -> list[str]:
    """Each channel's label, numbered where it has none or shares it."""
    labels = [channel.label for channel in channels]
    return [
        label if label and labels.count(label) == 1 else f"{label} #{index}".lstrip()
        for index, label in enumerate(labels)
    ]


class ChangeFinder:
    """Compares each epoch's judgement with the one before."""

    def __init__(self, channels: Sequence[Channel], montage: Montage) -> None:
        self._channels, self._montage = channels, montage
        self._names = electrode_names(channels)
        self._qualities: dict[int, Quality] = {}
        self._derivations: dict[ChangeKind, Derivation | None] = {}

    def find(
        self, epoch: int, eeg: Choice, qualities: Mapping[int, Quality], late: Mapping[int, int]
    ) -> tuple[SignalChange, ...]:
        """`late` says by how many epochs each electrode's quality was recognised late."""
        changes = []
        for index, quality in qualities.items():
            lasting = Quality.OK if quality is Quality.MOVEMENT else quality
            if lasting is not self._qualities.get(index, Quality.OK):
                self._qualities[index] = lasting
                role: ChangeKind = "electrode" if index in self._montage.electrodes else "spare"
                since = epoch - late[index]
                changes.append(SignalChange(epoch, since, role, self._names[index], lasting.value))

        chosen = self._montage.eeg
        instead: dict[ChangeKind, Derivation | None] = {
            "montage": None if eeg.derivation == chosen else eeg.derivation,
            "rescue": eeg.rescue,
        }
        for kind, derivation in instead.items():
            if derivation != self._derivations.get(kind):
                self._derivations[kind] = derivation
                value = derivation.describe(self._channels) if derivation else ""
                changes.append(
                    SignalChange(epoch, epoch, kind, chosen.describe(self._channels), value)
                )

        if (memory := eeg.trace.memory).junk_before:
            changes.append(
                SignalChange(epoch, epoch - memory.junk_before, "junk", "", memory.fault)
            )
        return tuple(changes)

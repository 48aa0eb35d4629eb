"""Which electrodes make the EEG and the EOG, and the small language that says so."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from edgesleep.errors import EdgesleepError
from edgesleep.signals import Channel

_MEAN = re.compile(r"mean\s*\((.*)\)", re.IGNORECASE)


@dataclass(frozen=True)
class Derivation:
    """The mean of some channels, minus the mean of others. Channels go by index."""

    plus: tuple[int, ...]
    minus: tuple[int, ...] = ()

    @property
    def electrodes(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(self.plus + self.minus))

    @property
    def sides(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return self.plus, self.minus

    def renumbered(self, indices: Sequence[int]) -> "Derivation":
        """The same derivation in a recording that keeps only the channels at `indices`."""
        return Derivation(*(tuple(map(indices.index, side)) for side in self.sides))

    def describe(self, channels: Sequence[Channel], minus_sign: str = " - ") -> str:
        def term(indices: tuple[int, ...]) -> str:
            labels = ",".join(channels[index].label or str(index) for index in indices)
            return labels if len(indices) == 1 else f"mean({labels})"

        return minus_sign.join(term(side) for side in self.sides if side)


@dataclass(frozen=True)
class Montage:
    """The derivations that are staged, and others that could stand in for the EEG."""

    eeg: Derivation
    eog: Derivation | None = None
    spares: tuple[Derivation, ...] = field(default=(), compare=False)  # best first
    # Whether a spare takes over from a dead EEG. It does not if the user named the EEG.
    falls_back: bool = field(default=False, compare=False)

    @property
    def electrodes(self) -> tuple[int, ...]:
        """The channels of the EEG and the EOG."""
        return tuple(dict.fromkeys(self.eeg.electrodes + (self.eog.electrodes if self.eog else ())))

    @property
    def with_spares(self) -> tuple[int, ...]:
        """Every channel to read: the electrodes, and then those of the spares."""
        spare = (index for derivation in self.spares for index in derivation.electrodes)
        return tuple(dict.fromkeys((*self.electrodes, *spare)))

    def describe(self, channels: Sequence[Channel]) -> str:
        eog = self.eog.describe(channels) if self.eog else "none"
        return f"EEG: {self.eeg.describe(channels)}; EOG: {eog}"


class _UnknownChannel(Exception):
    def __init__(self, name: str) -> None:
        self.name = name


def parse_derivation(
    spec: str, channels: Sequence[Channel], *, option: str, source: str
) -> Derivation:
    """Read a label, an index, `A-B` or `mean(A,B)-mean(C,D)`. A label that exists wins."""
    labels = [channel.label for channel in channels]
    try:
        return Derivation(_term(spec, labels))
    except _UnknownChannel as error:
        unknown = error.name

    # Labels may hold hyphens themselves, so try each hyphen as the minus sign.
    readings = []
    for at in (match.start() for match in re.finditer("[-−]", spec)):
        try:
            readings.append(Derivation(_term(spec[:at], labels), _term(spec[at + 1 :], labels)))
        except _UnknownChannel as error:
            unknown = error.name if _MEAN.search(spec) else unknown
    if not readings:
        raise EdgesleepError(
            f'{source} has no channel "{unknown}". {_suggest(unknown, labels)}\n'
            f"Choose with {option}: a label, an index from 0, or a derivation such as A-B."
        )
    if len(readings) > 1:
        choices = " or ".join(f'"{reading.describe(channels)}"' for reading in readings)
        raise EdgesleepError(f'{option} "{spec}" could mean {choices}. Use indices instead.')
    if set(readings[0].plus) == set(readings[0].minus):
        raise EdgesleepError(f'{option} "{spec}" is always zero. Subtract another channel.')
    return readings[0]


def _term(text: str, labels: Sequence[str]) -> tuple[int, ...]:
    text = text.strip()
    mean = None if text in labels else _MEAN.fullmatch(text)
    names = mean[1].split(",") if mean else [text]
    return tuple(_index(name.strip(), labels) for name in names)


def _index(name: str, labels: Sequence[str]) -> int:
    for spelling in (str.strip, str.casefold, _without_type):
        matches = [i for i, label in enumerate(labels) if spelling(label) == spelling(name)]
        if len(matches) > 1:
            indices = " and ".join(map(str, matches))
            raise EdgesleepError(f'Channels {indices} are all called "{name}". Use the index.')
        if matches and name:
            return matches[0]
    if re.fullmatch("[0-9]{1,6}", name) and int(name) < len(labels):
        return int(name)
    raise _UnknownChannel(name)


def _without_type(label: str) -> str:
    """People leave out the type in EDF+'s "EEG Fpz-Cz", and in Mind Monitor's "RAW_AF7"."""
    return re.sub(r"^(e[eo]g\s+|raw_)", "", label.casefold())


def _suggest(name: str, labels: Sequence[str]) -> str:
    containing = [label for label in labels if name and name.casefold() in label.casefold()]
    if closest := containing[:4] or difflib.get_close_matches(name, labels):
        return "Closest: " + ", ".join(f'"{label}"' for label in closest) + "."
    more = f" and {len(labels) - 8} more" if len(labels) > 8 else ""
    return "It has " + ", ".join(f'"{label}"' for label in labels[:8]) + f"{more}."

"""The ledger: one account of each epoch's signal, as far as it is known.

Some faults take minutes to recognise, so the verdict on an epoch may carry commands about earlier
ones. This module is the only place that applies them. The model's context, the screen, the summary,
the store and training each record the same verdicts in a ledger, and read the result from it.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from edgesleep.montage.derivations import Derivation, Montage
from edgesleep.quality.checks import Quality
from edgesleep.signals import Labels

# No command reaches further back than this.
MAX_REVISED_EPOCHS = 40


@dataclass(frozen=True)
class Reject:
    """These earlier epochs were artefact. They lose their stages, and the model forgets them."""

    epochs: range
    fault: Quality


@dataclass(frozen=True)
class Forget:
    """These epochs keep their stages, but the model forgets them, or only their EOG."""

    epochs: range
    only_eog: bool = False


@dataclass(frozen=True)
class Restart:
    """The signal has had a new level since this epoch, so the model's memory starts there."""

    epoch: int


Command = Reject | Forget | Restart


@dataclass(frozen=True, slots=True)
class Verdict:
    """What the quality checks conclude when an epoch ends."""

    index: int
    eeg: Quality
    eog_usable: bool = False
    commands: tuple[Command, ...] = ()
    montage: Montage | None = None  # what it was staged from, if that is not the chosen montage
    rescue: Derivation | None = None  # a good spare, while the EEG that the user named is unusable

    def counted_from(self, first: int) -> "Verdict":
        """The same verdict in an excerpt of the night that begins at the epoch `first`."""

        def shifted(command: Command) -> Command:
            if isinstance(command, Restart):
                return Restart(max(command.epoch - first, 0))
            start, stop = (max(at - first, 0) for at in (command.epochs.start, command.epochs.stop))
            return replace(command, epochs=range(start, stop))

        return replace(self, index=self.index - first, commands=tuple(map(shifted, self.commands)))


class LedgerEntry(NamedTuple):
    """The account of one epoch, after all the commands so far."""

    quality: Quality = Quality.MISSING
    remembered: bool = False  # whether the model may use it to stage other epochs
    eog_remembered: bool = False
    montage: Montage | None = None
    rescue: Derivation | None = None


class Ledger:
    """An entry for each epoch from the night's start. An epoch without a verdict is missing."""

    def __init__(self, verdicts: Iterable[Verdict] = ()) -> None:
        self._entries: list[LedgerEntry] = []
        self.rejected: set[int] = set()
        self.restarts: list[int] = []  # in order
        for verdict in verdicts:
            self.record(verdict)

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, index: int) -> LedgerEntry:
        return self._entries[index] if index < len(self._entries) else LedgerEntry()

    def entries(self, epochs: int) -> list[LedgerEntry]:
        """The entries of the night's first epochs."""
        return [self[index] for index in range(epochs)]

    def record(self, verdict: Verdict) -> int:
        """Enter a verdict and apply its commands. Returns the oldest epoch that this concerns."""
        quality = verdict.eeg
        entry = LedgerEntry(
            quality, quality.usable, verdict.eog_usable, verdict.montage, verdict.rescue
        )
        self._entries += [LedgerEntry()] * (verdict.index + 1 - len(self._entries))
        previous = self._entries[verdict.index - 1]
        # Equal neighbours share one object, so that a long night takes little memory.
        self._entries[verdict.index] = previous if entry == previous else entry
        return min([verdict.index, *map(self.apply, verdict.commands)])

    def apply(self, command: Command) -> int:
        """Apply one command. Returns the oldest epoch that it concerns."""
        entries = self._entries
        if isinstance(command, Restart):
            self.restarts[bisect_left(self.restarts, command.epoch) :] = [command.epoch]
            # The first epochs at the new level were outliers, and were forgotten as such.
            for index in range(command.epoch, len(entries)):
                entries[index] = entries[index]._replace(remembered=entries[index].quality.usable)
            return command.epoch
        for index in range(command.epochs.start, min(command.epochs.stop, len(entries))):
            entry = entries[index]
            if isinstance(command, Reject):
                self.rejected.add(index)
                fault = command.fault if entry.quality.usable else entry.quality
                entries[index] = entry._replace(quality=fault, remembered=False)
            elif command.only_eog:
                entries[index] = entry._replace(eog_remembered=False)
            else:
                entries[index] = entry._replace(remembered=False)
        return command.epochs.start

    def between_restarts(self, index: int) -> range:
        """The epochs that share the model's memory with this one."""
        bounds = [0, *self.restarts, len(self._entries)]
        place = bisect_right(self.restarts, index)
        return range(bounds[place], bounds[place + 1])

    def without_rejected(self, labels: Labels) -> Labels:
        """A copy of a night's labels, with -1 for each epoch that has been rejected."""
        labels = labels.copy()
        labels[[index for index in self.rejected if index < len(labels)]] = -1
        return labels

    def copy(self) -> "Ledger":
        other = Ledger()
        other._entries, other.restarts = self._entries.copy(), self.restarts.copy()
        other.rejected = self.rejected.copy()
        return other

"""How a night's signal log becomes rows of two tables, and comes back.

`signal_changes` holds what was found at `epoch`, and had been so from the epoch `since` on:

    kind                name                  value
    electrode, spare    the channel's name    its quality from then on
    junk                `since` again         the fault of the epochs that are rejected
    montage, rescue     the chosen EEG        another derivation, as text; only 0.2.0 wrote these

`derivations` holds the electrodes of the EEG, the EOG or a rescue from `epoch` on, as JSON. NULL
means the chosen ones, or no rescue. What the model forgot is not stored: a resume works it out.
"""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations, islice

from edgesleep.montage.derivations import Derivation, Montage
from edgesleep.nights.signal_log import SignalLog, electrode_names
from edgesleep.nights.store.database import MAX_EPOCHS, Statement, has_table, storable
from edgesleep.nights.store.info import NightInfo
from edgesleep.quality.changes import ElectrodeChange
from edgesleep.quality.checks import Quality
from edgesleep.quality.epochs import EpochSignal
from edgesleep.quality.ledger import Reject, Verdict

# These are made when first needed. Releases that do not know them read the night all the same.
_CHANGES_SCHEMA = """
CREATE TABLE IF NOT EXISTS signal_changes (
    epoch INTEGER NOT NULL, since INTEGER NOT NULL, kind TEXT NOT NULL, name TEXT NOT NULL,
    value TEXT NOT NULL, PRIMARY KEY (epoch, kind, name)
)
"""
_DERIVATIONS_SCHEMA = """
CREATE TABLE IF NOT EXISTS derivations (
    epoch INTEGER NOT NULL, role TEXT NOT NULL, sides TEXT, PRIMARY KEY (epoch, role)
)
"""
_REJECTED = "junk"
_TEXT_ROLES = {"montage": "EEG", "rescue": "rescue"}
_MAX_SUBSETS = 256  # of one side of a derivation: all those of a mean of eight

_Roles = dict[str, Derivation | None]


class SignalRows:
    """Makes the rows of each epoch in turn, for a night that keeps the channels at `indices`."""

    def __init__(self, info: NightInfo, indices: Sequence[int]) -> None:
        self._info, self._indices = info, indices
        self._names = electrode_names(info.channels)
        self._roles: _Roles = {}

    def __call__(self, signal: EpochSignal) -> Iterator[Statement]:
        for row in self._changes(signal):
            yield _CHANGES_SCHEMA, ()
            yield "INSERT OR IGNORE INTO signal_changes VALUES (?, ?, ?, ?, ?)", row
        montage, rescue = signal.verdict.montage, signal.verdict.rescue
        eeg, eog = (montage.eeg, montage.eog) if montage else (None, None)
        roles = {"EEG": eeg, "EOG": eog, "rescue": rescue}
        for role, derivation in roles.items():
            if derivation != self._roles.get(role):
                sides = derivation and json.dumps(derivation.renumbered(self._indices).sides)
                yield _DERIVATIONS_SCHEMA, ()
                yield (
                    "INSERT OR IGNORE INTO derivations VALUES (?, ?, ?)",
                    (signal.index, role, sides),
                )
        self._roles = roles

    def _changes(self, signal: EpochSignal) -> Iterator[tuple[int, int, str, str, str]]:
        for change in signal.changes:
            channel = self._indices.index(change.channel)
            kind = "electrode" if channel in self._info.montage.electrodes else "spare"
            name = storable(self._names[channel])
            yield change.epoch, change.since, kind, name, change.quality.value
        for command in signal.verdict.commands:
            if isinstance(command, Reject):
                start, stop = command.epochs.start, command.epochs.stop
                yield stop, start, _REJECTED, str(start), command.fault.value


def read_signal_log(database: sqlite3.Connection, info: NightInfo, epochs: int) -> SignalLog:
    """The log of a night's first epochs. Raises ValueError or TypeError if its rows are damaged."""
    log, rejections = SignalLog(info.channels, info.montage), []
    switches: dict[int, _Roles] = defaultdict(dict)
    for epoch, since, kind, name, value in _rows(database, "signal_changes"):
        if not 0 <= since <= epoch < MAX_EPOCHS:
            raise ValueError("a change of the signal has no time")
        if kind == _REJECTED:
            rejections.append(Reject(range(since, epoch), Quality(value)))
        elif kind in _TEXT_ROLES:
            switches[epoch][_TEXT_ROLES[kind]] = _described_as(value, info)
        elif (channel := _channel_named(name, info)) is not None:
            log.changes.append(ElectrodeChange(int(epoch), int(since), channel, Quality(value)))
    for epoch, role, sides in _rows(database, "derivations"):
        switches[epoch][role] = _derivation(sides, info) if sides else None

    qualities = dict(database.execute("SELECT epoch, quality FROM epochs ORDER BY epoch, final"))
    roles: _Roles = {}
    montage = None
    for index in range(epochs):
        if index in switches:
            roles |= switches[index]
            used = Montage(
                roles.get("EEG") or info.montage.eeg, roles.get("EOG") or info.montage.eog
            )
            montage = None if used == info.montage else used
        quality = Quality(qualities.get(index, Quality.MISSING))
        log.ledger.record(Verdict(index, quality, montage=montage, rescue=roles.get("rescue")))
    for rejection in rejections:
        log.ledger.apply(rejection)
    return log


def _rows(database: sqlite3.Connection, table: str) -> list[tuple]:
    if not has_table(database, table):
        return []
    return database.execute(f"SELECT * FROM {table} ORDER BY epoch, rowid").fetchall()


def _derivation(sides: str, info: NightInfo) -> Derivation:
    derivation = Derivation(*(tuple(map(int, side)) for side in json.loads(sides)))
    if not derivation.plus or not set(derivation.electrodes) <= set(range(len(info.channels))):
        raise ValueError("a derivation names a channel that the night lacks")
    return derivation


def _channel_named(name: str, info: NightInfo) -> int | None:
    """0.2.0 numbered unnamed channels as in the source, so a few of its names fit no channel."""
    names = [storable(name) for name in electrode_names(info.channels)]
    return names.index(name) if name in names else None


def _described_as(text: str, info: NightInfo) -> Derivation | None:
    """The derivation that 0.2.0 stored as this text: the EEG or a spare, less some electrodes."""

    def subsets(side: tuple[int, ...]) -> list[tuple[int, ...]]:
        named = [i for i in side if storable(info.channels[i].label) in text]
        largest_first = (c for n in range(len(named), 0, -1) for c in combinations(named, n))
        return list(islice(largest_first, _MAX_SUBSETS)) if side else [()]

    candidates = (
        Derivation(plus, minus)
        for whole in (info.montage.eeg, *info.montage.spares)
        for plus in subsets(whole.plus)
        for minus in subsets(whole.minus)
    )
    return next((c for c in candidates if storable(c.describe(info.channels)) == text), None)

"""The tables of a night, and how epochs and events become rows and come back."""

import math
import shlex
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from edgesleep.atomic import sync_folder
from edgesleep.errors import EdgesleepError
from edgesleep.night_folder import DATABASE, SIGNAL
from edgesleep.nights.store.info import NightInfo
from edgesleep.quality.checks import Quality
from edgesleep.stages import STAGES, label_of
from edgesleep.staging.epoch import Epoch
from edgesleep.staging.pipeline import Step
from edgesleep.status import Status

FORMAT_VERSION = 1
MAX_EPOCHS = 1_000_000  # nearly a year; a number beyond it is damage
_APPLICATION_ID = int.from_bytes(b"EdSl", "big")

_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE night (info TEXT NOT NULL, finished INTEGER NOT NULL);
CREATE TABLE epochs (
    epoch INTEGER NOT NULL, final INTEGER NOT NULL, stage TEXT NOT NULL, live_stage TEXT NOT NULL,
    quality TEXT NOT NULL, unfamiliar INTEGER NOT NULL, members BLOB, confidence REAL,
    agreement REAL, p_W REAL, p_N1 REAL, p_N2 REAL, p_N3 REAL, p_REM REAL,
    PRIMARY KEY (epoch, final)
);
CREATE TABLE spectra (epoch INTEGER PRIMARY KEY, power BLOB NOT NULL);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, at_s REAL NOT NULL, unix_s REAL NOT NULL,
    topic TEXT NOT NULL, text TEXT NOT NULL, level TEXT NOT NULL
);
CREATE TABLE corrections (
    id INTEGER PRIMARY KEY, epoch INTEGER NOT NULL, stage TEXT NOT NULL, unix_s REAL NOT NULL
);
"""

# This is made when first needed. Releases that do not know it read the night all the same.
LIGHTS_SCHEMA = """
CREATE TABLE IF NOT EXISTS lights (
    id INTEGER PRIMARY KEY, switch TEXT NOT NULL, at_s REAL, origin TEXT NOT NULL
)
"""

Statement = tuple[str, Sequence[Any]]  # a statement and its values


@dataclass(frozen=True)
class Event:
    """A status, and when it was reported."""

    at_s: float  # signal time
    unix_s: float
    status: Status


def create(folder: Path, info: NightInfo) -> None:
    """Built under another name, so that a crash leaves a whole database or none."""
    draft = folder / f".{DATABASE}.part"
    draft.unlink(missing_ok=True)
    draft.touch(mode=0o600)
    with closing(connect(draft)) as connection:
        connection.executescript(f"PRAGMA journal_mode = OFF; BEGIN; {_SCHEMA}")
        connection.execute("INSERT INTO night VALUES (?, 0)", [info.to_json()])
        connection.commit()
    draft.rename(folder / DATABASE)
    sync_folder(folder)


def connect(path: Path) -> sqlite3.Connection:
    # mode=rw never creates a file, and falls back to reading where it may not write.
    uri = f"{path.absolute().as_uri()}?mode=rw"
    return sqlite3.connect(uri, uri=True, timeout=10, check_same_thread=False)


@contextmanager
def opened(folder: Path) -> Iterator[sqlite3.Connection]:
    """One transaction on a checked database. Whatever goes wrong in it gets a clear message."""
    path = folder / DATABASE
    try:
        with closing(connect(path)) as connection, connection:
            _check_format(connection, path)
            yield connection
    except (sqlite3.Error, ValueError, TypeError, LookupError, RecursionError) as error:
        if isinstance(error, sqlite3.OperationalError) and "no such" not in str(error):
            raise EdgesleepError(
                f"Cannot use {path}: {error}. Check its permissions and the free space."
            ) from None
        raise EdgesleepError(
            f"{path} is damaged ({error}). Copy the night again.{restaging_advice(folder)}"
        ) from None


def restaging_advice(folder: Path) -> str:
    """What to do for a night that has its signal, but no usable database."""
    if not (signal := folder / SIGNAL).exists():
        return ""
    return (
        f" Or stage its signal again with `edgesleep replay {shlex.quote(str(signal))} --out "
        "NEW_FOLDER`. If that shows another EEG or EOG than you recorded with, add --preset, or "
        "--eeg and --eog."
    )


def _check_format(connection: sqlite3.Connection, path: Path) -> None:
    if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise ValueError("it is not a night's database")
    if (version := connection.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
        raise EdgesleepError(
            f"{path.parent} has night format {version}, newer than the {FORMAT_VERSION} that this "
            "edgesleep reads. Upgrade edgesleep."
        )


def has_table(connection: sqlite3.Connection, name: str) -> bool:
    return bool(connection.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [name]).fetchone())


def storable(text: str) -> str:
    """The text as SQLite takes it. A file's name or a label may not be valid Unicode."""
    return text.encode(errors="replace").decode()


def step_statements(step: Step) -> list[Statement]:
    """The rows of a step. Stored epochs are never overwritten, as they have been published."""
    statements: list[Statement] = []
    if step.signal and step.signal.eeg.usable:
        power = step.signal.spectrogram.mean.astype("<f4").tobytes()
        statements.append(
            ("INSERT OR IGNORE INTO spectra VALUES (?, ?)", (step.signal.index, power))
        )
    for final, epoch in enumerate((step.live, step.final)):
        if epoch:
            members = None if epoch.members is None else epoch.members.astype("<f4").tobytes()
            stages = (epoch.stage, epoch.live_stage, str(epoch.quality), epoch.unfamiliar, members)
            numbers = (epoch.confidence, epoch.agreement, *epoch.probabilities)  # NaN becomes NULL
            row = (epoch.index, final, *stages, *numbers)
            statements.append((f"INSERT OR IGNORE INTO epochs VALUES (?{', ?' * 13})", row))
    return statements


def epoch_from(row: Sequence[Any]) -> Epoch:
    index, _, stage, live_stage, quality, unfamiliar, members, *numbers = row
    confidence, agreement, *probabilities = (math.nan if n is None else float(n) for n in numbers)
    return Epoch(
        index=index,
        stage=checked_stage(stage),
        confidence=confidence,
        agreement=agreement,
        live_stage=checked_stage(live_stage),
        quality=Quality(quality),
        probabilities=tuple(probabilities),
        unfamiliar=bool(unfamiliar),
        members=np.frombuffer(members, "<f4").reshape(-1, len(STAGES)) if members else None,
    )


def checked_stage(stage: str) -> str:
    try:
        label_of(stage)
    except ValueError:
        raise ValueError(f"{stage!r} is no stage") from None
    return stage


def event_statement(event: Event) -> Statement:
    status = event.status
    row = (event.at_s, event.unix_s, status.label, storable(status.text), status.level)
    return "INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?)", row


def finished_statement(finished: bool) -> Statement:
    return "UPDATE night SET finished = ?", [finished]

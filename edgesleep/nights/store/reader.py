"""Read a stored night, running or finished, and keep a person's corrections to it."""

import math
import time
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from edgesleep.dsp.multitaper import FREQUENCIES_HZ
from edgesleep.errors import EdgesleepError
from edgesleep.night_folder import DATABASE, SIGNAL, is_night, nights_folder
from edgesleep.nights.lights import Lights, LightsMark
from edgesleep.nights.signal_log import SignalLog
from edgesleep.nights.store.database import (
    LIGHTS_SCHEMA,
    MAX_EPOCHS,
    Event,
    checked_stage,
    epoch_from,
    has_table,
    opened,
    restaging_advice,
)
from edgesleep.nights.store.folders import SIGNAL_DROPPED, is_running, nights_by_recency
from edgesleep.nights.store.info import NightInfo
from edgesleep.nights.store.signal_file import StoredSignal
from edgesleep.nights.store.signal_tables import read_signal_log
from edgesleep.quality.checks import Quality
from edgesleep.signals import Floats
from edgesleep.sources.recording import Recording
from edgesleep.stages import EPOCH_S, STAGES, UNKNOWN, label_of
from edgesleep.staging.epoch import Epoch, revised, unusable_epoch
from edgesleep.status import Status


class StoredNight:
    """A night's folder. It holds no file open, so each call sees all that is stored by then."""

    def __init__(self, folder: Path) -> None:
        if not is_night(folder):
            if folder.is_dir():
                next(folder.iterdir(), None)  # raises if the folder is someone else's
            cause = f"it has no {DATABASE}" if folder.exists() else "there is no such folder"
            rescue = restaging_advice(folder)
            advice = f"Copy it again.{rescue}" if rescue else "`edgesleep nights` lists them."
            raise EdgesleepError(f"{folder} is not a stored night: {cause}. {advice}")
        self.folder = folder
        self.name = folder.resolve().name
        with opened(folder) as database:
            self.info = NightInfo.from_json(
                database.execute("SELECT info FROM night").fetchone()[0]
            )

    def state(self) -> Literal["running", "finished", "interrupted"]:
        if is_running(self.folder):
            return "running"
        with opened(self.folder) as database:
            (finished,) = database.execute("SELECT finished FROM night").fetchone()
        return "finished" if finished else "interrupted"

    def duration_s(self) -> float:
        signal = self.signal()
        return max(signal.duration_s if signal else 0.0, self.epoch_count() * EPOCH_S)

    def epoch_count(self) -> int:
        return self._count("SELECT max(epoch) FROM epochs")

    def final_count(self) -> int:
        """Epochs before this one will not change."""
        return self._count("SELECT max(epoch) FROM epochs WHERE final")

    def epochs(self, first: int = 0) -> list[Epoch]:
        """Every epoch from `first` on: its final stage, or until then its live one."""
        indices = range(first, self.epoch_count())
        query = "SELECT * FROM epochs WHERE epoch >= ? ORDER BY epoch, final"
        with opened(self.folder) as database:
            rows = {row[0]: row for row in database.execute(query, [first])}
            return [
                epoch_from(rows[i]) if i in rows else unusable_epoch(i, Quality.MISSING)
                for i in indices
            ]

    def spectra(self, first: int = 0) -> Floats:
        """(epochs from `first`, frequencies): the EEG's mean power in µV²/Hz; NaN if unusable."""
        end = max(first, self.epoch_count())
        power = np.full((end - first, len(FREQUENCIES_HZ)), np.nan, np.float32)
        query = "SELECT epoch, power FROM spectra WHERE epoch >= ? AND epoch < ?"
        with opened(self.folder) as database:
            for index, blob in database.execute(query, [first, end]):
                power[index - first] = np.frombuffer(blob, "<f4").reshape(FREQUENCIES_HZ.shape)
        return power

    def events(self, first: int = 0) -> list[Event]:
        query = "SELECT at_s, unix_s, topic, text, level FROM events WHERE id > ? ORDER BY id"
        with opened(self.folder) as database:
            return [
                Event(float(at_s), float(unix_s), Status.labelled(*status))
                for at_s, unix_s, *status in database.execute(query, [first])
            ]

    def signal_log(self) -> SignalLog:
        """What happened to the signal. Nights of the first release hold only its qualities."""
        with opened(self.folder) as database:
            database.execute("BEGIN")  # a running night must not grow between the queries
            (last,) = database.execute("SELECT max(epoch) FROM epochs").fetchone()
            return read_signal_log(database, self.info, _count_up_to(last))

    def corrections(self) -> dict[int, str]:
        """The stage that a person last gave to each epoch that they scored."""
        with opened(self.folder) as database:
            rows = database.execute("SELECT epoch, stage FROM corrections ORDER BY id")
            return {int(index): checked_stage(stage) for index, stage in rows}

    def correct(self, epoch: int, stage: str) -> None:
        if stage not in (*STAGES, UNKNOWN) or not 0 <= epoch < self.epoch_count():
            raise EdgesleepError(f'Epoch {epoch} of {self.name} cannot be scored as "{stage}".')
        with opened(self.folder) as database:
            row = (int(epoch), stage, time.time())
            database.execute("INSERT INTO corrections VALUES (NULL, ?, ?, ?)", row)

    def undo(self) -> int | None:
        """Take back the newest correction, if there is one, and return its epoch."""
        with opened(self.folder) as database:
            newest = database.execute("SELECT max(id), epoch FROM corrections").fetchone()
            database.execute("DELETE FROM corrections WHERE id = ?", newest[:1])
        return newest[1]

    def lights(self) -> Lights:
        """The last mark of lights off and of lights on, where there is one."""
        with opened(self.folder) as database:
            if not has_table(database, "lights"):
                return {}
            rows = database.execute(
                "SELECT switch, at_s, origin FROM lights ORDER BY id"
            ).fetchall()
            if not all(at_s is None or math.isfinite(at_s) for _, at_s, _ in rows):
                raise ValueError("a mark of the lights has no time")
            return {switch: LightsMark(at_s, str(origin)) for switch, at_s, origin in rows}

    def mark_lights(self, lights: Lights) -> None:
        rows = [(switch, mark.at_s, mark.origin) for switch, mark in lights.items()]
        with opened(self.folder) as database:
            database.execute(LIGHTS_SCHEMA)
            database.executemany("INSERT INTO lights VALUES (NULL, ?, ?, ?)", rows)

    def labels(self) -> NDArray[np.int8]:
        """One label per epoch: a person's if there is one, else the model's unless rejected."""
        corrections, epochs = self.corrections(), revised(self.epochs(), self.signal_log().ledger)
        stages = (corrections.get(epoch.index, epoch.stage) for epoch in epochs)
        return np.array([label_of(stage) for stage in stages], np.int8)

    def signal(self) -> StoredSignal | None:
        """None in a night's first seconds, and once it has been dropped."""
        path = self.folder / SIGNAL
        return StoredSignal(path, self.info) if path.exists() else None

    def required_signal(self) -> StoredSignal:
        if (signal := self.signal()) and signal.records:
            return signal
        dropped = (self.folder / SIGNAL_DROPPED).exists()
        cause = (
            "was deleted by `edgesleep nights --drop-signal`" if dropped else "is missing or empty"
        )
        raise EdgesleepError(f"{self.folder} holds no signal: {SIGNAL} {cause}.")

    def recording(self) -> Recording:
        """The signal so far, with the source's own labels and rates."""
        signal, info = self.required_signal(), self.info
        cut = f"{SIGNAL} is cut short, at {signal.duration_s:g} s. Was it copied in full?"
        notes = (cut,) if signal.cut_short else ()
        return Recording(
            self.name, info.channels, signal.duration_s, info.start, signal.read, notes
        )

    def samples(self, start_s: float, duration_s: float) -> dict[int, Floats]:
        """Every channel over this span, in µV. NaN stands where the night has no signal."""
        signal = self.signal()
        stored = signal.span(max(0, start_s), start_s + duration_s) if signal else {}
        samples_uv: dict[int, Floats] = {}
        for index, channel in enumerate(self.info.channels):
            samples_uv[index] = np.full(round(duration_s * channel.rate_hz), np.nan, np.float32)
            room = samples_uv[index][round(max(0, -start_s) * channel.rate_hz) :]
            found = stored.get(index, room[:0])[: len(room)]
            room[: len(found)] = found
        return samples_uv

    def _count(self, query: str) -> int:
        with opened(self.folder) as database:
            return _count_up_to(database.execute(query).fetchone()[0])


def _count_up_to(last: int | None) -> int:
    if last is not None and not 0 <= last < MAX_EPOCHS:
        raise ValueError(f"it has an epoch {last}")
    return 0 if last is None else int(last) + 1


def newest_night() -> Path:
    """The last night in the default folder. One that ended without an epoch is passed over."""
    if not (nights := nights_by_recency()):
        raise EdgesleepError(
            f"There is no night in {nights_folder()} yet. Give the folder of one, "
            "or record one with `edgesleep monitor`."
        )
    return next((f for f in nights if is_running(f) or StoredNight(f).epoch_count()), nights[0])

"""Begin a night, or resume one that broke off. No night is ever overwritten."""

import contextlib
import errno
import itertools
import math
import os
import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from edgesleep.errors import EdgesleepError
from edgesleep.nights.store import folders
from edgesleep.nights.store.files import NightFiles
from edgesleep.nights.store.info import NightInfo
from edgesleep.nights.store.reader import StoredNight
from edgesleep.nights.store.records import RecordLayout
from edgesleep.nights.store.writer import NightWriter
from edgesleep.signals import Chunk
from edgesleep.staging.pipeline import Pipeline
from edgesleep.status import Status, Topic

# The longest break after which a night is resumed, if its folder is named.
_NAMED_BREAK_S = 12 * 3600
# The shortest and the longest, if it is not. A night that was stopped on purpose is soon over,
# and at once if it ran ahead of the clock, as a recording that is played fast does.
_UNNAMED_BREAKS_S = {
    "running": (-math.inf, math.inf),
    "interrupted": (-math.inf, 6 * 3600),
    "finished": (-60, 30 * 60),
}

_RECENT_NIGHTS = 8  # several sleepers may share the default folder
_GAP_BLOCK_RECORDS = 300


def open_live_night(
    folder: Path | None,
    pipeline: Pipeline,
    *,
    source: str,
    driver: str = "",
    profile: str | None = None,
    report: Callable[[Status], None] = lambda _: None,
    first_sample_unix_s: float | None = None,
) -> NightWriter:
    """Begin or resume a night in `folder`; without one, among the default folder's nights.

    On a resume, the caller stages the writer's `earlier_signal` first.
    """
    now_s = time.time() if first_sample_unix_s is None else first_sample_unix_s
    indices = range(len(pipeline.channels))
    start = datetime.fromtimestamp(now_s)
    facts = {"source": source, "driver": driver, "profile": profile}
    info = NightInfo.of(pipeline, indices, **facts, start=start, start_unix_s=now_s)
    folder = folder or _recent_night(info, now_s) or _new_folder(start)
    with _locked(folder) as lock:
        if folders.is_night(folder):
            return _resume(lock, info, report, now_s)
        files = _new_files(lock, info)
        with contextlib.suppress(OSError, sqlite3.Error):  # the writer tries again, and says so
            files.create()
        return NightWriter(files, indices, report)


def open_replayed_night(
    folder: Path,
    pipeline: Pipeline,
    *,
    source: str,
    start: datetime | None,
    profile: str | None = None,
    indices: Sequence[int] | None = None,
    report: Callable[[Status], None] = lambda _: None,
) -> NightWriter:
    """Begin a night that keeps the channels at `indices`, by default all."""
    indices = indices or range(len(pipeline.channels))
    start = start.replace(tzinfo=None) if start else None
    facts = {"source": source, "driver": "replay", "profile": profile}
    info = NightInfo.of(pipeline, indices, **facts, start=start, start_unix_s=None)
    with _locked(folder) as lock:
        if folders.is_night(folder):
            raise _taken(folder, "already")
        files = _new_files(lock, info)
        try:
            files.create()
        except sqlite3.Error as error:
            raise EdgesleepError(f"Cannot write to {folder}: {error}. Free some space.") from None
        return NightWriter(files, indices, report)


def check_folder(folder: Path | None) -> None:
    """Refuse what `open_live_night` is sure to refuse, before anyone waits for a source."""
    _check_place(folder or folders.nights_folder())
    if folder and folder.exists():
        if folders.is_running(folder):
            raise folders.already_running(folder)
        if not folders.is_night(folder):
            _check_empty(folder)
        elif obstacle := _why_over(StoredNight(folder), time.time()):
            raise _taken(folder, obstacle)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[folders.FolderLock]:
    """The lock passes to the writer, unless making one fails."""
    _check_place(folder)
    lock = folders.FolderLock(folder)
    with _despite_a_full_disk():
        lock.acquire()
    try:
        yield lock
    except BaseException:
        lock.release()
        raise


@contextlib.contextmanager
def _despite_a_full_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise


def _check_place(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise EdgesleepError(f"{nearest} is not a folder. Name a new folder with --out.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise EdgesleepError(f"You may not write to {nearest}. Name another folder with --out.")


def _check_empty(folder: Path) -> None:
    # A start that was killed leaves a draft, and --jsonl is opened before the night begins.
    if folder.is_dir() and any(p.suffix not in (".part", ".jsonl") for p in folder.iterdir()):
        raise EdgesleepError(f"{folder} holds other files. Name a new or empty folder with --out.")


def _taken(folder: Path, detail: str) -> EdgesleepError:
    return EdgesleepError(
        f"{folder} holds a night {detail}, and a night is never overwritten. "
        "Name another folder with --out."
    )


def _new_files(lock: folders.FolderLock, info: NightInfo) -> NightFiles:
    _check_empty(lock.folder)
    return NightFiles(lock, info, _layout(info), new=True)


def _layout(info: NightInfo) -> RecordLayout:
    return RecordLayout.for_rates([channel.rate_hz for channel in info.channels])


def _new_folder(start: datetime) -> Path:
    name = f"{start:%Y-%m-%d_%H%M}"
    for suffix in itertools.chain([""], (f"_{number}" for number in itertools.count(2))):
        folder = folders.nights_folder() / (name + suffix)
        with contextlib.suppress(FileExistsError):
            with _despite_a_full_disk():
                folder.mkdir(mode=0o700, parents=True)
            break
    return folder


def _recent_night(info: NightInfo, now_s: float) -> Path | None:
    _check_place(folders.nights_folder())
    for folder in folders.nights_by_recency()[:_RECENT_NIGHTS]:
        with contextlib.suppress(EdgesleepError, OSError):  # a damaged night must not stop this one
            night = StoredNight(folder)
            if night.info.source == info.source and not _difference(night.info, info):
                shortest_s, longest_s = _UNNAMED_BREAKS_S[night.state()]
                return folder if shortest_s <= _break_s(night, now_s) <= longest_s else None
    return None


def _difference(stored: NightInfo, new: NightInfo) -> str:
    before, now = ([(c.label, c.rate_hz) for c in info.channels] for info in (stored, new))
    if before != now:
        return "with other channels"
    if stored.montage != new.montage:
        return f"with another montage ({stored.montage.describe(stored.channels)})"
    return "" if stored.profile == new.profile else "with another profile"


def _break_s(night: StoredNight, now_s: float) -> float:
    start_s = night.info.start_unix_s
    return math.inf if start_s is None else now_s - start_s - night.duration_s()


def _why_over(night: StoredNight, now_s: float) -> str:
    if night.info.start_unix_s is None:
        return "that was replayed from a file"
    if _break_s(night, now_s) > _NAMED_BREAK_S:
        return f"from {night.info.start:%Y-%m-%d %H:%M}, too old to resume"
    return ""


def _resume(
    lock: folders.FolderLock, info: NightInfo, report: Callable[[Status], None], now_s: float
) -> NightWriter:
    night = StoredNight(lock.folder)
    if obstacle := _why_over(night, now_s) or _difference(night.info, info):
        raise _taken(night.folder, obstacle)
    signal = night.signal()
    layout = signal.encoding.layout if signal else _layout(info)
    stored_records = signal.records if signal else 0
    # Leave a gap even if the clock has gone back, or the sender ran ahead of it.
    first_record = max(
        round((now_s - (night.info.start_unix_s or now_s)) / layout.record_s),
        math.ceil(night.duration_s() / layout.record_s - 1e-6) + 1,
    )
    files = NightFiles(lock, night.info, layout, new=False)
    writer = NightWriter(files, range(len(info.channels)), report, first_record)

    electrodes = info.montage.with_spares
    gap = _missing(layout, electrodes, first_record - stored_records)
    writer.earlier_signal = itertools.chain(signal.read(electrodes) if signal else (), gap)

    for status in {event.status.label: event.status for event in night.events()}.values():
        if status.text:
            writer.on_status(status.cleared())  # what the last run said no longer holds
    text = f"Resumed after a gap of {(first_record - stored_records) * layout.record_s:.0f} s"
    model = "" if info.model == night.info.model else f", with the model {info.model}"
    writer.on_status(Status(Topic.NIGHT, f"{text}{model}."))
    return writer


def _missing(layout: RecordLayout, indices: Sequence[int], records: int) -> Iterator[Chunk]:
    for first in range(0, records, _GAP_BLOCK_RECORDS):
        count = min(_GAP_BLOCK_RECORDS, records - first)
        yield {i: np.full(count * layout.counts[i], np.nan, np.float32) for i in indices}

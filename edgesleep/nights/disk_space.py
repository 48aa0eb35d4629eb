"""Warn before the disk is full, and make room by deleting old raw signal when asked to."""

import contextlib
import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

from edgesleep.atomic import sync_folder
from edgesleep.errors import EdgesleepError
from edgesleep.night_folder import DATABASE, SIGNAL
from edgesleep.nights.store import NightInfo, StoredNight
from edgesleep.nights.store.bdf import SAMPLE_BYTES
from edgesleep.nights.store.folders import FOR_SCORER, SIGNAL_DROPPED, FolderLock
from edgesleep.stages import EPOCH_S
from edgesleep.staging.profiles import load_profile, profile_names

WARN_BELOW_NIGHTS = 10

_NIGHT_S = 11 * 3600  # the service's hours
_OTHER_BYTES = 2_000_000  # the database and the report
_DAY_S = 86_400
_CLOCK_WAS_SET_AFTER_S = 1_577_836_800  # 2020; a board without a clock battery boots into 1970
_NOTE = "`edgesleep nights --drop-signal` deleted signal.bdf. The stages and spectra are kept.\n"


def space_warning(folder: Path, info: NightInfo) -> str:
    """Empty while the disk of `folder` has room for many more nights like this one."""
    try:
        free_bytes = shutil.disk_usage(folder).free
    except OSError:
        return ""  # the writer reports a folder that it cannot use
    rate_hz = sum(channel.rate_hz for channel in info.channels)
    nights = int(free_bytes // (SAMPLE_BYTES * rate_hz * _NIGHT_S + _OTHER_BYTES))
    if nights >= WARN_BELOW_NIGHTS:
        return ""
    room = f"about {nights} more nights" if nights > 1 else "one more night at most"
    return (
        f"The disk has room for {room} ({free_bytes / 1e6:.0f} MB). To delete raw signal that is "
        "over 30 days old, run `edgesleep nights --drop-signal 30`."
    )


def has_old_signal(night: StoredNight, days: float) -> bool:
    """Whether the night has raw signal that was recorded, and last written, over `days` ago."""
    if not (signal := night.folder / SIGNAL).is_file():
        return False
    recorded_s = (night.info.start_unix_s or 0) + night.duration_s()
    written_s = max(signal.stat().st_mtime, recorded_s)
    return _CLOCK_WAS_SET_AFTER_S < written_s < time.time() - days * _DAY_S


def why_keep_signal(night: StoredNight) -> str | None:
    """Personalization needs the signal of every night that a person has scored, or will score."""
    folder = night.folder.resolve()
    beside = (path for path in folder.parent.iterdir() if path.name.startswith(folder.name))
    if night.corrections() or any(folder.glob("scoring.*")):
        return "it has been scored"
    if scoring := next(filter(Path.is_file, beside), None):
        return f"{scoring.name} may be its scoring"
    if (folder / FOR_SCORER).exists():
        return "it was sent to a scorer"
    for profile in map(load_profile, profile_names()):
        if night.name in profile.learnt or night.name in profile.tried:
            return f'it was scored for the profile "{profile.name}"'
    return "it is still running" if night.state() == "running" else None


def drop_signal(night: StoredNight) -> None:
    """Delete the raw signal, unless the database cannot stand in for it."""
    with _locked(night.folder):
        night.epochs(), night.spectra()  # raises if they are damaged
        signal, note = night.folder / SIGNAL, night.folder / SIGNAL_DROPPED
        recorded = signal.stat()
        signal.unlink()  # first, as a full disk has no room for the note
        with contextlib.suppress(OSError):
            note.write_text(_NOTE)
            os.utime(note, ns=(recorded.st_atime_ns, recorded.st_mtime_ns))  # nights sort by it
        sync_folder(night.folder)


def discard_if_empty(folder: Path) -> bool:
    """Remove a night that ended before its first epoch, such as a check of the electrodes."""
    with contextlib.suppress(EdgesleepError, OSError), _locked(folder):
        if StoredNight(folder).duration_s() < EPOCH_S:
            for name in (SIGNAL, DATABASE):
                (folder / name).unlink(missing_ok=True)
            with contextlib.suppress(OSError):  # the user may have put a file there
                folder.rmdir()
            return True
    return False


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    lock = FolderLock(folder)
    lock.acquire()
    try:
        yield
    finally:
        lock.release()

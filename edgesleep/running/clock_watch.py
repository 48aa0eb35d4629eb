"""Keep a live night's date true when the system clock is set during the night.

A board without a clock battery boots into 1970, or into the time at which it was last on, and
steps to the true time when the network answers. The time since the boot never steps, so the
night's start is known on that clock, and can be converted again.
"""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from pathlib import Path

from edgesleep.atomic import write_atomically
from edgesleep.errors import EdgesleepError
from edgesleep.night_folder import is_night
from edgesleep.nights.store import NightWriter, StoredNight, list_nights
from edgesleep.nights.store.folders import is_running
from edgesleep.nights.store.redating import rename_by_start, set_start
from edgesleep.signals import Chunk
from edgesleep.stages import EPOCH_S
from edgesleep.staging.listener import Listener
from edgesleep.status import OnStatus, Status, Topic
from edgesleep.wall_clock import CLOCK_ADVICE, is_set, uptime_s

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
_NOTE = ".uptime.json"  # in the night's folder, until the night is closed with a clock that is set
_SMALLEST_STEP_S = 2.0
_NOT_SET = Status(
    Topic.CLOCK,
    f"It is not set. The night gets its date as soon as it is. {CLOCK_ADVICE}",
    "warning",
)
_FAILURES = (EdgesleepError, OSError)  # a wrong date must never cost the night


def boot_unix_s() -> float:
    """When the system clock says that the machine booted. Only a step of the clock changes it."""
    return time.time() - uptime_s()


@dataclass(frozen=True)
class _Note:
    """A night's start as a time since the boot, for a monitor that restarts in the same boot."""

    boot_id: str
    start_uptime_s: float
    default_name: bool  # whether the folder is named after the start
    format_version: int = 1

    @classmethod
    def read(cls, folder: Path) -> "_Note | None":
        with suppress(OSError, ValueError, TypeError):
            note = cls(**json.loads((folder / _NOTE).read_bytes()))
            if note.format_version == 1 and note.boot_id == _BOOT_ID.read_text():
                return replace(note, start_uptime_s=float(note.start_uptime_s))
        return None

    def apply(self, folder: Path, *, rename: bool) -> Path:
        """Date a night that is not running by the clock as it is now. Returns its folder."""
        start_s = boot_unix_s() + self.start_uptime_s
        if abs(start_s - (StoredNight(folder).info.start_unix_s or 0.0)) > _SMALLEST_STEP_S:
            set_start(folder, start_s)
        return rename_by_start(folder) if rename and self.default_name else folder


def correct_stopped_nights(out: Path | None) -> None:
    """Date the nights whose monitor stopped before the clock was set, so that they can resume."""
    with suppress(*_FAILURES):
        for folder in [out] if out else list_nights():
            if is_set(time.time()) and (note := _Note.read(folder)) and not is_running(folder):
                note.apply(folder, rename=not out)


class ClockWatch(Listener):
    """Notices a step of the system clock, and corrects the night's start.

    `first_sample_uptime_s` is when this run's signal began. `on_start` gets the corrected start.
    A night that an earlier boot began has its true start already, and the step shows that the
    break was longer than it seemed: `on_longer_break` then gets the break's missing seconds.
    """

    def __init__(
        self,
        writer: NightWriter,
        first_sample_uptime_s: float,
        *,
        default_name: bool,
        report: OnStatus,
        on_start: Callable[[datetime], None],
        on_longer_break: Callable[[float], None],
    ) -> None:
        self._writer, self._report = writer, report
        self._on_start, self._on_longer_break = on_start, on_longer_break
        self._start_s = writer.info.start_unix_s or 0.0
        self._start_uptime_s = first_sample_uptime_s - writer.resumed_at_s
        self._warned = False
        self._note = _Note.read(writer.folder)
        if self._note:
            self._start_uptime_s = self._note.start_uptime_s
        elif not (writer.resumed and is_set(self._start_s)):
            self._note = self._write_note(default_name)

    def on_samples(self, chunk: Chunk) -> None:
        if not is_set(time.time()):
            self._warned = True
            return self._report(_NOT_SET)
        if self._warned:
            self._warned = False
            self._report(Status(Topic.CLOCK, ""))
        step_s = boot_unix_s() + self._start_uptime_s - self._start_s
        if self._note and abs(step_s) > _SMALLEST_STEP_S:
            self._start_s += step_s
            self._move_start()
        elif not self._note and step_s > EPOCH_S:
            self._start_s += step_s
            self._on_longer_break(step_s)

    def finish(self) -> None:
        """Call it once the writer is closed. It may rename the writer's folder."""
        folder = self._writer.folder
        with suppress(*_FAILURES):
            if self._note and is_set(time.time()):
                if self._start_s != self._writer.info.start_unix_s:
                    set_start(folder, self._start_s)  # the signal file may be newer than the step
                folder = self._writer.folder = self._note.apply(folder, rename=True)
            if is_set(time.time()) or not StoredNight(folder).epoch_count():
                (folder / _NOTE).unlink(missing_ok=True)

    def _write_note(self, default_name: bool) -> _Note:
        note = _Note("", self._start_uptime_s, default_name)
        with suppress(OSError):
            note = _Note(_BOOT_ID.read_text(), self._start_uptime_s, default_name)
            content = json.dumps(asdict(note)).encode()
            if is_night(self._writer.folder):  # not yet, on a full disk
                write_atomically(self._writer.folder / _NOTE, content, mode=0o600)
        return note

    def _move_start(self) -> None:
        start = datetime.fromtimestamp(self._start_s).astimezone()
        with suppress(*_FAILURES):  # `finish` tries again
            set_start(self._writer.folder, self._start_s)
        self._on_start(start)
        self._report(
            Status(Topic.CLOCK, f"It was set. The night began on {start:%Y-%m-%d at %H:%M}.")
        )

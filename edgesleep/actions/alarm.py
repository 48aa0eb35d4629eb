"""Wake the sleeper in light sleep within a window, and at its end for certain."""

import hashlib
import json
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime

from platformdirs import user_state_path

from edgesleep.actions.commands import Command, CommandRun, environment_for
from edgesleep.actions.wake_window import WakeWindow
from edgesleep.atomic import write_atomically
from edgesleep.errors import EdgesleepError
from edgesleep.staging.epoch import Epoch, is_provisional
from edgesleep.staging.listener import Listener
from edgesleep.staging.pipeline import Step
from edgesleep.status import Status, Topic
from edgesleep.wall_clock import is_set, uptime_s

FORMAT_VERSION = 1  # of the stored state
LIGHT_STAGES = ("W", "N1", "N2")  # someone who is awake already should not drop off again

LOOK_EVERY_S = 1.0  # the clock may be set, or the machine suspended, during any longer sleep
RETRY_S = 10.0

_FRESH_S = 45  # an older stage means that the signal is lost
_LATEST_S = 2 * 3600  # an alarm that was missed by more is no use
_SET_WITHIN_S = 18 * 3600  # running on after this morning's ring does not set tomorrow's
_TRIES = 3  # in light sleep, and again at the end of the window
_QUICK_FAILURE_S = 10.0
_LIGHT_SLEEP, _DEADLINE = "light sleep", "deadline"


@dataclass(frozen=True)
class _Ring:
    run: CommandRun
    window_s: float  # when the window closes
    reason: str
    began_s: float  # on the monotonic clock


class _StoredState:
    """What a restart must know: which window the alarm is set for, and which it has rung for.

    A window is named by the Unix time at which it closes. `identity` tells alarms apart.
    """

    def __init__(self, identity: Sequence[object]) -> None:
        digest = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16]
        self._path = user_state_path("edgesleep") / "alarms" / f"{digest}.json"
        try:
            fields = json.loads(self._path.read_bytes())
            if fields["format_version"] > FORMAT_VERSION:
                raise EdgesleepError(
                    f"{self._path} was written by a newer edgesleep. Upgrade, or delete the file."
                )
            self.set_for_s, self.rang_for_s = float(fields["set_for"]), float(fields["rang_for"])
        except (OSError, ValueError, TypeError, KeyError):
            self.set_for_s = self.rang_for_s = 0.0

    def save(self) -> None:
        times = {"set_for": self.set_for_s, "rang_for": self.rang_for_s}
        content = json.dumps({"format_version": FORMAT_VERSION, **times}).encode()
        self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_atomically(self._path, content, mode=0o600)


class Alarm(Listener):
    """The wake-up alarm. It runs on its own thread from the start, so it needs no signal."""

    def __init__(
        self,
        window: WakeWindow,
        command: Command,
        report: Callable[[Status], None],
        *,
        profile: str | None = None,
        clock_s: Callable[[], float] = time.time,
    ) -> None:
        self._window = window
        self._command = command
        self._report = report
        self._clock_s = clock_s
        self._state = _StoredState([str(window), command.words, profile])
        self._newest: tuple[float, Epoch] | None = None  # when it came, and the epoch
        self._tries: Counter[tuple[float, str]] = Counter()
        self._ring_in_progress: _Ring | None = None
        self._stopped = threading.Event()
        self._started_s = uptime_s()
        self._clock_was_set = is_set(clock_s())
        self._announce(clock_s())
        self._thread = threading.Thread(target=self._watch, name="alarm", daemon=True)
        self._thread.start()

    def on_step(self, step: Step) -> None:
        if epoch := step.newest:
            self._newest = (self._clock_s(), epoch)

    def close(self) -> None:
        if self._stopped.is_set():
            return
        self._stopped.set()
        self._thread.join()
        self._is_busy()  # takes note of a ring that has just failed
        if self._ring_in_progress:
            self._ring_in_progress.run.stop()
        if self._is_pending():
            text = "It has not rung, and cannot while the monitor is stopped."
            self._report(Status(Topic.ALARM, text, "warning"))

    def _watch(self) -> None:
        self._look()
        while not self._stopped.wait(LOOK_EVERY_S):
            self._look()

    def _look(self) -> None:
        if self._is_busy():
            return
        now_s, state = self._clock_s(), self._state
        if is_set(now_s) != self._clock_was_set:
            self._clock_was_set = is_set(now_s)
            self._announce(now_s)
        if not is_set(now_s):  # 07:00 in 1970 is any time of the night
            return
        # The window may have closed while we ran with a clock that was wrong.
        running_s = min(uptime_s() - self._started_s, _LATEST_S)
        if state.set_for_s < (closed_s := self._window.next_after(now_s - running_s)[1]) <= now_s:
            state.set_for_s = closed_s
        heard_s, epoch = self._newest or (0.0, None)
        if not 0 <= now_s - heard_s <= _FRESH_S:
            epoch = None
        if self._may_ring(_DEADLINE) and 0 <= now_s - state.set_for_s <= _LATEST_S:
            return self._ring(_DEADLINE, epoch)

        opens_s, closes_s = self._window.next_after(now_s)
        if closes_s != state.set_for_s and closes_s - now_s < _SET_WITHIN_S:
            state.set_for_s = closes_s
            self._save()
        light = epoch and epoch.stage in LIGHT_STAGES and not is_provisional(epoch)
        if light and opens_s <= heard_s and self._may_ring(_LIGHT_SLEEP):
            self._ring(_LIGHT_SLEEP, epoch)

    def _is_busy(self) -> bool:
        """A ring has the alarm to itself for a while. One that fails does not count as rung."""
        if not (ring := self._ring_in_progress):
            return False
        lasted_s = time.monotonic() - ring.began_s
        if not ring.run.wait(0):
            return lasted_s < _QUICK_FAILURE_S
        if ring.run.failed and self._state.rang_for_s == ring.window_s:
            self._state.rang_for_s = 0.0
            self._save()
            if lasted_s > _QUICK_FAILURE_S:  # it may have been heard: do not ring on and on
                self._tries[ring.window_s, ring.reason] = _TRIES
        if lasted_s < RETRY_S:
            return True
        self._ring_in_progress = None
        return False

    def _is_pending(self) -> bool:
        return self._state.set_for_s != self._state.rang_for_s

    def _may_ring(self, reason: str) -> bool:
        return self._is_pending() and self._tries[self._state.set_for_s, reason] < _TRIES

    def _ring(self, reason: str, epoch: Epoch | None) -> None:
        why = f"in {epoch.stage}" if epoch and reason == _LIGHT_SLEEP else "as the window closed"
        self._report(Status(Topic.ALARM, f"Rang at {_hh_mm(self._clock_s())}, {why}."))
        run = CommandRun(self._command, environment_for(epoch, reason), self._report_fault)
        self._ring_in_progress = _Ring(run, self._state.set_for_s, reason, time.monotonic())
        self._tries[self._state.set_for_s, reason] += 1
        self._state.rang_for_s = self._state.set_for_s
        self._save()

    def _announce(self, now_s: float) -> None:
        if not is_set(now_s):
            return self._report_fault("It cannot ring until the clock is set.")
        closes_s = self._window.next_after(now_s)[1]
        latest = f"{_hh_mm(closes_s)} on {datetime.fromtimestamp(closes_s):%A}"
        if closes_s == self._state.rang_for_s:
            text = "It has rung already."
        elif self._window.earliest == self._window.latest:
            text = f"Set for {latest}."
        else:
            text = f"Set for light sleep from {self._window.earliest:%H:%M}, or else {latest}."
        self._report(Status(Topic.ALARM, text))

    def _report_fault(self, text: str) -> None:
        self._report(Status(Topic.ALARM, text, "fault"))

    def _save(self) -> None:
        try:
            self._state.save()
        except OSError as error:
            text = f"Cannot be saved ({error.strerror}), so a restart could miss or repeat it."
            self._report(Status(Topic.ALARM_STATE, text, "warning"))


def _hh_mm(unix_s: float) -> str:
    return f"{datetime.fromtimestamp(unix_s):%H:%M}"

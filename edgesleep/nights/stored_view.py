"""Fill a view from a stored night, and keep it in step with a monitor that is still writing."""

import threading
from pathlib import Path

from edgesleep.errors import EdgesleepError
from edgesleep.nights.store import StoredNight
from edgesleep.nights.view import TRACE_S, NightView
from edgesleep.staging.profiles import model_title
from edgesleep.status import Status, Topic, outlasts_the_night

_POLL_S = 1.0
_INTERRUPTED = Status(
    Topic.MONITOR, "It stopped without closing the night. `edgesleep monitor` resumes it.", "fault"
)


def add_stored_epochs(view: NightView, night: StoredNight, first: int = 0) -> None:
    for index, power in enumerate(night.spectra(first), first):
        view.add_spectrum(index, power)
    for epoch in night.epochs(first):
        view.add_epoch(epoch)
    log = night.signal_log()
    view.use_ledger(log.ledger)
    view.judged = log.newest_qualities()


class StoredFeed:
    """Keeps a view up to date with a stored night. It only reads, and never delays the monitor."""

    def __init__(self, night: StoredNight) -> None:
        info = night.info
        self.view = NightView(night.name, info.channels, info.montage, start=info.zoned_start)
        self.view.lookahead_epochs = info.lookahead_epochs
        self.view.folder = night.folder
        self._night = night
        self._counts = (0, 0)  # of final epochs, and of all
        self._events_read = 0
        model = model_title(Path(info.model))
        self._statuses = {"model": Status(Topic.MODEL, f"{model} on {info.backend}")}
        self._signal_end_s = 0.0

    def follow(self, stop: threading.Event) -> None:
        while not stop.wait(_POLL_S):
            try:
                self.catch_up()
            except (EdgesleepError, OSError) as error:
                self.view.on_status(Status(Topic.WATCH, str(error), "fault"))
            else:
                self.view.on_status(Status(Topic.WATCH, ""))

    def catch_up(self) -> None:
        state = self._night.state()  # first, so that all of a night that has ended is then read
        self._read_epochs(running=state == "running")
        self._read_signal()
        self._read_statuses(running=state == "running")
        self.view.on_status(_INTERRUPTED if state == "interrupted" else Status(Topic.MONITOR, ""))
        self.view.closed = state != "running"

    def _read_epochs(self, *, running: bool) -> None:
        final, total = self._night.final_count(), self._night.epoch_count()
        if (final, total) != self._counts:
            add_stored_epochs(self.view, self._night, self._counts[0])
            self._counts = (final, total)
        self.view.has_live_stage = not running or total > final or not total

    def _read_signal(self) -> None:
        signal = self._night.signal()
        if signal and signal.duration_s > self._signal_end_s:
            start_s = max(self._signal_end_s, signal.duration_s - TRACE_S)
            self.view.seek(start_s)
            self.view.on_samples(self._night.samples(start_s, signal.duration_s - start_s))
            self._signal_end_s = signal.duration_s

    def _read_statuses(self, *, running: bool) -> None:
        events = self._night.events(self._events_read)
        self._events_read += len(events)
        self._statuses.update((event.status.label, event.status) for event in events)
        for status in self._statuses.values():
            holds = running or status.topic is Topic.MODEL or outlasts_the_night(status)
            self.view.on_status(status if holds else status.cleared())

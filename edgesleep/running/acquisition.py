"""Run a live night: wait for its source, then feed the night until its time is up or it stops."""

import math
import time
from collections.abc import Iterator

import numpy as np

from edgesleep.errors import EdgesleepError
from edgesleep.running.night import RunningNight
from edgesleep.signals import Floats
from edgesleep.sources.live.reconnecting import Outage, Reconnecting, back_off_s
from edgesleep.sources.live.source import SampleBatch, Source, SourceInfo, SourceLost
from edgesleep.sources.timing.timekeeper import Timekeeper
from edgesleep.sources.timing.timeline import MAX_DRIFT
from edgesleep.sources.timing.true_rate import corrected_rate_hz, correction_note, steady_rate_hz
from edgesleep.stages import EPOCH_S
from edgesleep.status import OnStatus, Status, Topic
from edgesleep.wall_clock import uptime_s

_TICK_S = 0.75  # how soon a stop, or another thread's status, is noticed
_RATE_SAMPLES = 1024  # show a stream's true rate
_RATE_TIMEOUT_S = 3.0


class Stopped(Exception):
    """The monitor was told to stop before the night had begun."""


class Acquisition:
    """Reads a live source. Call `find`, `start`, `run` and `close` in turn.

    Any thread may call `stop`. The source may take `timeout_s` to send its first sample.
    """

    def __init__(self, source: Source, report: OnStatus, timeout_s: float = math.inf) -> None:
        self._source = source
        self._report = report
        self._timeout_s = timeout_s
        self._created_s = uptime_s()
        self._stopped = False  # not an Event, whose lock a signal handler could find held
        self._events: Reconnecting | None = None
        self._info: SourceInfo
        self._first_events: list[SampleBatch | Outage] = []

    def stop(self) -> None:
        self._stopped = True

    def find(self, *, wait: bool, rate_hz: float | None = None) -> SourceInfo:
        """Identify the source. Unless told to `wait`, one that is out of reach is an error.

        `rate_hz` overrides the source's own rate.
        """
        delays_s = back_off_s()
        while True:
            try:
                found = self._source.find()
                self._info = found.at_rate(rate_hz) if rate_hz else found
                return self._info
            except SourceLost as lost:
                if not wait:
                    raise EdgesleepError(str(lost)) from None
                reason = str(lost)
            retry_s = uptime_s() + next(delays_s)
            while uptime_s() < retry_s:
                self._keep_waiting(reason)
                time.sleep(_TICK_S / 3)

    def start(self) -> float:
        """Wait for the first sample, so that a mute source leaves no night. Gives its Unix time."""
        self._events = Reconnecting(self._source, self._info.rate_hz)
        reason = ""
        while not isinstance(event := self._events.next_event(_TICK_S), SampleBatch):
            reason = event.reason if event else reason
            self._keep_waiting(reason)
        self._first_events.append(event)
        # More than a second's worth at once is not from the past, but from a fast sender.
        return time.time() - min(1.0, len(event) / (self._info.rate_hz or math.inf))

    def measure_rate(self) -> SourceInfo:
        """The source at its true rate, if its first timestamps contradict the declared one."""
        if not self._info.rate_is_declared:
            return self._info
        declared_hz, name = self._info.rate_hz, f'"{self._info.name}"'
        batches = self._batches_to_measure()
        timestamps_s = np.concatenate([batch.timestamps_s for batch in batches])
        rate_hz = corrected_rate_hz(timestamps_s[:_RATE_SAMPLES], declared_hz)
        if rate_hz and not _arrive_at(declared_hz, batches):
            self._report(
                Status(Topic.TRUE_RATE, correction_note(name, declared_hz, rate_hz), "warning")
            )
            self._info = self._info.at_rate(rate_hz)
        elif not declared_hz:
            raise EdgesleepError(
                f"{name} declares no sampling rate, and its timestamps are too uneven to show one. "
                "Give it with --rate HZ."
            )
        return self._info

    def run(self, night: RunningNight, start_s: float, duration_s: float) -> None:
        """`start_s` is the first sample's time in the night. `duration_s` includes gaps."""
        left = duration_s * self._info.rate_hz
        for chunk in self._chunks(start_s):
            night.push(chunk[:, : math.ceil(min(left, chunk.shape[1]))])
            if (left := left - chunk.shape[1]) <= 0:
                break

    def close(self) -> None:
        (self._events or self._source).close()

    def _batches_to_measure(self) -> list[SampleBatch]:
        """The first seconds, or less as soon as they confirm the declared rate."""
        assert self._events
        deadline_s = uptime_s() + _RATE_TIMEOUT_S
        while True:
            batches = [event for event in self._first_events if isinstance(event, SampleBatch)]
            timestamps_s = np.concatenate([batch.timestamps_s for batch in batches])
            confirmed = steady_rate_hz(timestamps_s) == self._info.rate_hz
            over = (
                self._stopped or uptime_s() > deadline_s or len(batches) < len(self._first_events)
            )
            if confirmed or over or len(timestamps_s) >= _RATE_SAMPLES:
                return batches
            if event := self._events.next_event(_TICK_S):
                self._first_events.append(event)

    def _chunks(self, start_s: float) -> Iterator[Floats]:
        assert self._events
        timekeeper = Timekeeper(self._info, self._report)
        while self._first_events:
            yield from timekeeper.take(self._first_events.pop(0), uptime_s())
        while not self._stopped:
            to_go_s = EPOCH_S - (start_s + timekeeper.placed_samples / self._info.rate_hz) % EPOCH_S
            self._events.due_s = timekeeper.due_s(to_go_s)
            yield from timekeeper.take(self._events.next_event(_TICK_S), uptime_s())
        yield from timekeeper.finish()

    def _keep_waiting(self, reason: str) -> None:
        if self._stopped:
            raise Stopped
        if uptime_s() - self._created_s > self._timeout_s:
            raise EdgesleepError(
                f"No signal came in {self._timeout_s:g} s. {reason}\nStart the sender first, or "
                "leave out --duration to wait for as long as it takes."
            )
        if reason:
            self._report(Status(Topic.SOURCE, f"{reason} Waiting.", "warning"))


def _arrive_at(rate_hz: float, batches: list[SampleBatch]) -> bool:
    """Samples that come at the declared rate confirm it, whatever their timestamps say."""
    expected = rate_hz * (batches[-1].arrived_s - batches[0].arrived_s)
    return abs(sum(map(len, batches[1:])) - expected) < MAX_DRIFT * expected

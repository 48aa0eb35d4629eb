"""Keep a live night's time, from the sender's timestamps and this machine's clock.

The timestamps place the samples, but cannot add more time than has passed. Only a sender whose
samples really come faster than the clock, such as a sped-up playback, is free of that limit.
"""

import math
from collections.abc import Iterable, Iterator

from edgesleep.signals import Floats
from edgesleep.sources.live.reconnecting import Outage
from edgesleep.sources.live.source import SampleBatch, SourceInfo
from edgesleep.sources.timing.timeline import LONGEST_GAP_S, MAX_DRIFT, Timeline
from edgesleep.sources.timing.timestamp_repair import ArrivalFallback, UnitRepair
from edgesleep.status import OnStatus, Status

_HOLD_S = 10.0  # silence is marked this much later, so that the timestamps can measure the gap
_FAST_LEAD_S = 2.0  # of samples beyond the time that has passed, in a fast sender
_REAL_TIME_AFTER_S = 10.0  # a fast sender that keeps to the clock for this long is fast no more
_SLACK_S = 3.0
_SLACK_SHARE = 0.002  # two crystals drift apart
_MAX_LAG_S = 5.0
_RATE_CHECK_S = 30.0
_RATE_ERROR_TO_WARN, _RATE_ERROR_TO_CLEAR = 0.015, 0.005


class Timekeeper:
    """Turns a source's batches and outages into evenly spaced samples, with NaN for the gaps."""

    def __init__(self, source: SourceInfo, report: OnStatus) -> None:
        self.placed = 0  # samples on the grid
        self._source = source
        self._report = report
        self._rate_hz = source.rate_hz
        self._timeline = Timeline(source.rate_hz, len(source.channels), source.counter)
        self._units = UnitRepair(source.rate_hz)
        self._fallback = ArrivalFallback(source.rate_hz)
        self._last: SampleBatch | None = None
        self._interrupted = True
        self._padded = 0  # samples marked as missing since the last batch
        # The grid is compared with the clock from this anchor, which a fast sender moves on.
        self._anchor_s, self._anchor_placed = 0.0, 0
        self._received = 0  # since the anchor
        self._lead_s = 0.0  # the most by which those samples have been ahead of the clock
        self._fast = False
        # What has been reported.
        self._wrong_unit: str | None = None
        self._by_arrival = self._rate_is_off = self._lagging = False
        self._next_rate_check = 0.0
        self._next_interpolations = 1

    def take(self, event: SampleBatch | Outage | None, now_s: float) -> Iterator[Floats]:
        """The chunks that follow from the source's next event. None says that it has none."""
        if isinstance(event, SampleBatch):
            self._check_lag(now_s - event.arrived_s)
            yield from self._take_batches(self._fallback.push(self._units.push(event)))
        elif event:
            yield from self.finish()
            self._interrupted = True
            self._report(Status("source", f"{event.reason} Trying again.", "fault"))
        elif self._interrupted and self._last:
            silent_s = now_s - self._last.arrived_s - _HOLD_S
            yield from self._pad_to(round(silent_s * self._rate_hz))

    def due_s(self, signal_s: float) -> float:
        """When `signal_s` more should have come. From a fast sender, that may be at any moment."""
        if self._last is None:
            return 0.0
        return self._last.arrived_s + (0.0 if self._fast else signal_s)

    def finish(self) -> Iterator[Floats]:
        """Place all samples that are held back, as nothing more will come for now."""
        batches = self._fallback.push(self._units.finish()) + self._fallback.finish()
        yield from self._take_batches(batches)
        yield from self._counted(self._timeline.finish())

    def _take_batches(self, batches: Iterable[SampleBatch]) -> Iterator[Floats]:
        repairs = (self._units.wrong_unit, self._fallback.active)
        if repairs != (self._wrong_unit, self._by_arrival):
            self._wrong_unit, self._by_arrival = repairs
            self._report(self._timestamp_status())
            if not self._interrupted:  # earlier samples have gone by on the old clock
                yield from self._counted(self._timeline.restart())
        for batch in batches:
            yield from self._take_batch(batch)

    def _take_batch(self, batch: SampleBatch) -> Iterator[Floats]:
        first = 0
        if self._last is None:
            self._anchor_s = batch.arrived_s
        elif self._interrupted:
            yield from self._rejoin(batch, self._last)
            first = self._overlap(batch, self._last)
        if self._interrupted:
            self._report(Status("source", f'receiving "{self._source.name}"'))
        self._last, self._padded, self._interrupted = batch, 0, False

        self._received += len(batch) - first
        elapsed_s = batch.arrived_s - self._anchor_s
        self._lead_s = max(self._lead_s, self._received / self._rate_hz - elapsed_s)
        slack_s = min(_SLACK_S, MAX_DRIFT * elapsed_s) + _SLACK_SHARE * elapsed_s
        races = self._lead_s > _FAST_LEAD_S + MAX_DRIFT * elapsed_s
        self._fast |= races
        unplaced_s = (self._timeline.held_samples + len(batch) - first) / self._rate_hz
        spare_s = self._behind_s(batch) - unplaced_s + self._lead_s + slack_s
        budget_s = math.inf if self._fast else spare_s

        samples_uv, timestamps_s = batch.samples_uv[:, first:], batch.timestamps_s[first:]
        counts = None if batch.counts is None else batch.counts[first:]
        yield from self._counted(
            self._timeline.push(samples_uv, timestamps_s, counts, gap_budget_s=budget_s)
        )
        if races or (self._fast and self._behind_s(batch) < -slack_s):
            self._anchor_s, self._anchor_placed = batch.arrived_s, self.placed
            self._received, self._lead_s = 0, 0.0
        elif elapsed_s > _REAL_TIME_AFTER_S and self._behind_s(batch) < slack_s:
            self._fast = False

    def _rejoin(self, batch: SampleBatch, last: SampleBatch) -> Iterator[Floats]:
        """Measure the outage on our clock, if the sender's has started afresh or stood still."""
        claimed_s = float(batch.timestamps_s[-1]) - float(last.timestamps_s[-1])
        waited_s = batch.arrived_s - last.arrived_s
        low_s, high_s = (
            (0, LONGEST_GAP_S) if self._fast else (waited_s - _SLACK_S, waited_s + _SLACK_S)
        )
        if not low_s < claimed_s < high_s:
            yield from self._pad_to(round(waited_s * self._rate_hz) - len(batch))
            yield from self._counted(self._timeline.restart())

    def _overlap(self, batch: SampleBatch, last: SampleBatch) -> int:
        """How many of the batch's samples have come after their time was marked as missing."""
        room = round((batch.arrived_s - last.arrived_s) * self._rate_hz) - self._padded
        return max(0, len(batch) - max(0, room)) if self._padded and not self._fast else 0

    def _pad_to(self, count: int) -> Iterator[Floats]:
        if (more := count - self._padded) > 0:
            self._padded = count
            yield from self._counted(self._timeline.pad(more))

    def _counted(self, pieces: Iterable[Floats]) -> Iterator[Floats]:
        for piece in pieces:
            self.placed += piece.shape[1]
            # Before the piece is handed over, as the night may end with it.
            self._check_rate()
            self._check_interpolations()
            yield piece

    def _behind_s(self, batch: SampleBatch) -> float:
        """How far the grid is behind the clock."""
        placed_s = (self.placed - self._anchor_placed) / self._rate_hz
        return batch.arrived_s - self._anchor_s - placed_s

    def _timestamp_status(self) -> Status:
        if self._by_arrival:
            text = "The sender's timestamps are wrong, so this machine's clock is used instead."
        elif self._wrong_unit:
            text = (
                f"The sender's timestamps are in {self._wrong_unit}, and are converted. LSL needs "
                "seconds: take them from local_clock(), or leave them out."
            )
        else:
            return Status("stamps", "")
        return Status("stamps", text, "warning")

    def _check_lag(self, lag_s: float) -> None:
        if lag_s > _MAX_LAG_S and not self._lagging:
            self._lagging = True
            self._report(Status("lag", f"Staging is {lag_s:.0f} s behind, catching up.", "warning"))
        elif lag_s < 1 and self._lagging:
            self._lagging = False
            self._report(Status("lag", ""))

    def _check_interpolations(self) -> None:
        """The night's record must say that some of its samples are made up, but not at each one."""
        if (count := self._timeline.interpolations) >= self._next_interpolations:
            self._next_interpolations = 10 * count
            self._report(Status("link", f"short gaps interpolated: {count} or more"))

    def _check_rate(self) -> None:
        if self.placed < self._next_rate_check:
            return
        self._next_rate_check = self.placed + _RATE_CHECK_S * self._rate_hz
        if (measured_hz := self._timeline.measured_rate_hz) is None:
            return
        error = abs(measured_hz / self._rate_hz - 1)
        if error > _RATE_ERROR_TO_WARN and not self._rate_is_off:
            self._rate_is_off = True
            pace = f"at {measured_hz:.4g} Hz" if math.isfinite(measured_hz) else "all at once"
            text = (
                f"By their timestamps, samples come {pace}, not at {self._rate_hz:g} Hz. Check "
                "the radio link. If that rate is wrong, give the true one with --rate."
            )
            self._report(Status("rate", text, "warning"))
        elif error < _RATE_ERROR_TO_CLEAR and self._rate_is_off:
            self._rate_is_off = False
            self._report(Status("rate", ""))

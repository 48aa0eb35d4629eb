"""Keep a live night's time, from the sender's timestamps and this machine's clock.

The timestamps place the samples, but cannot add more time than has passed. Only a sender whose
samples really come faster than the clock, such as a sped-up playback, is free of that limit.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from edgesleep.signals import Floats
from edgesleep.sources.live.reconnecting import Outage
from edgesleep.sources.live.source import SampleBatch, SourceInfo
from edgesleep.sources.timing.sender_pace import SLACK_S, PaceTracker, SenderPace
from edgesleep.sources.timing.statuses import TimingReporter
from edgesleep.sources.timing.timeline import LONGEST_GAP_S, Timeline
from edgesleep.sources.timing.timestamp_repair import ArrivalFallback, UnitRepair
from edgesleep.status import OnStatus, Status, Topic

_HOLD_S = 10.0  # silence is marked this much later, so that the timestamps can measure the gap


@dataclass(frozen=True)
class WaitingState:
    """No batch has been accepted yet, so the grid has not started."""


@dataclass(frozen=True)
class ReceivingState:
    """Batches are arriving, and their timestamps place them on the grid."""

    last_batch: SampleBatch


@dataclass
class InterruptedState:
    """The source has failed or gone silent, and the clock extends the grid with NaN."""

    last_batch: SampleBatch
    padded_samples: int = 0  # marked as missing since that batch


class Timekeeper:
    """Turns a source's batches and outages into evenly spaced samples, with NaN for the gaps."""

    def __init__(self, source: SourceInfo, report: OnStatus) -> None:
        self.state: WaitingState | ReceivingState | InterruptedState = WaitingState()
        self.placed_samples = 0  # the length of the grid
        self._source = source
        self._report = report
        self._units = UnitRepair(source.rate_hz)
        self._fallback = ArrivalFallback(source.rate_hz)
        self._repairs: tuple[str | None, bool] = (None, False)  # the wrong unit; fallback in use
        self._pace = PaceTracker(source.rate_hz)
        self._timeline = Timeline(source.rate_hz, len(source.channels), source.counter)
        self._reporter = TimingReporter(source.rate_hz, report)

    @property
    def pace(self) -> SenderPace:
        """Whether the sender keeps to real time or runs faster."""
        return self._pace.state

    def take(self, event: SampleBatch | Outage | None, now_s: float) -> Iterator[Floats]:
        """Yield the chunks that follow from the source's next event. None means it has none."""
        if isinstance(event, SampleBatch):
            self._reporter.check_lag(now_s - event.arrived_s)
            yield from self._take_batches(self._fallback.push(self._units.push(event)))
        elif isinstance(event, Outage):
            yield from self.finish()
            if isinstance(self.state, ReceivingState):
                self.state = InterruptedState(self.state.last_batch)
            self._report(Status(Topic.SOURCE, f"{event.reason} Trying again.", "fault"))
        elif isinstance(self.state, InterruptedState):
            silent_s = now_s - self.state.last_batch.arrived_s - _HOLD_S
            yield from self._pad_to(self.state, round(silent_s * self._source.rate_hz))

    def due_s(self, signal_s: float) -> float:
        """Return when `signal_s` more will have arrived. A fast sender may deliver it at once."""
        if isinstance(self.state, WaitingState):
            return 0.0
        return self.state.last_batch.arrived_s + (0.0 if self.pace is SenderPace.FAST else signal_s)

    def finish(self) -> Iterator[Floats]:
        """Place all samples that are held back, as nothing more will come for now."""
        batches = self._fallback.push(self._units.finish()) + self._fallback.finish()
        yield from self._take_batches(batches)
        yield from self._counted(self._timeline.finish())

    def _take_batches(self, batches: Iterable[SampleBatch]) -> Iterator[Floats]:
        """Place repaired batches. A change of the repair is a change of clock."""
        if (repairs := (self._units.wrong_unit, self._fallback.active)) != self._repairs:
            self._repairs = repairs
            self._reporter.report_repair(*repairs)
            if isinstance(self.state, ReceivingState):  # earlier samples were on the old clock
                yield from self._counted(self._timeline.restart())
        for batch in batches:
            yield from self._take_batch(batch)

    def _take_batch(self, batch: SampleBatch) -> Iterator[Floats]:
        """Move to the receiving state from any state, and place the batch."""
        late_samples = 0
        if isinstance(self.state, WaitingState):
            self._pace.compare_from(batch.arrived_s, self.placed_samples)
        elif isinstance(self.state, InterruptedState):
            yield from self._rejoin(self.state, batch)
            late_samples = self._late_samples(self.state, batch)
        if not isinstance(self.state, ReceivingState):
            self._report(Status(Topic.SOURCE, f'receiving "{self._source.name}"'))
        self.state = ReceivingState(batch)
        yield from self._place(batch, first=late_samples)

    def _place(self, batch: SampleBatch, first: int) -> Iterator[Floats]:
        """Put the batch on the grid, from its sample number `first`."""
        samples_uv, timestamps_s = batch.samples_uv[:, first:], batch.timestamps_s[first:]
        counts = None if batch.counts is None else batch.counts[first:]
        self._pace.note_arrival(batch.arrived_s, len(timestamps_s))
        unplaced_samples = self._timeline.held_samples + len(timestamps_s)
        budget_s = self._pace.gap_budget_s(batch.arrived_s, self.placed_samples, unplaced_samples)
        pieces = self._timeline.push(samples_uv, timestamps_s, counts, gap_budget_s=budget_s)
        yield from self._counted(pieces)
        self._pace.note_placement(batch.arrived_s, self.placed_samples)

    def _rejoin(self, state: InterruptedState, batch: SampleBatch) -> Iterator[Floats]:
        """Measure the outage on this machine's clock, if the sender's restarted or stood still."""
        claimed_s = float(batch.timestamps_s[-1]) - float(state.last_batch.timestamps_s[-1])
        waited_s = batch.arrived_s - state.last_batch.arrived_s
        if self.pace is SenderPace.FAST:
            plausible = 0 < claimed_s < LONGEST_GAP_S
        else:
            plausible = waited_s - SLACK_S < claimed_s < waited_s + SLACK_S
        if not plausible:
            yield from self._pad_to(state, round(waited_s * self._source.rate_hz) - len(batch))
            yield from self._counted(self._timeline.restart())

    def _late_samples(self, state: InterruptedState, batch: SampleBatch) -> int:
        """Return how many of the batch's samples came after their time was marked as missing."""
        if not state.padded_samples or self.pace is SenderPace.FAST:
            return 0
        waited_s = batch.arrived_s - state.last_batch.arrived_s
        room_samples = round(waited_s * self._source.rate_hz) - state.padded_samples
        return max(0, len(batch) - max(0, room_samples))

    def _pad_to(self, state: InterruptedState, total_samples: int) -> Iterator[Floats]:
        """Extend the grid with NaN, until this outage has added `total_samples` to it."""
        if (more := total_samples - state.padded_samples) > 0:
            state.padded_samples = total_samples
            yield from self._counted(self._timeline.pad(more))

    def _counted(self, pieces: Iterable[Floats]) -> Iterator[Floats]:
        """Count and check each piece before yielding it, because the night may end with it."""
        for piece in pieces:
            self.placed_samples += piece.shape[1]
            self._reporter.check_rate(self._timeline, self.placed_samples)
            self._reporter.check_interpolations(self._timeline.interpolations)
            yield piece

"""Streams that were saved sample by sample, put on an even grid as live streams are."""

import collections
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from edgesleep.errors import EdgesleepError
from edgesleep.signals import Channel, Chunk, Floats
from edgesleep.sources.counters import CounterReader, find_counter
from edgesleep.sources.files.running_stats import SampleStats
from edgesleep.sources.recording import (
    SLOW_HZ,
    Recording,
    channel_notes,
    check_duration,
    check_rate,
)
from edgesleep.sources.timestamps import TimestampStats
from edgesleep.sources.timing.timeline import Timeline
from edgesleep.sources.timing.true_rate import (
    are_even,
    contradicts,
    correction_note,
    fitted_rate_hz,
    likely_rate_hz,
)
from edgesleep.sources.units import Scale

_HEAD_SAMPLES = 30_000  # the rate and the kind of counter are taken from these
_RATE_TOLERANCE = 0.02
_ENOUGH_TO_JUDGE_S = 10
_STEP_BACK_S = 0.5  # more than timestamps jitter


@dataclass(frozen=True)
class SampleBlock:
    """Consecutive samples of a stream."""

    values: np.ndarray  # (channels, samples), in the file's own unit
    timestamps_s: np.ndarray | None = None
    counts: np.ndarray | None = None  # the board's own sample counter
    pause_s: float = 0.0  # before the block, in a stream without timestamps


# Reads the channels at these indices, from the top of the file.
BlockReader = Callable[[Sequence[int]], Iterator[SampleBlock]]


class Survey:
    """The statistics that one pass over a stream's blocks gives."""

    def __init__(self, channel_count: int) -> None:
        self.samples = 0
        self.timestamps = TimestampStats()
        self.channels = [SampleStats() for _ in range(channel_count)]
        self._counter_steps: collections.Counter[int] = collections.Counter()
        self._last_count: list[float] = []

    def through(self, blocks: Iterable[SampleBlock]) -> Iterator[SampleBlock]:
        for block in blocks:
            self.samples += block.values.shape[1]
            for stats, values in zip(self.channels, block.values, strict=True):
                stats.add(values)
            if block.timestamps_s is not None:
                self.timestamps.add(block.timestamps_s[np.abs(block.timestamps_s) < 1e12])
            if block.counts is not None:
                counts = np.append(self._last_count, block.counts[np.abs(block.counts) < 1e12])
                self._counter_steps.update((np.diff(counts) % 256).astype(int).tolist())
                self._last_count = counts[-1:].tolist()
            yield block

    def summary(self) -> dict[str, Any]:
        steps = {str(step): count for step, count in self._counter_steps.most_common()}
        return {**self.timestamps.summary(), **({"counter_steps": steps} if steps else {})}


class TimestampedStream:
    """A stream's true rate, duration and samples. Making one reads the whole stream once.

    `declared_hz` is the file's rate, or 0 if it has none; `true_hz` is the user's. Set
    `use_counter` if the blocks' counts are an OpenBCI board's, which show lost samples.
    """

    def __init__(
        self,
        name: str,
        blocks: BlockReader,
        channel_count: int,
        declared_hz: float,
        true_hz: float | None = None,
        *,
        use_counter: bool = False,
    ) -> None:
        self.name, self._blocks = name, blocks
        self.notes: list[str] = []
        self.survey = Survey(channel_count)
        timestamps_s, counts = first_timestamps_and_counts(blocks)
        self._counter = find_counter(counts) if use_counter else None
        self._timestamp_scale: float | None = 1.0  # None if the timestamps are not used
        self.rate_hz = self._choose_rate(timestamps_s, counts, declared_hz, true_hz)
        check_rate(name, self.rate_hz)
        self.duration_s = self._measure(self.survey.through(blocks(range(channel_count))))

    def read(self, indices: Sequence[int], to_uv: Sequence[float]) -> Iterator[Floats]:
        """Yield the grid in pieces of the shape (len(indices), samples)."""

        def in_uv(block: SampleBlock) -> SampleBlock:
            with np.errstate(over="ignore", invalid="ignore"):  # such values count as missing
                values = (block.values * np.array(to_uv)[:, None]).astype(np.float32)
            return replace(block, values=values)

        return self._on_grid(self._timeline(len(indices)), map(in_uv, self._blocks(indices)))

    def _choose_rate(
        self,
        timestamps_s: np.ndarray,
        counts: np.ndarray,
        declared_hz: float,
        true_hz: float | None,
    ) -> float:
        positions = np.arange(len(timestamps_s))
        if self._counter and len(timestamps_s):
            lost = CounterReader(self._counter.plain).lost_before(self._counter.unpaired(counts))
            positions += lost.cumsum()
        steady_hz = fitted_rate_hz(timestamps_s, positions)
        if true_hz:
            # Perfectly even timestamps were computed from the rate that the user says is wrong.
            if steady_hz and abs(steady_hz / true_hz - 1) > 0.01 and are_even(timestamps_s):
                self._timestamp_scale = steady_hz / true_hz
                self.notes.append(
                    f"{self.name} is read at {true_hz:g} Hz, as --rate says. Its timestamps say "
                    f"{steady_hz:g} Hz."
                )
            return true_hz
        if not declared_hz:
            if not (likely_hz := likely_rate_hz(timestamps_s)):
                raise not_advancing(self.name)
            return likely_hz
        if steady_hz and contradicts(steady_hz, declared_hz):
            self.notes.append(correction_note(self.name, declared_hz, steady_hz))
            return steady_hz
        return declared_hz

    def _measure(self, blocks: Iterable[SampleBlock]) -> float:
        """Return the duration on the grid in seconds, and add notes on what was found."""
        timeline, samples = self._timeline(0), 0
        for piece in self._on_grid(timeline, (replace(b, values=b.values[:0]) for b in blocks)):
            samples += piece.shape[1]
            check_duration(self.name, samples / self.rate_hz)
        stored, (at_s, step_s) = self.survey.timestamps.summary(), timeline.first_clock_change_s
        # The grid also steps back when samples come faster than the rate allows.
        runs_ahead = step_s < 0 and stored.get("min_step_s", 0) > -_STEP_BACK_S
        if runs_ahead and self.rate_hz < SLOW_HZ and stored["span_s"] > 0:
            self._timestamp_scale, self._counter = None, None
            self.rate_hz = float(f"{self.survey.samples / stored['span_s']:.4g}")
            self.notes.append(
                f"{self.name} holds about {self.rate_hz:.2g} samples a second, unevenly spaced. "
                "That is too few for EEG: set the recorder to save every sample."
            )
            return self.survey.samples / self.rate_hz

        self.notes += self._notes_on_rate(samples - timeline.lost_samples)
        if lost_s := timeline.lost_samples / self.rate_hz:
            self.notes.append(f"{self.name} lacks {lost_s:.4g} s of samples. Gaps keep their time.")
        if runs_ahead:
            self.notes.append(
                f"After {at_s:,.0f} s, {self.name} holds more samples than its timestamps allow at "
                f"{self.rate_hz:g} Hz. All are kept, so later epochs are placed too late. If the "
                "rate is wrong, give --rate HZ."
            )
        elif changes := timeline.clock_changes:
            more = f", the first of {changes} jumps" if changes > 1 else ""
            self.notes.append(
                f"The timestamps of {self.name} jump {abs(step_s):,.0f} s "
                f"{'ahead' if step_s > 0 else 'back'} after {at_s:,.0f} s of signal{more}. This is "
                "read as a change of clock, with no gap. If two recordings meet there, split the "
                "file."
            )
        return samples / self.rate_hz

    def _timeline(self, channel_count: int) -> Timeline:
        return Timeline(self.rate_hz, channel_count, self._counter.plain if self._counter else None)

    def _on_grid(self, timeline: Timeline, blocks: Iterable[SampleBlock]) -> Iterator[Floats]:
        reader = CounterReader(self._counter.plain) if self._counter else None
        position, last_count = 0, np.nan
        for block in _timed_samples(blocks):
            counts = None
            if self._counter and block.counts is not None:
                counts = self._counter.unpaired(block.counts, last_count)
                last_count = block.counts[-1]
            if block.timestamps_s is not None and self._timestamp_scale:
                timestamps_s = block.timestamps_s * self._timestamp_scale
            else:  # the counter is the only clock
                steps = np.ones(block.values.shape[1], np.int64)
                steps[0] += round(block.pause_s * self.rate_hz)
                if reader and counts is not None:
                    steps += reader.lost_before(counts)
                timestamps_s = (position + steps.cumsum()) / self.rate_hz
                position += int(steps.sum())
            yield from timeline.push(block.values.astype(np.float32), timestamps_s, counts)
        yield from timeline.finish()

    def _notes_on_rate(self, placed: int) -> list[str]:
        """Return notes on a rate that is off. `placed` is the grid's length without its gaps."""
        timestamps = self.survey.timestamps
        if timestamps.count < _ENOUGH_TO_JUDGE_S * self.rate_hz:
            return []
        measured_hz = timestamps.rate_hz(self.rate_hz) / (self._timestamp_scale or 1)
        if abs(measured_hz / self.rate_hz - 1) <= _RATE_TOLERANCE:
            return []
        note = (
            f"By its timestamps, {self.name} holds {measured_hz:.4g} samples a second, not "
            f"{self.rate_hz:g}."
        )
        if contradicts(measured_hz, self.rate_hz):
            return [
                f"{note} Samples were lost, or the rate is wrong: do not trust the stages. If you "
                "know the true rate, give --rate HZ."
            ]
        if (stretch := placed / timestamps.count - 1) > _RATE_TOLERANCE / 2:
            return [
                f"{note} Epochs follow the timestamps, so the signal is stretched by "
                f"{stretch:.1%}. Lost packets would look the same, and then every rhythm is read "
                "too slow. Check the radio link, or give the true rate with --rate HZ."
            ]
        return [f"{note} Epochs follow the timestamps."]


def as_recording(
    stream: TimestampedStream,
    labels_and_units: Sequence[tuple[str, str]],
    unit: str | None,
    *,
    notes: Sequence[str],
    details: dict[str, Any],
    start: datetime | None = None,
) -> Recording:
    """The recording of a file that holds one stream. `unit` is the user's."""
    survey = stream.survey
    scales = [Scale.of(label, own, unit) for label, own in labels_and_units]
    channels = tuple(
        Channel(label, stream.rate_hz, own, flat=stats.is_dead)
        for (label, own), stats in zip(labels_and_units, survey.channels, strict=True)
    )

    def read(indices: Sequence[int]) -> Iterator[Chunk]:
        for piece in stream.read(indices, [scales[index].to_uv for index in indices]):
            yield dict(zip(indices, piece, strict=True))

    return Recording(
        name=stream.name,
        channels=channels,
        duration_s=stream.duration_s,
        start=start,
        read=read,
        notes=(*notes, *stream.notes),
        channel_notes=channel_notes(channels, scales),
        details=lambda: {
            **details,
            **survey.summary(),
            "channels": [stats.summary() for stats in survey.channels],
        },
        first_timestamp_s=survey.timestamps.first_s if survey.timestamps.count else None,
    )


def first_timestamps_and_counts(blocks: BlockReader) -> tuple[np.ndarray, np.ndarray]:
    """Return the first timestamps and counter values. Either is empty if the stream has none."""
    timestamps_s, counts, samples = [np.empty(0)], [np.empty(0)], 0
    for block in _timed_samples(blocks([])):
        timestamps_s += [] if block.timestamps_s is None else [block.timestamps_s]
        counts += [] if block.counts is None else [block.counts]
        if (samples := samples + block.values.shape[1]) >= _HEAD_SAMPLES:
            break
    return np.hstack(timestamps_s)[:_HEAD_SAMPLES], np.hstack(counts)[:_HEAD_SAMPLES]


def _timed_samples(blocks: Iterable[SampleBlock]) -> Iterator[SampleBlock]:
    """Yield the blocks, leaving out empty ones and samples whose timestamp is missing."""
    for block in blocks:
        if block.timestamps_s is not None and not (kept := np.isfinite(block.timestamps_s)).all():
            counts = None if block.counts is None else block.counts[kept]
            block = SampleBlock(block.values[:, kept], block.timestamps_s[kept], counts)
        if block.values.shape[1]:
            yield block


def not_advancing(name: str) -> EdgesleepError:
    return EdgesleepError(
        f"The timestamps in {name} do not advance. A spreadsheet may have rounded or sorted them: "
        "use the file as the recorder wrote it."
    )

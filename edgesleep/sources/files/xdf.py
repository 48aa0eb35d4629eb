"""XDF: the channels of all its signal streams, side by side on the recorder's clock."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from edgesleep.errors import EdgesleepError
from edgesleep.signals import Channel, Chunk, Floats
from edgesleep.sources.files import xdf_chunks
from edgesleep.sources.files.timestamped import (
    SampleBlock,
    Survey,
    TimestampedStream,
    first_timestamps_and_counts,
)
from edgesleep.sources.files.xdf_chunks import StreamHeader, Tag
from edgesleep.sources.recording import (
    Recording,
    channel_notes,
    check_duration,
    label_with_type,
    rate_to_replace,
)
from edgesleep.sources.timestamps import TimestampStats
from edgesleep.sources.timing.true_rate import correction_note, fitted_rate_hz
from edgesleep.sources.units import Scale
from edgesleep.stages import EPOCH_S

MAX_STREAMS = 64

_BLOCK_VALUES = 1 << 17
_NEARBY_OFFSETS = 2
_EARLIEST_UNIX_S = 1e9  # LSL's clock counts from the computer's start


@dataclass(eq=False)
class _Stream:
    """A stream of the file, of any kind."""

    path: Path
    id: int
    header: StreamHeader
    clock_offsets: list[tuple[float, float]] = field(default_factory=list)
    damaged: bool = False
    restarts: list["_Stream"] = field(default_factory=list)  # its later parts, under new ids

    def blocks(self, indices: Sequence[int]) -> Iterator[SampleBlock]:
        """With timestamps by the recorder's clock. Chunks are joined, as most are very short."""
        gains = np.array(self.header.gains)[list(indices), None]
        is_scaled = (gains != 1).any()
        stamps, values, count = [], [], 0
        parts = (part._stamped_chunks() for part in (self, *self.restarts))
        for timestamps_s, chunk_values in chain.from_iterable(parts):
            stamps.append(timestamps_s)
            own = chunk_values[list(indices)]
            values.append(own * gains if is_scaled else own)
            if (count := count + len(timestamps_s) * (1 + len(indices))) >= _BLOCK_VALUES:
                yield SampleBlock(np.hstack(values), np.hstack(stamps))
                stamps, values, count = [], [], 0
        if stamps:
            yield SampleBlock(np.hstack(values), np.hstack(stamps))

    def _stamped_chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        step_s = 1 / self.header.rate_hz if self.header.rate_hz else 0.0
        offsets, offsets_passed, last_s = np.array(self.clock_offsets), 0, 0.0
        for tag, stream_id, content in xdf_chunks.chunks(
            self.path, (Tag.SAMPLES, Tag.CLOCK_OFFSET)
        ):
            if stream_id != self.id or tag is Tag.DAMAGE:
                continue
            if tag is Tag.CLOCK_OFFSET:
                offsets_passed += xdf_chunks.parse_clock_offset(content) is not None
            elif (samples := xdf_chunks.parse_samples(content, self.header)) is None:
                self.damaged = True
            elif len(samples[0]):
                timestamps_s = _deduced(samples[0], last_s, step_s)
                last_s = timestamps_s[-1]
                nearby = offsets[max(offsets_passed - _NEARBY_OFFSETS, 0) :][: 2 * _NEARBY_OFFSETS]
                yield _on_recorders_clock(timestamps_s, nearby), samples[1]


@dataclass(frozen=True)
class _Signal:
    """A stream of evenly spaced numbers."""

    stream: TimestampedStream
    header: StreamHeader

    @property
    def first_s(self) -> float:
        return self.stream.survey.timestamps.first_s

    @property
    def in_unix_time(self) -> bool:
        return self.first_s > _EARLIEST_UNIX_S


def open_xdf(path: Path, unit: str | None, rate_hz: float | None) -> Recording:
    streams, damaged = _list_streams(path)
    signals, summaries = _survey(_joined(streams), rate_hz)
    if not signals:
        raise EdgesleepError(
            f"{path} holds no samples of a signal with a regular rate. "
            "Check that the EEG stream was ticked in the recorder."
        )
    leading = [signal for signal in signals if signal.header.type.upper() == "EEG"] or signals
    notes = [note for signal in leading for note in signal.stream.notes]
    if damaged or any(stream.damaged for stream in streams):
        notes.append(f"{path.name} is truncated or damaged. Reading the chunks that are whole.")
    by_clock = {signal.in_unix_time: signal.stream.name for signal in reversed(signals)}
    if len(by_clock) > 1:
        notes.append(
            f"{by_clock[True]} has timestamps in Unix time, and {by_clock[False]} by LSL's clock. "
            "Nothing links the two clocks, so the streams are taken to start together."
        )

    def delay_s(signal: _Signal) -> float:
        """From the recording's start to the signal's."""
        same_clock = [s for s in leading if s.in_unix_time == signal.in_unix_time]
        same_clock = same_clock or [s for s in signals if s.in_unix_time == signal.in_unix_time]
        return signal.first_s - min(s.first_s for s in same_clock)

    duration_s = max(delay_s(signal) + signal.stream.duration_s for signal in leading)
    check_duration(path.name, duration_s)

    places = [(signal, i) for signal in signals for i in range(len(signal.header.channels))]
    channels = [_channel(signal, i) for signal, i in places]
    scales = [Scale.of(channel.label, channel.unit, unit) for channel in channels]

    def read_signal(signal: _Signal, indices: list[int]) -> Iterator[dict[int, Floats]]:
        stream = signal.stream
        pieces = stream.read([places[i][1] for i in indices], [scales[i].to_uv for i in indices])
        for epoch in _by_epoch(pieces, len(indices), stream.rate_hz, delay_s(signal), duration_s):
            yield dict(zip(indices, epoch, strict=True))

    def read(indices: Sequence[int]) -> Iterator[Chunk]:
        wanted = [(s, [i for i in indices if places[i][0] is s]) for s in signals]
        for parts in zip(*(read_signal(s, own) for s, own in wanted if own), strict=True):
            yield {index: samples for part in parts for index, samples in part.items()}

    def notes_on(signal: _Signal) -> list[str]:
        notes = [] if any(signal is s for s in leading) else [*signal.stream.notes]
        first_s = max(delay_s(signal), 0)
        end_s = min(delay_s(signal) + signal.stream.duration_s, duration_s)
        if end_s - first_s < duration_s - EPOCH_S:
            span = f"only {first_s:,.0f} to {end_s:,.0f} s" if end_s > first_s else "none"
            notes.append(
                f"{signal.stream.name} covers {span} of the {duration_s:,.0f} s. If another stream "
                "holds the rest, that is left out: choose its channels by index to stage it."
            )
        return notes

    own = channel_notes(channels, scales)
    told = [" ".join([own.get(i, ""), *notes_on(s)]).strip() for i, (s, _) in enumerate(places)]
    statistics = [signal.stream.survey.channels[i].summary() for signal, i in places]
    return Recording(
        name=path.name,
        channels=tuple(channels),
        duration_s=duration_s,
        start=None,
        read=read,
        notes=tuple(notes),
        channel_notes={i: note for i, note in enumerate(told) if note},
        details=lambda: {"format": "XDF", "streams": summaries, "channels": statistics},
        first_timestamp_s=min(signal.first_s for signal in leading),
    )


def _list_streams(path: Path) -> tuple[list[_Stream], bool]:
    streams: dict[int, _Stream] = {}
    damaged = False
    for tag, stream_id, content in xdf_chunks.chunks(path, (Tag.HEADER, Tag.CLOCK_OFFSET)):
        if tag is Tag.DAMAGE:
            damaged = True
        elif tag is Tag.HEADER and stream_id not in streams:
            if len(streams) == MAX_STREAMS:
                raise EdgesleepError(f"{path} has over {MAX_STREAMS} streams. Record fewer.")
            header = xdf_chunks.parse_header(content, source=str(path))
            streams[stream_id] = _Stream(path, stream_id, header)
        elif stream_id in streams and (offset := xdf_chunks.parse_clock_offset(content)):
            streams[stream_id].clock_offsets.append(offset)
    if damaged and not streams:
        raise EdgesleepError(
            f"{path} is truncated: it ends before its first stream. Copy it again."
        )
    return list(streams.values()), damaged


def _joined(streams: Sequence[_Stream]) -> list[_Stream]:
    """A stream continues an earlier one with the same header, if just one such has ended."""
    joined: list[_Stream] = []
    ends_s: dict[int, float] = {}  # by id
    for stream in streams:
        stamps = TimestampStats()
        if (
            stream.header.is_numeric
            and stream.header.rate_hz
            and sum(s.header == stream.header for s in streams) > 1
        ):
            for block in stream.blocks([]):
                assert block.timestamps_s is not None
                stamps.add(block.timestamps_s)
        ended = [s for s in joined if s.header == stream.header and ends_s[s.id] < stamps.first_s]
        if len(ended) == 1:
            ended[0].restarts.append(stream)
            ends_s[ended[0].id] = stamps.last_s
        else:
            joined.append(stream)
            ends_s[stream.id] = stamps.last_s
    return joined


def _survey(
    streams: Sequence[_Stream], true_hz: float | None
) -> tuple[list[_Signal], list[dict[str, Any]]]:
    """The signals, and a summary of every stream. `true_hz` is the user's rate for the EEG."""
    numeric = [stream for stream in streams if stream.header.is_numeric]
    eeg = [stream for stream in numeric if stream.header.type.upper() == "EEG"] or numeric
    eeg_rates_hz = [stream.header.rate_hz for stream in eeg]
    wrong_hz = rate_to_replace(eeg[0].path.name, eeg_rates_hz, true_hz) if true_hz and eeg else None
    signals, summaries = [], []
    for stream in streams:
        header = stream.header
        given_hz = true_hz if stream in eeg and header.rate_hz in (wrong_hz, 0) else None
        if header.is_numeric and (header.rate_hz or given_hz or _has_steady_timestamps(stream)):
            name = f'"{header.name}" in {stream.path.name}'
            timed = TimestampedStream(
                name, stream.blocks, len(header.channels), header.rate_hz, given_hz
            )
            survey = timed.survey
            if stream.restarts:
                parts = 1 + len(stream.restarts)
                timed.notes.insert(0, f"{name} restarts. Its {parts} parts are joined.")
            if not (header.rate_hz or given_hz):
                timed.notes.append(correction_note(name, 0, timed.rate_hz))
            if survey.timestamps.count:
                signals.append(_Signal(timed, header))
        else:
            survey = Survey(0)
            deque(survey.through(stream.blocks([])), maxlen=0)
        summaries.append(
            {
                "name": header.name,
                "type": header.type,
                "channels": len(header.channels),
                "format": header.format,
                "rate_hz": header.rate_hz,
                "measured_rate_hz": header.rate_hz and survey.timestamps.rate_hz(header.rate_hz),
                "samples": survey.samples,
                **survey.summary(),
            }
        )
    return signals, summaries


def _has_steady_timestamps(stream: _Stream) -> bool:
    """Some senders of EEG declare an irregular rate by mistake."""
    return stream.header.type.upper() in ("EEG", "EXG", "EOG", "") and bool(
        fitted_rate_hz(first_timestamps_and_counts(stream.blocks)[0])
    )


def _channel(signal: _Signal, index: int) -> Channel:
    label, kind, unit = signal.header.channels[index]
    kind = kind or signal.header.type
    label = label_with_type(label, kind) if label else f"{kind or 'Ch'} {index + 1}"
    stream = signal.stream
    return Channel(label, stream.rate_hz, unit, flat=stream.survey.channels[index].is_dead)


def _deduced(timestamps_s: np.ndarray, last_s: float, step_s: float) -> np.ndarray:
    """A timestamp that is left out is one step after the one before."""
    timestamps_s = np.append(last_s, timestamps_s)
    positions = np.arange(len(timestamps_s))
    known = np.maximum.accumulate(np.where(np.abs(timestamps_s) < 1e12, positions, 0))
    return (timestamps_s[known] + (positions - known) * step_s)[1:]


def _on_recorders_clock(timestamps_s: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Each timestamp takes the nearest offset, which stays right when a clock is reset."""
    if not len(offsets):
        return timestamps_s
    return timestamps_s + offsets[np.abs(timestamps_s[:, None] - offsets[:, 0]).argmin(axis=1), 1]


def _by_epoch(
    pieces: Iterator[Floats], channel_count: int, rate_hz: float, delay_s: float, duration_s: float
) -> Iterator[Floats]:
    """Cut a stream that begins at `delay_s` into epochs from 0, with NaN around it."""
    position = round(delay_s * rate_hz)  # of the piece's first sample
    piece = next(pieces, None)
    for epoch in range(math.ceil(duration_s / EPOCH_S)):
        first, end = (round(min(e * EPOCH_S, duration_s) * rate_hz) for e in (epoch, epoch + 1))
        samples_uv = np.full((channel_count, end - first), np.nan, np.float32)
        while piece is not None and position < end:
            overlap = piece[:, max(first - position, 0) : end - position]
            samples_uv[:, max(position - first, 0) :][:, : overlap.shape[1]] = overlap
            if position + piece.shape[1] > end:
                break
            position, piece = position + piece.shape[1], next(pieces, None)
        yield samples_uv

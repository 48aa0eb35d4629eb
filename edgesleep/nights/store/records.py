"""Cut a stream into BDF's data records: a short span of each channel, one after another."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from edgesleep.signals import Chunk, Floats

_SHORT_RECORD_S = 2  # a crash loses the record being filled, so only slow channels get longer ones
_LONG_RECORD_S = 120
_RATE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class RecordLayout:
    """The length of a data record, and each channel's share of it."""

    record_s: float
    counts: tuple[int, ...]  # each channel's samples in a record

    @classmethod
    def for_rates(cls, rates_hz: Sequence[float]) -> "RecordLayout":
        """BDF states a rate as whole samples in a duration of 8 characters. Find the best fit."""

        def misfit(record_s: float) -> float:
            counts = (rate_hz * record_s for rate_hz in set(rates_hz))
            return round(max(abs(round(count) / count - 1) for count in counts), 12)

        for longest_s in (_SHORT_RECORD_S, _LONG_RECORD_S):
            record_s = min((1.0, *_durations_s(min(rates_hz), longest_s)), key=misfit)
            if misfit(record_s) < _RATE_TOLERANCE:
                break
        return cls(record_s, tuple(max(1, round(rate_hz * record_s)) for rate_hz in rates_hz))

    def columns(self, channel: int) -> slice:
        """Where a channel lies in a record."""
        return slice(sum(self.counts[:channel]), sum(self.counts[: channel + 1]))


def _durations_s(rate_hz: float, longest_s: float) -> Iterator[float]:
    for count in range(math.ceil(rate_hz / 2), max(1, math.floor(rate_hz * longest_s)) + 1):
        yield float(f"{count / rate_hz:.9f}"[:8])
        yield float(f"{count / rate_hz + 1e-6:.9f}"[:8])


@dataclass(frozen=True)
class Records:
    """Consecutive data records."""

    first: int  # counted from the night's start
    samples_uv: Floats  # (records, all channels' samples in a record)

    @property
    def end(self) -> int:
        return self.first + len(self.samples_uv)


class RecordCutter:
    """Gathers the channels at `indices` of each chunk, from record `first` on."""

    def __init__(self, layout: RecordLayout, indices: Sequence[int], first: int) -> None:
        self.layout = layout
        self._indices = indices
        self._next_record = first
        self._chunks: list[Chunk] = [dict.fromkeys(indices, np.empty(0, np.float32))]
        self._gathered = 0  # samples of the first channel

    @property
    def gathered_s(self) -> float:
        return self._gathered / self.layout.counts[0] * self.layout.record_s

    @property
    def elapsed_s(self) -> float:
        return self._next_record * self.layout.record_s + self.gathered_s

    def push(self, chunk: Chunk) -> None:
        # A copy, as the source may use its buffer again.
        if isinstance(chunk, np.ndarray):
            self._chunks.append(chunk.copy())
        else:
            self._chunks.append({index: chunk[index].copy() for index in self._indices})
        self._gathered += len(chunk[self._indices[0]])

    def cut(self, *, pad: bool = False) -> Records:
        """The whole records so far. With `pad`, also the last, filled up as missing."""
        signals = [np.concatenate([chunk[i] for chunk in self._chunks]) for i in self._indices]
        widths = self.layout.counts
        lengths = [len(signal) / width for signal, width in zip(signals, widths, strict=True)]
        count = math.ceil(max(lengths)) if pad else math.floor(min(lengths))
        blocks, rest = [], {}
        for index, signal, width in zip(self._indices, signals, widths, strict=True):
            if pad:
                signal = np.pad(signal, (0, count * width - len(signal)), constant_values=np.nan)
            blocks.append(signal[: count * width].reshape(count, width))
            rest[index] = signal[count * width :]
        self._chunks, self._gathered = [rest], len(rest[self._indices[0]])
        self._next_record += count
        return Records(self._next_record - count, np.concatenate(blocks, axis=1, dtype=np.float32))

"""A night's signal file: whole records at every moment, and readable while it grows."""

import contextlib
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from edgesleep.atomic import write_atomically
from edgesleep.errors import EdgesleepError
from edgesleep.nights.store.bdf import RECORD_COUNT_AT, Encoding, field
from edgesleep.nights.store.info import NightInfo
from edgesleep.nights.store.records import RecordLayout, Records
from edgesleep.signals import Chunk, Floats
from edgesleep.sources.files.edf_header import read_header

BLOCK_BYTES = 2**20  # the most that is read or written in one piece


class StoredSignal:
    """Reads a signal file, as long as it was when this was made."""

    def __init__(self, path: Path, info: NightInfo) -> None:
        header = read_header(path)
        layout = RecordLayout(header.record_s, tuple(s.samples_per_record for s in header.signals))
        limits_uv = tuple(signal.physical_range[1] for signal in header.signals)
        rates_hz = [channel.rate_hz for channel in info.channels]
        if not (
            header.format == "BDF"
            and len(limits_uv) == len(rates_hz)
            and all(limit_uv > 0 for limit_uv in limits_uv)
            and np.allclose(layout.counts, np.multiply(rates_hz, layout.record_s), rtol=0.01)
        ):
            raise EdgesleepError(f"{path} is damaged, or is another night's. Copy the night again.")
        self.path = path
        self.encoding = Encoding(layout, limits_uv)
        self.records = header.records
        self.cut_short = header.declared_records > header.records
        self.duration_s = self.records * layout.record_s

    def read(self, indices: Sequence[int]) -> Iterator[Chunk]:
        step = _records_in_a_block(self.encoding)
        for first in range(0, self.records, step):
            data = self._bytes(first, first + step)
            yield {index: self.encoding.decode(data, index) for index in indices}

    def span(self, start_s: float, end_s: float) -> dict[int, Floats]:
        """Each channel from `start_s`, which is not negative, as far as the file goes."""
        layout = self.encoding.layout
        first = math.floor(start_s / layout.record_s)
        data = self._bytes(first, math.ceil(end_s / layout.record_s) + 1)
        skipped = start_s / layout.record_s - first
        return {
            index: self.encoding.decode(data, index)[round(skipped * count) :]
            for index, count in enumerate(layout.counts)
        }

    def _bytes(self, first: int, end: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(self.encoding.header_bytes + first * self.encoding.record_bytes)
            return file.read(max(0, min(end, self.records) - first) * self.encoding.record_bytes)


class SignalAppender:
    """Appends to a signal file. It is made with its first records: tools refuse an empty one."""

    def __init__(self, path: Path, info: NightInfo, layout: RecordLayout) -> None:
        self._path, self._info, self._layout = path, info, layout
        self._encoding: Encoding | None = None
        self._records = 0
        self.clipped = False
        if path.exists():
            stored = StoredSignal(path, info)
            self._encoding, self._records = stored.encoding, stored.records

    @property
    def duration_s(self) -> float:
        return self._records * self._layout.record_s

    def append(self, records: Records) -> None:
        """Write and sync, marking as missing whatever was skipped. May be tried again."""
        if self._encoding is None:
            self._encoding = Encoding.to_fit(self._info.channels, self._layout, records.samples_uv)
        while skipped := min(records.first - self._records, _records_in_a_block(self._encoding)):
            shape = (skipped, records.samples_uv.shape[1])
            self._write(self._encoding, np.full(shape, np.nan, np.float32))
        self._write(self._encoding, records.samples_uv)

    def _write(self, encoding: Encoding, records_uv: Floats) -> None:
        data, clipped = encoding.encode(records_uv)
        total = self._records + len(records_uv)
        if self._records:
            self._extend(encoding.header_bytes + self._records * encoding.record_bytes, data, total)
        else:
            write_atomically(self._path, encoding.header(self._info, total) + data, mode=0o600)
        self._records = total
        self.clipped |= clipped

    def _extend(self, end: int, data: bytes, total: int) -> None:
        descriptor = os.open(self._path, os.O_WRONLY)
        try:
            written = 0
            while written < len(data):
                written += os.pwrite(descriptor, data[written:], end + written)
            os.pwrite(descriptor, field(total, 8), RECORD_COUNT_AT)
            os.fsync(descriptor)
        except OSError:
            with contextlib.suppress(OSError):
                os.ftruncate(descriptor, end)  # a full disk leaves half a record
            raise
        finally:
            os.close(descriptor)


def _records_in_a_block(encoding: Encoding) -> int:
    return max(1, BLOCK_BYTES // encoding.record_bytes)

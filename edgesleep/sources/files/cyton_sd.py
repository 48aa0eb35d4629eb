"""The files that an OpenBCI Cyton writes to its SD card.

A row holds a sample counter and 8 or 16 samples in hexadecimal, and at times three values of the
accelerometer. A line that begins with "%" names the number on the next line. The board reserves the
whole file first, so unused space follows the last row.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from edgesleep.errors import EdgesleepError
from edgesleep.sources.files.text_rows import MAX_LINE_CHARACTERS
from edgesleep.sources.files.timestamped import SampleBlock, TimestampedStream, as_recording
from edgesleep.sources.recording import Recording
from edgesleep.text_files import open_text

_UV_PER_COUNT = 4.5e6 / 24 / (2**23 - 1)  # a reference of 4.5 V, at the default gain of 24
_RATES_HZ = (250, 500, 1000, 2000, 4000, 8000, 16000)  # the first is the default, also with a Daisy
_MAX_DAMAGED_SHARE = 0.01
_BLOCK_CHARACTERS = 1 << 19
_HEAD_CHARACTERS = 8192

_AS_WRITTEN = str.maketrans("abcdef;\t|", "ABCDEF,,,", ' "\ufeff')  # undoes an editor's changes
_ROW = r"^([0-9A-F]{2}(?:,[0-9A-F]{6}){%s})(?:,[0-9A-F]{4}){0,3},*$"
_REMARK = re.compile(r"^%(.*)\n+(?:([0-9A-F]{4,8}),*$)?", re.MULTILINE)
_UNUSED_SPACE = re.compile("[\0\ufffd]{4}|\0")
_FOOTER = ("TOTALTIME", "SAMPLINGFREQ")


def sd_card_channels(path: Path) -> int:
    """8, or 16 with a Daisy. 0 if the text is not from a Cyton's SD card."""
    with open_text(path) as file:
        head = file.read(_HEAD_CHARACTERS).translate(_AS_WRITTEN)
    rows = {count: len(re.findall(_ROW % count, head, re.MULTILINE)) for count in (8, 16)}
    count = max(rows, key=rows.__getitem__)
    return count if rows[count] > 1 else 0


def open_sd_card(path: Path, unit: str | None, rate_hz: float | None) -> Recording:
    card = _SdFile(path, sd_card_channels(path))

    def stream_at(declared_hz: float) -> TimestampedStream:
        return TimestampedStream(
            path.name, card.blocks, card.channel_count, declared_hz, rate_hz, use_counter=True
        )

    stream = stream_at(_RATES_HZ[0])
    if not rate_hz and card.rate_hz != stream.rate_hz:  # only the end of the file tells
        stream = stream_at(card.rate_hz)
    notes = [
        f"{path.name} is from a Cyton's SD card. It is read at {stream.rate_hz:g} Hz and the "
        "board's default gain of 24."
    ]
    if card.damaged_rows:
        notes.append(f"Damaged or cut rows of {path.name} are left out: {card.damaged_rows}.")
    return as_recording(
        stream,
        [(f"EXG Channel {index}", "uV") for index in range(card.channel_count)],
        unit,
        notes=notes,
        details={"format": "Cyton SD card", "rows": stream.survey.samples},
    )


class _SdFile:
    """Reads the rows. `rate_hz` and `damaged_rows` are known once all have been read."""

    def __init__(self, path: Path, channel_count: int) -> None:
        self.channel_count = channel_count
        self.rate_hz: float = _RATES_HZ[0]
        self.damaged_rows = 0
        self._path = path
        self._row = re.compile(_ROW % channel_count, re.MULTILINE)

    def blocks(self, indices: Sequence[int]) -> Iterator[SampleBlock]:
        clock_ms: list[int] = []  # the board's clock, at each start or stop since the last row
        started_ms, run_rows, all_rows, damaged = None, 0, 0, 0
        next_count = count_shift = 0
        for text, remark, number in self._parts():
            rows = self._row.findall(text)
            all_rows += len(rows)
            damaged += len(text.split()) - len(rows)
            if damaged > 10 + _MAX_DAMAGED_SHARE * all_rows:
                raise EdgesleepError(
                    f"{self._path} is from a Cyton's SD card, but many of its rows are damaged. A "
                    "spreadsheet may have changed them: copy the file from the card again."
                )
            if rows:
                counts, values_uv = _decode(rows, indices)
                pause_s = 0.0
                if clock_ms:  # the counter starts again, which is no loss
                    pause_s = max(clock_ms[-1] - clock_ms[0], 0) / 1000 if run_rows else 0.0
                    started_ms, run_rows, clock_ms = clock_ms[-1], 0, []
                    count_shift = next_count - counts[0]
                counts = (counts + count_shift) % 256
                next_count, run_rows = counts[-1] + 1, run_rows + len(rows)
                yield SampleBlock(values_uv, None, counts, pause_s)
            # Some firmware swaps the two words, so only their place tells a start from a stop.
            if remark in ("STARTAT", "STOPAT") and number is not None:
                if started_ms is not None and not clock_ms and number - started_ms > 10_000:
                    self._set_rate(1000 * run_rows / (number - started_ms))
                clock_ms = [*clock_ms[:1], number]
            elif remark.startswith(_FOOTER):
                self._set_rate(number if number and remark.startswith("SAMPLING") else 0)
                break
        self.damaged_rows = damaged

    def _set_rate(self, measured_hz: float) -> None:
        fitting = (rate_hz for rate_hz in _RATES_HZ if abs(measured_hz / rate_hz - 1) < 0.05)
        self.rate_hz = next(fitting, self.rate_hz)

    def _parts(self) -> Iterator[tuple[str, str, int | None]]:
        """Whole lines of rows, then the name and number of the remark after them, if any."""
        rest, at_end = "", False
        with open_text(self._path) as file:
            while not at_end:
                new = file.read(_BLOCK_CHARACTERS)
                text, *unused = _UNUSED_SPACE.split(rest + new.translate(_AS_WRITTEN), maxsplit=1)
                at_end = bool(unused) or not new
                end = len(text) if at_end else text.rfind("\n") + 1
                last_line = text.rfind("\n", 0, len(text[:end].rstrip())) + 1
                if not at_end and text.startswith("%", last_line):  # its number is yet to come
                    end = last_line
                text, rest = text[:end] + "\n", text[end:]
                if len(rest) > MAX_LINE_CHARACTERS:
                    raise EdgesleepError(
                        f"{self._path} has a line of over {MAX_LINE_CHARACTERS:,} characters. Copy "
                        "it from the SD card again."
                    )
                *parts, last = _REMARK.split(text) if "%" in text else [text]
                for rows, name, number in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
                    yield rows, name.upper().rstrip(","), int(number, 16) if number else None
                yield last, "", None


def _decode(rows: list[str], indices: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The counts, and the (channels, samples) values in µV."""
    raw = np.frombuffer(bytes.fromhex("".join(rows).replace(",", "")), np.uint8)
    raw = raw.reshape(len(rows), -1)
    triples = raw[:, 1:].reshape(len(rows), -1, 3)[:, list(indices)].astype(np.int32)
    signed = (triples[..., 0] << 24 | triples[..., 1] << 16 | triples[..., 2] << 8) >> 8
    return raw[:, 0].astype(np.int64), signed.T * _UV_PER_COUNT

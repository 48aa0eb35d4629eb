"""The bytes of a night's BDF file. edfio writes only whole files, and we must append."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edgesleep.montage.derivations import Derivation, Montage
from edgesleep.nights.store.info import NightInfo
from edgesleep.nights.store.records import RecordLayout
from edgesleep.signals import Channel, Floats
from edgesleep.sources.units import microvolts_per

SAMPLE_BYTES = 3
RECORD_COUNT_AT = 236

_MONTAGE, _ROLES = "montage:", ("+EEG", "-EEG", "+EOG", "-EOG")
_FALLS_BACK = "auto"  # the EEG was chosen from the labels, so a spare may take over
_DIGITAL_LIMIT = 8_000_000
_MISSING = -(2**23)  # outside the declared range, so no real sample can take it

# The usual limit gives steps of 1/32 µV, and room for any electrode's offset.
_USUAL_LIMIT_UV = 250_000.0
_LIMITS_UV = tuple(_USUAL_LIMIT_UV * 2.0**power for power in range(-6, 6))
_WIDEST_RAIL_UV = 1e6  # wider rails are a formality, not worth the coarser steps


@dataclass(frozen=True)
class Encoding:
    """Converts between µV and a signal file's 24-bit codes."""

    layout: RecordLayout
    limits_uv: tuple[float, ...]  # each channel runs from minus its limit to plus it

    @classmethod
    def to_fit(
        cls, channels: Sequence[Channel], layout: RecordLayout, first_uv: Floats
    ) -> "Encoding":
        """Chosen from the channels' rails, and from the night's first records."""
        columns = map(layout.columns, range(len(channels)))
        return cls(layout, tuple(map(_limit_uv, channels, (first_uv[:, c] for c in columns))))

    @property
    def header_bytes(self) -> int:
        return 256 * (1 + len(self.limits_uv))

    @property
    def record_bytes(self) -> int:
        return SAMPLE_BYTES * sum(self.layout.counts)

    @cached_property
    def _steps_uv(self) -> Floats:
        return (np.repeat(self.limits_uv, self.layout.counts) / _DIGITAL_LIMIT).astype(np.float32)

    def encode(self, records_uv: Floats) -> tuple[bytes, bool]:
        """The records' bytes, and whether a sample had to be clipped."""
        with np.errstate(over="ignore"):
            codes = np.rint(records_uv / self._steps_uv)
        clipped = False
        if not -_DIGITAL_LIMIT <= codes.min() <= codes.max() <= _DIGITAL_LIMIT:
            present = np.isfinite(records_uv)
            clipped = bool((np.abs(codes[present]) > _DIGITAL_LIMIT).any())
            codes = np.where(present, codes.clip(-_DIGITAL_LIMIT, _DIGITAL_LIMIT), _MISSING)
        words = codes.astype("<i4").reshape(-1, 1).view(np.uint8)
        packed = np.empty((len(words), SAMPLE_BYTES), np.uint8)
        for byte in range(SAMPLE_BYTES):  # far quicker than copying three bytes at a time
            packed[:, byte] = words[:, byte]
        return packed.tobytes(), clipped

    def decode(self, data: bytes, channel: int) -> Floats:
        """One channel of whole records."""
        columns = self.layout.columns(channel)
        # Read each sample as the top of a 32-bit word, and shift it down with its sign.
        shape = (len(data) // self.record_bytes, sum(self.layout.counts))
        strides = (self.record_bytes, SAMPLE_BYTES)
        words: NDArray[np.int32] = np.ndarray(shape, "<i4", b"\0" + data, strides=strides)
        codes = (words[:, columns] >> 8).ravel()
        samples_uv = codes.astype(np.float32) * self._steps_uv[columns.start]
        samples_uv[codes == _MISSING] = np.nan
        return samples_uv

    def header(self, info: NightInfo, records: int) -> bytes:
        start = info.start or datetime(1985, 1, 1)  # EDF's date for "unknown"
        date = f"{start:%d-%b-%Y}".upper() if info.start else "X"
        count = len(info.channels)
        fields: list[tuple[int, Sequence[object]]] = [
            (80, ["X X X X", f"Startdate {date} X X edgesleep"]),
            (8, [f"{start:%d.%m.%y}", f"{start:%H.%M.%S}", self.header_bytes]),
            (44, ["24BIT"]),
            (8, [records, f"{self.layout.record_s:.8g}"]),
            (4, [count]),
            (16, [channel.label or index for index, channel in enumerate(info.channels)]),
            (80, [_transducer(info.montage, index) for index in range(count)]),
            (8, [_unit(info, index) for index in range(count)]),
            (8, [f"{sign * limit:.8g}" for sign in (-1, 1) for limit in self.limits_uv]),
            (8, [-_DIGITAL_LIMIT] * count + [_DIGITAL_LIMIT] * count),
            (80, [""] * count),
            (8, self.layout.counts),
            (32, [""] * count),
        ]
        return b"\xffBIOSEMI" + b"".join(field(v, width) for width, each in fields for v in each)


def read_montage(path: Path, channel_count: int) -> Montage | None:
    """The montage that a night's signal file names. None for older nights and other files."""
    with path.open("rb") as file:
        if file.read(256)[252:] != field(channel_count, 4):
            return None
        file.seek(256 + 16 * channel_count)
        transducers = [file.read(80).decode("latin-1").split() for _ in range(channel_count)]
    eeg_plus, eeg_minus, eog_plus, eog_minus = (
        tuple(i for i, words in enumerate(transducers) if words[:1] == [_MONTAGE] and role in words)
        for role in _ROLES
    )
    eog = Derivation(eog_plus, eog_minus) if eog_plus else None
    if not eeg_plus:
        return None
    falls_back = _FALLS_BACK in transducers[eeg_plus[0]]
    return Montage(Derivation(eeg_plus, eeg_minus), eog, falls_back=falls_back)


def _transducer(montage: Montage, index: int) -> str:
    """A channel's part in the montage, so that the signal can be staged without the database."""
    eog = montage.eog
    sides = (montage.eeg.plus, montage.eeg.minus, *((eog.plus, eog.minus) if eog else ()))
    roles = [role for role, side in zip(_ROLES, sides, strict=False) if index in side]
    if montage.falls_back and index in montage.eeg.plus:
        roles.append(_FALLS_BACK)
    return " ".join([_MONTAGE, *roles]) if roles else ""


def field(value: object, width: int) -> bytes:
    text = "".join(character if " " <= character <= "~" else "_" for character in str(value))
    return text[:width].ljust(width).encode()


def _unit(info: NightInfo, index: int) -> str:
    declared = info.channels[index].unit
    return "uV" if index in info.montage.with_spares or microvolts_per(declared) else declared


def _limit_uv(channel: Channel, first_uv: Floats) -> float:
    sizes_uv = np.abs(first_uv[np.isfinite(first_uv)]) if np.isfinite(first_uv).any() else [0.0]
    rail_uv = max(map(abs, channel.rails_uv)) if channel.rails_uv else 0.0
    rails_hold = rail_uv > 0 and np.max(sizes_uv) <= 1.01 * rail_uv
    needed_uv = min(rail_uv, _WIDEST_RAIL_UV) if rails_hold else _USUAL_LIMIT_UV
    needed_uv = max(needed_uv, 1.25 * float(np.median(sizes_uv)))
    return next((limit for limit in _LIMITS_UV if limit >= needed_uv), _LIMITS_UV[-1])

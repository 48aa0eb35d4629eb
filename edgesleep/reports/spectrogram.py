"""A night's spectrogram as a PNG inside the page. It is too simple an image to need a library."""

import base64
import struct
import zlib
from dataclasses import dataclass

import numpy as np

from edgesleep.dsp.multitaper import FREQUENCIES_HZ
from edgesleep.reports.charts import in_columns
from edgesleep.signals import Floats

TOP_HZ = 25
COLOURS = ("#0b0a24", "#2a1766", "#6b1f81", "#b5367a", "#f1605d", "#feae77", "#fcf4b6")

_LEVELS = 64  # colour 0 is left transparent, for the gaps
_RANGE_PERCENTILES = (2, 99)


@dataclass(frozen=True)
class SpectrogramImage:
    """A PNG as a data URL, and the range of its colours."""

    url: str
    low_db: int  # the power at each end of COLOURS, relative to 1 µV²/Hz
    high_db: int


def draw_spectrogram(spectra: Floats) -> SpectrogramImage | None:
    """From (epochs, frequencies) in µV²/Hz. None if no epoch has a spectrum."""
    _, power = in_columns(spectra[:, FREQUENCIES_HZ <= TOP_HZ])
    power_db = 10 * np.log10(np.maximum(power.T[::-1], 1e-12))
    if not (known := np.isfinite(power_db)).any():
        return None
    low_db, high_db = np.percentile(power_db[known], _RANGE_PERCENTILES)
    low_db, high_db = round(low_db), max(round(high_db), round(low_db) + 1)
    levels = np.interp(np.nan_to_num(power_db), (low_db, high_db), (1, _LEVELS))
    png = _indexed_png(np.where(known, np.rint(levels), 0).astype(np.uint8))
    return SpectrogramImage(
        f"data:image/png;base64,{base64.b64encode(png).decode()}", low_db, high_db
    )


def _indexed_png(pixels: np.ndarray) -> bytes:
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in COLOURS])
    at = np.linspace(1, _LEVELS, len(COLOURS))
    palette = np.column_stack([np.interp(range(_LEVELS + 1), at, part) for part in stops.T])
    height, width = pixels.shape
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", width, height, 8, 3, 0, 0, 0),  # 8 bits, with a palette
        b"PLTE": palette.astype(np.uint8).tobytes(),
        b"tRNS": b"\0",
        b"IDAT": zlib.compress(np.pad(pixels, ((0, 0), (1, 0))).tobytes()),  # 0: row unfiltered
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        for kind, body in chunks.items()
    )

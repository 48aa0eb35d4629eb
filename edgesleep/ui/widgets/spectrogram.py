"""Power by time and frequency, two frequencies to a row. Without colour, shades stand in."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from edgesleep.dsp.multitaper import FREQUENCIES_HZ
from edgesleep.nights.view import SPECTRUM_TOP_HZ
from edgesleep.reports.text_hypnogram import TimeAxis
from edgesleep.signals import Floats
from edgesleep.ui.palette import HEAT_LEVELS, heat_style
from edgesleep.ui.widgets.panel import GUTTER, Line, Panel, Span, gutter

_FREQUENCIES_HZ = FREQUENCIES_HZ[FREQUENCIES_HZ <= SPECTRUM_TOP_HZ]
# EEG power falls with frequency. Taking most of that slope out leaves the colours for what
# changes with sleep: slow waves, alpha and spindles.
_TILT_DB = 12 * np.log10(np.maximum(_FREQUENCIES_HZ, 1))
_LEAST_RANGE_DB = 12
_SHADES = " ░▒▓█"


@dataclass(frozen=True)
class Spectra:
    """Spectra over time, and the stretch of them to draw."""

    axis: TimeAxis
    power_db: Floats  # (times, the multitaper's frequencies from 0 Hz); NaN for none


class SpectrogramPanel(Panel[Spectra]):
    """Power by time and frequency, in coloured half blocks."""

    def draw(self, spectra: Spectra, width: int, height: int) -> Iterable[Line]:
        if height < 2:
            return
        in_colour = bool(self.palette.heat_stops)
        levels = _levels(spectra, width - GUTTER, 2 * height if in_colour else height)[::-1]
        rows = levels.reshape(height, -1, levels.shape[1]).transpose(0, 2, 1).tolist()
        cell = self._half_blocks if in_colour else _shade
        for name, row in zip(_frequency_names(height), rows, strict=True):
            yield [gutter(name), *(cell(*column) for column in row)]

    def _half_blocks(self, upper: int, lower: int) -> Span:
        return (" ", "text") if upper < 0 else ("▀", heat_style(self.palette, upper, lower))


def _shade(level: int) -> Span:
    return _SHADES[max(level, 0) * len(_SHADES) // HEAT_LEVELS], "text"


def _levels(spectra: Spectra, columns: int, bands: int) -> np.ndarray:
    """(bands, columns) of HEAT_LEVELS, scaled to all that there is; -1 where there is nothing."""
    tilted_db = spectra.power_db[:, : len(_TILT_DB)] + _TILT_DB
    known = np.isfinite(tilted_db).all(axis=1, keepdims=True)
    if not known.any():
        return np.full((bands, columns), -1)
    starts = np.arange(bands) * len(_TILT_DB) // bands
    widths = np.maximum(np.diff(starts, append=len(_TILT_DB)), 1)
    banded_db = np.add.reduceat(np.where(known, tilted_db, 0), starts, axis=1) / widths

    low_db, high_db = np.percentile(banded_db[known[:, 0]], (3, 99))
    counts = spectra.axis.sums(known, columns)
    mean_db = spectra.axis.sums(banded_db, columns) / np.maximum(counts, 1)
    share = np.clip((mean_db - low_db) / max(high_db - low_db, _LEAST_RANGE_DB), 0, 1)
    return np.where(counts > 0, np.rint(share * (HEAT_LEVELS - 1)), -1).astype(int).T


def _frequency_names(height: int) -> list[str]:
    names = [""] * height
    if height >= 5:
        names[height // 2] = f"{SPECTRUM_TOP_HZ // 2}   "
    names[-1], names[0] = "0   ", f"{SPECTRUM_TOP_HZ} Hz"
    return names

"""A network's first filters: TRIER's templates, and the spectra of Mikkelsen and De Vos (2018)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from edgesleep.dsp.conditioning import RATE_HZ
from edgesleep.signals import Floats
from edgesleep_training.networks.base import Network
from edgesleep_training.plotting import BLUE, ORANGE, drawing

_TRANSFORM_SAMPLES = 1000
FREQUENCIES_HZ = np.fft.rfftfreq(_TRANSFORM_SAMPLES, 1 / RATE_HZ)

_SHOWN_ROWS, _SHOWN_COLUMNS = 8, 3
_BAND_EDGES_HZ = (4, 8, 13, 30)


@dataclass(frozen=True)
class FilterBank:
    """A first layer's filters, in the order of their peak frequencies."""

    filters: Floats  # (filters, taps)
    templates: Floats | None  # what the filters started from, where that was learned
    spectra: np.ndarray  # (filters, FREQUENCIES_HZ): power, with a highest value of 1 in each

    @classmethod
    def of(cls, filters: Floats, templates: Floats | None = None) -> "FilterBank":
        power = np.abs(np.fft.rfft(filters, _TRANSFORM_SAMPLES)) ** 2
        order = np.argsort(power.argmax(axis=1), kind="stable")
        spectra = power / power.max(axis=1, keepdims=True).clip(min=1e-30)
        learned = templates[order] if templates is not None and templates.any() else None
        return cls(filters[order], learned, spectra[order])

    @property
    def peaks_hz(self) -> np.ndarray:
        return FREQUENCIES_HZ[self.spectra.argmax(axis=1)]

    @property
    def peaks_by_band(self) -> dict[str, int]:
        edges_hz = (0, *_BAND_EDGES_HZ, RATE_HZ // 2)
        counts, _ = np.histogram(self.peaks_hz, edges_hz)
        return {f"{a}–{b}": int(n) for (a, b), n in zip(pairwise(edges_hz), counts, strict=True)}

    @property
    def name(self) -> str:
        return f"{len(self.filters)} filters of {self.filters.shape[1] / RATE_HZ:g} s"


def filter_banks(network: Network) -> list[FilterBank]:
    pairs = zip(network.first_filters(), network.first_templates(), strict=True)
    return [FilterBank.of(now.detach().numpy(), start.numpy()) for now, start in pairs]


def plot_filters(banks: Sequence[FilterBank], title: str, path: Path) -> None:
    with drawing(path, title, (13, 4.4 * len(banks) + 0.6)) as figure:
        grid = figure.subplots(len(banks), 2, squeeze=False, width_ratios=(3, 2))
        for (shapes, spectra), bank in zip(grid, banks, strict=True):
            _draw_shapes(shapes, bank)
            extent = (0, FREQUENCIES_HZ[-1], len(bank.filters) + 0.5, 0.5)
            layout = {"aspect": "auto", "interpolation": "nearest"}
            spectra.imshow(bank.spectra, "magma", extent=extent, **layout)
            for edge_hz in _BAND_EDGES_HZ:
                spectra.axvline(edge_hz, color="white", linewidth=0.6, linestyle=":")
            spectra.set(title="Their power spectra", xlabel="Hz", ylabel="Filters, by peak")
            spectra.set(xticks=(0, *_BAND_EDGES_HZ, 50), yticks=sorted({1, len(bank.filters)}))


def _draw_shapes(axes: Axes, bank: FilterBank) -> None:
    count, taps = bank.filters.shape
    shown = np.linspace(0, count - 1, min(count, _SHOWN_ROWS * _SHOWN_COLUMNS)).round().astype(int)
    # A template is the wider line, so that it shows under a filter that has hardly moved.
    layers: list[tuple[Floats | None, dict[str, Any], str]] = [
        (bank.templates, {"color": ORANGE, "linewidth": 2, "alpha": 0.45}, "Template"),
        (bank.filters, {"color": BLUE, "linewidth": 0.7}, "After training"),
    ]
    for place, number in enumerate(shown):
        column, row = divmod(place, _SHOWN_ROWS)
        x = column + np.linspace(0.17, 0.95, taps)
        for waves, style, label in layers:
            if waves is not None:
                wave = 0.44 * waves[number] / (np.abs(waves[number]).max() or 1)
                axes.plot(x, wave - row, label=None if place else label, **style)
        axes.text(column + 0.15, -row, f"{bank.peaks_hz[number]:.1f} Hz", ha="right", va="center")
    axes.set(title=bank.name if len(shown) == count else f"{len(shown)} of the {bank.name}")
    axes.set(xlim=(0, column + 1))
    axes.set_axis_off()
    if bank.templates is not None:
        axes.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 0.98))

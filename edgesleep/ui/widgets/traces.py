"""Each electrode's newest seconds of signal, and how it sits."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from rich.cells import cell_len
from textual.geometry import Size

from edgesleep.quality.electrodes import ElectrodeState
from edgesleep.signals import Floats
from edgesleep.ui.widgets import braille
from edgesleep.ui.widgets.panel import GUTTER, Line, Panel, fitted, one_line

_LIMITS_UV = (5, 10, 25, 50, 75, 100, 150, 250, 500, 1000)
_MAX_LABEL, _STATE_WIDTH, _SCALE_WIDTH = 14, 12, 9
_LEAST_WIDTH = 19  # of one electrode's place in the grid
_WIDTH_FOR_ALL = 32  # a narrower trace shows only its newest part, or it would be a smear
_MAX_HEIGHT = 6


@dataclass(frozen=True)
class ElectrodeTrace:
    label: str
    raw_uv: Floats  # NaN where there is no signal
    state: ElectrodeState
    in_montage: bool = True


class Traces(Panel[Sequence[ElectrodeTrace]]):
    """One electrode under another, or a grid of them where they are many."""

    def show(self, electrodes: Sequence[ElectrodeTrace]) -> None:
        if len(electrodes) != len(self.shown or ()):
            self.refresh(layout=True)
        super().show(electrodes)

    def get_content_height(self, container: Size, viewport: Size, width: int) -> int:
        count, allowed = len(self.shown or ()), max(4, viewport.height // 5)
        down = math.ceil(count / _across(count, width, allowed))
        return down * (min(max(allowed // max(down, 1), 1), 3) if viewport.height >= 30 else 1)

    def draw(self, electrodes: Sequence[ElectrodeTrace], width: int, height: int) -> Iterable[Line]:
        across = _across(len(electrodes), width, height)
        down = math.ceil(len(electrodes) / across)
        size = Size((width + 1) // across, min(max(1, height // max(down, 1)), _MAX_HEIGHT))
        labels = [one_line(electrode.label) for electrode in electrodes]
        label_width = min(max(map(cell_len, labels), default=0), _MAX_LABEL, size.width // 4)
        if across == 1:
            label_width = max(label_width, GUTTER - 1)
        places = [
            _place(fitted(label, label_width), electrode, size)
            for label, electrode in zip(labels, electrodes, strict=True)
        ]
        for first in range(down):
            for y in range(size.height):
                yield [span for place in places[first::down] for span in place[y]]


def _across(count: int, width: int, height: int) -> int:
    return max(1, min(math.ceil(count / height), (width + 1) // _LEAST_WIDTH))


def _place(label: str, electrode: ElectrodeTrace, size: Size) -> list[Line]:
    """An electrode's label, trace, scale and state. The scale goes first where room is short."""
    level_uv = _without_drift(electrode.raw_uv)
    limit_uv = fitting_limit_uv(level_uv)
    scale = f"±{limit_uv} µV".rjust(_SCALE_WIDTH) if size.width >= 60 else ""
    beside = [(scale, "muted"), _state(electrode)]
    trace_width = size.width - cell_len(label) - 1 - len(scale) - _STATE_WIDTH - 1
    ink = "trace" if electrode.in_montage else "rule"
    lines = [""] * size.height
    if trace_width > 0:
        newest = math.ceil(len(level_uv) * trace_width / _WIDTH_FOR_ALL)
        lines = braille.plot(level_uv[-newest:], limit_uv, trace_width, size.height)
    before, after = " " * (cell_len(label) + 1), " " * (len(scale) + _STATE_WIDTH + 1)
    rows: list[Line] = [[(before + line + after, ink)] for line in lines]
    middle = (size.height - 1) // 2
    rows[middle] = [(f"{label} ", "text"), (lines[middle], ink), *beside]
    return rows


def _state(electrode: ElectrodeTrace) -> tuple[str, str]:
    name = electrode.state.name
    if not electrode.in_montage or electrode.state.quality is None:
        mark, ink = "○", "muted"
    else:
        mark, ink = ("●", "ok") if electrode.state.ok else ("▲", "warning")
    return fitted(f" {mark} {name}", _STATE_WIDTH + 1), ink


def _without_drift(raw_uv: Floats) -> Floats:
    known = np.flatnonzero(np.isfinite(raw_uv))
    if len(known) < 4:
        return np.full(1, np.nan, np.float32)
    # The line through the means of the two halves: as good as a fit here, and far cheaper.
    early, late = known[: len(known) // 2], known[len(known) // 2 :]
    early_uv, late_uv = (raw_uv[half].mean(dtype=np.float64) for half in (early, late))
    slope = (late_uv - early_uv) / (late.mean() - early.mean())
    return raw_uv - (early_uv + slope * (np.arange(len(raw_uv)) - early.mean()))


def fitting_limit_uv(level_uv: Floats, headroom: float = 3) -> int:
    """A round scale of at least `headroom` times the mean amplitude."""
    known_uv = level_uv[np.isfinite(level_uv)]
    typical_uv = headroom * np.abs(known_uv).mean() if len(known_uv) else 0
    return next((limit for limit in _LIMITS_UV if limit >= typical_uv), _LIMITS_UV[-1])

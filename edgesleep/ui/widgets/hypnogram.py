"""The model's hypnogram, the scorer's, and the clock axis beneath them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from edgesleep.reports.text_hypnogram import (
    BRIEF,
    RISER,
    ROWS,
    TimeAxis,
    hypnogram_rows,
    stage_counts,
)
from edgesleep.signals import Labels
from edgesleep.stages import UNKNOWN
from edgesleep.ui.widgets.panel import GUTTER, Line, Panel, Span, gutter

_HEIGHTS = "█▆▅▃▁"  # of ROWS, where there is only one row to draw them in


@dataclass(frozen=True)
class Stages:
    """Labels over time, and the stretch of them to draw."""

    axis: TimeAxis
    labels: Labels
    doubtful: NDArray[np.bool_]
    cursor: int | None = None  # an epoch to point at


class Hypnogram(Panel[Stages]):
    """One or two rows for each stage."""

    def draw(self, stages: Stages, width: int, height: int) -> Iterable[Line]:
        columns = width - GUTTER
        rows = hypnogram_rows(stages.labels, stages.doubtful, stages.axis, columns)
        gaps = _risers_between(rows) if height >= 2 * len(ROWS) else {}
        for stage in ROWS:
            yield [gutter(stage, stage), *_inked(rows[stage], stage)]
            if stage in gaps:
                yield [gutter(), (gaps[stage], "rule")]
        lost = rows[UNKNOWN]
        if stages.cursor is None:
            yield [gutter(UNKNOWN, UNKNOWN), (lost, "warning")]
        else:
            at = stages.axis.column_of(stages.cursor, columns)
            pointer = [(lost[:at], "warning"), ("▲", "strong"), (lost[at + 1 :], "warning")]
            yield [gutter(UNKNOWN, UNKNOWN), *pointer]


class Scorer(Panel[Stages]):
    """Five rows like the model's where they fit, or else one row of bars, the tallest for W."""

    def draw(self, stages: Stages, width: int, height: int) -> Iterable[Line]:
        columns = width - GUTTER
        if height >= len(ROWS):
            rows = hypnogram_rows(stages.labels, stages.doubtful, stages.axis, columns)
            return [[gutter(stage, stage), *_inked(rows[stage], stage)] for stage in ROWS]
        bars = [
            (_HEIGHTS[counts.argmax()], ROWS[counts.argmax()]) if counts.any() else (" ", "text")
            for counts in stage_counts(stages.labels, stages.axis, columns)
        ]
        return [[gutter("scorer"), *bars]]


class ClockAxis(Panel[TimeAxis]):
    """The times of day under a hypnogram."""

    def draw(self, axis: TimeAxis, width: int, height: int) -> Iterable[Line]:
        yield [gutter(), (axis.ruler(width - GUTTER), "muted")]


def _inked(row: str, stage: str) -> Iterable[Span]:
    first, *rest = row.split(RISER)
    yield first, stage
    for bars in rest:
        yield from ((RISER, "rule"), (bars, stage))


def _risers_between(rows: Mapping[str, str]) -> dict[str, str]:
    """For the blank row under each stage: a riser wherever the hypnogram passes through it."""
    is_bar = ~np.isin([list(rows[stage]) for stage in ROWS], (" ", RISER, BRIEF))
    steps = list(pairwise(np.where(is_bar.any(axis=0), is_bar.argmax(axis=0), -1)))
    return {
        stage: " " + "".join(RISER if 0 <= min(step) <= y < max(step) else " " for step in steps)
        for y, stage in enumerate(ROWS[:-1])
    }

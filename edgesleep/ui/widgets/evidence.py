"""The review's panels: an epoch's traces, its neighbours and its stage probabilities."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from edgesleep.dsp.conditioning import RATE_HZ
from edgesleep.reports.text_hypnogram import RISER, ROWS
from edgesleep.signals import Floats
from edgesleep.stages import UNKNOWN, label_of
from edgesleep.staging.epoch import Epoch
from edgesleep.ui.widgets import braille
from edgesleep.ui.widgets.panel import GUTTER, Line, Panel, Span, bar, centred, gutter

_NEIGHBOUR_WIDTH = 7


@dataclass(frozen=True)
class Place:
    """An epoch among the others of its night."""

    index: int
    epochs: Sequence[Epoch]
    corrections: Mapping[int, str]


@dataclass(frozen=True)
class Excerpt:
    """Some seconds of an epoch's traces."""

    traces_uv: Mapping[str, Floats]  # whole epochs, by role
    limits_uv: Mapping[str, int]  # the scale of each
    start_s: int
    end_s: int


class ProbabilityBars(Panel[Epoch]):
    """A bar for the model's probability of each stage."""

    def draw(self, epoch: Epoch, width: int, height: int) -> Iterable[Line]:
        if epoch.stage == UNKNOWN:
            return centred([[(f"No stage. Signal: {epoch.quality.label}", "muted")]], height)
        rows: list[Line] = []
        for stage in ROWS:
            share = epoch.probabilities[label_of(stage)]
            percent = (f"{share:5.0%}", "strong" if stage == epoch.stage else "text")
            rows.append([gutter(stage, stage), *bar(share, width - GUTTER - 6, stage), percent])
        return centred(rows, height)


class Neighbours(Panel[Place]):
    """The epochs before and after: the model's stage and confidence, or the person's stage."""

    def draw(self, place: Place, width: int, height: int) -> Iterable[Line]:
        reach = ((width - GUTTER) // _NEIGHBOUR_WIDTH - 1) // 2
        cells = [_neighbour(place, place.index + step) for step in range(-reach, reach + 1)]
        rows: list[Line] = [
            [gutter(name), *((c[y][0].center(_NEIGHBOUR_WIDTH), c[y][1]) for c in cells)]
            for y, name in enumerate(("model", "sure", "you"))
        ]
        heading = "before and after".center(len(cells) * _NEIGHBOUR_WIDTH)
        return centred([[gutter(), (heading, "muted")], *rows], height)


def _neighbour(place: Place, index: int) -> tuple[Span, Span, Span]:
    if not 0 <= index < len(place.epochs):
        return (("", "text"),) * 3
    epoch, yours = place.epochs[index], place.corrections.get(index)
    frame = "[ {} ]" if index == place.index else "{}"
    return (
        (frame.format(epoch.stage), epoch.stage),
        ("" if epoch.stage == UNKNOWN else f"{epoch.confidence:.0%}", "muted"),
        (frame.format(yours or ("_" if index == place.index else "·")), yours or "muted"),
    )


class EpochTraces(Panel[Excerpt]):
    """The EEG above the EOG, which gives way where there is little room."""

    def draw(self, excerpt: Excerpt, width: int, height: int) -> Iterable[Line]:
        eog_height = 2 * height // 5 if "EOG" in excerpt.traces_uv else 0
        heights = {"EEG": height - eog_height, "EOG": eog_height}
        for role, trace_uv in excerpt.traces_uv.items():
            if not heights[role]:
                continue
            limit_uv = excerpt.limits_uv[role]
            shown_uv = trace_uv[excerpt.start_s * RATE_HZ : excerpt.end_s * RATE_HZ]
            names = {1: gutter(f"±{limit_uv}"), 2: gutter("µV"), 0: gutter(role, "text")}
            lines = braille.plot(shown_uv, limit_uv, width - GUTTER, heights[role])
            for y, line in enumerate(lines):
                yield [names.get(y, gutter()), (line, "trace" if role == "EEG" else "accent")]


class SecondsAxis(Panel[Excerpt]):
    """The seconds of an excerpt."""

    def draw(self, excerpt: Excerpt, width: int, height: int) -> Iterable[Line]:
        yield [gutter(), (_seconds_ruler(excerpt.start_s, excerpt.end_s, width - GUTTER), "muted")]


def _seconds_ruler(start_s: int, end_s: int, columns: int) -> str:
    ruler = ""
    for second in range(start_s, end_s, 5 if end_s - start_s > 10 else 1):
        column = (second - start_s) * columns // (end_s - start_s)
        if column >= len(ruler):
            ruler = ruler.ljust(column) + f"{RISER}{second} s"
    return ruler

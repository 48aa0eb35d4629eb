"""A widget that draws rows of inked text, and repaints only the rows that came out different."""

import re
from collections.abc import Iterable, Sequence
from typing import Generic, TypeVar

from rich.cells import cell_len, set_cell_size
from rich.segment import Segment
from rich.style import Style
from textual.content import Content
from textual.geometry import Region
from textual.strip import Strip
from textual.widget import Widget

from edgesleep.messages import printable
from edgesleep.ui.palette import PALETTES, Palette

# Text, and a palette's ink or a style of its own. The text is never read as markup.
Span = tuple[str, str | Style]
Line = Sequence[Span]

GUTTER = 7  # columns for the names of rows, the same in every panel that shares a time axis

Shown = TypeVar("Shown")


class Panel(Widget, Generic[Shown]):
    """The base of our widgets. `show` gives it a value, and `draw` turns that into rows."""

    def __init__(self, *, classes: str | None = None) -> None:
        super().__init__(classes=classes)
        self.shown: Shown | None = None
        self._rows: list[Line] = []

    def draw(self, shown: Shown, width: int, height: int) -> Iterable[Line]:
        raise NotImplementedError

    def show(self, shown: Shown) -> None:
        self.shown = shown
        self._redraw()

    def set_heading(self, text: str) -> None:
        self.border_title = Content(f" {one_line(text)} ")

    @property
    def palette(self) -> Palette:
        return PALETTES[self.app.theme]

    def on_mount(self) -> None:
        self.app.theme_changed_signal.subscribe(self, lambda _: self._redraw())

    def on_resize(self) -> None:
        self._redraw()

    def render_line(self, y: int) -> Strip:
        styles = self.palette.styles
        segments = [
            Segment(text, styles[ink] if isinstance(ink, str) else ink)
            for text, ink in (self._rows[y] if y < len(self._rows) else ())
        ]
        return Strip(segments).adjust_cell_length(self.size.width, styles["text"])

    def _redraw(self) -> None:
        width, height = self.size
        if self.shown is None or width <= GUTTER or not height:
            return
        before, self._rows = self._rows, list(self.draw(self.shown, width, height))
        if len(before) != len(self._rows):
            self.refresh()
        elif changed := [y for y, row in enumerate(self._rows) if row != before[y]]:
            self.refresh(*(Region(0, y, width, 1) for y in changed))


def gutter(name: str = "", ink: str = "muted") -> Span:
    return f"{name:>{GUTTER - 1}} ", ink


def one_line(text: str) -> str:
    """Text from a file or a stream, made fit for a row."""
    return re.sub(r"\s", " ", printable(text))


def fitted(text: str, width: int) -> str:
    """Padded or shortened to exactly `width` cells."""
    if cell_len(text) > width > 0:
        return set_cell_size(text, width - 1) + "…"
    return set_cell_size(text, max(width, 0))


def bar(share: float, width: int, ink: str) -> Line:
    """A thin gauge, in half cells. Its empty part is thinner, so it reads without colour."""
    whole, half = divmod(round(2 * width * share), 2)
    return [("━" * whole + "╸" * half, ink), ("─" * (width - whole - half), "rule")]


def centred(rows: Sequence[Line], height: int) -> list[Line]:
    return [*([()] * ((height - len(rows)) // 2)), *rows]

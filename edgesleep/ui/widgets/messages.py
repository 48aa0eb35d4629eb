"""The top line of the screen, and the notices at its foot."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from rich.cells import cell_len
from textual.geometry import Size

from edgesleep.status import Status
from edgesleep.ui.widgets.panel import Line, Panel, fitted, one_line

_MARKS = {"fault": "✖", "warning": "▲"}


@dataclass(frozen=True)
class Title:
    name: str
    detail: str
    clock: str


class TitleBar(Panel[Title]):
    """The night's name, its progress and the clock."""

    def draw(self, title: Title, width: int, height: int) -> Iterable[Line]:
        brand, right = "edgesleep  ", f"  {title.detail}  "
        name = fitted(one_line(title.name), width - cell_len(brand + right + title.clock))
        yield [(brand, "accent"), (name, "strong"), (right, "muted"), (title.clock, "strong")]


class Notices(Panel[Sequence[Status]]):
    """The statuses: faults first, then warnings, then all others packed into few lines."""

    def show(self, statuses: Sequence[Status]) -> None:
        if statuses == self.shown:
            return
        if len(_rows(statuses, self.size.width)) != self.size.height:
            self.refresh(layout=True)
        super().show(statuses)

    def get_content_height(self, container: Size, viewport: Size, width: int) -> int:
        return len(_rows(self.shown or (), width))

    def draw(self, statuses: Sequence[Status], width: int, height: int) -> Iterable[Line]:
        rows = _rows(statuses, width)
        return rows if len(rows) <= height else _rows(statuses, width, lines_each=1)


def _rows(statuses: Sequence[Status], width: int, lines_each: int = 3) -> list[Line]:
    def texts(level: str) -> list[str]:
        return [
            one_line(f"{status.label}: {status.text}" if status.label else status.text)
            for status in statuses
            if status.level == level
        ]

    wrapper = textwrap.TextWrapper(max(width, 10), subsequent_indent="  ", placeholder="…")
    rows: list[Line] = [
        [(line, "info")] for text in _packed(texts("info"), width) for line in wrapper.wrap(text)
    ]
    wrapper.max_lines = lines_each
    problems: list[Line] = [
        [(line, level)]
        for level, mark in _MARKS.items()
        for text in texts(level)
        for line in wrapper.wrap(f"{mark} {text}")
    ]
    return problems + rows


def _packed(texts: Sequence[str], width: int) -> list[str]:
    """As many whole texts to a line as fit."""
    lines: list[str] = []
    for text in texts:
        if lines and len(joined := f"{lines[-1]}  ·  {text}") <= width:
            lines[-1] = joined
        else:
            lines.append(text)
    return lines

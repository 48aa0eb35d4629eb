"""Remake docs/screenshot.svg: the screen some hours into the simulated night.

    python scripts/screenshot.py

Textual's own export leaves blocks and Braille to a web font, which GitHub does not load. Here they
are drawn as shapes, as terminals draw them, so the picture is the same everywhere.
"""

import asyncio
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from html import escape
from itertools import islice
from pathlib import Path

from rich.segment import Segment

from edgesleep.montage.choice import choose_montage
from edgesleep.nights.view import NightView
from edgesleep.running.night import RunningNight
from edgesleep.sources.pacing import Playback
from edgesleep.sources.simulator import simulated_night
from edgesleep.staging.model import load_model
from edgesleep.staging.pipeline import Pipeline
from edgesleep.ui.app import NightApp
from edgesleep.ui.palette import DAY

OUT = Path(__file__).parents[1] / "docs" / "screenshot.svg"
COLUMNS, LINES, EPOCHS = 120, 38, 905
CELL_W, CELL_H, MARGIN = 8, 16, 12

Box = tuple[int, int, int, int]  # left, top, width and height within a cell

SHAPES: dict[str, list[Box]] = {
    "█": [(0, 0, 8, 16)],
    "▀": [(0, 0, 8, 8)],
    "▄": [(0, 8, 8, 8)],
    "▏": [(0, 0, 1, 16)],
    "─": [(0, 8, 8, 1)],
    "━": [(0, 6, 8, 4)],
    "╸": [(0, 6, 4, 4)],
    "▪": [(2, 6, 4, 4)],
    "▒": [(x, y, 2, 2) for y in range(0, 16, 2) for x in range(y % 4, 8, 4)],
}
BRAILLE_DOTS = ((1, 1), (1, 5), (1, 9), (5, 1), (5, 5), (5, 9), (1, 13), (5, 13))  # by bit
for code in range(256):
    SHAPES[chr(0x2800 + code)] = [
        (*dot, 2, 2) for bit, dot in enumerate(BRAILLE_DOTS) if code >> bit & 1
    ]


def cells(lines: Iterable[Iterable[Segment]]) -> Iterator[tuple[int, int, str, Segment]]:
    for row, line in enumerate(lines):
        characters = ((character, segment) for segment in line for character in segment.text)
        for column, (character, segment) in enumerate(characters):
            yield column * CELL_W, row * CELL_H, character, segment


def svg(lines: list[list[Segment]], background: str) -> str:
    backs: dict[str, str] = defaultdict(str)  # path data by colour
    shapes: dict[str, str] = defaultdict(str)
    letters: dict[tuple[int, str, bool], dict[int, str]] = defaultdict(dict)
    for x, y, character, (_, style, _) in cells(lines):
        ink = style.color.get_truecolor().hex if style and style.color else DAY.inks["text"]
        paper = style.bgcolor.get_truecolor().hex if style and style.bgcolor else background
        if style and style.reverse:
            ink, paper = paper, ink
        if paper != background:
            backs[paper] += f"M{x} {y}h{CELL_W}v{CELL_H}h-{CELL_W}z"
        for left, top, width, height in SHAPES.get(character, ()):
            shapes[ink] += f"M{x + left} {y + top}h{width}v{height}h-{width}z"
        if character not in SHAPES and character != " ":
            letters[y, ink, bool(style and style.bold)][x] = character

    width = Segment.get_line_length(lines[0]) * CELL_W + 2 * MARGIN
    height = len(lines) * CELL_H + 2 * MARGIN
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" font-size="13" '
        "font-family=\"Menlo, Consolas, 'DejaVu Sans Mono', monospace\">",
        f'<rect width="{width}" height="{height}" rx="8" fill="{background}"/>',
        f'<g transform="translate({MARGIN} {MARGIN})" shape-rendering="crispEdges">',
        *(f'<path fill="{fill}" d="{d}"/>' for fill, d in (*backs.items(), *shapes.items())),
    ]
    for (y, ink, bold), run in letters.items():
        place = f'x="{" ".join(map(str, run))}" y="{y + 12}"'
        weight = "bold" if bold else "normal"
        text = escape("".join(run.values()))
        parts.append(f'<text {place} fill="{ink}" font-weight="{weight}">{text}</text>')
    return "\n".join([*parts, "</g></svg>\n"])


def staged_view() -> NightView:
    night, model = simulated_night(), load_model()
    montage = choose_montage(night.channels, None, None, source=night.name)
    view = NightView(
        night.name,
        night.channels,
        montage,
        start=night.start,
        model=model,
        duration_s=night.duration_s,
    )
    running = RunningNight(Pipeline(night.channels, montage, model), [view])
    for chunk in islice(night.read(montage.electrodes), EPOCHS):
        running.push(chunk)
    return view


async def screen_of(view: NightView) -> list[list[Segment]]:
    app = NightApp(view, playback=Playback(240))
    async with app.run_test(size=(COLUMNS, LINES)) as pilot:
        await pilot.pause(1)
        return [list(strip) for strip in app.screen._compositor.render_strips()]


if __name__ == "__main__":
    os.environ.pop("NO_COLOR", None)
    OUT.write_text(svg(asyncio.run(screen_of(staged_view())), DAY.background), encoding="utf-8")
    print(OUT)

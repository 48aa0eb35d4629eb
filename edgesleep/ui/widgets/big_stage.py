"""The stage in letters that can be read from a bed, without glasses."""

from collections.abc import Iterable

import numpy as np

from edgesleep.ui.widgets.panel import Line, Panel, centred

_LETTERS = "WREMN123?-"
_SHEET = """\
██   ███   ██|██████▄|██████|███▄ ▄███|███   ██| ▄██  |▄█████▄|▄█████▄|▄█████▄|
██▄ ▄███▄ ▄██|██   ██|██    |██▀███▀██|████  ██|▀▀██  |▀▀   ██|▀▀   ██|▀▀   ██|
 ██ ██ ██ ██ |██████▀|█████ |██  ▀  ██|██ ██ ██|  ██  |  ▄███▀|  ████ |  ▄██▀ |▄▄ ▄▄ ▄▄
 ▀███▀ ▀███▀ |██ ▀██ |██    |██     ██|██  ████|  ██  |▄██▀   |▄▄   ██|  ▀▀   |▀▀ ▀▀ ▀▀
  ███   ███  |██  ▀██|██████|██     ██|██   ███|██████|███████|▀█████▀|  ██   |"""
_GLYPHS = dict(
    zip(_LETTERS, zip(*(row.split("|") for row in _SHEET.splitlines()), strict=True), strict=True)
)
_WIDEST, _HEIGHT = 24, 5
_HALVES = np.array(list(" ▄▀█"))  # indexed by 2 * upper half + lower half

WAITING = "-"


class BigStage(Panel[str]):
    """Shows a stage, "?" or WAITING."""

    def draw(self, stage: str, width: int, height: int) -> Iterable[Line]:
        rows = [" ".join(_GLYPHS[letter][y] for letter in stage) for y in range(_HEIGHT)]
        scale = max(1, min(width // _WIDEST, height // _HEIGHT))
        ink = "muted" if stage == WAITING else stage
        return centred([[(row.center(width - 2), ink)] for row in _enlarged(rows, scale)], height)


def _enlarged(rows: list[str], scale: int) -> list[str]:
    cells = np.array([list(row.ljust(max(map(len, rows)))) for row in rows])
    halves = np.stack([np.isin(cells, ("▀", "█")), np.isin(cells, ("▄", "█"))], axis=1)
    pixels = halves.reshape(2 * len(rows), -1).repeat(scale, axis=0).repeat(scale, axis=1)
    return ["".join(row) for row in _HALVES[2 * pixels[::2] + pixels[1::2]]]

"""Read a scoring or its lights-off time from a file. The content decides the format."""

import re
from datetime import datetime
from pathlib import Path

from edgesleep.errors import EdgesleepError
from edgesleep.scorings.cells import Clock, clock, seconds
from edgesleep.scorings.documents import json_table, xml_table
from edgesleep.scorings.headings import Role, role_of, unit_s
from edgesleep.scorings.layouts import text_table
from edgesleep.scorings.reading import read_table
from edgesleep.scorings.scoring import OUR_MODEL, NoStages, Scoring
from edgesleep.scorings.table import MAX_BYTES, Row, Table
from edgesleep.scorings.writers import MODEL_MARK
from edgesleep.sources.files.edf_annotations import read_annotations, start_of
from edgesleep.sources.files.edf_header import is_edf, read_header
from edgesleep.sources.files.opening import is_recording
from edgesleep.text_files import read_head, read_text

_NO_START = datetime(1985, 1, 1)  # what EDF has for a start that is not known
_JSON = re.compile(r'\{|\[\s*(?:[\[\]{"]|-?\d+\s*[,.\]]|null)')
_LIGHTS = re.compile(r"lights?[\s_-]*(?:(?P<off>off|out)|on)(?:@@.*)?", re.IGNORECASE)

# Seconds into the recording, or a time of day.
Moment = float | Clock


def read_scoring(
    path: Path,
    *,
    coding: str | None = None,
    column: str | None = None,
    epoch_s: float | None = None,
) -> Scoring:
    """Read a scoring from a file.

    The options override what a file says: a coding's name or pairs, the stage column's name or
    number, and the seconds that a row without a length stands for.
    """
    if epoch_s is not None and not 0.1 <= epoch_s <= 3600:
        raise EdgesleepError(f"No epoch lasts {epoch_s:g} s. Give --epoch-length in seconds.")
    table = _open_table(path, epoch_s)
    column = "annotation" if is_edf(read_head(path)) else column
    return read_table(table, path, coding, column, epoch_s)


def _open_table(path: Path, epoch_s: float | None = None) -> Table:
    if is_edf(read_head(path)) or path.suffix.casefold() in (".edf", ".bdf"):
        return _annotation_table(path)
    if is_recording(path):
        raise NoStages(f"{path.name} is a recording. Give the file that holds its scoring.")
    text = read_text(path, max_bytes=MAX_BYTES)
    content = text.strip()
    if content.startswith("<"):
        return xml_table(content, path.name)
    if _JSON.match(content) or path.suffix.casefold() == ".json":
        return json_table(text, path.name)
    return text_table(text, path.name, epoch_s)


def _annotation_table(path: Path) -> Table:
    header = read_header(path)
    if header.records < max(header.declared_records, 1) and not header.data_signals:
        raise EdgesleepError(f"{path} is truncated. Copy it again.")
    rows = tuple(
        Row(at, (str(a.onset_s), str(a.duration_s or ""), a.text.strip()), "annotation")
        for at, a in enumerate(read_annotations(header), 1)
        if a.text
    )
    scorer = f"scorer: {OUR_MODEL}" if MODEL_MARK in header.recording_field.split() else ""
    start = None if start_of(header) == _NO_START else start_of(header)
    return Table(path.name, ("onset", "duration", "annotation"), rows, scorer, start=start)


def read_lights(path: Path) -> tuple[Moment | None, Moment | None]:
    """The first "lights off" and the last "lights on", where the file has them."""
    table = _open_table(path)
    onsets = [i for i, heading in enumerate(table.header) if role_of(heading) is Role.ONSET]
    off: Moment | None = None
    on: Moment | None = None
    for row in table.rows:
        if not (match := next(filter(None, map(_LIGHTS.fullmatch, row.cells)), None)):
            continue
        counted = [(seconds(row[i]), unit_s(table.heading(i))) for i in onsets]
        moments: list[Moment] = [value * unit for value, unit in counted if value is not None]
        moments += filter(None, (clock(row[i]) for i in onsets))
        if moments and not match["off"]:
            on = moments[0]
        elif moments and off is None:
            off = moments[0]
    return off, on

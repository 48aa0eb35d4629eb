"""Read the scoring in a table: its stages, apart from other events, and their times."""

import contextlib
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

from edgesleep.errors import EdgesleepError
from edgesleep.scorings import codings
from edgesleep.scorings.cells import clock, is_time, key_of, number, quoted, seconds
from edgesleep.scorings.columns import ScoringColumns, find_columns, no_stages
from edgesleep.scorings.headings import Role, program_named, role_of
from edgesleep.scorings.placing import place
from edgesleep.scorings.scoring import OUR_MODEL, DoubtfulLine, Scoring
from edgesleep.scorings.spans import StageMark, to_spans
from edgesleep.scorings.stage_names import label_named, may_be_a_stage, names_a_stage
from edgesleep.scorings.table import Row, Table, numbered_columns
from edgesleep.stages import EPOCH_S

_EPOCH_LENGTH = re.compile(  # Elan says "time_base", and U-Sleep "EPOCH=30.0s"
    r"(?:(?:epoch|page|window|scoring)[ _]?(?:len(?:gth)?|duration|size|interval)(?:\W{0,3}s\w*)?"
    r"|value per|time_base|^\W*(?:epochs?|resolution|rate|freq)(?=\W{1,3}[\d.,]+\s*s(?:ec\w*)?\b))"
    r"\W{0,3}(\d{1,3}(?:[.,]\d+)?)(?![\d:])(?!\s*(?:min|ms))",
    re.IGNORECASE | re.MULTILINE,
)
_START_TIME = re.compile(r"start.{0,30}?(\d\d?:\d\d:\d\d)", re.IGNORECASE)
_EPOCH_CSV_HEADINGS = {"live_stage", "agreement", "p_w", "p_n1", "p_n2", "p_n3", "p_rem"}
_MAX_HOURS_BY_ORDER = 72


def read_table(
    table: Table, path: Path, coding: str | None, column: str | None, epoch_s: float | None
) -> Scoring:
    columns = find_columns(table, column)
    notes = list(table.notes)
    labels = _labels(table, path, columns, coding, notes)
    rows = _stage_rows(table, columns, labels, notes)

    stated_s = epoch_s or _stated_epoch_s(table, path)
    placed = place(table, rows, columns, stated_s or EPOCH_S)
    if placed.timing == "rows" and not stated_s:
        _check_the_assumed_epoch_length(table, [row[columns.stage] for row in rows], notes)
    if placed.timing == "rows" and (stated := _START_TIME.search(table.preamble)):
        notes.append(
            f"The start time above the rows of {table.name}, {stated[1]}, is not used. If the "
            "recording began at another, give --scoring-offset."
        )
    doubt = _doubtful_line(table, stated_s or EPOCH_S) if placed.timing == "rows" else None
    notes += [doubt.note] if doubt else []
    if columns == ScoringColumns(columns.stage):
        notes += _notes_on_skipped_lines(table, columns.stage)
    # A column that the user names counts as a person's, unless it is our own output.
    model = _model_of(table, "" if column else table.heading(columns.stage))
    marks = []
    for row, onset_s, duration_s in zip(rows, placed.onsets_s, placed.durations_s, strict=True):
        cell, scorer = row[columns.stage], model or program_named(row[columns.scorer])
        marks.append(StageMark(row.place, cell, onset_s, duration_s, labels.get(cell, -1), scorer))
    notes += placed.notes
    times = quoted(heading) if (heading := table.heading(columns.onset)) else "their times"
    spans = to_spans(marks, table.name, times, stated_s or EPOCH_S, notes)
    timing = "onsets" if placed.timing == "rows" and stated_s else placed.timing
    start = placed.start or table.start
    return Scoring(table.name, spans, start, timing, tuple(notes), doubt, placed.origin_s)


def _labels(
    table: Table, path: Path, columns: ScoringColumns, asked: str | None, notes: list[str]
) -> dict[str, int]:
    """The label of each cell of the stage column that has a known meaning."""
    counts = Counter(row[columns.stage] for row in table.rows)
    coding = codings.named_coding(asked) if asked else None
    numbers = sum(count for cell, count in counts.items() if number(cell) is not None)
    names = sum(count for cell, count in counts.items() if names_a_stage(cell))
    if coding is None and (numbers or not names):
        coding = _own_coding(table, path, columns) or codings.coding_among_letters(counts)
    elif coding and numbers:
        with contextlib.suppress(EdgesleepError):  # --coding is the way round a damaged sidecar
            own = _own_coding(table, path, columns)
            if own and any(own.label(cell) not in (None, coding.label(cell)) for cell in counts):
                notes.append(f"--coding overrides {own.origin}, which says {own.describe()}.")
    if coding is None and numbers > names:
        raise codings.needs_a_coding(table.name, counts)
    keys = set(map(key_of, counts))
    if coding and keys & set(coding.labels):
        notes.append(f"{table.name} was read by {coding.origin}: {coding.describe(keys)}.")
    meanings = {cell: coding.label(cell) if coding else label_named(cell) for cell in counts}
    return {cell: label for cell, label in meanings.items() if label is not None}


def _own_coding(table: Table, path: Path, columns: ScoringColumns) -> codings.Coding | None:
    return (
        codings.sidecar_coding(path, table.heading(columns.stage))
        or codings.coding_in_legend(table.preamble)
        or (codings.named_coding(table.coding) if table.coding else None)
    )


def _stated_epoch_s(table: Table, path: Path) -> float | None:
    match = _EPOCH_LENGTH.search(table.preamble)
    epoch_s = number(match[1] if match else codings.sidecar_epoch_length(path))
    if epoch_s is not None and epoch_s <= 0:
        raise EdgesleepError(f"{table.name} has epochs of {epoch_s:g} s. Give --epoch-length.")
    return epoch_s


def _check_the_assumed_epoch_length(table: Table, cells: Sequence[str], notes: list[str]) -> None:
    hours = len(cells) * EPOCH_S / 3600
    changes = [at for at in range(1, len(cells)) if cells[at] != cells[at - 1]]
    in_thirties = len(changes) > 3 and all(at % EPOCH_S == 0 for at in changes)
    if hours > _MAX_HOURS_BY_ORDER or (in_thirties and hours > 24):
        raise EdgesleepError(
            f"{table.name} has {len(cells):,} stages, which would last {hours:.0f} hours at "
            f"{EPOCH_S} s each. Say how long a row lasts, as in --epoch-length 1."
        )
    if in_thirties:
        notes.append(f"If {table.name} has a stage a second, as it seems, give --epoch-length 1.")


def _doubtful_line(table: Table, row_s: float) -> DoubtfulLine | None:
    first = table.rows[0]
    on_top = first.counted_in == "line" and not (table.header or table.preamble)
    if not (on_top and numbered_columns(first.cells)) or row_s < EPOCH_S / 2:  # moves no epoch
        return None
    return DoubtfulLine(
        row_s,
        f"The {quoted(','.join(first.cells))} that begins {table.name} may be a stage, or the "
        f"heading that pandas writes. If it is a heading, every stage lies {row_s:g} s late: "
        f"delete it, or give --scoring-offset -{row_s:g}.",
    )


def _notes_on_skipped_lines(table: Table, stage: int) -> list[str]:
    """Where only their order places the rows, a line that was an epoch would shift the rest."""
    notes = []
    if table.width == 1 and table.header and not role_of(table.heading(stage)):
        notes.append(f"{quoted(table.heading(stage))} in {table.name} is taken for a title.")
    if len({b.number - a.number for a, b in pairwise(table.rows)}) > 1:
        notes.append(f'Blank lines in {table.name} are not epochs. Write "?" for an unscored one.')
    return notes


def _model_of(table: Table, heading: str) -> str:
    if _EPOCH_CSV_HEADINGS & {heading.casefold() for heading in table.header}:
        return OUR_MODEL
    stated = re.search(r"^scorer: (.*)", table.preamble, re.MULTILINE)
    return program_named(stated[1] if stated else heading)


def _stage_rows(
    table: Table, columns: ScoringColumns, labels: Mapping[str, int], notes: list[str]
) -> list[Row]:
    """The rows of stages, known or not. `labels` has the cells of known meaning."""
    only_stages = role_of(table.heading(columns.stage)) is Role.STAGE
    rows = _without_other_events(table, columns, labels, only_stages)
    kept = Counter(row[columns.stage] for row in rows)
    unknown = Counter({cell: count for cell, count in kept.items() if cell not in labels})
    others = Counter(row[columns.stage] for row in table.rows) - kept
    staged = sum(count for cell, count in kept.items() if labels.get(cell, -1) >= 0)
    if not staged and (not rows or others or not (only_stages or any(kept))):
        raise no_stages(table)
    if columns == ScoringColumns(columns.stage) and others.total() > staged:
        raise no_stages(table)  # a summary, with a line for each stage
    if unknown.total() > staged:
        raise EdgesleepError(
            f"Most stages in {table.name} are unknown: {_most_common(unknown)}. Check that it is "
            "a scoring, or say what they mean with --coding CODE=STAGE,..."
        )
    if unknown:
        notes.append(f"Unknown stages in {table.name} stay unscored: {_most_common(unknown)}.")
    if others:
        notes.append(f"Other rows of {table.name} are left out: {_most_common(others)}.")
    return rows


def _without_other_events(
    table: Table, columns: ScoringColumns, labels: Mapping[str, int], only_stages: bool
) -> list[Row]:
    rows = list(table.rows)
    when = next((i for i in (columns.onset, columns.epoch, columns.end) if i is not None), None)
    if when is None:
        while rows and rows[-1][columns.stage] not in labels and len(rows[-1][columns.stage]) > 3:
            rows.pop()
        return rows

    first = next((row for row in rows if labels.get(row[columns.stage], -1) >= 0), Row(0, ()))
    # Where a stage lasts until the next, an unknown one must end it, and not become it.
    open_ended = not (seconds(first[columns.duration]) or is_time(first[columns.end]))
    grid_s = _into_epoch_s(first[when]) if open_ended else None

    def is_a_stage(row: Row) -> bool:
        cell = row[columns.stage]
        if labels.get(cell, -1) >= 0:
            return True
        if not is_time(row[when]) or not (cell or only_stages):
            return False
        on_the_grid = when == columns.epoch or _into_epoch_s(row[when]) == grid_s
        return only_stages or cell in labels or may_be_a_stage(cell, on_the_grid)

    return list(filter(is_a_stage, rows))


def _into_epoch_s(cell: str) -> float | None:
    time_s = found.seconds if (found := clock(cell)) else seconds(cell)
    return None if time_s is None else round(time_s, 1) % EPOCH_S


def _most_common(counts: Counter[str]) -> str:
    listed = ", ".join(f"{quoted(cell)} ({count})" for cell, count in counts.most_common(4))
    return listed + (", ..." if len(counts) > 4 else "")

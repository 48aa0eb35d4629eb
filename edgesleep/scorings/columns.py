"""Which column holds the stages, and which the times: by heading, or else by content."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median

from edgesleep.errors import EdgesleepError
from edgesleep.scorings.cells import clock, is_code, is_stage, quoted, seconds
from edgesleep.scorings.headings import Role, names_the_night, program_named, role_of, says
from edgesleep.scorings.scoring import NoStages
from edgesleep.scorings.stage_names import label_named, names_a_stage
from edgesleep.scorings.table import Table

_SAMPLE_ROWS = 3000


@dataclass(frozen=True)
class ScoringColumns:
    stage: int
    onset: int | None = None  # seconds, or the clock
    end: int | None = None
    duration: int | None = None
    epoch: int | None = None
    last_epoch: int | None = None
    date: int | None = None
    scorer: int | None = None


@dataclass(frozen=True)
class _Column:
    index: int
    heading: str
    cells: tuple[str, ...]

    @property
    def role(self) -> Role | None:
        return role_of(self.heading)

    def share(self, test: Callable[[str], object]) -> float:
        """Of the cells that say something."""
        cells = [cell for cell in self.cells if label_named(cell) != -1]
        return sum(bool(test(cell)) for cell in cells) / max(len(cells), 1)

    @property
    def numbers(self) -> list[float]:
        """Empty unless it is a column of numbers. A few bad cells are reported later."""
        values = [value for value in map(seconds, self.cells) if value is not None]
        return values if len(values) > len(self.cells) / 2 else []

    @property
    def rises(self) -> bool:
        return _mostly([b > a for a, b in pairwise(self.numbers)])

    @property
    def counts_rows(self) -> bool:
        return _mostly([b == a + 1 for a, b in pairwise(self.numbers)])

    @property
    def tells_time(self) -> bool:
        """A date such as 01.02.20 looks like a clock, but stands still."""
        return self.share(clock) > 0.5 and len(set(self.cells)) > len(self.cells) / 3


def find_columns(table: Table, choice: str | None) -> ScoringColumns:
    if not table.rows:
        raise no_stages(table)
    sample = table.rows[:: len(table.rows) // _SAMPLE_ROWS + 1]
    candidates = [
        _Column(i, table.heading(i), tuple(row[i] for row in sample)) for i in range(table.width)
    ]
    stage = _chosen(table, candidates, choice) if choice else _stage_column(table, candidates)
    staged = [row for row in table.rows if is_stage(row[stage.index])]
    rows = staged if len(staged) > 2 else table.rows
    others = [
        replace(column, cells=tuple(row[column.index] for row in rows[:_SAMPLE_ROWS]))
        for column in candidates
        if column is not stage
    ]
    _require_one_night(table, others)
    columns = _time_columns(table, stage.index, others)
    _require_rows_to_fit_the_header(table, columns)
    return columns


def no_stages(table: Table) -> NoStages:
    return NoStages(
        f"{table.name} holds no sleep stages, such as W, N1, N2, N3 and REM. Check that it is the "
        "right file. If it has words of its own, give --stage-column and --coding WORD=STAGE,..."
    )


def _chosen(table: Table, columns: Sequence[_Column], choice: str) -> _Column:
    for spelling in (lambda c: c.heading.casefold(), lambda c: str(c.index + 1)):
        for column in columns:
            if spelling(column) == choice.strip().casefold():
                return column
    raise EdgesleepError(
        f"{table.name} has no column {quoted(choice)}. Give --stage-column one of: "
        f"{_listed(columns)}."
    )


def _stage_column(table: Table, columns: Sequence[_Column]) -> _Column:
    headed = [c for c in columns if c.role is Role.STAGE]
    events = [c for c in columns if c.role is Role.EVENT]
    others = [c for c in columns if c.role in (None, Role.SCORER)]

    def with_names(among: Sequence[_Column], share: float) -> list[_Column]:
        return [c for c in among if c.share(names_a_stage) > share]

    def with_codes(among: Sequence[_Column]) -> list[_Column]:
        coded = [c for c in among if c.share(is_code) > 0.7]
        if among is others and len(columns) > 2:  # a constant is no stage, unless headed so
            coded = [c for c in coded if len(set(c.cells)) > 1]
        return [c for c in coded if not c.rises] or coded

    best_first = (
        # RemLogic repeats the stage beside each arousal; only its events tell the epochs.
        with_names(events, 0.2),
        with_names(headed, 0),
        with_names(others, 0.9),
        with_codes(headed),
        with_names(events, 0),
        [column for column in headed if not column.numbers],
        with_names(others, 0),
        with_codes(events) or with_codes(others),
        headed or [c for c in events + others if any(map(is_stage, c.cells)) and not c.numbers],
        events or (columns if len(columns) == 1 else []),
    )
    found = next(filter(None, best_first), None)
    if not found:
        raise no_stages(table)
    found = [c for c in found if not program_named(c.heading)] or found
    if len({tuple(_meaning(cell) for cell in column.cells) for column in found}) > 1:
        raise EdgesleepError(
            f"{table.name} has several columns that could hold the stages. "
            f"Choose one with --stage-column: {_listed(found)}."
        )
    return found[0]


def _time_columns(table: Table, stage: int, others: Sequence[_Column]) -> ScoringColumns:
    def headed(role: Role) -> list[_Column]:
        return [column for column in others if column.role is role]

    unknown = [column for column in others if column.role in (None, Role.STAGE, Role.EVENT)]
    rising = [c for c in unknown if c.rises and not c.counts_rows and _spaced_like_epochs(c)]
    clocks = [c for c in unknown + headed(Role.DATE) if c.tells_time]
    counts = [c for c in headed(Role.EPOCH) if says(c.heading, "epochs") and not c.rises]
    epochs = [c for c in headed(Role.EPOCH) if c not in counts]
    # Beside epoch numbers, a "min" that goes up and down is some other value.
    timed = [c for c in headed(Role.ONSET) if c.rises or not (epochs and c.numbers)]
    # Seconds into the recording need no clock to be right, so they come first.
    onsets = sorted(
        timed,
        key=lambda c: (not (c.numbers and c.numbers[0] < 1e9), not c.tells_time, not c.rises),
    )
    if not (onsets or epochs):
        onsets = sorted(rising, key=lambda column: column.numbers[0]) or clocks
    epochs = epochs or [column for column in unknown if column.counts_rows]
    onset = next(iter(onsets or clocks), None)
    ends = [c for c in headed(Role.END) if not onset or bool(c.numbers) == bool(onset.numbers)]
    durations = headed(Role.DURATION) or counts
    if onset and not ends and not durations:
        rest = [column for column in unknown if column is not onset]
        ends = [c for c in rest if (c.rises or c.tells_time) and _lead_to_next(onset, c, 0)]
        durations = [c for c in rest if c.numbers and _lead_to_next(onset, c, 1)]
    if not (onset or epochs or ends or durations):
        for column in unknown:
            if not column.heading and column.numbers and median(column.numbers) >= 10:
                raise EdgesleepError(
                    f"Column {column.index + 1} of {table.name} could hold onsets or durations. "
                    'Name the columns in a first line, such as "stage,duration".'
                )

    def first(columns: Sequence[_Column]) -> int | None:
        return columns[0].index if columns else None

    return ScoringColumns(
        stage,
        onset=onset.index if onset else None,
        end=first(ends),
        duration=first(durations),
        epoch=first([c for c in epochs if not onset or c.role is Role.EPOCH]),
        last_epoch=first(headed(Role.LAST_EPOCH)),
        date=first([column for column in headed(Role.DATE) if column is not onset]),
        scorer=first(headed(Role.SCORER)),
    )


def _spaced_like_epochs(column: _Column) -> bool:
    """Unlike a code or a probability that happens to rise."""
    return column.numbers[-1] - column.numbers[0] >= 10


def _lead_to_next(onset: _Column, column: _Column, plus_onset: int) -> bool:
    """Are the cells, or the cells plus the onsets, mostly the next row's onset?"""
    if not onset.numbers and not column.numbers:
        return _mostly([a == b for a, b in zip(column.cells, onset.cells[1:], strict=False)], 0.5)
    starts = onset.numbers or [time.seconds for time in map(clock, onset.cells) if time]
    rows = zip(starts, column.numbers, starts[1:], strict=False)
    return _mostly([abs(plus_onset * a + value - b) <= 1 for a, value, b in rows], 0.5)


def _require_one_night(table: Table, others: Sequence[_Column]) -> None:
    for column in (column for column in others if names_the_night(column.heading)):
        if 1 < len(nights := set(column.cells) - {""}) < len(column.cells) / 2:
            raise EdgesleepError(
                f"{table.name} holds {len(nights)} nights or more, by its column "
                f"{quoted(column.heading)}. Keep the rows of one."
            )


def _require_rows_to_fit_the_header(table: Table, columns: ScoringColumns) -> None:
    """A stray separator moves the cells after it, which is harmless only in a last, free text."""
    last_used = max(index for index in vars(columns).values() if index is not None)
    for row in table.rows if table.header and last_used >= len(table.header) - 1 else ():
        if any(row.cells[len(table.header) :]):
            raise table.fault(
                row,
                f"there are {len(row.cells)} cells under {len(table.header)} headings. "
                "Put quotes around any value that contains the separator.",
            )


def _meaning(cell: str) -> int | str:
    return cell if (label := label_named(cell)) is None else label


def _mostly(answers: Sequence[bool], share: float = 0.8) -> bool:
    return bool(answers) and sum(answers) >= share * len(answers)


def _listed(columns: Sequence[_Column]) -> str:
    return ", ".join(quoted(c.heading) if c.heading else str(c.index + 1) for c in columns[:12])

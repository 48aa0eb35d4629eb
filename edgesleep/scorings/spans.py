"""From rows with an onset, and perhaps a duration, to spans that do not overlap."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from statistics import median

from edgesleep.errors import EdgesleepError
from edgesleep.scorings.cells import DAY_S
from edgesleep.scorings.scoring import Span
from edgesleep.scorings.table import MAX_DAYS
from edgesleep.stages import EPOCH_S, stage_of

_SLACK_S = 1.0  # exports round their times
_EPOCHS_S = (0.99, 120)  # no scorer's epochs are shorter or longer


@dataclass(frozen=True)
class StageMark:
    place: str  # in the file
    text: str
    onset_s: float
    duration_s: float | None
    label: int
    model: str


def to_spans(
    marks: Sequence[StageMark], name: str, column: str, epoch_s: float, notes: list[str]
) -> tuple[Span, ...]:
    """Spans in order. A stage wins over a mark for no stage, such as an artefact within it."""
    if max(abs(m.onset_s) + (m.duration_s or 0) for m in marks) > MAX_DAYS * DAY_S:
        raise EdgesleepError(
            f"{name} runs for over {MAX_DAYS} days, which is the limit for a scoring. "
            'If its times are not seconds, put their unit in the heading, as in "onset (ms)".'
        )
    marks = _with_durations(marks, name, column, epoch_s, notes)
    spans: list[Span] = []
    last = marks[0]
    for mark in (mark for mark in marks if mark.label >= 0):
        span = Span(mark.onset_s, _end_s(mark), mark.label, mark.model)
        if spans and span.onset_s <= (earlier := spans[-1]).end_s:
            if (span.label, span.model) == (earlier.label, earlier.model):
                spans[-1] = replace(earlier, end_s=max(earlier.end_s, span.end_s))
                last = max(last, mark, key=_end_s)
                continue
            if earlier.end_s - span.onset_s > _SLACK_S or span.onset_s == last.onset_s:
                raise EdgesleepError(
                    f"{name} has two stages at once: {stage_of(last.label)} ({last.place}) and "
                    f"{stage_of(mark.label)} ({mark.place}). Correct their times, or keep the "
                    "rows of one scorer."
                )
            spans[-1] = replace(earlier, end_s=span.onset_s)
        spans.append(span)
        last = mark
    _note_gaps(marks, name, notes)
    return _padded(spans, marks[0].onset_s, max(map(_end_s, marks)))


def _with_durations(
    marks: Sequence[StageMark], name: str, column: str, epoch_s: float, notes: list[str]
) -> list[StageMark]:
    """The marks in order. Those without a length are an epoch each, or last until the next."""
    ordered = sorted(marks, key=lambda mark: mark.onset_s)
    staged = [mark for mark in ordered if mark.label >= 0] or ordered
    # A movement of a few seconds is an event within a stage, and does not end it.
    staged_at = {mark.onset_s for mark in ordered if mark.label >= 0}
    events = {m for m in ordered if _SLACK_S < (m.duration_s or 0) < epoch_s / 2}
    rows = [m for m in ordered if m.label >= 0 or not (m.onset_s in staged_at or m in events)]
    rows = rows or ordered
    timed = all(mark.duration_s for mark in staged)
    step_s = _epoch_step_s(rows, name, column, epoch_s, timed, notes)

    # Some tools give each marker the length of one sample.
    brief = all((mark.duration_s or 0) <= _SLACK_S for mark in staged)
    if brief and (step_s or epoch_s) > 2 * _SLACK_S:
        rows = [replace(mark, duration_s=None) for mark in rows]
    elif timed:
        if not step_s:
            runs = (list(run) for _, run in groupby(staged, key=lambda mark: mark.label))
            _require_seconds([max(map(_end_s, r)) - r[0].onset_s for r in runs], name, epoch_s)
        return ordered
    if step_s:
        return [replace(mark, duration_s=mark.duration_s or step_s) for mark in rows]
    _require_order(marks, name)
    return _until_the_next(rows, name, epoch_s, notes)


def _epoch_step_s(
    rows: Sequence[StageMark], name: str, column: str, epoch_s: float, timed: bool, notes: list[str]
) -> float | None:
    """The time from row to row if there is one for each epoch, which shows in repeated stages."""
    steps = [(round(b.onset_s - a.onset_s, 1), a.text == b.text) for a, b in pairwise(rows)]
    if all(step_s == epoch_s for step_s, _ in steps):
        step_s = epoch_s
    else:
        ((step_s, count),) = Counter(step_s for step_s, _ in steps).most_common(1)
        if count < len(steps) / 2 or (step_s, True) not in steps:
            return None
    if _EPOCHS_S[0] < step_s < _EPOCHS_S[1]:
        if step_s != EPOCH_S:
            notes.append(
                f"{name} has a stage every {step_s:g} s. Each {EPOCH_S} s epoch takes the one "
                "that fills most of it."
            )
        return step_s
    if len(steps) > 3 and (step_s < 1 or not timed or step_s >= 100 * EPOCH_S):
        raise EdgesleepError(
            f"By {column}, the rows of {name} are {step_s:g} s apart, which no epoch lasts. Give "
            "times in seconds or as hh:mm:ss, not as samples or a spreadsheet's serial dates, or "
            'name the unit, as in "onset (min)".'
        )
    return None


def _require_order(marks: Sequence[StageMark], name: str) -> None:
    """Where a row lasts until the next, one mistyped time would silently change others."""
    for earlier, mark in pairwise(mark for mark in marks if mark.label >= 0):
        if mark.onset_s < earlier.onset_s:
            raise EdgesleepError(
                f"{name}, {mark.place}: the time is earlier than the one before it. Correct it, "
                "sort the rows by time, or add a duration column."
            )


def _require_seconds(durations_s: Sequence[float], name: str, epoch_s: float) -> None:
    """Runs counted in minutes or epochs would shrink the night, and in samples stretch it."""
    usual_s = median(durations_s) if len(durations_s) > 3 else epoch_s
    if usual_s < epoch_s / 2 or (usual_s >= 100 * EPOCH_S and sum(durations_s) > DAY_S):
        raise EdgesleepError(
            f"Most stages in {name} last about {usual_s:g} s. If its times are not seconds, "
            'convert them or name the unit, as in "onset (min)" or "start (epochs)". If they '
            "are, give --epoch-length."
        )


def _until_the_next(
    marks: list[StageMark], name: str, epoch_s: float, notes: list[str]
) -> list[StageMark]:
    lengths_s = {a: b - a for a, b in pairwise(sorted({mark.onset_s for mark in marks}))}
    _require_seconds(list(lengths_s.values()), name, epoch_s)
    if marks[-1].label >= 0 and not marks[-1].duration_s:
        notes.append(f"The last stage in {name} has no length, and is taken for one epoch.")
    return [replace(m, duration_s=m.duration_s or lengths_s.get(m.onset_s, epoch_s)) for m in marks]


def _note_gaps(marks: Sequence[StageMark], name: str, notes: list[str]) -> None:
    missing_s, reached_s = 0.0, marks[0].onset_s
    for mark in marks:
        if mark.onset_s - reached_s > _SLACK_S:
            missing_s += mark.onset_s - reached_s
        reached_s = max(reached_s, _end_s(mark))
    if missing_s >= EPOCH_S / 2:
        notes.append(f"{name} skips {missing_s:.0f} s between its stages, which stay unscored.")


def _padded(spans: list[Span], first_s: float, last_s: float) -> tuple[Span, ...]:
    """Epochs at either end that are marked as unscored still belong to the scoring."""
    if not spans:
        return (Span(first_s, last_s, -1),)
    before = [Span(first_s, spans[0].onset_s, -1)] if first_s < spans[0].onset_s else []
    after = [Span(spans[-1].end_s, last_s, -1)] if last_s > spans[-1].end_s else []
    return (*before, *spans, *after)


def _end_s(mark: StageMark) -> float:
    return mark.onset_s + (mark.duration_s or 0.0)

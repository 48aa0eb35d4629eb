"""A scoring of any format, as stages over stretches of time, and its alignment with a recording."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time
from typing import Literal

import numpy as np

from edgesleep.errors import EdgesleepError
from edgesleep.scorings.cells import DAY_S
from edgesleep.signals import Labels
from edgesleep.sources.recording import Recording
from edgesleep.stages import EPOCH_S, STAGES

# Indices into STAGES, one for each 30 s epoch; -1 where there is no stage.

# The `model` of stages that this program gave.
OUR_MODEL = "edgesleep"
_OTHER_EPOCHS_S = (1, 2, 4, 5, 10, 15, 20)


class NoStages(EdgesleepError):
    """The file is not damaged, but it is not a scoring."""


@dataclass(frozen=True)
class Span:
    onset_s: float
    end_s: float
    label: int
    model: str = ""  # the program that gave the stage; empty for a person


@dataclass(frozen=True)
class DoubtfulLine:
    """A first line that was read as a stage. If it is a heading, all stages lie one row late."""

    row_s: float
    note: str


@dataclass(frozen=True)
class Scoring:
    name: str
    spans: tuple[Span, ...]  # in order, without overlap
    start: datetime | time | None = None  # the clock at second 0, where the file knows it
    # What places the spans: seconds into the recording, the clock alone, or only the order of
    # the rows, which were taken for 30 s each.
    timing: Literal["onsets", "clock", "rows"] = "onsets"
    notes: tuple[str, ...] = ()  # what was assumed or left out; the user is told once
    doubtful_line: DoubtfulLine | None = None  # its note is among the notes
    origin_s: float = 0.0  # the timestamp of second 0, if the times are on a device's clock

    @classmethod
    def of_epochs(
        cls, name: str, labels: Iterable[int], models: Iterable[str], start: datetime | None
    ) -> "Scoring":
        epochs = enumerate(zip(labels, models, strict=True))
        spans = (Span(i * EPOCH_S, (i + 1) * EPOCH_S, int(s), by) for i, (s, by) in epochs)
        return cls(name, tuple(spans), start)

    @property
    def duration_s(self) -> float:
        return self.spans[-1].end_s if self.spans else 0.0

    @property
    def models(self) -> list[str]:
        """The programs that gave any of its stages."""
        return sorted({span.model for span in self.spans if span.model})

    def by_people(self) -> "Scoring":
        """Unscored wherever a program gave the stage."""
        spans = (replace(span, label=-1) if span.model else span for span in self.spans)
        return replace(self, spans=tuple(spans))

    def labels(self, epochs: int | None = None, offset_s: float = 0.0) -> Labels:
        """The stage that fills most of each epoch, with second 0 placed at `offset_s`."""
        if epochs is None:
            epochs = max(0, math.floor((self.duration_s + offset_s) / EPOCH_S + 0.5))
        # Looking a moment early gives an epoch that is split evenly to its first half.
        edges_s = np.arange(epochs + 1) * EPOCH_S - offset_s - 1e-3
        filled_s = np.array(
            [
                _seconds_between([span for span in self.spans if span.label == label], edges_s)
                for label in range(len(STAGES))
            ]
        )
        return np.where(filled_s.sum(axis=0) > EPOCH_S / 2, filled_s.argmax(axis=0), -1)


def _seconds_between(spans: Sequence[Span], edges_s: np.ndarray) -> np.ndarray:
    if not spans:
        return np.zeros(len(edges_s) - 1)
    times_s = np.ravel([(span.onset_s, span.end_s) for span in spans])
    gained_s = np.ravel([(0, span.end_s - span.onset_s) for span in spans])
    return np.diff(np.interp(edges_s, times_s, gained_s.cumsum()))


@dataclass(frozen=True)
class Aligned:
    labels: Labels  # one for each whole epoch of the recording
    notes: tuple[str, ...]  # the scoring's own, then those on the fit
    offset_s: float  # how long after the recording the scoring starts


def align(scoring: Scoring, recording: Recording, *, offset_s: float | None = None) -> Aligned:
    """The stages of the recording's epochs. `offset_s` replaces the offset by the clocks."""
    _require_the_right_epoch_length(scoring, recording)
    notes = _unsettled_notes(scoring, recording, offset_s)
    if offset_s is None:
        offset_s = _offset_by_clock(scoring, recording, notes)
    if not _overlap_s(scoring, recording, offset_s):
        raise EdgesleepError(
            f"{scoring.name} runs from {scoring.spans[0].onset_s + offset_s:.0f} to "
            f"{scoring.duration_s + offset_s:.0f} s of {recording.name}, which lasts "
            f"{recording.duration_s:.0f} s, so the two do not overlap. Check that they are of "
            "one night, or place the scoring with --scoring-offset SECONDS."
        )
    labels = scoring.labels(int(recording.duration_s / EPOCH_S + 1e-6), offset_s)
    notes += _notes_on_fit(scoring, recording, offset_s, labels)
    return Aligned(labels, tuple(notes), offset_s)


def _require_the_right_epoch_length(scoring: Scoring, recording: Recording) -> None:
    rows = round(scoring.duration_s / EPOCH_S)
    if scoring.timing != "rows" or scoring.duration_s <= recording.duration_s + 2 * EPOCH_S:
        return
    epoch_s = min(_OTHER_EPOCHS_S, key=lambda s: abs(rows * s - recording.duration_s))
    if abs(rows * epoch_s - recording.duration_s) < EPOCH_S:
        raise EdgesleepError(
            f"{scoring.name} has {rows} stages for the {recording.duration_s:.0f} s of "
            f"{recording.name}: one every {epoch_s} s, not every {EPOCH_S}. Say which is right "
            f"with --epoch-length {epoch_s} or --epoch-length {EPOCH_S}."
        )


def _unsettled_notes(scoring: Scoring, recording: Recording, offset_s: float | None) -> list[str]:
    """The user's offset, or the recording's length, may tell a heading from a first stage."""
    if not (line := scoring.doubtful_line):
        return list(scoring.notes)
    rows, room = round(scoring.duration_s / line.row_s), round(recording.duration_s / line.row_s, 6)
    if offset_s is None and rows == math.ceil(room) + 1:
        raise EdgesleepError(
            f"{scoring.name} has one row more than {recording.name} has room for. {line.note} "
            "If it is a stage, name the columns in a first line, or give --scoring-offset 0."
        )
    settled = offset_s in (0, -line.row_s) or (offset_s is None and rows == math.floor(room))
    return [note for note in scoring.notes if not (settled and note == line.note)]


def _offset_by_clock(scoring: Scoring, recording: Recording, notes: list[str]) -> float:
    if scoring.start is None and (recorded_s := recording.first_timestamp_s or 0) >= 1:
        # Both files may carry the timestamps of one amplifier, or of LSL.
        late_s = scoring.origin_s + scoring.spans[0].onset_s - recorded_s
        is_far = scoring.origin_s or scoring.spans[0].onset_s >= recording.duration_s
        if abs(late_s) < 1 or (is_far and -EPOCH_S < late_s < recording.duration_s):
            notes.append(f"{scoring.name} is placed by the timestamps of {recording.name}.")
            return scoring.origin_s - recorded_s
    # Times that begin at 00:00:00 without a date may be a stopwatch's.
    stopwatch = scoring.start == time()
    needs_clock = scoring.timing == "clock" and not stopwatch
    if scoring.start is None or (recording.start is None and not needs_clock):
        return 0.0
    if recording.start is None:
        raise EdgesleepError(
            f"{scoring.name} gives clock times, and {recording.name} has no valid start time. "
            "Say how long after the recording the scoring starts, with --scoring-offset SECONDS."
        )
    began = recording.start.replace(tzinfo=None)
    start = scoring.start
    if isinstance(start, datetime):
        if _overlap_s(scoring, recording, offset_s := (start - began).total_seconds()):
            return offset_s
        basis = "the time of day" if scoring.timing == "clock" else "onset"
        notes.append(
            f"{scoring.name} starts on {start:%Y-%m-%d at %H:%M:%S} and {recording.name} on "
            f"{began:%Y-%m-%d at %H:%M:%S}. They were aligned by {basis} alone."
        )
        start = start.time()
    if scoring.timing != "clock":
        return 0.0
    same_day_s = (datetime.combine(began.date(), start) - began).total_seconds()
    offsets_s = sorted((same_day_s + days * DAY_S for days in (-1, 0, 1)), key=abs)
    offset_s = max(offsets_s, key=lambda offset_s: _overlap_s(scoring, recording, offset_s))
    if stopwatch and _overlap_s(scoring, recording, 0) > _overlap_s(scoring, recording, offset_s):
        notes.append(f"The times in {scoring.name} are taken to count from the recording's start.")
        return 0.0
    return offset_s


def _overlap_s(scoring: Scoring, recording: Recording, offset_s: float) -> float:
    first_s, last_s = scoring.spans[0].onset_s + offset_s, scoring.duration_s + offset_s
    return max(0.0, min(last_s, recording.duration_s) - max(first_s, 0.0))


def _notes_on_fit(
    scoring: Scoring, recording: Recording, offset_s: float, labels: Labels
) -> list[str]:
    notes = []
    first_s, last_s = scoring.spans[0].onset_s + offset_s, scoring.duration_s + offset_s
    name = f"The scoring in {scoring.name}" if scoring.name == recording.name else scoring.name
    if abs(first_s) >= 1:
        side = "after" if first_s > 0 else "before"
        notes.append(f"{name} starts {abs(first_s):.0f} s {side} {recording.name}.")
    if abs(first_s - EPOCH_S * round(first_s / EPOCH_S)) >= 1:
        notes.append("Their epochs do not line up: each takes the stage that fills most of it.")
    # Sleep-EDF pads its scorings to 24 hours with a last, unscored stretch.
    padded = scoring.spans[-1].label < 0
    ends_s = (last_s, *(span.end_s + offset_s for span in scoring.spans[-2:-1] if padded))
    if abs(first_s) > EPOCH_S or min(abs(s - recording.duration_s) for s in ends_s) >= EPOCH_S:
        notes.append(
            f"{name} covers {round((last_s - first_s) / EPOCH_S)} epochs and "
            f"{recording.name} {len(labels)}. The {np.count_nonzero(labels >= 0)} scored epochs "
            "that they share are used."
        )
    return notes

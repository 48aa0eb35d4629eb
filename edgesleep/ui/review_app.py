"""The review screen: one epoch at a time, and one key to score it."""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

import numpy as np
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical
from textual.widgets import Footer

from edgesleep.errors import EdgesleepError
from edgesleep.nights.review import COLUMNS_PER_S, Review
from edgesleep.reports import text_hypnogram
from edgesleep.reports.text_hypnogram import TimeAxis
from edgesleep.stages import EPOCH_S, label_of
from edgesleep.staging.epoch import DOUBTFUL_BELOW, Epoch
from edgesleep.status import Status, Topic
from edgesleep.time_text import clock
from edgesleep.ui.base_app import COMMON_BINDINGS, BaseApp
from edgesleep.ui.widgets.evidence import (
    EpochTraces,
    Excerpt,
    Neighbours,
    Place,
    ProbabilityBars,
    SecondsAxis,
)
from edgesleep.ui.widgets.hypnogram import ClockAxis, Hypnogram, Stages
from edgesleep.ui.widgets.messages import Notices, Title, TitleBar
from edgesleep.ui.widgets.spectrogram import Spectra, SpectrogramPanel
from edgesleep.ui.widgets.traces import fitting_limit_uv

_EXCERPTS_S = ((0, EPOCH_S), (0, 10), (10, 20), (20, EPOCH_S))
# What a scorer looks for, after the AASM's rules. Each fits a heading of 80 columns.
_SIGNS = {
    "W": "fast waves, alpha (10 Hz), blinks, movement",
    "N1": "low mixed waves, no alpha, slow eye rolls",
    "N2": "spindles (1 s of 13 Hz), single large waves",
    "N3": "large slow waves for 6 s or more",
    "REM": "low mixed waves, sharp eye movements",
}


class ReviewApp(BaseApp):
    """The screen of a review."""

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding(
            "w,W,0",
            "score('W')",
            "score",
            key_display="w 1 2 3 r",
            tooltip="Score W, N1, N2, N3 or REM, and go to the next epoch",
        ),
        *(Binding(digit, f"score('N{digit}')", show=False) for digit in "123"),
        Binding("r,R", "score('REM')", show=False),
        Binding("x,X", "score('?')", show=False, tooltip="This epoch cannot be scored"),
        Binding("u,U,backspace", "undo", "undo", tooltip="Take back the last score"),
        Binding("down,space", "queue(1)", "skip", key_display="↓", tooltip="Next in the queue"),
        Binding("up", "queue(-1)", show=False, tooltip="Back in the queue"),
        Binding(
            "left", "time(-1)", show=False, key_display="← →", tooltip="The epoch before or after"
        ),
        Binding("right", "time(1)", show=False),
        Binding("z", "zoom", "zoom", tooltip="Each 10 s in turn, to see spindles and alpha"),
        Binding("e", "examples", "examples", tooltip="The examples, or the spectrogram"),
        *COMMON_BINDINGS,
    ]
    GLOSSARY = (
        *((stage, signs[0].upper() + signs[1:]) for stage, signs in _SIGNS.items()),
        ("mixed", "Choose the stage that fills most of the 30 s"),
        ("no sign", "N2 and REM go on until an arousal or another stage's signs"),
    )

    def __init__(self, review: Review) -> None:
        super().__init__()
        self._review = review
        self._excerpt = 0
        self._body = Vertical(id="body", classes="review examples")
        self._title_bar, self._notices = TitleBar(), Notices()
        self._traces = EpochTraces(classes="ruled")
        self._examples = [EpochTraces(classes="ruled example") for _ in range(2)]

    def compose(self) -> ComposeResult:
        yield self._title_bar
        with self._body:
            yield Horizontal(ProbabilityBars(), Neighbours(), id="now")
            yield self._traces
            yield SecondsAxis()
            yield SpectrogramPanel()
            yield from self._examples
            yield Hypnogram(classes="ruled")
            yield ClockAxis()
        yield self._notices
        yield Footer()

    def on_mount(self) -> None:
        info = self._review.night.info
        self._traces.set_heading(f"Which stage is this?  {info.montage.describe(info.channels)}")
        self._body.query_one(Hypnogram).set_heading(text_hypnogram.LEGEND)
        self._do(lambda: None)

    def action_score(self, stage: str) -> None:
        def score() -> str:
            index = self._review.index
            self._review.score(stage)
            return f"Stored epoch {index} as {stage}"

        self._do(score)

    def action_undo(self) -> None:
        self._do(lambda: "Took your score back" if self._review.undo() else "Nothing to undo")

    def action_queue(self, places: int) -> None:
        self._do(lambda: self._review.move_in_queue(places))

    def action_time(self, epochs: int) -> None:
        self._do(lambda: self._review.move_in_time(epochs))

    def action_zoom(self) -> None:
        self._do(lambda: None, excerpt=(self._excerpt + 1) % len(_EXCERPTS_S))

    def action_examples(self) -> None:
        self._body.toggle_class("examples")

    def _do(self, step: Callable[[], str | None], *, excerpt: int = 0) -> None:
        """Take a step and show what came of it. A score that was not stored must not look so."""
        self._excerpt = excerpt
        try:
            outcome = Status(Topic.NONE, step() or "")
            self._draw_epoch()
            self._draw_evidence()
        except (EdgesleepError, OSError) as error:
            outcome = Status(Topic.NONE, str(error), "fault")
        self._notices.show([status for status in (outcome, self._next_step()) if status.text])

    def _next_step(self) -> Status:
        review = self._review
        if review.is_complete:
            return Status(Topic.NONE, "Every epoch is scored. Press q to finish")
        if len(review.corrections) >= review.goal:
            return Status(Topic.NONE, "Goal reached. Press q to finish, or go on")
        return Status(Topic.NONE, "Press ? to see what marks each stage")

    def _draw_epoch(self) -> None:
        review, find = self._review, self._body.query_one
        epoch, start = review.epochs[review.index], review.night.info.zoned_start
        detail = f"{len(review.corrections)} of {review.goal} scored"
        time = clock(start, epoch.onset_s, seconds=True)
        self._title_bar.show(Title(review.night.name, f"{detail}  epoch {epoch.index}", time))
        find(ProbabilityBars).show(epoch)
        find(Neighbours).show(Place(epoch.index, review.epochs, review.corrections))

        scored, epochs = review.corrections, review.epochs
        labels = np.array([label_of(scored.get(e.index, e.stage)) for e in epochs])
        doubts = np.array([e.confidence < DOUBTFUL_BELOW and e.index not in scored for e in epochs])
        axis = TimeAxis(start, 0, len(epochs))
        find(Hypnogram).show(Stages(axis, labels, doubts, cursor=epoch.index))
        find(ClockAxis).show(axis)

    def _draw_evidence(self) -> None:
        review, find = self._review, self._body.query_one
        # If reading fails, they would still hold another epoch's signal.
        find(SpectrogramPanel).visible = False
        for panel in (self._traces, *self._examples):
            panel.visible = False
        evidence = review.evidence(review.index)
        examples = {stage: review.example_of(stage) for stage in review.candidates()}
        shown = [review.evidence(e.index).traces_uv if e else {} for e in examples.values()]
        # One scale for all three, since the size of the waves tells stages apart.
        limits_uv = {
            role: fitting_limit_uv(
                np.concatenate([trace_uv, *(other[role] for other in shown if other)]), headroom=4.5
            )
            for role, trace_uv in evidence.traces_uv.items()
        }
        start_s, end_s = _EXCERPTS_S[self._excerpt]
        excerpt = Excerpt(evidence.traces_uv, limits_uv, start_s, end_s)
        self._traces.show(excerpt)
        find(SecondsAxis).show(excerpt)
        columns = TimeAxis(None, start_s * COLUMNS_PER_S, (end_s - start_s) * COLUMNS_PER_S)
        find(SpectrogramPanel).show(Spectra(columns, evidence.power_db))
        self._traces.visible = find(SpectrogramPanel).visible = True
        for panel, stage, traces_uv in zip(self._examples, examples, shown, strict=False):
            panel.set_heading(self._example_heading(stage, examples[stage]))
            panel.show(replace(excerpt, traces_uv=traces_uv))
            panel.visible = True

    def _example_heading(self, stage: str, example: Epoch | None) -> str:
        if example is None:
            return f"{stage} (no clear example): {_SIGNS[stage]}"
        time = clock(self._review.night.info.zoned_start, example.onset_s)
        return f"{stage} at {time}, {example.confidence:.0%} sure: {_SIGNS[stage]}"

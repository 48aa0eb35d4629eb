"""Show a night on the terminal while another thread stages it."""

import math
from collections.abc import Callable, Hashable
from typing import ClassVar

import numpy as np
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical
from textual.widgets import Footer

from edgesleep.errors import EdgesleepError
from edgesleep.nights.lights import LightsMark, Switch
from edgesleep.nights.view import NightView
from edgesleep.reports import text_hypnogram
from edgesleep.reports.text_hypnogram import TimeAxis
from edgesleep.sources.pacing import Playback
from edgesleep.stages import UNKNOWN
from edgesleep.staging.epoch import DOUBTFUL_BELOW
from edgesleep.status import Status, Topic
from edgesleep.time_text import clock, hours_and_minutes
from edgesleep.ui.base_app import COMMON_BINDINGS, BaseApp, Outcome
from edgesleep.ui.dialogs import ConfirmQuit
from edgesleep.ui.notices import ElectrodeWatch, electrode_advice, model_notices
from edgesleep.ui.widgets.big_stage import WAITING, BigStage
from edgesleep.ui.widgets.hypnogram import ClockAxis, Hypnogram, Scorer, Stages
from edgesleep.ui.widgets.messages import Notices, Title, TitleBar
from edgesleep.ui.widgets.prediction import Prediction, StageTimes
from edgesleep.ui.widgets.spectrogram import Spectra, SpectrogramPanel
from edgesleep.ui.widgets.traces import Traces
from edgesleep.ui.zoom import Zoom

__all__ = ["NightApp", "Outcome", "show_live"]

# Drawing is most of what a live night costs, so it is drawn less often than a replay.
_LIVE_FRAME_S, _REPLAY_FRAME_S = 0.5, 0.2
_SETTLING_S = 600  # while the electrodes are being put on


def show_live(
    view: NightView,
    *,
    until: Callable[[], bool] = lambda: False,
    playback: Playback | None = None,
    recording: bool = True,
) -> Outcome:
    """Run the screen on the main thread, while another thread feeds `view`.

    `until` is polled a few times a second, such as `lambda: not acquisition.is_alive()`.
    While `recording`, quitting asks first. SIGHUP is ignored from here on. SIGTERM counts as
    quitting, unless the caller handles it. What is written to a lost terminal goes to /dev/null.
    A crash of the screen raises ScreenFailure.
    """
    return NightApp(view, until=until, playback=playback, recording=recording).show()


class NightApp(BaseApp):
    """The screen of a live night, a replay or a stored night."""

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding(
            "space,p",
            "pause",
            "pause",
            key_display="p",
            tooltip="Pause a replay, or hold the live traces",
        ),
        Binding("plus,equals_sign", "speed(1)", "speed", key_display="+ -", tooltip="Replay speed"),
        Binding("minus", "speed(-1)", show=False),
        Binding("up,z", "zoom_in", "zoom", key_display="↑ ↓", tooltip="Zoom in and out in time"),
        Binding("down,x", "zoom_out", show=False),
        Binding("left", "move(-1)", show=False, key_display="← →", tooltip="Move when zoomed in"),
        Binding("right", "move(1)", show=False),
        Binding("e", "electrodes", "electrodes", tooltip="Every electrode, large, and back"),
        Binding("l,L", "lights('off')", "lights off", tooltip="Lights off: time in bed begins"),
        Binding("o,O", "lights('on')", "on", tooltip="Lights on: time in bed ends"),
        *COMMON_BINDINGS,
    ]
    GLOSSARY = (
        ("confidence", "How likely the stage is to be right"),
        ("agreement", "How many of the model's several readings chose it"),
        (text_hypnogram.SURE, "The commonest stage of the epochs in that column"),
        (text_hypnogram.DOUBTFUL, f"A third of them are under {DOUBTFUL_BELOW:.0%} confidence"),
        (text_hypnogram.BRIEF, "Another stage in the same column"),
        (text_hypnogram.UNUSABLE, "An epoch without usable EEG"),
    )

    def __init__(
        self,
        view: NightView,
        *,
        until: Callable[[], bool] = lambda: False,
        playback: Playback | None = None,
        recording: bool = False,
    ) -> None:
        super().__init__()
        self._view, self._until = view, until
        self._playback, self._recording = playback, recording
        self._zoom = Zoom(view)
        self._electrode_watch = ElectrodeWatch(view)
        self._traces_held = False
        self._drawn: dict[str, Hashable] = {}
        self._body = Vertical(id="body", classes="unscored" if view.scorer is None else "")
        self._title_bar, self._notices = TitleBar(), Notices()
        self._traces = Traces(classes="ruled")

    def compose(self) -> ComposeResult:
        yield self._title_bar
        with self._body:
            yield Horizontal(BigStage(), Prediction(), StageTimes(), id="now")
            yield Hypnogram(classes="ruled")
            if self._view.scorer is not None:
                yield Scorer(classes="ruled")
            yield ClockAxis()
            yield SpectrogramPanel()
            yield self._traces
        yield self._notices
        yield Footer()

    def on_mount(self) -> None:
        self._body.query_one(Hypnogram).set_heading(text_hypnogram.LEGEND)
        for scorer in self._body.query(Scorer):
            scorer.set_heading("Scorer")
        self._traces.set_heading(self._view.montage.describe(self._view.channels))
        self._draw()
        self.set_interval(_REPLAY_FRAME_S if self._playback else _LIVE_FRAME_S, self._next_frame)

    def _next_frame(self) -> None:
        if self._until():
            self.exit(Outcome.DONE)
        elif self.is_running:
            self._draw()

    def _draw(self) -> None:
        view, axis = self._view, self._zoom.axis()
        with_spares = self._body.has_class("electrodes")
        if self._changed("night", (view.epoch_revision, axis)):
            self._draw_night(axis)
        if not self._traces_held and self._changed("signal", (view.sample_revision, with_spares)):
            self._traces.show(self._electrode_watch.electrodes(with_spares=with_spares))
        # In a replay nobody can fix an electrode, so advice is kept for what stops the staging.
        is_live = not (self._playback or view.closed)
        self._body.set_class(is_live and view.elapsed_s < _SETTLING_S, "settling")
        unstaged = self._body.query_one(BigStage).shown == UNKNOWN
        advise = is_live or (self._playback is not None and (with_spares or unstaged))
        advice = electrode_advice(self._traces.shown or ()) if advise else ()
        self._notices.show([*view.statuses(), *advice, *model_notices(view)])
        now = clock(view.start, view.elapsed_s, seconds=True)
        self._title_bar.show(Title(view.title, self._progress(), now))

    def _changed(self, part: str, state: Hashable) -> bool:
        drawn, self._drawn[part] = self._drawn.get(part), state
        return state != drawn

    def _draw_night(self, axis: TimeAxis) -> None:
        history, find = self._view.history(), self._body.query_one
        find(BigStage).show(history.newest.stage if history.newest else WAITING)
        find(Prediction).show(history)
        find(StageTimes).show(history.labels)
        find(Hypnogram).show(Stages(axis, history.labels, history.doubtful))
        if history.scorer is not None:
            find(Scorer).show(Stages(axis, history.scorer, np.zeros(len(history.scorer), bool)))
        find(ClockAxis).show(axis)
        find(SpectrogramPanel).show(Spectra(axis, history.power_db))

    def _progress(self) -> str:
        view, playback = self._view, self._playback
        elapsed = hours_and_minutes(view.elapsed_s)
        if view.closed:
            return f"ended after {elapsed} h"
        if playback is None:
            return f"{'traces held' if self._traces_held else '● live'}  {elapsed} h"
        pace = "max" if playback.speed == math.inf else f"{playback.speed:g}×"
        total = f" of {hours_and_minutes(view.duration_s)}" if view.duration_s else ""
        return f"{'paused' if playback.paused else '▶'} {pace}  {elapsed}{total} h"

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        if action == "speed":
            return self._playback is not None
        if action == "lights":
            return self._view.folder is not None and not self._view.closed
        return super().check_action(action, parameters)

    def action_pause(self) -> None:
        if self._playback:
            self._playback.paused = not self._playback.paused
        else:
            self._traces_held = not self._traces_held
        self._draw()

    def action_speed(self, direction: int) -> None:
        if self._playback:
            self._playback.shift_speed(direction)
        self._draw()

    def action_zoom_in(self) -> None:
        self._zoom.closer()
        self._draw()

    def action_zoom_out(self) -> None:
        self._zoom.wider()
        self._draw()

    def action_move(self, direction: int) -> None:
        self._zoom.move(direction)
        self._draw()

    def action_electrodes(self) -> None:
        self._body.toggle_class("electrodes")
        self._traces_held = False
        self._draw()

    def action_lights(self, switch: Switch) -> None:
        from edgesleep.nights.store import StoredNight

        view = self._view
        assert view.folder
        at_s = view.elapsed_s
        try:
            StoredNight(view.folder).mark_lights({switch: LightsMark(at_s, "key")})
        except (EdgesleepError, OSError) as error:
            view.on_status(Status(Topic.LIGHTS, f"The time was not stored. {error}", "warning"))
        else:
            view.on_status(Status(Topic.LIGHTS, f"{switch} at {clock(view.start, at_s)}"))
        self._draw()

    async def action_quit(self) -> None:
        if not self._recording or self._view.closed:
            self.exit(Outcome.QUIT)
        elif not isinstance(self.screen, ConfirmQuit):
            self.push_screen(ConfirmQuit(), self._quit_if)

    def _quit_if(self, confirmed: bool | None) -> None:
        if confirmed:
            self.exit(Outcome.QUIT)

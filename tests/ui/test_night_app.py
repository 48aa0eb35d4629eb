import re
from types import SimpleNamespace

import numpy as np
import pytest
from textual.events import Key

from edgesleep.quality.epochs import EpochCutter
from edgesleep.sources.pacing import Playback
from edgesleep.staging.model import SHIPPED_MODEL
from edgesleep.staging.pipeline import Step
from edgesleep.status import Status, Topic
from edgesleep.ui.app import NightApp, Outcome
from edgesleep.ui.widgets.hypnogram import Hypnogram
from edgesleep.ui.widgets.traces import Traces
from tests.ui.screens import (
    RATE_HZ,
    drive,
    empty_view,
    epoch,
    night_view,
    sees,
    settled,
    text_of,
    until,
    waves_uv,
)

EIGHT = [f"{side}{number}" for side in "LR" for number in range(1, 5)]


def colours_of(app):
    styles = {
        segment.style for strip in app.screen._compositor.render_strips() for segment in strip
    }
    return {colour for style in styles for colour in (style.color, style.bgcolor) if colour}


def model_on(backend, lookahead_epochs=1):
    card = SimpleNamespace(lookahead_epochs=lookahead_epochs)
    return SimpleNamespace(path=SHIPPED_MODEL, card=card, backend=SimpleNamespace(name=backend))


def test_each_new_epoch_reaches_the_screen():
    view = empty_view()

    async def scenario(pilot):
        await sees(pilot, "No stage yet")
        view.add_epoch(epoch(0, "N3", 9))
        await sees(pilot, "Deep sleep for 30 s", "83%", "90%")
        view.add_epoch(epoch(1, "N2", 5))
        await sees(pilot, "Light sleep", "doubtful, may be N1")
        view.add_epoch(epoch(2, "?"))
        await sees(pilot, "No stage for 30 s", "signal: flat", "n/a")

    drive(NightApp(view), scenario)


def test_agreement_with_the_scorer_counts_the_epochs_so_far():
    view = empty_view(scorer=np.array([0, 0, 2, 2, 4, 4]))
    for index, stage in enumerate(["W", "W", "N2", "N3"]):
        view.add_epoch(epoch(index, stage))
    drive(NightApp(view), lambda pilot: sees(pilot, "scorer N2  75.0%, kappa 0.60"))


def test_keys_pause_and_pace_a_replay():
    playback = Playback(120)

    async def scenario(pilot):
        await pilot.press("plus", "plus", "minus", "space")
        await sees(pilot, "paused 240×")
        assert (playback.speed, playback.paused) == (240, True)

    drive(NightApp(night_view(), playback=playback), scenario)


def test_zooming_shows_the_newest_hour_and_moves_back_from_it():
    async def scenario(pilot):
        await sees(pilot, "▏23:00", "▏02:00")
        await pilot.press("up", "up")
        assert "▏23:00" not in await sees(pilot, "▏01:20", "▏02:00")
        await pilot.press(*["left"] * 12)
        await sees(pilot, "▏22:50")
        await pilot.press("down", "down")
        await sees(pilot, "▏23:00", "▏02:00")

    drive(NightApp(night_view()), scenario)


def test_the_night_theme_has_nothing_but_dim_red_even_on_the_help_page():
    view = night_view(scored=True)
    view.on_status(Status(Topic.DISK, "Full.", "fault"))

    def all_dim_red(app):
        triplets = [colour.get_truecolor() for colour in colours_of(app)]
        return all(red <= 200 and green == blue == 0 for red, green, blue in triplets)

    async def scenario(pilot):
        await settled(pilot)
        assert not all_dim_red(pilot.app)
        await pilot.press("n")
        await until(pilot, lambda: all_dim_red(pilot.app))
        await pilot.press("question_mark")
        await sees(pilot, "Dim red for the night", "The commonest stage")
        assert all_dim_red(pilot.app)

    drive(NightApp(view), scenario)


def test_quitting_a_recording_asks_first():
    app = NightApp(night_view(), recording=True)

    async def scenario(pilot):
        for key in ("q", "ctrl+c", "ctrl+q"):
            await pilot.press(key)
            await sees(pilot, "Stop recording?")
            await pilot.press("enter")
            await until(pilot, lambda: "Stop recording?" not in text_of(app))
        assert app.return_value is None
        await pilot.press("q")
        await sees(pilot, "Stop recording?")
        await pilot.press("y")

    drive(app, scenario)
    assert app.return_value is Outcome.QUIT


def test_a_pillow_on_the_keyboard_neither_stops_the_recording_nor_breaks_the_screen():
    app = NightApp(empty_view(), recording=True)

    async def scenario(pilot):
        for key, depth in (("q", 2), ("n", 1), ("h", 2), ("x", 1)):
            for _ in range(5):  # all before the first has been handled
                app.post_message(Key(key, key))
            await until(pilot, lambda depth=depth: len(app.screen_stack) == depth)
        assert app.return_value is None

    drive(app, scenario)


def test_ctrl_c_twice_stops_a_recording():
    app = NightApp(empty_view(), recording=True)

    async def scenario(pilot):
        await pilot.press("ctrl+c", "ctrl+c")
        await until(pilot, lambda: app.return_value)

    drive(app, scenario)
    assert app.return_value is Outcome.QUIT


def test_an_unanswered_question_goes_away_and_the_recording_goes_on(monkeypatch):
    monkeypatch.setattr("edgesleep.ui.dialogs._QUESTION_S", 0.2)
    app = NightApp(empty_view(), recording=True)
    screens = []

    async def scenario(pilot):
        app.screen_change_signal.subscribe(app, lambda screen: screens.append(type(screen)))
        await pilot.press("q")
        await until(pilot, lambda: screens and len(app.screen_stack) == 1)
        assert app.return_value is None

    drive(app, scenario)


def test_text_from_files_is_neither_markup_nor_a_terminal_command():
    view = night_view(labels=("[/][b]", "\x1b]0;x\x07\n"), title="[@click=app.quit]a[/x]\x1b[2J")
    view.on_status(Status(Topic.SOURCE, "[red]lost[/blue]\x1b[H", "warning"))

    async def scenario(pilot):
        screen = await sees(pilot, "[@click=app.quit]a[/x]", "EEG: [/][b] -", "[red]lost[/blue]")
        assert not re.search("[\x00-\x09\x0b-\x1f]", screen)
        assert screen.count("\n") == 23

    drive(NightApp(view), scenario)


def test_statuses_and_electrodes_all_fit_the_smallest_screen():
    view = empty_view(EIGHT, model=model_on("cpu"))
    samples_uv = waves_uv(8)
    samples_uv[0], samples_uv[1] = 187_500, 0
    samples_uv[2] += 300 * np.sin(2 * np.pi * 50 * np.arange(samples_uv.shape[1]) / RATE_HZ)
    view.on_samples(samples_uv)
    view.on_status(Status(Topic.SOURCE, "connected"))
    view.on_status(Status(Topic.ALARM, "between 06:30 and 07:00"))
    view.on_status(Status(Topic.DISK, "Cannot save the night. " * 4, "fault"))

    async def scenario(pilot):
        statuses = ("source: connected", "alarm: between", "✖ disk: Cannot", "default on cpu")
        advice = ("L1 railed: No skin contact", "L2 flat: Plug", "L3 some hum: It has 213 µV")
        screen = await sees(pilot, *statuses, *advice, "▲ railed")
        assert screen.count("● ok") == 5
        view.on_status(Status(Topic.DISK, ""))
        view.on_samples(waves_uv(8))
        await until(pilot, lambda: not re.search("[▲✖]", text_of(pilot.app)))

    drive(NightApp(view), scenario)


def test_the_back_end_shown_is_the_one_that_runs_now():
    model = model_on("tensorrt")

    async def scenario(pilot):
        await sees(pilot, "on tensorrt")
        model.backend.name = "cpu"
        await sees(pilot, "on cpu")

    drive(NightApp(empty_view(model=model)), scenario)


def test_a_model_that_answers_late_says_how_late():
    view = empty_view(model=model_on("cpu", lookahead_epochs=4))
    (signal,) = EpochCutter(view.channels, view.montage).push(waves_uv(2, 30))

    async def scenario(pilot):
        await sees(pilot, "a stage is final after 120 s")
        view.on_step(Step(signal, None, None))
        await sees(pilot, "the stage shown is 120 s old")

    drive(NightApp(view), scenario)


def test_an_unfamiliar_signal_points_to_personalization_through_a_gap():
    view = empty_view()
    view.add_epoch(epoch(0, "N2", unfamiliar=True))
    view.add_epoch(epoch(1, "?"))
    drive(NightApp(view), lambda pilot: sees(pilot, "has been unsure", "edgesleep personalize"))


@pytest.mark.parametrize("view", [empty_view(EIGHT), night_view(labels=EIGHT, scored=True)])
def test_any_size_of_terminal_is_survived(view):
    async def scenario(pilot):
        for size in ((1, 1), (12, 5), (40, 12), (200, 60), (80, 24)):
            await pilot.resize_terminal(*size)
            await pilot.pause()
        await sees(pilot, "REM", "R4", "q quit")

    drive(NightApp(view), scenario)


def test_new_samples_do_not_redraw_the_night(monkeypatch):
    view, drawn = night_view(), []

    async def scenario(pilot):
        await settled(pilot)
        monkeypatch.setattr(Hypnogram, "draw", lambda *_: drawn.append("night") or [])
        monkeypatch.setattr(Traces, "draw", lambda *_: drawn.append("traces") or [])
        for _ in range(20):
            view.on_samples(waves_uv(2, 1))
        await until(pilot, lambda: drawn)
        assert drawn == ["traces"]

    drive(NightApp(view), scenario)

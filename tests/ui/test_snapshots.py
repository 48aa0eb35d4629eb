"""After a deliberate change: pytest tests/ui/test_snapshots.py --snapshot-update"""

from edgesleep.sources.pacing import Playback
from edgesleep.status import Status, Topic
from edgesleep.ui.app import NightApp
from tests.ui.screens import empty_view, night_view, sees, settled, waves_uv


def pressing(key, text):
    async def press(pilot):
        await settled(pilot)
        await pilot.press(key)
        await sees(pilot, text)

    return press


def test_a_live_night_on_the_smallest_screen(snap_compare):
    view = night_view()
    view.on_status(Status(Topic.ALARM, "between 06:30 and 07:00"))
    assert snap_compare(NightApp(view), run_before=settled)


def test_a_scored_replay_on_a_large_screen(snap_compare):
    app = NightApp(night_view(scored=True, duration_s=4 * 3600), playback=Playback(120))
    assert snap_compare(app, terminal_size=(120, 36), run_before=settled)


def test_a_scored_night_without_colour(snap_compare, monkeypatch):
    monkeypatch.setenv("NO_COLOR", "1")
    assert snap_compare(NightApp(night_view(scored=True)), run_before=settled)


def test_the_electrodes_before_lights_out(snap_compare):
    view = empty_view(("L1", "L2", "R1", "R2", "spare"), used=4)
    samples_uv = waves_uv(5)
    samples_uv[1], samples_uv[3] = 187_500, 0
    view.on_samples(samples_uv)
    assert snap_compare(NightApp(view), run_before=pressing("e", "spare"))

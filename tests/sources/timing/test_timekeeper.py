import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import muselsl_loss
from edgesleep.signals import Channel
from edgesleep.sources.live.reconnecting import Outage
from edgesleep.sources.live.source import SampleBatch, SourceInfo
from edgesleep.sources.timing.sender_pace import SenderPace
from edgesleep.sources.timing.timekeeper import (
    InterruptedState,
    ReceivingState,
    Timekeeper,
    WaitingState,
)

RATE_HZ = 100


class Scene:
    """A sender and a timekeeper on a made-up clock. A sample's value is its true time."""

    def __init__(self, declared_hz=RATE_HZ):
        self.statuses, self._chunks = [], []
        self.now_s = self.true_s = 0.0
        self.timestamp_error_s = 5000.0
        self.timestamp = lambda timestamps_s: timestamps_s
        source = SourceInfo("ear", "test", (Channel("EEG", declared_hz),))
        self.keeper = Timekeeper(source, self.statuses.append)

    def send(self, duration_s, *, speed=1, batch_s=0.5, lag_s=0):
        for _ in range(round(duration_s / batch_s)):
            times_s = self.true_s + np.arange(round(batch_s * RATE_HZ)) / RATE_HZ
            self.true_s += batch_s
            self.now_s += batch_s / speed
            samples = times_s[None].astype(np.float32)
            batch = SampleBatch(
                samples, self.timestamp(times_s + self.timestamp_error_s), arrived_s=self.now_s
            )
            self._chunks += self.keeper.take(batch, self.now_s + lag_s)

    def fall_silent(self, duration_s, *, signal_lost_s=None):
        self._chunks += self.keeper.take(Outage("It is off."), self.now_s)
        for _ in range(duration_s):
            self.now_s += 1
            self._chunks += self.keeper.take(None, self.now_s)
        self.true_s += duration_s if signal_lost_s is None else signal_lost_s

    @property
    def grid(self):
        return np.concatenate(self._chunks, axis=1)[0]

    def assert_true_to_time(self, missing_s):
        assert len(self.grid) / RATE_HZ == pytest.approx(self.true_s, abs=0.02)
        assert np.nanmax(np.abs(self.grid - np.arange(len(self.grid)) / RATE_HZ)) < 0.02
        assert np.isnan(self.grid).sum() / RATE_HZ == pytest.approx(missing_s, abs=0.02)


def test_time_moves_on_while_the_source_is_silent_and_the_state_is_told():
    scene = Scene()
    scene.send(20)
    scene.fall_silent(100)
    assert np.isnan(scene.grid[20 * RATE_HZ :]).sum() >= 90 * RATE_HZ
    scene.send(20)
    assert [status.level for status in scene.statuses] == ["info", "fault", "info"]
    assert "It is off." in scene.statuses[1].text


@pytest.mark.parametrize("silence_s", [4, 45, 600])
@pytest.mark.parametrize("clock", ["same", "from zero", "Unix time", "an hour on", "stood still"])
def test_a_live_sender_rejoins_at_the_true_time_whatever_its_new_clock(silence_s, clock):
    scene = Scene()
    scene.send(30)
    scene.fall_silent(silence_s)
    steps_s = {
        "from zero": -5000,
        "Unix time": 1.7e9,
        "an hour on": 3600,
        "stood still": -silence_s,
    }
    scene.timestamp_error_s += steps_s.get(clock, 0)
    scene.send(30)
    scene.assert_true_to_time(missing_s=silence_s)


def test_setting_a_live_senders_clock_forward_makes_no_gap():
    scene = Scene()
    scene.send(30)
    scene.timestamp_error_s += 3600
    scene.send(30)
    scene.assert_true_to_time(missing_s=0)


def test_a_sender_that_opens_with_a_backlog_is_known_to_be_live_all_the_same():
    scene = Scene()
    scene.send(60, speed=np.inf, batch_s=60)
    scene.send(30)
    scene.timestamp_error_s += 3600
    scene.send(30)
    scene.assert_true_to_time(missing_s=0)


def test_a_live_senders_real_gap_is_kept_without_an_outage():
    scene = Scene()
    scene.send(30)
    scene.now_s, scene.true_s = scene.now_s + 7, scene.true_s + 7
    scene.send(30)
    scene.assert_true_to_time(missing_s=7)


def test_a_backlog_that_comes_too_late_does_not_shift_the_night():
    scene = Scene()
    scene.send(30)
    scene.fall_silent(18, signal_lost_s=0)
    scene.send(18, speed=np.inf, batch_s=18)
    scene.send(30)
    scene.assert_true_to_time(missing_s=8)


@pytest.mark.parametrize("lost_s", [0, 5, 600])
def test_a_fast_senders_timestamps_alone_measure_its_gap(lost_s):
    scene = Scene()
    scene.send(300, speed=20)
    scene.fall_silent(6, signal_lost_s=lost_s)
    scene.send(60, speed=20)
    scene.assert_true_to_time(missing_s=lost_s)


def test_a_rate_far_from_the_declared_one_is_told_once():
    scene = Scene(declared_hz=102.4)
    scene.send(300)
    (warning,) = (status for status in scene.statuses if status.label == "rate")
    assert "100 Hz" in warning.text
    assert "102.4 Hz" in warning.text


def test_timestamps_that_stand_still_are_named_and_cost_no_sample():
    scene = Scene()
    for _ in range(600):
        scene.timestamp_error_s = -scene.true_s
        scene.send(0.5)
    assert any("this machine's clock is used" in status.text for status in scene.statuses)
    assert not np.isnan(scene.grid).any()


def each_sample_in(per_second):
    return lambda timestamps_s: per_second * timestamps_s


def each_chunk_in(per_second):
    """Given one timestamp for a chunk, LSL counts back from it in seconds."""
    return lambda timestamps_s: timestamps_s + (per_second - 1) * timestamps_s[-1]


@pytest.mark.parametrize("clock_s", [0, 5000, 1.7e9])
@pytest.mark.parametrize("stamping", [each_sample_in, each_chunk_in])
@pytest.mark.parametrize(
    ("unit", "per_second"), [("milliseconds", 1e3), ("microseconds", 1e6), ("nanoseconds", 1e9)]
)
def test_timestamps_in_another_unit_are_named_and_cost_no_sample(
    unit, per_second, stamping, clock_s
):
    scene = Scene()
    scene.timestamp, scene.timestamp_error_s = stamping(per_second), clock_s
    scene.send(30)
    scene.fall_silent(20)
    scene.send(30)
    scene.assert_true_to_time(missing_s=20)
    (warning,) = (status for status in scene.statuses if status.label != "source")
    assert f"in {unit}" in warning.text and "local_clock()" in warning.text


def test_a_sender_that_comes_back_stamping_in_seconds_is_believed():
    scene = Scene()
    scene.timestamp = each_sample_in(1e3)
    scene.send(30)
    scene.fall_silent(20)
    scene.timestamp = each_sample_in(1)
    scene.send(30)
    scene.assert_true_to_time(missing_s=20)
    assert [bool(s.text) for s in scene.statuses if s.label == "stamps"] == [True, False]


@pytest.mark.parametrize("after_s", [1, 30])
def test_a_real_gap_in_the_first_seconds_is_not_taken_for_another_unit(after_s):
    scene = Scene()
    scene.send(2.5, speed=np.inf)
    scene.true_s += 3000
    scene.send(after_s, speed=np.inf)
    scene.fall_silent(0)
    scene.assert_true_to_time(missing_s=3000)
    assert {status.label for status in scene.statuses} == {"source"}


@pytest.mark.parametrize(("speed", "due_in_s"), [(1, 25), (20, 0)])
def test_samples_are_due_by_the_clock_unless_the_sender_outruns_it(speed, due_in_s):
    scene = Scene()
    scene.send(5, speed=speed)
    assert scene.keeper.due_s(25) == scene.now_s + due_in_s


def test_lag_is_shown_until_it_is_caught_up():
    scene = Scene()
    scene.send(5, lag_s=60)
    scene.send(5)
    texts = [status.text for status in scene.statuses if status.label == "lag"]
    assert texts == ["Staging is 60 s behind, catching up.", ""]


@pytest.mark.parametrize("topic", ["link", "rate", "lag"])
def test_trouble_is_told_before_its_samples_as_the_night_may_end_with_them(topic):
    scene = Scene(declared_hz=102.4 if topic == "rate" else RATE_HZ)
    timestamps_s = np.arange(120 * RATE_HZ) / RATE_HZ
    timestamps_s[40 * RATE_HZ :] += 0.1 * (topic == "link")
    batch = SampleBatch(np.ones((1, len(timestamps_s)), np.float32), timestamps_s, arrived_s=0)
    for _ in scene.keeper.take(batch, now_s=60 * (topic == "lag")):
        if scene.keeper.placed_samples > 60 * RATE_HZ:
            break
    assert [status.label for status in scene.statuses if status.label != "source"] == [topic]


@pytest.mark.parametrize("after_s", [0.5, 4, 30])
def test_timestamps_cannot_add_more_time_than_has_passed_even_at_the_start(after_s):
    scene = Scene()
    scene.send(after_s)
    scene.timestamp_error_s += 11 * 3600
    scene.send(30)
    scene.assert_true_to_time(missing_s=0)


def test_a_real_gap_just_after_a_first_long_chunk_is_kept():
    scene = Scene()
    scene.send(1.5, batch_s=1.5)
    scene.now_s, scene.true_s = scene.now_s + 3, scene.true_s + 3
    scene.send(30, batch_s=0.1)
    scene.assert_true_to_time(missing_s=3)


wild_steps_s = st.floats(-100, 100) | st.floats(0, 4) | st.floats()


@given(st.lists(st.tuples(wild_steps_s, st.sampled_from([1, 1, 0, -1, 3, 1e3])), max_size=40))
def test_no_timestamps_take_a_real_time_sender_far_ahead_of_the_clock(changes):
    scene = Scene()
    for step_s, pace in changes:
        scene.timestamp = lambda t, step_s=step_s, pace=pace: t[0] + step_s + pace * (t - t[0])
        scene.send(1)
        assert scene.keeper.placed_samples / RATE_HZ < scene.now_s + 5


def muselsl_grid(numbers, **options):
    silence_uv = np.zeros(muselsl_loss.PACKET_SAMPLES * (numbers[-1] + 1))
    return muselsl_loss.on_grid(muselsl_loss.muselsl_batches(silence_uv, numbers, **options))


@pytest.mark.parametrize("speed", [1, 50])
@pytest.mark.parametrize("lost", range(1, 12))
def test_a_packet_lost_in_muselsls_first_half_second_costs_nothing(lost, speed):
    grid = muselsl_grid(np.delete(np.arange(320), lost), speed=speed, batch_packets=1)
    assert grid.shape[1] / 256 == pytest.approx(15, abs=0.2)
    assert np.isfinite(grid).all()


def test_losses_keep_their_time_after_muselsls_timestamps_have_diverged():
    numbers = muselsl_loss.kept_packets(900, 0.01, seed=0)
    grid = muselsl_grid(numbers[numbers != 4])
    assert muselsl_loss.worst_error_s(grid) < 1
    assert np.isfinite(grid).all()


def test_a_loss_across_the_wrap_of_a_muses_counter_does_not_shift_the_night():
    numbers = muselsl_loss.kept_packets(3600, 0.01, seed=0)
    grid = muselsl_grid(numbers[numbers != 2**16])
    assert muselsl_loss.worst_error_s(grid) < 4


def test_a_sender_whose_crystal_is_off_keeps_its_own_timestamps():
    scene = Scene()
    scene.send(600, speed=0.98)
    scene.assert_true_to_time(missing_s=0)
    assert {status.label for status in scene.statuses} == {"source"}


def test_an_outage_before_the_first_batch_does_not_start_the_grid():
    scene = Scene()
    scene.fall_silent(60)
    assert scene.keeper.state == WaitingState()
    assert scene.keeper.placed_samples == scene.keeper.due_s(25) == 0
    scene.send(1)
    assert isinstance(scene.keeper.state, ReceivingState)
    assert scene.keeper.placed_samples == RATE_HZ


def test_a_pause_without_an_outage_is_no_interruption():
    scene = Scene()
    scene.send(5)
    assert not list(scene.keeper.take(None, scene.now_s + 60))
    assert isinstance(scene.keeper.state, ReceivingState)


def test_an_interruption_lasts_through_further_outages_until_a_batch_comes():
    scene = Scene()
    scene.send(5)
    for silence_s, padded_s in [(4, 0), (16, 10), (0, 10), (5, 15)]:
        scene.fall_silent(silence_s)
        assert isinstance(scene.keeper.state, InterruptedState)
        assert scene.keeper.state.padded_samples == padded_s * RATE_HZ
    scene.send(5)
    assert isinstance(scene.keeper.state, ReceivingState)
    scene.assert_true_to_time(missing_s=25)
    scene.fall_silent(0)
    assert scene.keeper.state.padded_samples == 0


def test_an_outage_releases_the_batches_that_waited_for_their_unit():
    scene = Scene()
    scene.timestamp = each_sample_in(1e3)
    scene.send(2)
    assert scene.keeper.state == WaitingState()
    scene.fall_silent(0)
    assert isinstance(scene.keeper.state, InterruptedState)
    scene.assert_true_to_time(missing_s=0)


def test_a_sender_is_fast_until_it_has_kept_to_the_clock_for_ten_seconds():
    scene = Scene()
    assert scene.keeper.pace is SenderPace.REAL_TIME
    scene.send(60, speed=np.inf, batch_s=60)
    scene.send(10)
    assert scene.keeper.pace is SenderPace.FAST
    scene.send(0.5)
    assert scene.keeper.pace is SenderPace.REAL_TIME


def test_a_fast_sender_stays_fast_through_an_outage():
    scene = Scene()
    scene.send(60, speed=20)
    scene.fall_silent(30)
    scene.send(0.5, speed=20)
    assert scene.keeper.pace is SenderPace.FAST

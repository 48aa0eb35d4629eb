import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgesleep.sources.counters import Counter
from edgesleep.sources.timing.timeline import Timeline, TimelineState

RATE_HZ = 250
CLOCK_S = 1.7e9  # Unix time, where a float has the least precision to spare


def true_times(duration_s, rate_hz=RATE_HZ):
    return np.arange(round(duration_s * rate_hz)) / rate_hz


def bunched(times_s, bunch_s=0.5):
    return np.ceil(times_s / bunch_s + 1e-9) * bunch_s


def without(times_s, start_s, length_s):
    return times_s[(times_s < start_s) | (times_s >= start_s + length_s)]


def grid_of(times_s, timestamps_s=None, *, counts=None, chunk=1000, timeline=None):
    """Each sample carries its true time as its value, so the grid shows where it was put."""
    timeline = timeline or Timeline(RATE_HZ, 1, None if counts is None else Counter())
    samples = times_s[None].astype(np.float32)
    timestamps_s = CLOCK_S + (times_s if timestamps_s is None else timestamps_s)
    pieces = []
    for at in range(0, len(times_s), chunk):
        part = slice(at, at + chunk)
        counted = None if counts is None else counts[part]
        pieces += timeline.push(samples[:, part], timestamps_s[part], counted)
    return np.concatenate([*pieces, *timeline.finish()], axis=1)[0]


def worst_error_s(grid, rate_hz=RATE_HZ):
    return np.nanmax(np.abs(grid - np.arange(len(grid)) / rate_hz))


def missing_s(grid):
    return np.isnan(grid).sum() / RATE_HZ


def assert_untouched(grid, times_s):
    np.testing.assert_array_equal(grid, times_s.astype(np.float32))


def test_a_clean_stream_passes_through_bit_for_bit_and_at_once():
    samples = np.random.default_rng(0).normal(size=(3, 5000)).astype(np.float32)
    samples[1, 70] = np.nan
    timestamps_s, timeline = CLOCK_S + true_times(20), Timeline(RATE_HZ, 3)
    for at in range(0, 5000, 40):
        (piece,) = timeline.push(samples[:, at : at + 40], timestamps_s[at : at + 40])
        assert piece.tobytes() == samples[:, at : at + 40].tobytes()


@pytest.mark.parametrize("bunch_s", [0.05, 0.5, 1.0])
def test_timestamps_that_come_in_bunches_are_not_taken_for_loss(bunch_s):
    times_s = true_times(120)
    assert_untouched(grid_of(times_s, bunched(times_s, bunch_s)), times_s)


def test_a_stall_that_is_caught_up_in_a_burst_loses_nothing():
    times_s = true_times(60)
    timestamps_s = np.where((times_s > 20) & (times_s < 28), 28, times_s)
    assert_untouched(grid_of(times_s, timestamps_s), times_s)


def test_a_crystal_that_runs_fast_stays_within_a_second_for_eight_hours():
    timeline = Timeline(RATE_HZ, 1)
    grid = grid_of(true_times(8 * 3600, 250.3), chunk=7500, timeline=timeline)
    assert worst_error_s(grid) < 0.3
    assert missing_s(grid) == 0
    assert timeline.measured_rate_hz == pytest.approx(250.3, abs=0.02)


@pytest.mark.parametrize("bunch_s", [1e-4, 0.5])
def test_a_stream_of_250_hz_that_declares_256_keeps_time_and_is_measured(bunch_s):
    times_s, timeline = true_times(600), Timeline(256, 1)
    grid = grid_of(times_s, bunched(times_s, bunch_s), timeline=timeline)
    assert worst_error_s(grid, 256) < 0.6
    assert timeline.lost_samples == 0
    assert timeline.measured_rate_hz == pytest.approx(250, abs=0.5)


def test_a_stream_at_half_its_declared_rate_keeps_time_but_is_not_made_up():
    timeline = Timeline(RATE_HZ, 1)
    grid = grid_of(true_times(300, 125), timeline=timeline)
    assert worst_error_s(grid) < 4
    assert np.isnan(grid[:67500].reshape(-1, 7500)).any(axis=1).all()
    assert timeline.measured_rate_hz == pytest.approx(125, rel=0.2)


@pytest.mark.parametrize("step_s", [-5, -3600, 1e9])
def test_a_step_of_the_clock_shifts_nothing(step_s):
    times_s = true_times(60)
    assert_untouched(grid_of(times_s, times_s + step_s * (times_s > 31)), times_s)


@pytest.mark.parametrize("error_s", [-CLOCK_S, -5, 5, 1e300, np.nan, np.inf])
def test_one_wild_timestamp_changes_nothing(error_s):
    times_s = true_times(30)
    timestamps_s = times_s.copy()
    timestamps_s[3000] += error_s
    assert_untouched(grid_of(times_s, timestamps_s), times_s)


@pytest.mark.parametrize("chunk", [25, 125, 7500])
def test_a_fast_sender_that_timestamps_by_the_clock_loses_no_sample(chunk):
    times_s = true_times(300)
    sent_s = np.arange(len(times_s)) // chunk * chunk / RATE_HZ
    assert_untouched(grid_of(times_s, sent_s / 50 + (times_s - sent_s)), times_s)


def test_the_small_backward_steps_of_a_real_muse_are_absorbed(data):
    path = data / "formats/streams/muse2016_muselsl.csv"
    timestamps_s = np.loadtxt(path, delimiter=",", skiprows=1, usecols=0)
    assert (np.diff(timestamps_s) < 0).sum() == 47
    times_s = np.arange(len(timestamps_s)) / 256
    assert_untouched(grid_of(times_s, timestamps_s, timeline=Timeline(256, 1)), times_s)


def test_the_rate_of_a_real_cyton_is_measured_through_its_jitter(data):
    path = data / "formats/streams/openbci_gui_v6.txt"
    counts, timestamps_ms = np.loadtxt(path, delimiter=",", skiprows=5, usecols=(0, 22)).T
    times_s, timeline = np.arange(len(counts)) / RATE_HZ, Timeline(RATE_HZ, 1, Counter())
    assert_untouched(
        grid_of(times_s, timestamps_ms / 1e3, counts=counts, timeline=timeline), times_s
    )
    assert timeline.measured_rate_hz == pytest.approx(250.33, abs=0.1)


@pytest.mark.parametrize("gap_s", [5, 45, 600])
@pytest.mark.parametrize("bunch_s", [1e-4, 0.5])
def test_a_gap_keeps_later_samples_at_their_true_time(gap_s, bunch_s):
    times_s = without(true_times(gap_s + 60), 30, gap_s)
    grid = grid_of(times_s, bunched(times_s, bunch_s))
    assert worst_error_s(grid) < 0.005
    assert missing_s(grid) == pytest.approx(gap_s, abs=0.005)


def test_a_very_short_loss_is_bridged():
    grid = grid_of(without(true_times(60), 30, 0.05))
    np.testing.assert_allclose(grid, true_times(60), atol=1e-4)


def test_heavy_loss_is_not_papered_over():
    numbers = np.flatnonzero(np.arange(60 * RATE_HZ) % 10 < 7)
    grid = grid_of(numbers / RATE_HZ, counts=numbers % 256)
    assert worst_error_s(grid) < 0.005
    assert missing_s(grid) > 10


@pytest.mark.parametrize("lost", [1, 2, 130, 255, 256, 258, 1000])
@pytest.mark.parametrize("bunch_s", [1e-4, 0.02])
def test_the_counter_and_the_timestamps_together_see_through_a_wrap(lost, bunch_s):
    numbers = np.delete(np.arange(40 * RATE_HZ), np.s_[5000 : 5000 + lost])
    times_s = numbers / RATE_HZ
    grid = grid_of(times_s, bunched(times_s, bunch_s), counts=numbers % 256)
    assert len(grid) == 40 * RATE_HZ
    assert worst_error_s(grid) < 0.005


def test_a_counter_that_repeats_or_steps_back_is_not_a_lap_of_loss():
    times_s = true_times(20, 125)
    counts = 2 * np.arange(len(times_s))
    counts[500] -= 2
    counts[900:903] -= 8
    timeline = Timeline(125, 1, Counter(step=2))
    grid = grid_of(times_s, counts=counts % 256, timeline=timeline)
    assert len(grid) - len(times_s) == timeline.lost_samples <= 4


def test_time_that_was_padded_is_not_filled_again():
    timeline = Timeline(RATE_HZ, 1)
    before = grid_of(true_times(10), timeline=timeline)
    padding = np.concatenate(list(timeline.pad(50 * RATE_HZ)), axis=1)[0]
    grid = np.concatenate([before, padding, grid_of(true_times(10) + 70, timeline=timeline)])
    assert missing_s(grid) == 60
    assert worst_error_s(grid) < 0.001


def test_a_gap_of_hours_comes_in_small_pieces():
    times_s = np.concatenate([true_times(5), true_times(5) + 4 * 3600])
    pieces = Timeline(RATE_HZ, 1).push(times_s[None].astype(np.float32), times_s)
    assert max(piece.shape[1] for piece in pieces) <= 60 * RATE_HZ


@st.composite
def rough_streams(draw):
    """True times and timestamps with drift, gaps, bunches and delays."""
    times_s = true_times(60, RATE_HZ * draw(st.floats(0.98, 1.02)))
    for start_s in draw(st.sets(st.sampled_from([10, 20, 30, 40, 50]), max_size=3)):
        times_s = times_s + draw(st.floats(0.01, 100)) * (np.arange(len(times_s)) > start_s * 250)
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    delays_s = random.exponential(draw(st.floats(0, 0.03)), len(times_s))
    return times_s, bunched(times_s, draw(st.floats(1e-4, 0.5))) + delays_s


@given(rough_streams())
def test_every_sample_lands_in_order_within_a_second_of_its_time(stream):
    times_s, timestamps_s = stream
    grid = grid_of(times_s, timestamps_s)
    assert worst_error_s(grid) < 1.1
    assert (np.diff(grid[~np.isnan(grid)]) >= 0).all()
    assert np.isin(times_s.astype(np.float32), grid).mean() > 0.97


@given(rough_streams(), st.integers(30, 3000))
def test_the_size_of_the_chunks_cannot_change_the_grid(stream, chunk):
    np.testing.assert_array_equal(grid_of(*stream, chunk=chunk), grid_of(*stream, chunk=10**6))


@given(st.lists(st.tuples(st.floats(), st.floats()), min_size=1, max_size=60))
def test_arbitrary_timestamps_and_counters_neither_crash_nor_stall_it(pairs):
    timestamps_s, counts = np.array(pairs).T
    timeline = Timeline(4, 1, Counter())
    samples = np.ones((1, len(pairs)), dtype=np.float32)
    pieces = [*timeline.push(samples, timestamps_s, counts, gap_budget_s=100), *timeline.finish()]
    heard = sum(piece.shape[1] for piece in pieces) - timeline.lost_samples
    assert heard == pytest.approx(len(pairs), rel=0.15, abs=1)


def push(timeline, start_s, duration_s, *, error_s=0, **options):
    """Push samples with these true times, and return how many samples the grid gained."""
    times_s = start_s + true_times(duration_s)
    pieces = timeline.push(times_s[None].astype(np.float32), times_s + error_s, **options)
    return sum(piece.shape[1] for piece in pieces)


def holding_timeline(**options):
    """Ten seconds on the grid, and one second held behind a step of 5 s."""
    timeline = Timeline(RATE_HZ, 1)
    push(timeline, 0, 10)
    assert push(timeline, 10, 1, error_s=5, **options) == 0
    assert (timeline.state, timeline.held_samples) == (TimelineState.HOLDING, RATE_HZ)
    return timeline


def test_only_a_sample_anchors_the_timeline():
    timeline = Timeline(RATE_HZ, 1)
    push(timeline, 0, 0)
    list(timeline.pad(RATE_HZ))
    assert timeline.state is TimelineState.UNANCHORED
    assert push(timeline, 70, 1) == RATE_HZ
    assert timeline.state is TimelineState.TRACKING


def test_holding_ends_without_a_gap_when_the_offsets_return():
    timeline = holding_timeline()
    assert push(timeline, 11, 1) == 2 * RATE_HZ
    assert timeline.state is TimelineState.TRACKING
    assert timeline.lost_samples == timeline.clock_changes == 0


@pytest.mark.parametrize(("budget_s", "lost_s", "clock_changes"), [(6, 5, 0), (4, 0, 1)])
def test_a_step_that_lasts_is_a_gap_only_within_the_budget(budget_s, lost_s, clock_changes):
    timeline = holding_timeline()
    assert push(timeline, 11, 0.5, error_s=5) == 0
    assert timeline.state is TimelineState.HOLDING
    push(timeline, 11.5, 1, error_s=5, gap_budget_s=budget_s)
    assert (timeline.state, timeline.held_samples) == (TimelineState.TRACKING, 0)
    assert (timeline.lost_samples, timeline.clock_changes) == (lost_s * RATE_HZ, clock_changes)


@pytest.mark.parametrize(("budget_s", "lost_s"), [(6, 5), (4, 0)])
def test_finishing_ends_the_holding_within_the_last_budget(budget_s, lost_s):
    timeline = holding_timeline(gap_budget_s=budget_s)
    assert sum(piece.shape[1] for piece in timeline.finish()) == (1 + lost_s) * RATE_HZ
    assert timeline.state is TimelineState.TRACKING


def test_a_restart_places_the_held_samples_and_drops_the_anchor():
    timeline = holding_timeline()
    list(timeline.restart())
    assert (timeline.state, timeline.held_samples) == (TimelineState.UNANCHORED, 0)
    assert push(timeline, 900, 1) == RATE_HZ
    assert (timeline.state, timeline.clock_changes) == (TimelineState.TRACKING, 0)


def test_a_restart_accepts_any_counter_value():
    timeline, counts = Timeline(RATE_HZ, 1, Counter()), np.arange(RATE_HZ)
    push(timeline, 0, 1, counts=counts)
    list(timeline.restart())
    assert push(timeline, 1, 1, counts=(counts + 50) % 256) == RATE_HZ

"""Each sample keeps its true time, whatever the radio and the host do."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgesleep.sources.timing.sample_clock import Sample, SampleClock

START_S = 1000.0


def timestamp(numbers, *, counters=None, true_hz=250.0, lap=256, bunch_s=0.1, stall_s=(0, 0)):
    """Deliver the samples of these numbers. Returns the clock, its numbers and its timestamps."""
    numbers = np.asarray(numbers)
    counters = numbers % (lap or 1) if counters is None else np.asarray(counters)
    arrivals_s = np.ceil((numbers + 1) / true_hz / bunch_s) * bunch_s
    arrivals_s[(stall_s[0] < arrivals_s) & (arrivals_s < stall_s[1])] = stall_s[1]
    clock, batches = SampleClock(250.0, lap), []
    for rows in np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(arrivals_s)) + 1):
        samples = [Sample(int(counters[row]), numbers[row]) for row in rows]
        batches.append(clock.place(samples, START_S + arrivals_s[rows[0]]))
    payloads, timestamps_s = zip(*batches, clock.interrupt(), strict=True)
    return clock, np.concatenate(payloads), np.concatenate(timestamps_s)


def without(first, count, total=2500):
    return np.delete(np.arange(total + count), np.s_[first : first + count])


def assert_true_time(numbers, timestamps_s, *, true_hz=250.0, within_s=0.02):
    np.testing.assert_allclose(timestamps_s, START_S + numbers / true_hz, rtol=0, atol=within_s)


@pytest.mark.parametrize("count", [1, 12, 100, 239, 245, 255, 256, 257, 1250, 11_250, 150_000])
def test_a_gap_is_counted_exactly_and_later_samples_keep_their_time(count):
    clock, numbers, timestamps_s = timestamp(without(1000, count))
    assert_true_time(numbers, timestamps_s)
    assert clock.lost == 2500 + count - len(numbers)
    assert len(numbers) >= 2500 - 16


def test_bunches_are_spread_evenly_and_are_no_loss():
    clock, numbers, timestamps_s = timestamp(np.arange(5000), bunch_s=0.5)
    assert (clock.lost, len(numbers)) == (0, 5000)
    np.testing.assert_allclose(np.diff(timestamps_s), 0.004, rtol=0.002)


def test_a_real_cytons_arrival_times_show_no_loss_and_give_even_timestamps(data):
    path = data / "formats/streams/openbci_gui_v6.txt"
    rows = [line.split(",") for line in path.read_text().splitlines() if line[:1].isdigit()]
    counters, arrivals_s = np.array([(row[0], row[22]) for row in rows], dtype=float).T
    arrivals_s = (arrivals_s - arrivals_s[0]) / 1000
    clock, timestamps_s = SampleClock(250.0, 256), []
    for first in range(0, len(rows) - 25, 25):
        samples = [Sample(int(n), b"x") for n in counters[first : first + 25]]
        timestamps_s += clock.place(samples, arrivals_s[first + 24])[1]
    assert clock.lost == 0 and len(timestamps_s) > 22_000
    np.testing.assert_allclose(np.diff(timestamps_s), 1 / 250.33, rtol=0.005)
    assert timestamps_s[-1] == pytest.approx(arrivals_s[len(timestamps_s) - 1], abs=0.04)


def test_a_host_that_stalls_for_whole_laps_loses_nothing():
    clock, numbers, timestamps_s = timestamp(np.arange(5000), stall_s=(4, 7.07))
    assert clock.lost == 0
    assert_true_time(numbers, timestamps_s)


def test_a_backlog_that_drains_in_pieces_is_no_gap():
    clock = SampleClock(250.0, 256)
    for first, arrival_s in [(0, 1.0), (250, 4.0), (500, 4.01), (750, 4.02), (1000, 5.0)]:
        clock.place([Sample(n % 256, b"x") for n in range(first, first + 250)], arrival_s)
    assert (clock.received, clock.lost) == (1250, 0)


@pytest.mark.parametrize(("true_hz", "lap"), [(250.3, 256), (249.7, 256), (244.0, None)])
def test_timestamps_follow_the_hosts_clock_when_the_crystal_is_off(true_hz, lap):
    clock, numbers, timestamps_s = timestamp(
        np.arange(150_000), true_hz=true_hz, lap=lap, bunch_s=0.25
    )
    assert clock.lost == 0
    assert_true_time(
        numbers, timestamps_s, true_hz=true_hz, within_s=0.15
    )  # unsteered: 0.7 to 14 s


def test_a_counter_that_restarts_is_no_loss():
    counters = np.concatenate([np.arange(1061), np.arange(1439)]) % 256
    _, numbers, timestamps_s = timestamp(np.arange(2500), counters=counters)
    assert len(numbers) == 2500
    assert_true_time(numbers, timestamps_s)


@given(st.integers(0, 255))
def test_one_garbled_counter_does_not_shift_the_night(garbled):
    counters = np.arange(2500) % 256
    counters[1010] = garbled
    _, numbers, timestamps_s = timestamp(np.arange(2500), counters=counters)
    assert len(numbers) >= 2500 - 17
    assert_true_time(numbers[-1000:], timestamps_s[-1000:], within_s=0.05)


def test_repeats_and_small_steps_back_are_not_laps_of_loss():
    clock = SampleClock(250.0, 256)
    samples = [Sample(n, bytes([n])) for n in (0, 1, 2, 2, 3, 4, 5, 3, 4, 5, 6, 7)]
    assert clock.place(samples, START_S)[0] == [bytes([n]) for n in range(8)]
    assert clock.lost == 0


def test_without_a_counter_the_hosts_clock_finds_a_gap():
    clock, numbers, timestamps_s = timestamp(without(1000, 700), lap=None)
    assert clock.lost == pytest.approx(700, abs=3)
    assert_true_time(numbers, timestamps_s)


def test_an_emulator_that_outruns_the_clock_is_timed_by_its_counter_alone():
    clock, numbers, timestamps_s = timestamp(without(9000, 100, total=20_000), true_hz=2500.0)
    assert clock.lost == 100
    np.testing.assert_allclose(timestamps_s - timestamps_s[0], numbers / 250, atol=1e-6)


@given(st.lists(st.tuples(st.lists(st.integers(0, 255)), st.floats(0, 5)), max_size=20))
def test_timestamps_always_rise_and_each_sample_has_one(reads):
    clock, arrival_s, batches = SampleClock(250.0, 256), START_S, []
    for counters, wait_s in reads:
        arrival_s += wait_s
        batches.append(clock.place([Sample(n, b"x") for n in counters], arrival_s))
    payloads, timestamps_s = zip(*batches, clock.interrupt(), strict=True)
    assert sum(map(len, payloads)) == len(np.concatenate(timestamps_s)) == clock.received
    assert (np.diff(np.concatenate(timestamps_s)) > 0).all()

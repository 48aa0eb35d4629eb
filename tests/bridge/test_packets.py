"""The packet parsers: exact on clean bytes, and unbreakable on any others."""

import struct
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgesleep.quality.checks import Quality, judge_raw
from edgesleep.signals import Channel
from edgesleep_bridge import cyton
from edgesleep_bridge.cyton import Cyton
from edgesleep_bridge.openearable import OpenEarable

COUNT_UV = 0.02235174


def eeg_uv(channels, samples=120, seed=0):
    """With offsets of up to 150 mV, which hold the high bytes steady at any value."""
    random = np.random.default_rng(seed)
    return random.uniform(-15e4, 15e4, (channels, 1)) + random.normal(0, 20, (channels, samples))


def earable_bytes(samples_uv):
    return b"".join(struct.pack("<f", uv * 50e-6) + b"\n" for uv in samples_uv)


def rig(name, seed=0):
    """A parser, 120 samples, and the bytes that its amplifier would send for them."""
    if name == "openearable":
        samples_uv = eeg_uv(1, seed=seed) / 5
        return OpenEarable(), samples_uv, earable_bytes(samples_uv[0])
    board = Cyton(daisy=name == "daisy")
    samples_uv = eeg_uv(len(board.labels), seed=seed)
    return board, samples_uv, cyton.encode(samples_uv, first_counter=200)


def parse(amplifier, *pieces):
    samples = [sample for piece in pieces for sample in amplifier.feed(piece)]
    return amplifier.to_microvolts(b"".join(s.payload for s in samples + amplifier.finish()))


rigs = st.sampled_from(["cyton", "daisy", "openearable"])
# Markers are far too rare in uniform bytes.
noise = st.lists(st.sampled_from(b"\xa0\xc0\xc6\n\x00\x3f") | st.integers(0, 255)).map(bytes)


@pytest.mark.parametrize("footer", [0xC0, 0xC1, 0xC6, 0xCF])
def test_a_packet_written_out_from_the_data_format_decodes(footer):
    channels = bytes.fromhex("000001 ffffff 7fffff 800000 0186a0 fe7960 000000 a0c0a0")
    packets = (bytes([0xA0, n, *channels, 1, 2, 3, 4, 5, 6, footer]) for n in (254, 255, 0))
    counts = [1, -1, 2**23 - 1, -(2**23), 100_000, -100_000, 0, 0xA0C0A0 - 2**24]
    found_uv = parse(Cyton(daisy=False), *packets)
    np.testing.assert_allclose(found_uv.T, [np.multiply(counts, COUNT_UV)] * 3, rtol=1e-6)


@given(rigs, st.lists(st.integers(0, 8000), max_size=20))
def test_where_the_bytes_are_cut_changes_nothing(name, cuts):
    amplifier, samples_uv, data = rig(name)
    edges = [0, *sorted(cuts), len(data) + 8000]
    pieces = (data[start:end] for start, end in pairwise(edges))
    np.testing.assert_allclose(parse(amplifier, *pieces), samples_uv, atol=COUNT_UV)


@given(rigs, st.lists(noise, max_size=10))
def test_arbitrary_bytes_neither_crash_nor_stall_a_parser(name, garbage):
    amplifier, samples_uv, data = rig(name)
    found_uv = parse(amplifier, *garbage, data)
    assert np.isfinite(found_uv).all()
    np.testing.assert_allclose(found_uv[:, -118:], samples_uv[:, -118:], atol=COUNT_UV)


@given(rigs, st.integers(0, 1000), st.floats(0.2, 0.7), st.integers(1, 70))
def test_lost_bytes_cost_a_few_samples_and_invent_none(name, seed, where, lost_bytes):
    amplifier, samples_uv, data = rig(name, seed)
    packet_bytes = 5 if name == "openearable" else cyton.PACKET_BYTES
    lost_bytes += lost_bytes % packet_bytes == 0  # whole packets' worth: only a checksum could tell
    at = int(where * len(data))
    found_uv = parse(amplifier, data[:at] + data[at + lost_bytes :])
    distances_uv = np.abs(found_uv[:, :, None] - samples_uv[:, None]).max(axis=0).min(axis=1)
    assert distances_uv.max() < COUNT_UV
    assert found_uv.shape[1] >= 120 - 4 - lost_bytes // packet_bytes


def test_steady_samples_that_look_like_markers_do_not_capture_the_framing():
    channels = bytes.fromhex("00c0a0") * 8
    data = b"".join(bytes([0xA0, n, *channels, *bytes(6), 0xC0]) for n in range(20))
    found_uv = parse(Cyton(daisy=False), data[3:])
    np.testing.assert_allclose(found_uv, np.full((8, 19), 0xC0A0 * COUNT_UV), rtol=1e-6)


def test_a_daisy_sample_with_one_half_missing_is_dropped_and_never_mixed():
    board, samples_uv, data = rig("daisy")
    packets = [data[at : at + 33] for at in range(0, len(data), 33)]
    del packets[21:23]  # the second half of sample 10, and the first of sample 11
    expected_uv = np.delete(samples_uv, [10, 11], axis=1)
    np.testing.assert_allclose(parse(board, *packets), expected_uv, atol=COUNT_UV)


def test_a_daisys_invalid_first_sample_is_left_out():
    samples_uv = eeg_uv(16, samples=200)  # long enough for the counter to come back to 0
    found_uv = parse(Cyton(daisy=True), cyton.encode(samples_uv, first_counter=0))
    np.testing.assert_allclose(found_uv, samples_uv[:, 1:], atol=COUNT_UV)


@pytest.mark.parametrize("first_byte", range(5))
def test_an_openearable_float_may_hold_newlines(first_byte):
    floats = [bytes([n, 0x3E, 0x0A, 0x3F]) for n in range(40)]
    found_uv = parse(OpenEarable(), b"\n".join([*floats, b""])[first_byte:])
    volts = np.frombuffer(b"".join(floats), "<f4")[bool(first_byte) :]
    np.testing.assert_allclose(found_uv[0], volts / 50 * 1e6, rtol=1e-6)


@pytest.mark.parametrize("level_uv", [-32_900, 32_000])
def test_a_saturated_openearable_is_railed_in_spite_of_the_noise_of_its_adc(level_uv):
    noisy_uv = np.random.default_rng(0).normal(level_uv, 0.1, 30 * 256)
    (found_uv,) = parse(OpenEarable(), earable_bytes(noisy_uv))
    assert OpenEarable.rails_uv == pytest.approx((-33_000, 33_000))
    channel = Channel("ExG", 256, rails_uv=OpenEarable.rails_uv)
    assert judge_raw(found_uv, channel) is Quality.RAILED

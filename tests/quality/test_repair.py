import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import artefacts
from edgesleep.quality.repair import bridge_losses, bridge_spikes
from tests.eeg import epoch_signals, simulated_eeg

RATE_HZ = 250
EEG_UV = simulated_eeg(3, RATE_HZ)[0]


def middle(samples_uv):
    return epoch_signals(samples_uv, RATE_HZ)[1].eeg


@pytest.mark.parametrize("hum_uv", [0, 1000])
def test_lost_packets_hardly_change_an_epoch_even_under_hum(hum_uv):
    hummed_uv = EEG_UV + artefacts.sine(len(EEG_UV), RATE_HZ, 50, hum_uv)
    lossy = middle(artefacts.with_lost_packets(np.random.default_rng(0), hummed_uv, 0.02))
    assert lossy.quality.value == "ok"
    assert (lossy.samples_uv - middle(EEG_UV).samples_uv).std() < 2


@given(st.lists(st.tuples(st.integers(0, 7499), st.integers(1, 300)), max_size=5))
def test_bridging_fills_every_hole_and_leaves_known_samples_alone(holes):
    raw_uv = EEG_UV[:7500].copy()
    for start, length in holes:
        raw_uv[start : start + length] = np.nan if length % 2 else np.inf
    known = np.isfinite(raw_uv)
    bridge_losses(raw_uv, RATE_HZ)
    assert np.array_equal(raw_uv[known], EEG_UV[:7500][known]) and np.abs(raw_uv).max() < 200


@pytest.mark.parametrize(("lost_s", "quality"), [(5.9, "ok"), (6.1, "missing")])
def test_an_epoch_may_lose_a_fifth_of_its_samples(lost_s, quality):
    lossy_uv = EEG_UV.copy()
    lossy_uv[40 * RATE_HZ :][: round(lost_s * RATE_HZ)] = np.nan
    trace = middle(lossy_uv)
    assert trace.quality.value == quality
    if trace.usable:  # the hole holds signal, and no straight line
        assert np.diff(trace.samples_uv[1100:1500]).std() > 0.5 * np.diff(trace.samples_uv).std()


def test_a_movement_is_covered_in_the_eeg_and_the_eog_and_kept_for_review():
    moved_uv = artefacts.with_movements(np.random.default_rng(0), EEG_UV, RATE_HZ, [1], 1500)
    _, signal, _ = epoch_signals([moved_uv, moved_uv], RATE_HZ)
    assert signal.eeg.quality.value == "movement" and 5 <= signal.eeg.replaced.sum() <= 16
    assert max(signal.eeg.samples_uv.std(), signal.eog.samples_uv.std()) < 25
    assert signal.eeg.recorded_uv.std() > 200


def test_a_k_complex_is_no_movement():
    since_s = np.arange(len(EEG_UV)) / RATE_HZ - 45
    k_complex_uv = -400 * np.sin(2 * np.pi * since_s) * np.exp(-((since_s / 0.4) ** 2))
    steady_uv = artefacts.noise(np.random.default_rng(0), len(EEG_UV), RATE_HZ, 1.5, 20)
    assert middle(steady_uv + k_complex_uv).replaced is None


@pytest.mark.parametrize("at", [0, 1, 2000, 30 * RATE_HZ - 1])
@pytest.mark.parametrize(("hum_hz", "hum_uv"), [(50, 0), (50, 300), (59.95, 300)])
def test_a_spike_of_one_sample_is_bridged_wherever_it_lies(at, hum_hz, hum_uv):
    hum_uv = artefacts.sine(30 * RATE_HZ, RATE_HZ, hum_hz, hum_uv)
    clean_uv = np.float32(simulated_eeg(1, RATE_HZ) + 40_000 + hum_uv)
    spiky_uv = clean_uv.copy()
    spiky_uv[0, [at, 700]] += -40_000, 1200
    assert bridge_spikes(spiky_uv, RATE_HZ) == [2]
    assert np.flatnonzero(spiky_uv != clean_uv).tolist() == sorted([at, 700])
    # Hum that is 0.05 Hz off slips by 9 degrees in half a second, which is 16% of its peak.
    assert spiky_uv == pytest.approx(clean_uv, abs=30 + 0.16 * hum_uv.max())


@pytest.mark.parametrize("rate_hz", [100, 128, 250])
def test_a_heartbeat_or_a_pop_is_no_spike(rate_hz):
    random, (eeg_uv,) = np.random.default_rng(0), simulated_eeg(4, rate_hz)
    added = (
        artefacts.heartbeat(random, len(eeg_uv), rate_hz, 2000),
        artefacts.pops(random, len(eeg_uv), rate_hz, 0.2, 900),
    )
    assert bridge_spikes(eeg_uv + np.float32(added), rate_hz) == [0, 0]

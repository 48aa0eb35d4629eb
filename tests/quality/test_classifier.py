"""Each kind of artefact is found, and real EEG is not taken for it. The artefacts are simulated."""

import numpy as np
import pytest

from benchmarks import artefacts
from edgesleep.errors import EdgesleepError
from edgesleep.quality.checks import NOT_EEG
from edgesleep.quality.classifier import SHIPPED_CLASSIFIER, ArtefactClassifier, shipped_classifier
from edgesleep.quality.ledger import Restart
from edgesleep.staging.model import SHIPPED_MODEL
from edgesleep_export.operators import unsupported_by_tensorrt
from tests.eeg import epoch_signals, real_eeg, simulated_eeg

RATE_HZ = 128
EPOCH = 30 * RATE_HZ
GROSS = ("hum, 2 mV", "hum and drift", "ECG", "irregular ECG")


@pytest.fixture(scope="module")
def night_uv(data):
    return real_eeg(data / "recordings/ucddb018.edf")[0]


def artefact_uv(kind, epochs):
    return artefacts.loose_electrodes(np.random.default_rng(0), epochs * EPOCH, RATE_HZ)[kind]()


def judged(samples_uv, rate_hz=RATE_HZ):
    return [signal.eeg for signal in epoch_signals(samples_uv, rate_hz)]


def share_lost(samples_uv, rate_hz=RATE_HZ):
    traces = judged(samples_uv, rate_hz)
    return sum((t.quality in NOT_EEG) + t.rejected_before for t in traces) / len(traces)


@pytest.mark.parametrize("kind", artefacts.loose_electrodes(None, 0, RATE_HZ))
def test_a_loose_electrode_is_found_from_its_start_and_its_return_at_once(night_uv, kind):
    before_uv, after_uv = night_uv[340 * EPOCH : 400 * EPOCH], night_uv[400 * EPOCH : 405 * EPOCH]
    traces = judged(np.r_[before_uv, artefact_uv(kind, 30), after_uv])
    found = next(index for index, trace in enumerate(traces) if not trace.usable)

    assert found <= (61 if kind in GROSS else 65)
    assert found - traces[found].rejected_before in (60, 61)
    assert {trace.quality.value for trace in traces[found:90]} == {
        "hum" if "hum" in kind else "heartbeat" if "ECG" in kind else "noise"
    }
    assert all(trace.usable for trace in traces[91:])


@pytest.mark.parametrize("kind", ["hum, 2 mV", "drift", "white noise", "pink noise", "ECG"])
def test_a_night_of_nothing_but_artefact_has_no_epoch_left(kind):
    traces = judged(artefact_uv(kind, 20))
    found = next(index for index, trace in enumerate(traces) if not trace.usable)
    assert found < 10 and traces[found].rejected_before == found
    assert not any(trace.usable for trace in traces[found:])


def test_noise_is_found_although_the_electrode_keeps_railing(night_uv):
    noise_uv = artefact_uv("pink noise", 15).reshape(15, EPOCH)
    noise_uv[2::3] = 187_500
    traces = judged(np.r_[night_uv[340 * EPOCH : 400 * EPOCH], noise_uv.ravel()])
    found = [trace.quality.value for trace in traces].index("noise")
    assert found - traces[found].rejected_before == 60


@pytest.mark.parametrize(
    "name",
    [
        *(f"recordings/{name}" for name in ("ucddb018", "prerau", "SC4001_excerpt")),
        *("more/tgam_fp1", "more/daytime/SC4011_wake", "more/daytime/SC4012_wake"),
    ],
)
def test_real_eeg_is_kept_even_when_small_and_under_hum(data, name):
    eeg_uv, rate_hz = real_eeg(data / f"{name}.edf")
    assert share_lost(0.1 * eeg_uv + artefacts.sine(len(eeg_uv), rate_hz, 60, 100), rate_hz) <= 0.01


@pytest.mark.parametrize("peak_uv", [40, 100])
def test_real_eeg_with_a_heartbeat_in_it_is_kept(night_uv, peak_uv):
    eeg_uv = night_uv[: 400 * EPOCH]
    beats_uv = artefacts.heartbeat(np.random.default_rng(0), len(eeg_uv), RATE_HZ, peak_uv)
    assert share_lost(eeg_uv + beats_uv) <= 0.01


def test_deep_sleep_after_quiet_wake_is_no_outlier(data, night_uv):
    stages = np.array((data / "recordings/ucddb018.txt").read_text().split())
    epochs_uv = night_uv[: len(stages) * EPOCH].reshape(-1, EPOCH)
    wake_uv = epochs_uv[stages == "W"]
    quiet_uv = wake_uv[np.sort(wake_uv.std(axis=1).argsort()[:30])]
    traces = judged(np.r_[quiet_uv, 1.5 * epochs_uv[stages == "N3"][:30]].ravel())
    assert all(trace.usable and not trace.commands for trace in traces[30:])


def test_a_lasting_change_of_gain_becomes_the_new_level(night_uv):
    eeg_uv = night_uv[300 * EPOCH : 380 * EPOCH] * np.repeat([1, 20], [60 * EPOCH, 20 * EPOCH])
    traces = judged(eeg_uv)
    assert all(trace.usable for trace in traces)
    assert [index for index, t in enumerate(traces) if t.quality == "suspect"] == list(
        range(60, 69)
    )
    assert traces[69].commands == (Restart(60),)


def test_a_loose_eog_is_left_out_and_the_eeg_stays(night_uv):
    signals = epoch_signals([night_uv[: 25 * EPOCH], artefact_uv("drift", 25)], RATE_HZ)
    assert all(signal.eeg.usable for signal in signals)
    assert signals[-1].eog.quality.value == "noise"


def test_real_eye_movements_are_neither_artefact_nor_covered(data, night_uv):
    eog_uv = real_eeg(data / "recordings/rem_eog.edf")[0][::2]
    for signal in epoch_signals([night_uv[400 * EPOCH :][: len(eog_uv)], eog_uv], RATE_HZ):
        assert signal.eog.quality.value == "ok" and signal.eog.replaced is None


@pytest.mark.parametrize(
    ("kind", "reason"),
    [("pops every 10 s", "pops"), ("muscle alone", "muscle"), ("slow swelling noise", "noise")],
)
def test_a_restless_artefact_is_found_and_named(kind, reason):
    make = artefacts.restless_electrodes(np.random.default_rng(0), 40 * EPOCH, RATE_HZ)[kind]
    qualities = [trace.quality for trace in judged(make())]
    assert qualities.count(reason) >= 30 and qualities.count("ok") <= 2


def test_real_eeg_is_kept_when_a_heartbeat_of_five_sds_appears(data):
    eeg_uv, rate_hz = real_eeg(data / "recordings/prerau.edf")
    beats_uv = artefacts.heartbeat(np.random.default_rng(0), len(eeg_uv), rate_hz, 5 * eeg_uv.std())
    assert share_lost(eeg_uv + beats_uv * (np.arange(len(eeg_uv)) > len(eeg_uv) / 2), rate_hz) == 0


def test_no_gain_or_sign_changes_a_probability_and_no_input_gives_nan():
    epochs_uv = simulated_eeg(4).reshape(4, -1)
    classifier = shipped_classifier()
    assert np.log(classifier(-0.01 * epochs_uv)) == pytest.approx(
        np.log(classifier(epochs_uv)), abs=0.02
    )
    with np.errstate(all="ignore"):
        assert np.isfinite(
            classifier(np.float32([0, 1e30, np.inf, np.nan])[:, None] * epochs_uv)
        ).all()


def test_the_file_is_small_has_its_card_and_suits_tensorrt():
    assert SHIPPED_CLASSIFIER.stat().st_size + SHIPPED_MODEL.stat().st_size < 6_000_000
    assert unsupported_by_tensorrt(SHIPPED_CLASSIFIER.read_bytes()) == []
    training = shipped_classifier().card["training"]
    assert "prerau" not in training["recordings"] and len(training["wearers_left_out"]) == 27


@pytest.mark.parametrize("path", [SHIPPED_MODEL, SHIPPED_MODEL.with_name("none.onnx")])
def test_another_file_is_refused(path):
    with pytest.raises(EdgesleepError, match="Install edgesleep again"):
        ArtefactClassifier(path)

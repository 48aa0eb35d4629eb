"""A real night with simulated faults, from the file to the stored night and its report."""

import json
import shlex
import warnings

import numpy as np
import pytest

from benchmarks import artefacts
from edgesleep import Stager, stage_file
from edgesleep.actions.rules import Condition, Trigger
from edgesleep.cli.main import main
from edgesleep.nights.review import Review
from edgesleep.nights.store import StoredNight
from edgesleep.runs import runs_of
from tests.eeg import real_eeg
from tests.sources.files.edf_files import Signal, write_edf

RATE_HZ, EPOCHS = 128, 120
EPOCH = 30 * RATE_HZ


@pytest.fixture(scope="module")
def eeg_uv(data):
    return real_eeg(data / "recordings/ucddb018.edf")[0][300 * EPOCH :][: EPOCHS * EPOCH]


@pytest.fixture(scope="module")
def clean(eeg_uv):
    return stages(staged([eeg_uv]))


def staged(rows, labels=("EEG",), size=None, **options):
    stager, samples_uv = Stager(RATE_HZ, labels, **options), np.float32(rows)
    chunks = np.split(samples_uv, range(size, samples_uv.shape[1], size) if size else 1, axis=1)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Staging from|.*is unusable")
        return [epoch for chunk in chunks for epoch in stager.push(chunk)] + stager.finish()


def stages(epochs):
    return np.array([epoch.stage for epoch in epochs])


def loose(eeg_uv, kind, first=60, stop=EPOCHS):
    artefact_uv = artefacts.loose_electrodes(np.random.default_rng(0), len(eeg_uv), RATE_HZ)[kind]()
    return np.r_[
        eeg_uv[: first * EPOCH], artefact_uv[first * EPOCH : stop * EPOCH], eeg_uv[stop * EPOCH :]
    ]


def bdf(path, **rows):
    signals = [Signal(name, row, RATE_HZ, limits=(-9000, 9000)) for name, row in rows.items()]
    return write_edf(path, signals)


@pytest.mark.parametrize("epochs", [4, 20])
def test_fitting_the_electrodes_does_not_spoil_the_night(eeg_uv, clean, epochs):
    fitting_uv = artefacts.fitting(np.random.default_rng(0), epochs * EPOCH, RATE_HZ, 400)
    assert np.mean(stages(staged([np.r_[fitting_uv, eeg_uv]]))[epochs:] == clean) > 0.97


def test_movements_keep_a_stage_and_leave_the_other_epochs_alone(eeg_uv, clean):
    moved_uv = artefacts.with_movements(
        np.random.default_rng(0), eeg_uv, RATE_HZ, range(20, EPOCHS, 10), 1500
    )
    found = stages(staged([moved_uv]))
    assert "?" not in found and np.mean(found == clean) > 0.94


def test_one_nan_every_5_s_costs_nothing(eeg_uv, clean):
    lossy_uv = np.where(np.arange(len(eeg_uv)) % (5 * RATE_HZ), eeg_uv, np.nan)
    assert np.mean(stages(staged([lossy_uv])) == clean) > 0.98


def test_chunk_size_changes_nothing_in_a_troubled_night(eeg_uv):
    random = np.random.default_rng(0)
    moved_uv = artefacts.with_movements(random, eeg_uv, RATE_HZ, [10, 30], 900)
    rows = [
        artefacts.with_lost_packets(random, loose(moved_uv, "pink noise", 40, 70), 0.001),
        loose(moved_uv, "ECG", 60, 90),
    ]
    for eeg in (None, "mean(0,1)"):
        whole, live = (staged(rows, ("C4-M1", "C3-M2"), size, eeg=eeg) for size in (None, 1000))
        for one, other in zip(whole, live, strict=True):
            assert (one.stage, one.quality) == (other.stage, other.quality)
            assert one.probabilities == pytest.approx(other.probabilities, abs=1e-5, nan_ok=True)


@pytest.mark.parametrize("kind", ["hum, 2 mV", "drift", "pink noise", "ECG"])
def test_no_cue_fires_on_a_loose_electrode_and_the_rule_for_one_does(eeg_uv, kind):
    epochs = staged([loose(eeg_uv, kind)])

    def firings(rule):
        trigger = Trigger(Condition.parse(rule))
        return [epoch.index for epoch in epochs if trigger.fires_on(epoch)]

    assert max(firings("W or N1 or N2 or N3 or REM, at most every 1 epoch")) < 60
    (fired,) = firings("? for 10 minutes")
    assert 79 <= fired <= 89


@pytest.mark.parametrize("kind", ["hum and drift", "pink noise"])
def test_a_mean_drops_its_bad_electrode_and_takes_it_back(tmp_path, eeg_uv, clean, kind):
    path = bdf(tmp_path / "a.bdf", TP9=loose(eeg_uv, kind, 50, 90), TP10=eeg_uv)
    assert main(["replay", str(path), "--eeg", "mean(TP9,TP10)", "--out", str(tmp_path / "n")]) == 0
    night = StoredNight(tmp_path / "n")
    assert np.mean(stages(night.epochs()) == clean) > 0.96 and (night.labels() >= 0).all()
    ((stand_in, mask),) = night.signal_log().stand_ins(EPOCHS).items()
    ((dropped, back),) = runs_of(mask)
    assert stand_in.describe(night.info.channels) == "TP10"
    assert 50 <= dropped <= 60 and 90 <= back <= 91


def test_a_spare_takes_over_and_the_night_tells_and_keeps_that(tmp_path, capsys, eeg_uv, clean):
    dead_uv = eeg_uv * (np.arange(len(eeg_uv)) < 60 * EPOCH)
    path = bdf(tmp_path / "a.bdf", **{"C4-M1": dead_uv, "C3-M2": 0.3 * eeg_uv})
    assert main(["replay", str(path), "--out", str(tmp_path / "n")]) == 0
    told = capsys.readouterr().err
    assert '"C4-M1" gave a flat signal from' in told
    assert 'came from "C3-M2" in place of "C4-M1"' in told

    night = StoredNight(tmp_path / "n")
    assert np.mean(stages(night.epochs()) == clean) > 0.97
    with pytest.warns(UserWarning, match="C4-M1"):
        assert np.mean(stages(stage_file(tmp_path / "n")) == clean) > 0.97
    assert np.isfinite(Review(night).evidence(100).traces_uv["EEG"]).all()


def test_the_first_choice_returns_as_soon_as_it_is_good(eeg_uv):
    stager = Stager(RATE_HZ, ("C4-M1", "C3-M2"))
    rows = np.float32([loose(eeg_uv, "ECG", 20, 40), eeg_uv])
    with pytest.warns(UserWarning, match='Staging from "C3-M2"') as told:
        stager.push(rows[:, : 40 * EPOCH])
    assert len(told) == 1
    with pytest.warns(UserWarning, match='Staging from "C4-M1" again'):
        stager.push(rows[:, 40 * EPOCH : 42 * EPOCH])


def test_a_named_channel_is_not_swapped_and_the_rescue_works(tmp_path, capsys, eeg_uv):
    path = bdf(tmp_path / "a.bdf", **{"C4-M1": loose(eeg_uv, "ECG"), "EEG C3-M2": eeg_uv})
    main(["replay", str(path), "--eeg", "C4-M1"])
    output = capsys.readouterr()
    assert "60 unusable" in output.out
    rescue = output.err.split("`edgesleep replay` with ")[1].splitlines()[0].removesuffix(".")
    main(["replay", str(path), *shlex.split(rescue)])
    assert "unusable" not in capsys.readouterr().out.splitlines()[0]


def test_reports_leave_out_rejected_epochs_and_the_store_keeps_what_was_said(
    tmp_path, capsys, eeg_uv
):
    path = bdf(tmp_path / "a.bdf", Cz=loose(eeg_uv, "pink noise", 60, 100))
    assert main(["replay", str(path), "--out", str(tmp_path / "n")]) == 0
    night = StoredNight(tmp_path / "n")
    assert night.epochs()[60].live_stage != "?" and 60 in night.signal_log().ledger.rejected
    assert np.flatnonzero(night.labels() < 0).tolist() == list(range(60, 100))

    reports = []
    for source in (path, tmp_path / "n"):
        html = tmp_path / "r.html"
        capsys.readouterr()
        assert main(["report", str(source), "--html", str(html), "--json"]) == 0
        assert "Electrode Cz" in html.read_text() and "Usable (66.7%)" in html.read_text()
        reports += json.loads(capsys.readouterr().out)["nights"]
    assert reports[0]["notices"] == reports[1]["notices"]
    assert any("only noise" in text and "(20 min)" in text for text in reports[0]["notices"])
    assert [report["statistics"]["unscored_min"]["value"] for report in reports] == [20, 20]


def test_artefact_that_both_electrodes_share_cancels(eeg_uv, clean):
    shared_uv = loose(eeg_uv, "ECG", 0)
    assert np.array_equal(
        stages(staged([eeg_uv + shared_uv, shared_uv], ("L", "R"), eeg="L-R")), clean
    )


@pytest.mark.parametrize(("name", "coarse"), [("fine", False), ("step_27uV", True)])
def test_a_file_with_coarse_steps_is_told_as_such(data, tmp_path, capsys, name, coarse):
    path, night = data / f"cases/coarse_edf_steps/{name}.edf", str(tmp_path / "n")
    main(["replay", str(path), "--csv", "-", "--out", night])
    output = capsys.readouterr()
    assert output.out.count("too-coarse") == 40 * coarse and ("as BDF" in output.err) == coarse
    main(["report", night, "--html", str(tmp_path / "r.html")])
    assert ("is stored in steps of 27" in (tmp_path / "r.html").read_text()) == coarse


@pytest.mark.parametrize("gains", [(0.1, 0.1), (10, 10), (0.5, 0.5), (3, 1)])
def test_a_spare_makes_no_night_worse_when_the_eeg_returns_at_another_level(data, gains):
    eeg_uv = real_eeg(data / "recordings/ucddb018.edf")[0][: 360 * EPOCH]
    truth = np.array((data / "recordings/ucddb018.txt").read_text().split()[:360])
    first_uv = eeg_uv * np.repeat([1, 0, *gains], np.multiply([200, 20, 12, 128], EPOCH))
    alone, helped = (
        stages(staged([first_uv])),
        stages(staged([first_uv, eeg_uv], ("C4-M1", "C3-M2"))),
    )
    assert np.sum(helped == truth) > np.sum(alone == truth)
    assert ((helped == alone) | (alone == "?"))[220:].all()


def test_noise_that_both_ears_share_draws_no_alarm(data, tmp_path, capsys):
    eeg_uv = 0.4 * real_eeg(data / "recordings/ucddb018.edf")[0]
    shared_uv, left_uv, right_uv = np.random.default_rng(0).normal(size=(3, len(eeg_uv)))
    left_uv, right_uv = left_uv + 5 * shared_uv + eeg_uv / 2, right_uv + 5 * shared_uv - eeg_uv / 2
    path = bdf(tmp_path / "a.bdf", L=left_uv, R=right_uv)
    assert main(["report", str(path), "--preset", "in-ear", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["nights"][0]["notices"] == []


def test_spikes_are_bridged_and_told_also_by_the_stored_night(data, tmp_path, capsys):
    folder = data / "cases/single_sample_spikes"
    assert main(["replay", str(folder / "spikes.edf"), "--out", str(tmp_path / "n")]) == 0
    assert "72 spikes of a single sample" in capsys.readouterr().err
    expected = stages(stage_file(folder / "clean.edf")).tolist()
    assert stages(StoredNight(tmp_path / "n").epochs()).tolist() == expected
    assert expected[1:] == ["N2"] * 11  # the model expects a first epoch to be wake
    assert main(["report", str(tmp_path / "n")]) == 0 and "72 spikes" in capsys.readouterr().out


@pytest.mark.parametrize("options", [[], ["--preset", "muse"]])
def test_frequent_blinks_are_wake_and_no_heartbeat(data, capsys, options):
    main(["replay", str(data / "cases/blinks_as_heartbeat/muse_awake.edf"), "--csv", "-", *options])
    output = capsys.readouterr()
    assert [row.split(",")[2] for row in output.out.splitlines()[1:]] == ["W"] * 6
    assert "come off" not in output.err


@pytest.mark.filterwarnings("ignore")
def test_a_first_row_of_zeros_changes_nothing(data):
    folder = data / "cases/zero_first_row"
    (found,), (expected,) = (
        stage_file(folder / name) for name in ("with_zero_row.txt", "without.txt")
    )
    assert found.stage != "?" and found.probabilities == pytest.approx(
        expected.probabilities, abs=0.02
    )

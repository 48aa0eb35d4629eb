"""What 0.2.0 was the first release to store still gives the values that 0.2.0 printed.

| Night     | What it holds                                                                    |
| simulated | A live night with a rule, lights marks, a scoring and a correction               |
| spare     | Noise found late, a spare EEG, a flat EOG, lights marks, a scoring, a correction |
| mean      | A mean that loses one electrode and then the other, while a third is good        |
| unit      | An EEG in the wrong unit, with the advice on it                                  |

Version 1 of the profile is a joint model of format 2. Version 2 was personalized from it.
"""

import csv
import html
import json
import re
from importlib.util import find_spec
from pathlib import Path

import edfio
import numpy as np
import pytest

import edgesleep
from edgesleep.nights.store import StoredNight
from tests.released.interface import MODEL, NIGHT, NIGHTS, output_of

pytestmark = pytest.mark.usefixtures("files")
each_night = pytest.mark.parametrize("name", ["simulated", "spare", "mean", "unit"])
needs_torch = pytest.mark.skipif(not find_spec("torch"), reason="needs the train extra")

# Back ends differ by less than this, and the profile's two models by more.
PROBABILITY_TOLERANCE = 0.001


@pytest.fixture
def version():
    return "0.2.0"


def printed(*path):
    return Path("printed", *path).read_text(encoding="utf-8")


def report_of(name):
    return json.loads(output_of("report", f"{NIGHTS}/{name}", "--json"))["nights"][0]


def released_report_of(name):
    return json.loads(printed(name, "report.json"))["nights"][0]


def table(text):
    """The rows of a CSV, with its numbers as floats."""
    return [
        {column: float(cell) if cell[:1].isdigit() else cell for column, cell in row.items()}
        for row in csv.DictReader(text.splitlines())
    ]


def assert_holds(now, before, tolerance=1e-6, path=""):
    """Check that each earlier value is still there. A later release may add keys and columns."""
    if isinstance(before, dict):
        for key in before:
            assert_holds(now[key], before[key], tolerance, f"{path}.{key}")
    elif isinstance(before, list):
        assert len(now) == len(before), path
        for index, item in enumerate(before):
            assert_holds(now[index], item, tolerance, f"{path}[{index}]")
    else:
        assert now == pytest.approx(before, abs=tolerance), path


def assert_replays_as(before, night, *options):
    """Up to the first noise. How soon that is found is no property of the stored model."""
    now, before = table(output_of("replay", night, *options, "--csv", "-")), table(before)
    noisy = [row["epoch"] for row in before if row["quality"] in ("suspect", "noise")]
    compared = int(min(noisy)) - 1 if noisy else len(before)
    assert len(now) == len(before) and compared >= min(10, len(before))
    assert_holds(now[:compared], before[:compared], PROBABILITY_TOLERANCE)


def test_the_nights_are_listed_as_they_were():
    now, before = json.loads(output_of("nights", "--json")), json.loads(printed("nights.json"))
    now, before = (
        {Path(night.pop("folder")).name: night for night in nights} for nights in (now, before)
    )
    assert_holds(now, before)


@each_night
def test_the_report_gives_the_same_statistics_lights_montage_and_agreement(name):
    before = released_report_of(name)
    del before["notices"]
    if name in ("spare", "mean"):  # 0.2.0 let a doubtful epoch of their warm-up set the onset
        onset_min = report_of(name)["statistics"]["sleep_latency_min"]["value"]
        assert onset_min == {"spare": 0.5, "mean": 5}[name]
        del before["fell_asleep"]
        for key in ("sleep", "persistent_sleep", "rem"):
            del before["statistics"][f"{key}_latency_min"]
    assert_holds(report_of(name), before)


@pytest.mark.parametrize(("name", "count"), [("spare", 5), ("mean", 4), ("unit", 1)])
def test_the_report_and_watch_give_the_same_notices_on_the_signal(name, count, capsys):
    # A report also has general notices, which `watch` does not print.
    notices = [n for n in released_report_of(name)["notices"] if n in printed(name, "watch.txt")]
    assert len(notices) == count
    assert set(notices) - set(report_of(name)["notices"]) == set()
    watch = output_of("watch", f"{NIGHTS}/{name}", "--no-tui") + capsys.readouterr().err
    assert set(notices) - set(watch.splitlines()) == set()


def test_watch_still_tells_of_the_rule_that_failed(capsys):
    output_of("watch", NIGHT, "--no-tui")
    assert "rule 1: false ended with status 1." in capsys.readouterr().err


@pytest.mark.parametrize("name", ["spare", "unit"])
def test_the_page_still_gives_the_notes_of_the_replay(name):
    statuses = json.loads(printed(name, "rows.json"))["statuses"]
    (note,) = (text for _, topic, text, _ in statuses if topic == "note 1")
    output_of("report", f"{NIGHTS}/{name}", "--html", "page.html")
    assert note in html.unescape(Path("page.html").read_text(encoding="utf-8"))


@each_night
def test_every_status_and_every_change_of_the_signal_is_read(name):
    night, before = StoredNight(Path(NIGHTS, name)), json.loads(printed(name, "rows.json"))
    statuses = [[e.at_s, e.status.label, e.status.text, e.status.level] for e in night.events()]
    assert statuses == before["statuses"]

    log, labels = night.signal_log(), [channel.label for channel in night.info.channels]

    def stored(*kinds):
        return [[at, since, *rest] for at, since, kind, *rest in before["changes"] if kind in kinds]

    changes = [[c.epoch, c.since, labels[c.channel], c.quality] for c in log.changes]
    assert changes == stored("electrode", "spare")
    rejected = {i: fault for at, since, _, fault in stored("junk") for i in range(since, at)}
    assert {index: log.ledger[index].quality for index in log.ledger.rejected} == rejected
    for at, _, chosen, instead in stored("montage"):
        assert log.staged_from(at).eeg.describe(log.channels) == (instead or chosen)
    for at, _, _, good in stored("rescue"):
        rescue = log.ledger[at].rescue
        assert (rescue.describe(log.channels) if rescue else "") == good


@each_night
def test_the_hypnogram_has_the_same_stages_corrections_and_rejected_epochs(name):
    now = output_of("hypnogram", f"{NIGHTS}/{name}", "--csv", "-")
    assert_holds(table(now), table(printed(name, "hypnogram.csv")))


def test_the_kept_scoring_is_the_one_that_was_given():
    kept = table(output_of("hypnogram", f"{NIGHT}/scoring.csv", "--csv", "-"))
    assert [row["stage"] for row in kept] == Path("scoring.txt").read_text().split()


def test_a_correction_can_be_added_to_those_that_are_stored():
    StoredNight(Path(NIGHTS, "spare")).correct(6, "W")
    expected = table(printed("spare", "hypnogram.csv"))
    expected[6] |= {"stage": "W", "scorer": "person"}
    assert_holds(table(output_of("hypnogram", f"{NIGHTS}/spare", "--csv", "-")), expected)
    report = report_of("spare")
    assert (report["corrected_epochs"], report["statistics"]["W_min"]["value"]) == (2, 0.5)


def test_a_new_lights_mark_replaces_only_the_stored_mark_of_its_kind():
    output_of("report", f"{NIGHTS}/spare", "--lights-on", "23:10")
    report = report_of("spare")
    assert (report["lights_off"]["at_s"], report["lights_on"]["at_s"]) == (120, 600)


@pytest.mark.parametrize(
    ("name", "label", "lights"),
    [
        ("simulated", "EEG Fpz-Cz", {"Lights off": 60, "Lights on": 900}),
        ("spare", "C3-M2", {"Lights off": 120, "Lights on": 840}),
        ("mean", "Cz", {}),
    ],
)
def test_the_night_is_exported_as_edf_with_its_signal_and_lights(name, label, lights):
    output_of("review", f"{NIGHTS}/{name}", "--edf", "night.edf")
    edf = edfio.read_edf("night.edf")
    assert f"{edf.startdate} {edf.starttime}" == "2025-06-15 23:00:00"
    assert {a.text: a.onset for a in edf.annotations if a.text.startswith("Lights")} == lights
    # The export removes the baseline, which leaves the steps between samples almost as they were.
    stored_uv = edfio.read_bdf(f"{NIGHTS}/{name}/signal.bdf").get_signal(label).data
    np.testing.assert_allclose(np.diff(edf.get_signal(label).data), np.diff(stored_uv), atol=0.5)


def test_the_profile_lists_its_versions():
    _, *versions = printed("profile.txt").splitlines()
    assert output_of("profile", "ada").splitlines()[1:] == versions


@each_night
def test_the_personal_model_stages_the_stored_signal_as_it_did(name):
    assert_replays_as(printed(name, "replay.csv"), f"{NIGHTS}/{name}", "--profile", "ada")


def test_a_rollback_gives_the_model_that_staged_the_live_night():
    output_of("profile", "ada", "--rollback")
    assert_replays_as(Path("stages.csv").read_text(), NIGHT, "--profile", "ada")


@pytest.mark.usefixtures("any_signal_is_eeg")  # one of its simulated epochs is suspect today
def test_the_python_api_stages_the_signal_file_as_it_was_staged_live():
    epochs = edgesleep.stage_file(f"{NIGHT}/signal.bdf", model=MODEL)
    before = table(Path("stages.csv").read_text())
    assert [epoch.stage for epoch in epochs] == [row["stage"] for row in before]
    np.testing.assert_allclose(
        [epoch.probabilities for epoch in epochs],
        [[row[f"p_{stage}"] for stage in edgesleep.STAGES] for row in before],
        atol=PROBABILITY_TOLERANCE,
    )


@needs_torch
def test_the_personal_weights_export_to_a_model_that_stages_the_same():
    weights = Path(MODEL).with_name("2.safetensors")
    output_of("export", str(weights), NIGHT, "--backend", "cpu", "--out", "m.onnx")
    assert_replays_as(printed("simulated", "replay.csv"), NIGHT, "--model", "m.onnx")


@needs_torch
@pytest.mark.usefixtures("any_signal_is_eeg")  # one of its simulated epochs is suspect today
def test_personalize_starts_from_the_weights_and_the_stored_scoring(capsys):
    def epochs_and_accuracy_before(text):
        return re.search(r"(\d+) scored epochs.*current one with ([\d.]+)%", text, re.S).groups()

    output_of("personalize", NIGHT, "--model", MODEL, "--steps", "2", "--out", "m.onnx")
    now, before = capsys.readouterr().err, printed("personalize.txt")
    assert epochs_and_accuracy_before(now) == epochs_and_accuracy_before(before)
    assert len(edgesleep.stage_file(f"{NIGHT}/signal.bdf", model="m.onnx")) == 32


def test_the_profile_knows_which_nights_it_has_learnt(capsys):
    output_of("personalize", "--profile", "ada")
    assert "Nothing new has been scored" in capsys.readouterr().err


@needs_torch
def test_the_personal_model_knows_which_nights_it_has_learnt(capsys):
    output_of("personalize", NIGHT, "--profile", "ada")
    assert "has learnt it already" in capsys.readouterr().err

"""Programs written for any release keep working, and all that a release stored opens whole."""

import csv
import json
import shutil
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from edgesleep.cli.main import main
from edgesleep.nights.store import StoredNight, list_nights
from edgesleep.outputs.epoch_csv import csv_row
from edgesleep.outputs.json_lines import json_line
from edgesleep.staging.model import load_model
from edgesleep.staging.profiles import load_profile
from tests.released import interface
from tests.released.interface import MODEL, NIGHT, NIGHTS, output_of

FOLDER = Path(__file__).parent
VERSIONS = sorted(path.parent.name for path in FOLDER.glob("*/interface.json"))
INTERFACES = {
    version: json.loads((FOLDER / version / "interface.json").read_text()) for version in VERSIONS
}
FIRST_RELEASE_ONLY = pytest.mark.parametrize("version", ["0.1.0"])


@pytest.fixture(params=VERSIONS)
def version(request):
    return request.param


def each(part):
    """Run a test for each release, and for each name in this part of its interface."""
    cases = [(version, name) for version in VERSIONS for name in INTERFACES[version][part]]
    return pytest.mark.parametrize(("version", "name"), cases)


@each("flags")
def test_every_flag_is_still_taken(version, name):
    assert set(INTERFACES[version]["flags"][name]) - set(interface.flags(name)) == set()


@each("keys")
def test_every_json_key_is_still_there(files, version, name):
    shutil.copytree(NIGHT, f"{NIGHTS}/copy")
    document = json.loads(output_of(*interface.JSON_COMMANDS[name], "--json"))
    assert set(INTERFACES[version]["keys"][name]) - interface.keys(document) == set()


@each("headers")
def test_every_column_is_still_in_its_place(files, version, name):
    table = output_of(*interface.TABLE_COMMANDS[name])
    assert table.startswith(INTERFACES[version]["headers"][name])


def test_every_python_name_and_parameter_is_still_there(version):
    assert set(INTERFACES[version]["python"]) - set(interface.python_names()) == set()


def test_the_night_opens_with_its_stages_correction_and_spectra(files):
    night = StoredNight(Path(NIGHT))
    rows = Path("stages.csv").read_text().splitlines()[1:]
    assert [csv_row(epoch) for epoch in night.epochs()] == rows
    lines = map(json.loads, Path("stages.jsonl").read_text().splitlines())
    for epoch, line in zip(night.epochs(), (x for x in lines if x["final"]), strict=True):
        assert line.items() <= json.loads(json_line(epoch, final=True)).items()
    assert night.corrections() == {2: "N3"}
    assert night.state() == "finished"
    assert np.isfinite(night.spectra()).all() and len(night.spectra()) == len(rows)


@FIRST_RELEASE_ONLY
def test_the_night_keeps_its_start_and_its_status(files):
    night = StoredNight(Path(NIGHT))
    assert [event.status.text for event in night.events()] == ["Connected."]
    assert night.info.start_unix_s == 1_750_000_000


@FIRST_RELEASE_ONLY
def test_the_profiles_model_stages_the_stored_signal_as_it_did(files):
    assert [version.note for version in load_profile("ada").versions] == ["A copy of small.onnx."]
    now = csv.DictReader(output_of(*interface.TABLE_COMMANDS["replay"]).splitlines())
    before = csv.DictReader(Path("stages.csv").read_text().splitlines())
    for row, old in zip(now, before, strict=True):
        assert row["stage"] == old["stage"]
        assert float(row["confidence"]) == pytest.approx(float(old["confidence"]), abs=0.01)


def test_the_cache_gives_the_figures_that_it_gave(files):
    now = json.loads(output_of(*interface.JSON_COMMANDS["evaluate"], "--json"))
    before = json.loads(Path("evaluation.json").read_text())
    for key in ("epochs", "accuracy", "kappa", "ece", "live_accuracy"):
        assert now[key] == pytest.approx(before[key], abs=1e-4)


@pytest.mark.skipif(not find_spec("torch"), reason="needs the train extra")
def test_the_weights_still_make_the_same_model(files):
    assert main(["export", MODEL.replace(".onnx", ".safetensors"), "cache", "--out", "m.onnx"]) == 0
    assert load_model("m.onnx").card == load_model(MODEL).card
    again, before = (
        json.loads(output_of("evaluate", "cache", "--model", model, "--json"))
        for model in ("m.onnx", MODEL)
    )
    assert again["ece"] == pytest.approx(before["ece"], abs=1e-4)


@FIRST_RELEASE_ONLY
def test_the_settings_file_runs_a_night(files, capfd):
    assert main(["monitor"]) == 0
    messages = capfd.readouterr().err
    assert all(text in messages for text in ("L - R", "eye - R", "06:30")), messages
    assert Path("config/edgesleep/night.csv").read_text().startswith("epoch,onset_s,stage")
    assert Path("config/edgesleep/night.jsonl").exists()
    assert {StoredNight(night).info.profile for night in list_nights()} == {"ada"}

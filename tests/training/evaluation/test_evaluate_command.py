import csv
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

from edgesleep.cli.main import main
from edgesleep.errors import EdgesleepError
from edgesleep.onnx_runner import OnnxRunner
from edgesleep.staging.model import SHIPPED_MODEL, load_model
from edgesleep_training.data.tables import read_table
from edgesleep_training.ensemble.bagging import RunOptions
from edgesleep_training.evaluation import cross_validation
from edgesleep_training.evaluation.evaluator import Evaluator
from edgesleep_training.evaluation.plots import plot_results
from edgesleep_training.evaluation.text import to_text
from edgesleep_training.recipes import RECIPES
from tests.training.fake_cuda import FakeCuda

FIXED_KEYS = ("epochs", "accuracy", "macro_f1", "kappa", "ece", "live_accuracy")
QUICK = ("--recipe", "default", "--steps", 1, "--members", 1, "--workers", 1)

RUNTIME_INSTALL_ALONE = """
import sys
for extra in ("torch", "onnx", "safetensors", "scipy", "sklearn", "matplotlib", "tqdm", "dask"):
    sys.modules[extra] = None
from edgesleep.cli.main import main
sys.exit(main(sys.argv[1:]))
"""


@pytest.fixture
def evaluate(capsys):
    def run(*args):
        assert main(["evaluate", *map(str, args), "--json"]) == 0, capsys.readouterr().err
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return run


@pytest.fixture
def refusal(capsys):
    def run(*args):
        assert main(["evaluate", *map(str, args)]) == 1
        out, err = capsys.readouterr()
        assert out == ""
        return err

    return run


@pytest.fixture
def tables(data, tmp_path):
    """Three subjects in two listed folds, with every eighth epoch of a real night."""
    folder = tmp_path / "tables"
    folder.mkdir()
    for name in ("SC4001", "SC4002", "SC4011", "SC4021"):
        with np.load(data / f"sleep-edf/cassette/{name}.npz") as table:
            np.savez(folder / name, **{key: table[key][::8] for key in table})
    (folder / "nights.csv").write_text("recording,fold\nSC4001,0\nSC4002,0\nSC4011,1\nSC4021,1\n")
    return folder


def edit_table(path, **changes):
    with np.load(path) as table:
        np.savez(
            path, **{key: changes.get(key, np.copy)(array) for key, array in {**table}.items()}
        )


def test_the_figures_are_those_of_the_stages_that_replay_writes(data, evaluate, tmp_path):
    recording = data / "recordings/prerau.edf"
    results = evaluate(recording)
    assert main(["replay", str(recording), "--no-tui", "--csv", str(tmp_path / "out.csv")]) == 0
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    scored = recording.with_suffix(".txt").read_text().split()
    pairs = [(row, stage) for row, stage in zip(rows, scored, strict=True) if stage != "?"]
    assert results["epochs"] + results["unstaged_epochs"] == len(pairs)
    for key, column in (("accuracy", "stage"), ("live_accuracy", "live_stage")):
        assert results[key] == sum(row[column] == stage for row, stage in pairs) / results["epochs"]
    assert results["met_subjects"] == []


def test_a_model_is_measured_without_any_training_package(data):
    command = [sys.executable, "-c", RUNTIME_INSTALL_ALONE, "evaluate", "--json"]
    done = subprocess.run(
        [*command, data / "recordings/prerau.edf"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert all(json.loads(done.stdout)[key] > 0 for key in FIXED_KEYS)


def test_the_text_owns_up_to_met_subjects_and_to_lost_epochs(tables, capsys):
    edit_table(tables / "SC4001.npz", band_share=lambda a: np.vstack([a[:7] * np.nan, a[7:]]))
    assert main(["evaluate", str(tables)]) == 0
    text = capsys.readouterr().out
    assert "The model learned from 3 subjects" in text
    assert "Left as ? and not in the figures: 7 epochs" in text


def test_a_night_without_a_usable_epoch_still_has_its_text_and_plot(tables):
    edit_table(tables / "SC4001.npz", band_share=lambda a: a * np.nan)
    results = Evaluator([read_table(tables / "SC4001.npz")]).of_model(load_model())
    assert (results["epochs"], results["unstaged_epochs"]) == (0, 106)
    assert "With those as errors, accuracy is 0.0%" in to_text(results)
    plot_results(results, tables / "sheet.svg")
    assert "Accuracy n/a" in (tables / "sheet.svg").read_text()


def test_no_eog_is_the_same_as_having_none(tables, evaluate):
    night = tables / "SC4001.npz"
    with_eog, hidden = evaluate(night), evaluate(night, "--no-eog")
    edit_table(night, eog_log_power=lambda a: a * np.nan)
    assert evaluate(night) == hidden
    assert with_eog["ece"] != hidden["ece"]
    assert (with_eog["eog"], hidden["eog"]) == (True, False)


def test_the_noise_curve_starts_from_the_clean_result_and_falls(data, evaluate, tmp_path):
    sheet = tmp_path / "sheet.png"
    results = evaluate(data / "recordings/prerau.edf", "--curve", "noise", "--plot", sheet)
    clean, *_, noisiest = results["noise_curve"]
    assert clean == {"scale": 0, **{key: results[key] for key in FIXED_KEYS}}
    assert noisiest["epochs"] == clean["epochs"] and noisiest["macro_f1"] < clean["macro_f1"]
    assert sheet.read_bytes().startswith(b"\x89PNG")


def test_a_noise_curve_may_not_quietly_leave_out_the_nights_that_are_tables(data, tables, refusal):
    for suffix in (".edf", ".txt"):
        shutil.copy(data / f"recordings/prerau{suffix}", tables)
    assert "the signal of every night" in refusal(tables, "--curve", "noise")


def test_kept_fold_models_are_reused_only_where_they_fit(tables, evaluate, refusal, monkeypatch):
    keep = tables.parent / "folds"
    results = evaluate(tables, *QUICK, "--keep", keep)
    first, second = sorted(keep.glob("*.onnx"))
    assert [fold["test_subjects"] for fold in results["folds"]] == [["SC400"], ["SC401", "SC402"]]
    assert load_model(first).card.training["subjects"] == ["SC401", "SC402"]
    assert (results["nights"], results["met_subjects"]) == (4, [])

    assert results["folds"][0]["accuracy"] == results["subjects"]["SC400"]["accuracy"]
    assert sum(fold["epochs"] for fold in results["folds"]) == results["epochs"]
    assert "github.com/rohnns" in load_model(first).card.training["data"][0]
    assert not results["calibrated"]  # too few subjects to leave any out

    def train_bags(recipe, splits, run):
        raise EdgesleepError(f"training on {splits[0][0].name}")

    monkeypatch.setattr(cross_validation, "train_bags", train_bags)
    assert evaluate(tables, *QUICK, "--keep", keep) == results
    assert not evaluate(tables, *QUICK, "--keep", keep, "--no-eog")["eog"]
    assert "training on" in refusal(tables, *QUICK, "--keep", keep, "--steps", 2)
    assert "training on" in refusal(tables, *QUICK, "--keep", keep, "--seed", 1)

    edit_table(tables / "SC4001.npz", stage=lambda a: np.roll(a, 1))
    assert "training on SC4001" in refusal(tables, *QUICK, "--keep", keep)
    shutil.copy(second, first)  # a model that has met fold 0's test subject
    assert "a test subject of fold 0" in refusal(tables, *QUICK, "--keep", keep)


def test_folds_are_staged_on_the_device_that_was_given(tables, evaluate, monkeypatch):
    keep = ("--keep", tables.parent / "folds")
    for name in ("SC4002", "SC4021"):
        (tables / f"{name}.npz").unlink()
    on_cpu = evaluate(tables, *QUICK, *keep)
    runs, run = [], OnnxRunner.run
    monkeypatch.setattr(OnnxRunner, "run", lambda *args: runs.append(1) or run(*args))
    with FakeCuda() as gpu:
        on_gpu = evaluate(tables, *QUICK, *keep, "--device", "cuda")
    assert gpu.operations > on_gpu["epochs"]
    assert len(runs) <= 2 * len(on_gpu["folds"])  # just the trial run whenever a model is loaded
    assert on_gpu["ece"] == pytest.approx(on_cpu["ece"], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "run", "folds"),
    [
        ("mikkelsen", RunOptions(device="cpu", workers=4), 4),
        ("mikkelsen", RunOptions(device="cuda"), 1),
        ("vilamala", RunOptions(device="cpu", workers=20), 1),
        ("vilamala", RunOptions(scheduler="tcp://127.0.0.1:1"), 1),
    ],
)
def test_few_folds_wait_in_memory_on_a_gpu_or_if_they_are_large(name, run, folds):
    with FakeCuda():
        assert cross_validation.folds_at_once(RECIPES[name], run) == folds


def test_the_size_curve_ends_in_the_full_result(tables, evaluate):
    results = evaluate(tables, *QUICK, "--curve", "size")
    assert [point.pop("subjects") for point in results["size_curve"]] == [1, 1.5]
    assert results["size_curve"][-1] == {key: results[key] for key in FIXED_KEYS}
    assert results["size_curve"][0]["ece"] != results["ece"]


def test_a_recipe_may_not_start_from_a_model_that_met_the_subjects(tables, refusal):
    assert "--weights none" in refusal(tables, *QUICK, "--weights", SHIPPED_MODEL)


def test_a_later_fold_that_lacks_a_stage_is_refused_before_any_training(tables, refusal):
    for name in ("SC4001", "SC4002"):
        edit_table(tables / f"{name}.npz", stage=lambda a: np.where(a == 4, 2, a))
    message = refusal(tables, *QUICK, "--keep", tables.parent / "folds")
    assert "fold 1" in message and "REM" in message
    assert not (tables.parent / "folds").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--folds", "loso"], "--folds is for cross-validation"),
        (["--night-to-night", "fine-tune"], "two numbered nights"),
        (["--steps", "5"], "--steps is for cross-validation"),
        (["--curve", "size"], "--curve size is for cross-validation"),
        (["--curve", "noise"], "adds noise to the signal"),
        (["--recipe", "default", "--model", "m.onnx"], "Leave out --model"),
        (["--recipe", "default"], "splits by subject"),
        (["--plot", "sheet.txt"], ".png, .svg or .pdf"),
        (["--plot", "nowhere/sheet.png"], "no folder nowhere"),
    ],
)
def test_options_that_cannot_work_get_one_message(tables, refusal, options, message):
    assert message in refusal(tables / "SC4001.npz", *options)

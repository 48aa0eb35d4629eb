import shutil
from dataclasses import replace

import numpy as np
import pytest

from edgesleep.cli.main import main
from edgesleep.nights.store import StoredNight, nights_folder
from edgesleep.staging.model import SHIPPED_MODEL, load_model
from edgesleep.staging.profiles import load_profile
from edgesleep_training.ensemble.bag import Bag


@pytest.fixture
def run(capsys):
    def run(*args, status=0):
        assert main(list(map(str, args))) == status
        return capsys.readouterr().err

    return run


@pytest.fixture(scope="module")
def timid_model(tmp_path_factory):
    """One member that is too slow to say N2, so that any scored night has something to teach."""
    shipped, path = (
        Bag.load(SHIPPED_MODEL).without_student(),
        tmp_path_factory.mktemp("t") / "m.onnx",
    )
    member = shipped.members[0]
    member.heads.bias.data[[2, 7]] -= 3
    Bag(replace(shipped.card, members=1), [member]).save(path, check_on=None)
    return path


def test_a_personal_model_has_the_contract_of_its_origin(run, data, timid_model, tmp_path):
    night, out = data / "recordings/ucddb018.edf", tmp_path / "me.onnx"
    assert f"To use it: edgesleep monitor --model {out}" in run(
        "personalize", night, "--model", timid_model, "--out", out
    )
    personal, origin = load_model(out), load_model(timid_model)
    assert personal.input_shapes == origin.input_shapes
    assert personal.card.measured["held_out_accuracy"] > personal.card.measured["accuracy_before"]
    assert Bag.load(out).card == personal.card


def test_a_refused_scoring_never_replaces_a_model(run, data, timid_model, tmp_path):
    scoring, out = tmp_path / "shuffled.txt", tmp_path / "me.onnx"
    stages = (data / "recordings/prerau.txt").read_text().split()
    scoring.write_text("\n".join(np.random.default_rng(0).permutation(stages)))
    command = ("personalize", data / "recordings/prerau.edf", "--hypnogram", scoring, "--out", out)

    assert "is a copy of it" in run(*command, "--model", timid_model, "--steps", 5)
    assert out.read_bytes() == timid_model.read_bytes()
    assert "is unchanged" in run(*command, "--steps", 5)
    assert out.read_bytes() == timid_model.read_bytes()


def test_a_profile_learns_each_reviewed_night_once_and_rolls_back(run, data, timid_model):
    run("profile", "ann", "--use", timid_model)
    start, folder = load_profile("ann").model, nights_folder() / "monday"
    run("replay", data / "recordings/ucddb018.edf", "--profile", "ann", "--out", folder)
    assert "Nothing new" in run("personalize", "--profile", "ann")

    night, stages = StoredNight(folder), (data / "recordings/ucddb018.txt").read_text().split()
    for epoch in range(100, 105):
        night.correct(epoch, stages[epoch])
    assert "too few" in run("personalize", "--profile", "ann")
    assert "Nothing new" in run("personalize", "--profile", "ann")

    for epoch in range(0, len(stages), 3):
        night.correct(epoch, stages[epoch])
    assert "is now current" in run("personalize", "--profile", "ann")
    assert load_model(load_profile("ann").model).card.training["personal_nights"] == ["monday"]

    run("profile", "ann", "--rollback")
    assert "Nothing new" in run("personalize", "--profile", "ann")
    assert load_profile("ann").model == start


def scored_night(run, data, name, stages):
    folder = nights_folder() / name
    run("replay", data / "recordings/ucddb018.edf", "--profile", "ann", "--out", folder)
    (folder / "scoring.txt").write_text("\n".join(stages))
    return folder


def test_only_sound_nights_count_as_learnt_and_none_is_learnt_twice(run, data, timid_model):
    run("profile", "ann", "--use", timid_model)
    stages = (data / "recordings/ucddb018.txt").read_text().split()
    monday = scored_night(run, data, "monday", stages)
    scored_night(run, data, "shifted", stages[20:])
    shutil.copytree(monday, nights_folder() / "monday copy")

    assert "Left out shifted" in run("personalize", "--profile", "ann")
    profile = load_profile("ann")
    assert profile.versions[-1].note == "Learnt from monday."
    assert (list(profile.learnt), list(profile.tried)) == (["monday"], ["shifted"])

    renamed = monday.rename(nights_folder() / "renamed")
    assert "Nothing new" in run("personalize", "--profile", "ann")
    assert "learnt it already" in run("personalize", renamed, "--profile", "ann")
    assert load_profile("ann").model == profile.model

    run("profile", "ann", "--rollback")
    assert "is now current" in run("personalize", renamed, "--profile", "ann")


def test_a_night_that_was_given_by_name_is_not_new_to_the_nightly_run(run, data, timid_model):
    run("profile", "ann", "--use", timid_model)
    stages = (data / "recordings/ucddb018.txt").read_text().split()
    folder = scored_night(run, data, "monday", stages)
    assert "is now current" in run("personalize", folder, "--profile", "ann")
    assert "Nothing new" in run("personalize", "--profile", "ann")

    (folder / "scoring.txt").write_text("W\nW\n")
    messages = run("personalize", folder, "--profile", "anne")
    assert 'no profile "anne" yet' in messages and 'a night of "ann", not of "anne"' in messages


def test_another_sleepers_night_is_not_learnt(run, data):
    run("profile", "ann", "--create")
    run("replay", data / "recordings/prerau.edf", "--out", nights_folder() / "guest")
    StoredNight(nights_folder() / "guest").correct(3, "N2")
    assert "Nothing new" in run("personalize", "--profile", "ann")


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (("--out", "me.onnx"), "Give the scored nights"),
        (("--profile", "nobody"), "edgesleep profile nobody --create"),
        (("--profile", "ann", "--hypnogram", "night.txt"), "--hypnogram scores one night"),
        (("night.edf", "--out", SHIPPED_MODEL), "would be lost"),
    ],
)
def test_a_mistake_is_explained(run, args, message):
    assert message in run("personalize", *args, status=1)

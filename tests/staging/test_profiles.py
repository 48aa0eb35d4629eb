import shutil
from pathlib import Path

import pytest

from edgesleep import EdgesleepError
from edgesleep.cli.main import main
from edgesleep.staging.model import SHIPPED_MODEL
from edgesleep.staging.profiles import (
    KEPT_MODELS,
    Profile,
    load_profile,
    locked_profile,
    model_title,
    profile_folder,
    profiles_folder,
)

FORMAT_1 = """{"format_version": 1, "next_number": 4, "learnt": {"monday": "0f"}, "tried": {},
"versions": [{"number": 3, "made": "2026-01-02T20:30:00+01:00", "note": "Learnt from monday."}]}"""


def write_index(text):
    profile_folder("ann").mkdir(parents=True)
    (profile_folder("ann") / "profile.json").write_text(text)


def test_format_1_opens():
    write_index(FORMAT_1)
    profile = load_profile("ann")
    assert (profile.model.name, profile.next_model.name) == ("3.onnx", "4.onnx")
    assert profile.learnt == {"monday": "0f"}


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format_version": 2}', "Upgrade"), (FORMAT_1[:50], "damaged"), ("[1]", "damaged")],
)
def test_a_newer_or_damaged_profile_is_refused(text, message):
    write_index(text)
    with pytest.raises(EdgesleepError, match=message):
        load_profile("ann")


@pytest.mark.parametrize("name", ["", "..", "../ann", "a/b", "-x", "a\n"])
def test_a_name_cannot_leave_the_profiles_folder(name):
    with pytest.raises(EdgesleepError, match="cannot name a profile"):
        profile_folder(name)


def test_two_commands_cannot_change_one_profile():
    with (
        locked_profile("ann", create=True),
        pytest.raises(EdgesleepError, match="Another edgesleep"),
        locked_profile("ann", create=True),
    ):
        pass


def test_the_first_and_the_newest_models_are_kept():
    for _ in range(KEPT_MODELS + 3):
        assert main(["profile", "ann", "--use", str(SHIPPED_MODEL)]) == 0
    numbers = sorted(int(path.stem) for path in profile_folder("ann").glob("*.onnx"))
    assert numbers == [version.number for version in load_profile("ann").versions]
    assert numbers == [1, *range(4, KEPT_MODELS + 4)]


def test_rolling_back_ends_at_the_shipped_model(capsys):
    main(["profile", "ann", "--use", str(SHIPPED_MODEL)])
    assert main(["profile", "ann", "--rollback"]) == 0
    assert load_profile("ann").model is None
    assert main(["profile", "ann", "--rollback"]) == 1
    assert "nothing to undo" in capsys.readouterr().err


def test_a_damaged_profile_or_a_stray_copy_hides_no_other(capsys):
    write_index("[1]")
    main(["profile", "bob", "--create"])
    shutil.copytree(profile_folder("bob"), profiles_folder() / "bob (copy)")
    capsys.readouterr()
    assert main(["profile"]) == 0
    listed, messages = capsys.readouterr()
    assert listed.startswith("bob ") and "ann/profile.json is damaged" in messages


def test_models_that_have_lost_their_index_are_not_overwritten():
    profile_folder("ann").mkdir(parents=True)
    (kept := profile_folder("ann") / "1.onnx").write_bytes(b"precious")
    main(["profile", "ann", "--use", str(SHIPPED_MODEL)])
    assert (load_profile("ann").model.name, kept.read_bytes()) == ("2.onnx", b"precious")


def test_creating_a_profile_again_changes_nothing_and_says_so(capsys):
    write_index(FORMAT_1)
    assert main(["profile", "ann", "--create"]) == 0
    assert "exists already" in capsys.readouterr().err
    assert load_profile("ann").model.name == "3.onnx"


def test_a_model_without_its_weights_is_taken_with_a_warning(capsys, tmp_path):
    assert main(["profile", "ann", "--use", str(shutil.copy(SHIPPED_MODEL, tmp_path))]) == 0
    assert "cannot be personalized" in capsys.readouterr().err


def test_a_profiles_model_is_called_by_the_profile_and_not_by_its_number():
    assert model_title(Profile("ada").next_model) == "profile ada (version 1)"
    assert model_title(Path("models/ear.onnx")) == "ear"

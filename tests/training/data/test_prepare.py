import csv
import json
import shutil

import numpy as np
import pytest

from edgesleep.cli.main import main
from edgesleep.errors import EdgesleepError
from edgesleep.quality.ledger import Ledger
from edgesleep.scorings import read_scoring
from edgesleep_training.data.tables import read_table
from edgesleep_training.data.trimming import around_sleep
from tests.quality.troubled import RATE_HZ, eeg_uv
from tests.sources.files.edf_files import Signal, write_edf
from tests.training.data.scored_files import (
    load,
    stages,
    write_night,
    write_recording,
    write_scoring,
)


def prepare(source, out, *options):
    return main(["prepare", str(source), "--out", str(out), *options])


def test_trimming_the_real_hypnograms_gives_the_listed_epochs(data):
    with (data / "sleep-edf/nights.csv").open() as file:
        listed = {row["recording"]: row for row in csv.DictReader(file)}
    paths = sorted((data / "sleep-edf/hypnograms").glob("*.edf"))
    assert len(paths) == 36
    for path in paths:
        name, labels = path.name[:6], read_scoring(path).labels()
        kept = around_sleep(labels, 30)
        table = read_table(next(data.glob(f"sleep-edf/*/{name}.npz")))
        assert kept.start == int(listed[name]["first_epoch"])
        assert list(labels[kept.start :][: len(table)]) == list(table.labels[: len(labels)])
        if name.startswith("SC"):  # a telemetry table ends with its signal, which is not here
            assert (labels[kept] >= 0).sum() == int(listed[name]["epochs"])


@pytest.fixture(scope="module")
def sleep_edf(data, tmp_path_factory):
    """PhysioNet's layout, with one real hypnogram and the real lights-off times."""
    root = tmp_path_factory.mktemp("sleep-edf")
    start = {"date": "24.04.89", "time": "16.13.00"}
    labels = ["EEG Fpz-Cz"]
    folder = write_recording(root / "sleep-cassette/SC4001E0-PSG.edf", 1900, labels, **start).parent
    shutil.copy(data / "sleep-edf/hypnograms/SC4001EC-Hypnogram.edf", folder)
    shutil.copy(data / "sleep-edf/SC-subjects.xls", root)
    return root


# Sleep lasts from epoch 1021 to 1741. The lights go off at 00:38, which is epoch 1010.
@pytest.mark.parametrize(
    ("trim", "first", "epochs"), [("30", 961, 841), ("15", 991, 781), ("lights-off", 1010, 732)]
)
def test_sleep_edf_is_trimmed_as_asked(sleep_edf, tmp_path, trim, first, epochs):
    assert prepare(sleep_edf, tmp_path, "--trim", trim) == 0
    (night,) = load(tmp_path)
    assert (night.subject, night.number) == ("SC400", 1) and "Kemp" in night.credit
    assert (night.first_epoch, len(night)) == (first, epochs)


@pytest.mark.parametrize(
    ("recipe", "front_end"),
    [("multitaper", "multitaper"), ("multitaper", "descriptors"), ("naumov", "dual-stft")],
)
def test_a_cache_holds_exactly_what_the_recording_gives(tmp_path, recipe, front_end):
    path = write_night(tmp_path / "a.edf", "W W W W N2 N2 W W W")
    assert prepare(path, tmp_path / "cache", "--recipe", recipe, "--trim", "1") == 0
    (cached,), (direct,) = (load(p, front_end=front_end) for p in (tmp_path / "cache", path))
    assert stages(cached) == "W W N2 N2 W W"
    assert cached.arrays.keys() == direct.arrays.keys()
    for name, array in cached.arrays.items():
        np.testing.assert_array_equal(array[:], direct.arrays[name][2:8])


def test_lights_in_a_scoring_bound_the_time_in_bed(tmp_path):
    path = write_recording(tmp_path / "a.edf")
    events = "23:00:00,W\n23:01:10,Lights off\n23:02:00,N2\n23:02:30,W\n23:03:20,Lights on\n"
    path.with_suffix(".csv").write_text(f"time,event\n{events}")
    assert prepare(path, tmp_path / "cache", "--trim", "lights-off") == 0
    assert stages(*load(tmp_path / "cache")) == "W W N2 W ?"


@pytest.fixture
def cache(tmp_path):
    for name in "ab":
        write_night(tmp_path / f"raw/{name}.edf")
    assert prepare(tmp_path / "raw", tmp_path / "cache", "--recipe", "trier") == 0
    return tmp_path / "cache"


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("eeg.npy", flip_a_bit),
        ("eeg.npy", lambda path: path.write_bytes(path.read_bytes()[:-4])),
        ("labels.npy", lambda path: path.unlink()),
        ("cache.json", lambda path: path.unlink()),
        ("cache.json", lambda path: path.write_text("[]")),
        ("cache.json", lambda path: path.write_text("")),
    ],
)
def test_damage_is_found_on_loading_and_only_that_night_is_redone(cache, name, damage):
    untouched = (cache / "b/eeg.npy").stat().st_ino
    damage(cache / "a" / name)
    with pytest.raises(EdgesleepError, match=r"cache .*a is damaged.*edgesleep prepare"):
        load(cache, front_end="waveform")
    assert prepare(cache.parent / "raw", cache, "--recipe", "trier") == 0
    assert len(load(cache, front_end="waveform")) == 2
    assert (cache / "b/eeg.npy").stat().st_ino == untouched
    assert sorted(path.name for path in cache.iterdir()) == ["a", "b"]


def test_a_changed_scoring_is_taken_up(cache):
    write_scoring(cache.parent / "raw/a.txt", "N3 " * 7 + "N3")
    assert prepare(cache.parent / "raw", cache, "--recipe", "trier") == 0
    assert set(load(cache / "a", front_end="waveform")[0].labels) == {3}


def test_replacing_a_night_by_another_of_its_name_is_told(cache, capsys):
    assert prepare(cache.parent / "raw/a.edf", cache) == 0
    assert "another signal" not in capsys.readouterr().err
    assert prepare(write_night(cache.parent / "other/a.edf"), cache) == 0
    assert f"{cache / 'a'} came from another signal" in capsys.readouterr().err


def test_a_cache_of_another_front_end_or_a_newer_version_is_refused(cache):
    with pytest.raises(EdgesleepError, match=r'prepared for the "waveform".*--recipe'):
        load(cache)
    index = json.loads((cache / "a/cache.json").read_text())
    (cache / "a/cache.json").write_text(json.dumps({**index, "version": 99}))
    with pytest.raises(EdgesleepError, match=r"version 99.*Upgrade"):
        load(cache, front_end="waveform")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--eeg", "C3"], 'no channel "C3"'),
        (["--trim", "lights-off"], "when the lights went off"),
        (["--hypnogram", "missing.txt"], "Cannot read missing.txt"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, capsys, options, message):
    assert prepare(write_night(tmp_path / "a.edf"), tmp_path / "cache", *options) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "cache").exists()


def test_a_folder_that_is_no_cache_is_never_replaced(tmp_path):
    path = write_night(tmp_path / "a/a.edf")
    assert prepare(path, tmp_path) == 1
    assert path.exists()


@pytest.fixture
def troubled(tmp_path):
    """A simulated night with noise that is found late, and a change of level."""
    samples_uv = eeg_uv(110, (30, 45, "pink noise"), (70, 110, 10))
    write_edf(tmp_path / "a.bdf", [Signal("EEG", samples_uv, RATE_HZ, limits=(-9000, 9000))])
    (tmp_path / "a.txt").write_text("W\n" * 25 + "N2\n" * 85)
    return tmp_path / "a.bdf"


def test_a_trimmed_cache_counts_its_verdicts_from_its_own_start(troubled, tmp_path):
    assert prepare(troubled, tmp_path / "cache", "--trim", "5") == 0
    (night,) = load(tmp_path / "cache")
    assert (night.first_epoch, night.restarts) == (15, [55])
    assert np.flatnonzero(night.present[:, 0] == 0).tolist() == list(range(15, 30))
    assert min(Ledger(night.verdicts).rejected) == 15


def test_a_cache_without_verdicts_opens_and_is_made_again(troubled, tmp_path):
    assert prepare(troubled, tmp_path / "cache") == 0
    index = json.loads((tmp_path / "cache/a/cache.json").read_text())
    del index["crc32"]["verdicts"]
    (tmp_path / "cache/a/cache.json").write_text(json.dumps(index))
    (tmp_path / "cache/a/verdicts.json").unlink()
    assert load(tmp_path / "cache")[0].restarts == []
    assert prepare(troubled, tmp_path / "cache") == 0
    assert load(tmp_path / "cache")[0].restarts == [70]

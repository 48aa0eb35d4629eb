import json

import pytest

from edgesleep.errors import EdgesleepError
from edgesleep.scorings import read_scoring
from tests.scorings.samples import read, stages

ZERO_TO_FIVE = "0\n1\n2\n3\n4\n5\n"


@pytest.mark.parametrize(
    ("coding", "expected"),
    [
        ("yasa", "W N1 N2 N3 REM ?"),
        ("Profusion", "W N1 N2 N3 N3 REM"),
        ("isruc", "W N1 N2 N3 ? REM"),
        ("eesm", "? W REM N1 N2 N3"),
        ("ucddb", "W REM N1 N2 N3 N3"),
        ("5=wake, 4=R, 3=N1, 2=N2, 1=N3, 0=?", "? N3 N2 N1 REM W"),
    ],
)
def test_stage_4_is_rem_only_where_the_coding_says_so(tmp_path, coding, expected):
    scoring = read(tmp_path, ZERO_TO_FIVE, coding=coding)
    assert stages(scoring.labels()) == expected
    assert f"3={expected.split()[3]}" in scoring.notes[0]  # the mapping is told


@pytest.mark.parametrize("text", [ZERO_TO_FIVE, "W\n1\n2\n4\n", "onset,stage\n0,2\n30,2\n"])
def test_bare_numbers_are_refused_with_the_codings_to_choose_from(tmp_path, text):
    with pytest.raises(EdgesleepError, match=r"(?s)--coding NAME.*profusion.*ucddb"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0\n7\n2\n", {"coding": "yasa"}),
        ("W\nDrowsy\nN2\n", {}),
        ("0\tSleep stage W\n30\tSleep stage X\n60\tSleep stage 2\n", {}),
        ("0\tW\n30\tSomething else\n60\tN2\n", {}),
        ("onset,duration,event\n0,30,W\n30,30,Drowsy\n60,30,N2\n", {}),
    ],
)
def test_an_unknown_code_is_never_wake_and_is_told(tmp_path, text, options):
    scoring = read(tmp_path, text, **options)
    assert stages(scoring.labels()) == "W ? N2"
    assert any("(1)" in note for note in scoring.notes)


def test_a_coding_may_give_words_a_meaning(tmp_path):
    text = "Awake\nLight\nlight\nLIGHT\nDeep\n"
    with pytest.raises(EdgesleepError, match=r'unknown: "Light"'):
        read(tmp_path, text)
    assert stages(read(tmp_path, text, coding="Light=N2").labels()) == "W N2 N2 N2 N3"


@pytest.mark.parametrize("legend", ["# 1: Wake, 2: REM, 4: N2", "% W=1 REM=2 N2=4"])
def test_a_legend_above_the_numbers_is_their_coding(tmp_path, legend):
    assert stages(read(tmp_path, f"{legend}\n1.0\n4.000e+00\n+2\n").labels()) == "W N2 REM"


@pytest.mark.parametrize("coding", ["nonsense", "1=W,1=N2", "1=asleep", "=W"])
def test_a_bad_coding_is_refused(tmp_path, coding):
    with pytest.raises(EdgesleepError, match="--coding"):
        read(tmp_path, "W\n", coding=coding)


@pytest.fixture
def events(tmp_path):
    path = tmp_path / "sub-1/eeg/sub-1_task-sleep_acq-Ear_events.tsv"
    path.parent.mkdir(parents=True)
    path.write_text("onset\tduration\tstaging\n0\t0\t1\n30\t0\t2\n")
    return path


def write_sidecar(path, **levels):
    path.write_text(json.dumps({"staging": {"Levels": {v: k for k, v in levels.items()}}}))


def test_the_nearest_sidecar_that_matches_is_used(tmp_path, events):
    write_sidecar(tmp_path / "task-sleep_acq-scalp_events.json", N3=1, N1=2)
    write_sidecar(tmp_path / "task-sleep_acq-ear_events.json", Wake=1, REM=2)
    assert stages(read_scoring(events).labels()) == "W REM"
    write_sidecar(events.with_suffix(".json"), N1=1, N2=2)
    assert stages(read_scoring(events).labels()) == "N1 N2"


def test_a_coding_that_contradicts_the_sidecar_wins_and_says_so(events):
    write_sidecar(events.with_suffix(".json"), Wake=1, REM=2)
    scoring = read_scoring(events, coding="yasa")
    assert stages(scoring.labels()) == "N1 N2"
    assert "overrides" in scoring.notes[0]


def test_a_damaged_sidecar_is_named_and_a_coding_gets_round_it(events):
    events.with_suffix(".json").write_text('{"staging": ')
    with pytest.raises(EdgesleepError, match=r"events\.json, line 1"):
        read_scoring(events)
    assert stages(read_scoring(events, coding="eesm").labels()) == "W REM"


def test_a_sidecar_may_describe_its_levels_in_prose(tmp_path):
    prose = ["Wake (eyes closed)", "Light sleep (N2)", "N3, slow-wave sleep", "Arousal (REM)"]
    levels = dict(enumerate([*prose, "Rapid eye movement (REM) sleep", "Light sleep (N1, N2)"]))
    (tmp_path / "night.json").write_text(json.dumps({"stage": {"Levels": levels}}))
    assert stages(read(tmp_path, "stage\n0\n1\n2\n3\n4\n5\n").labels()) == "W N2 N3 ? REM ?"

from datetime import datetime

import pytest

from edgesleep.errors import EdgesleepError
from edgesleep.scorings import align, read_scoring
from edgesleep.sources.files.opening import open_recording
from tests.scorings.samples import NIGHT, START, read, recording, rows, stages


def test_a_scoring_that_starts_late_leaves_both_ends_unscored(data):
    scoring = read_scoring(data / "formats/hypnograms/sleepedf/ST7041JO-Hypnogram.edf")
    aligned = align(scoring, recording(1100, scoring.start))
    assert stages(aligned.labels[24:26]) == "? N1"
    assert (aligned.labels[:25] < 0).all() and (aligned.labels[30_990 // 30 :] < 0).all()
    assert "starts 750 s after" in aligned.notes[0]


def test_more_labels_than_signal_tells_both_lengths_and_the_overlap(data):
    scoring = read_scoring(data / "formats/hypnograms/sleepedf/SC4001EC-Hypnogram.edf")
    aligned = align(scoring, open_recording(data / "formats/edf/sleepedf_short_psg.edf"))
    assert list(aligned.labels) == [0] * 10
    assert "covers 2880 epochs and sleepedf_short_psg.edf 10. The 10 scored" in aligned.notes[0]


@pytest.mark.parametrize(("epochs", "told"), [(11, True), (11.5, False), (12.9, False), (13, True)])
def test_lengths_are_told_if_they_differ_by_a_whole_epoch(tmp_path, epochs, told):
    notes = align(read(tmp_path, rows("{stage}")), recording(epochs)).notes
    assert ["covers 12 epochs" in note for note in notes] == [True] * told


def test_a_value_a_second_is_noticed_and_the_epoch_length_asked_for(tmp_path):
    text = "W\n" * 310 + "N2\n" * 590
    with pytest.raises(EdgesleepError, match=r"900 stages for the 900 s.*--epoch-length 1 "):
        align(read(tmp_path, text), recording(30))
    assert list(align(read(tmp_path, text, epoch_s=1), recording(30)).labels) == [0] * 10 + [2] * 20
    assert list(align(read(tmp_path, text, epoch_s=30), recording(30)).labels) == [0] * 30


def test_a_night_of_seconds_is_refused_even_without_a_recording(tmp_path):
    with pytest.raises(EdgesleepError, match="--epoch-length 1"):
        read(tmp_path, "N2\n" * 28_800)


@pytest.mark.parametrize(
    "text",
    [
        "Epoch length: 20 s\nW\nN1\nN2\nN2\nN3\nR\n",
        "onset,stage\n0,W\n20,N1\n40,N2\n60,N2\n80,N3\n100,R\n",
        "<a><EpochLength>20</EpochLength><SleepStages>"
        + "".join(f"<SleepStage>{code}</SleepStage>" for code in "012235")
        + "</SleepStages></a>",
    ],
)
def test_of_shorter_epochs_the_stage_that_fills_most_is_taken(tmp_path, text):
    assert stages(read(tmp_path, text).labels()) == "W N2 N2 REM"


@pytest.mark.parametrize(
    ("offset_s", "expected"),
    [(60, "? ? W N1"), (-60, "N2 ? ? ?"), (10, "W N1 N2 ?"), (20, "? W N1 N2")],
)
def test_an_offset_moves_the_scoring(tmp_path, offset_s, expected):
    aligned = align(read(tmp_path, "W\nN1\nN2\n"), recording(4), offset_s=offset_s)
    assert stages(aligned.labels) == expected
    assert any("do not line up" in note for note in aligned.notes) == bool(offset_s % 30)


def test_a_scoring_may_start_before_midnight_and_the_recording_after(tmp_path):
    scoring = read(tmp_path, rows("{at:%X},{stage}"))
    aligned = align(scoring, recording(8, datetime(1985, 1, 1)))
    assert stages(aligned.labels).split() == NIGHT.split()[4:]


def test_a_scoring_from_midnight_is_not_mistaken_for_a_stopwatch(tmp_path):
    scoring = read(tmp_path, rows("{at:%X},{stage}", start=datetime(2024, 2, 1)))
    assert stages(align(scoring, recording(16, START)).labels) == f"? ? ? ? {NIGHT}"


def test_dates_that_differ_are_told_and_the_time_of_day_is_used(tmp_path):
    scoring = read(tmp_path, rows("{at:%F %X},{stage}"))
    aligned = align(scoring, recording(12, START.replace(year=1985)))
    assert stages(aligned.labels) == NIGHT
    assert "2024-01-31" in aligned.notes[0] and "1985-01-31" in aligned.notes[0]


def test_clock_times_need_a_start_time_or_an_offset(tmp_path):
    scoring = read(tmp_path, rows("{at:%X},{stage}"))
    with pytest.raises(EdgesleepError, match=r"no valid start time.*--scoring-offset"):
        align(scoring, recording(12))
    assert stages(align(scoring, recording(12), offset_s=0).labels) == NIGHT


def test_a_scoring_of_other_hours_is_refused(tmp_path):
    scoring = read(tmp_path, rows("{at:%X},{stage}"))
    with pytest.raises(EdgesleepError, match="do not overlap"):
        align(scoring, recording(12, START.replace(hour=14)))


@pytest.mark.parametrize(("heading", "days"), [("Elapsed", ""), ("onset", "0 days ")])
def test_elapsed_time_is_no_time_of_day(tmp_path, heading, days):
    scoring = read(tmp_path, f"{heading},stage\n{days}00:01:00,W\n{days}00:01:30,N1\n")
    assert stages(align(scoring, recording(5, START)).labels) == "? ? W N1 ?"


def test_a_start_time_that_places_no_row_is_told(tmp_path):
    scoring = read(tmp_path, "# Start: 2024-01-31 23:59:00\nW\nN1\n")
    assert stages(align(scoring, recording(2, START)).labels) == "W N1"
    assert "23:59:00, is not used" in scoring.notes[0]

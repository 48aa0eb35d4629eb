"""Scorings that were once misread in silence, or refused, as other programs write them."""

from dataclasses import replace
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgesleep import EdgesleepError
from edgesleep.scorings import align, read_scoring
from edgesleep.sources.files.opening import open_recording
from tests.scorings.samples import NIGHT, read, recording, rows, stages


def runs(text):
    """W*2 N1 stands for W W N1."""
    parts = (word.partition("*") for word in text.split())
    return " ".join(stage for stage, _, count in parts for _ in range(int(count or 1)))


USUAL = "W*6 N1*4 N2*12 N3*8 REM*7 W*3"


@pytest.mark.parametrize(
    ("name", "beside", "expected"),
    [
        ("wfdb_listing/stages.txt", None, USUAL),
        ("thousands_separator/durations.csv", None, "W*20 N2*40 N3*30 REM*10"),
        ("thousands_separator/onsets.csv", None, "W*33 N1 N2*10"),
        ("device_clock_onsets/hypnogram.csv", None, "W N1 N2 N2"),
        ("device_clock_onsets/hypnogram.csv", "night_ExG.csv", "W N1 N2 N2"),
        ("mne_annotation_origin/undated.csv", "rec.edf", USUAL),
        ("mne_annotation_origin/undated_from_180s.csv", None, USUAL.replace("W*6", "?*6")),
        ("mne_annotation_origin/orig_time.txt", "rec.edf", USUAL),
        ("epoch_ranges/ranges.csv", None, USUAL.replace("N3", "?")),
        ("stated_epoch_length/usleep_5s.txt", None, USUAL),
        ("stated_epoch_length/elan.hyp", None, USUAL),
        ("heart_rate_column/isruc_sheet.csv", None, USUAL),
        ("heart_rate_column/minimal.csv", None, "W W N1 N2 N2"),
        ("other_scoring_layouts/alice.rml", None, USUAL),
        ("other_scoring_layouts/wonambi.xml", None, USUAL),
        ("other_scoring_layouts/edfbrowser.xml", None, USUAL),
        ("other_scoring_layouts/analyzer.Markers", None, USUAL),
    ],
)
def test_the_reported_cases_give_their_stages(data, name, beside, expected):
    path = data / "cases" / name
    scoring = read_scoring(path, coding="rk" if path.suffix == ".hyp" else None)
    labels = align(scoring, open_recording(path.with_name(beside))).labels if beside else None
    assert stages(scoring.labels() if labels is None else labels) == runs(expected)
    assert not scoring.models


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("stage;duration\nW;600\nN2;1.200\nREM;30\n", "W*20 N2*40 REM"),
        ("stage\tduration\nW\t60\nN2\t1 200\n", "W*2 N2*40"),
        ("stage;duration\nW;60,000\nN2;30,000\n", "W*2 N2"),
        ("stage,duration\nW,30\nN2,29.996\nN3,60\n", "W N2 N3*2"),
        ('epoch,stage\n999,W\n"1,000",N1\n"1,001",N2\n', "?*998 W N1 N2"),
        ("First epoch,Last epoch,Stage\n1,2,W\n3,3,N1\n4,6,N2\n", "W*2 N1 N2*3"),
        ("start_epoch,end_epoch,stage\n0,2,W\n2,3,N1\n3,6,N2\n", "W*2 N1 N2*3"),
        ("Start Epoch,Epochs,Stage\n1,2,W\n3,1,N1\n5,3,N2\n", "W*2 N1 ? N2*3"),
        ("stage,n_epochs\nW,2\nN1,1\nN2,3\n", "W*2 N1 N2*3"),
        ("stage,epochs\nW,2\nN1,1\nN2,3\nW,1\n", "W*2 N1 N2*3 W"),
        ("Epoch: 15 s\nW\nW\nN2\nN2\n", "W N2"),
        ("# page length = 10\n" + "W\n" * 3 + "N2\n" * 3, "W N2"),
        ("Epochs: 3\nW\nN1\nN2\n", "W N1 N2"),
        ("Epoch,Stage,Min\n1,W,95\n2,N1,93\n3,N2,94\n4,N2,91\n", "W N1 N2*2"),
        ("Stage,HR\nW,58\nN1,59\nN2,61\n", "W N1 N2"),
        ('    0:00.000   0   "  0  0  0\tW\n    0:30.000  7500  "  0  0  0\t2 H LA\n', "W N2"),
        ('<a><e Stage="W" Start="0"/><e Stage="N2" Start="30"/><f>Note</f></a>', "W N2"),
    ],
)
def test_others_of_the_same_kinds(tmp_path, text, expected):
    assert stages(read(tmp_path, text).labels()) == runs(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('stage,duration\nW,600\nN2,"1,215"\n', 'line 3: "1,215" is ambiguous'),
        ("onset,stage\n0,W\n18000,N1\n30000,N2\n66000,N3\n90000,W\n111000,N1\n", "not seconds"),
        ("onset,stage\n" + "".join(f"{3000 * i},W\n" for i in range(9)), 'By "onset", the rows'),
        ("who,gain,ok\n" + "x,0,yes\n" * 5, "holds no sleep stages"),
    ],
)
def test_what_has_two_readings_is_refused(tmp_path, text, message):
    with pytest.raises(EdgesleepError, match=message):
        read(tmp_path, text)


@given(st.floats(31, 5e7), st.integers(0, 5), st.sampled_from(["timestamp", "time"]))
def test_a_scoring_on_the_recorders_clock_lies_where_its_timestamps_say(
    tmp_path_factory, first_s, late, heading
):
    first_s += 400  # so that the times cannot be seconds into this recording
    lines = (f"{first_s + 30 * (late + i)},{stage}\n" for i, stage in enumerate(NIGHT.split()))
    scoring = read(tmp_path_factory.getbasetemp(), f"{heading},stage\n{''.join(lines)}")
    labels = align(scoring, replace(recording(12), first_timestamp_s=first_s)).labels
    assert stages(labels).split() == ["?"] * late + NIGHT.split()[: 12 - late]


def test_epoch_numbers_that_contradict_the_onsets_are_told(tmp_path):
    scoring = read(tmp_path, "epoch,onset,stage\n1,600,W\n2,630,N1\n")
    assert stages(scoring.labels()) == runs("?*20 W N1") and "do not match" in scoring.notes[0]
    assert not read(tmp_path, "epoch,onset,stage\n" + rows("{page},{onset},{stage}")).notes


@pytest.mark.parametrize("suffix", [".csv", ".txt"])
@pytest.mark.parametrize("origin", [None, "2024-01-31 23:57:00.000000"])
def test_annotations_saved_by_mne_keep_their_place(tmp_path, suffix, origin):
    import mne

    path, began = tmp_path / f"night{suffix}", datetime(2024, 1, 31, 23, 58)
    mne.Annotations([90, 150], [60, 30], ["N1", "N2"], orig_time=origin).save(path)
    expected = "? N1 N1 N2 ? ?" if origin else "? ? ? N1 N1 N2"
    assert stages(align(read_scoring(path), recording(6, began)).labels) == expected


def test_alices_own_staging_is_not_a_persons(tmp_path):
    listed = '<S><Stage Type="Wake" Start="0"/><Stage Type="NonREM2" Start="60"/></S>'
    scoring = read(tmp_path, f"<a><UserStaging/><MachineStaging>{listed}</MachineStaging></a>")
    assert stages(scoring.labels()) == "W W N2" and scoring.models

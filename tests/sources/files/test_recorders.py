"""Recordings that were once misread in silence, or refused, as their recorders write them."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgesleep import EdgesleepError
from edgesleep.montage.choice import choose_montage
from edgesleep.sources.files.opening import open_recording
from tests.sources.files.damage import assert_read_or_refused, damaged
from tests.sources.files.edf_files import Signal, noise_uv, read_whole, write_edf
from tests.sources.files.test_text_recordings import (
    VALUES_UV,
    as_text,
    brainflow_rows,
    muselsl_rows,
    opened,
)

START = datetime(2024, 3, 1, 23, 59, 59)


def chosen(recording):
    return choose_montage(recording.channels, None, None, source=recording.name)


@pytest.mark.parametrize(
    ("name", "duration_s", "rate_hz", "eeg", "note"),
    [
        ("coarse_edf_steps/fine.edf", 1200, 100, "Fpz-Cz", None),
        ("coarse_edf_steps/step_6uV.edf", 1200, 100, "Fpz-Cz", "steps of 5.72 µV"),
        ("brainflow_pandas_index/with_index.csv", 62, 250, "ch0", None),
        ("ganglion_losses/stamped.txt", 150, 200, "EXG Channel 0", "lacks 13.63 s"),
        ("ganglion_losses/unstamped.txt", 150, 200, "EXG Channel 0", "lacks 13.63 s"),
        ("wrong_declared_rate/real200_declared256.xdf", 180, 200, "Fpz-Cz", "200 Hz"),
        ("wrong_declared_rate/real250_declared125.xdf", 180, 250, "Fpz-Cz", "250 Hz"),
        ("rows_shorter_than_heading/mind_monitor.csv", 31, 256, "RAW_AF7 - RAW_TP10", None),
        ("rows_shorter_than_heading/late_marker.csv", 31, 256, "AF7 - TP10", None),
        ("railed_first_input/cyton.txt", 65, 250, "EXG Channel 1", None),
        ("time_column_not_found/edfbrowser_data.txt", 31, 250, "1", "no unit"),
        ("time_column_not_found/eeglab_ms.txt", 31, 250, "C4 - M1", "milliseconds"),
        ("time_column_not_found/openvibe.csv", 31, 250, "C4 - M1", "no unit"),
        ("xdf_two_clocks/two_eeg.xdf", 65, 256, "AF7 - TP10", "Unix time"),
        ("xdf_two_clocks/eeg_and_eog.xdf", 65, 256, "AF7 - TP10", "Unix time"),
        ("format_not_named/night_raw.fif", 31, 250, "Fpz-Cz", None),
        ("format_not_named/night.vhdr", 31, 250, "Fpz-Cz", None),
        ("format_not_named/OBCI_0A.TXT", 31, 250, "EXG Channel 0", "SD card"),
        ("false_clock_jumps/slow_osc.csv", 577, 10.4, "AF7 - TP10", "too few"),
    ],
)
def test_the_reported_cases_open(data, name, duration_s, rate_hz, eeg, note):
    recording = open_recording(data / "cases" / name)
    montage = chosen(recording)
    notes = " ".join(recording.notes_on(montage.electrodes))
    assert recording.duration_s == pytest.approx(duration_s, abs=0.1)
    assert montage.eeg.describe(recording.channels) == eeg
    assert recording.channels[montage.eeg.plus[0]].rate_hz == rate_hz
    assert (note in notes if note else not notes) and "jump" not in notes
    for index in montage.electrodes:
        assert np.isfinite(read_whole(recording, index)).mean() > 0.99


def mind_monitor_rows(count=400, step_s=1 / 256, bunch=12, trailing=()):
    raw = ["RAW_TP9", "RAW_AF7", "RAW_AF8", "RAW_TP10"]
    rows = [["TimeStamp", "Delta_TP9", *raw, "AUX_RIGHT", "Optics1", "Battery", "Elements"]]
    for i, values in enumerate((800 + VALUES_UV[:count, :4]).round(2).tolist()):
        at = f"{START + timedelta(seconds=i // bunch * bunch * step_s):%Y-%m-%d %H:%M:%S.%f}"[:-3]
        if i % 150 == 0:
            rows.append([at, *[""] * 8, "/muse/event/connected MuseS-84AC"])
        rows.append([at, "" if i < 20 else "-Infinity", *values, "", "", 90, *trailing])
    return rows


@given(
    marks=st.sampled_from([",.", ";.", ";,", "\t.", (", ", ".")]),
    quote=st.sampled_from(["", '"']),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    trailing=st.sampled_from([(), ("",)]),
)
def test_mind_monitor_gives_its_raw_eeg_in_any_dialect(
    tmp_path_factory, marks, quote, end, encoding, trailing
):
    text = as_text(mind_monitor_rows(trailing=trailing), *marks, quote, end)
    recording = opened(tmp_path_factory.getbasetemp(), text, encoding)
    np.testing.assert_allclose(read_whole(recording, 1), 800 + VALUES_UV[:400, 1], rtol=1e-6)
    assert (recording.start, len(recording.channels), recording.notes) == (START, 4, ())


def test_mind_monitors_channels_may_be_named_without_their_prefix(tmp_path):
    channels = opened(tmp_path, as_text(mind_monitor_rows())).channels
    eeg = choose_montage(channels, "AF8-TP9", None, source="").eeg
    assert eeg.describe(channels) == "RAW_AF8 - RAW_TP9"


def test_mind_monitor_with_a_row_a_second_is_refused_with_the_setting(tmp_path):
    with pytest.raises(EdgesleepError, match=r"Mind Monitor.*Recording Interval.*Constant"):
        opened(tmp_path, as_text(mind_monitor_rows(step_s=1, bunch=1)))


@given(damaged(as_text(mind_monitor_rows(30)).encode()))
def test_a_damaged_mind_monitor_file_is_read_or_refused(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "muse.csv"
    path.write_bytes(content)
    assert_read_or_refused(path)


@pytest.mark.parametrize("first", [0, 1, 100])
def test_a_last_column_of_markers_needs_no_name(tmp_path, first):
    names, *rows = muselsl_rows()
    rows = [row[:-1] if i < first else row for i, row in enumerate(rows)]
    recording = opened(tmp_path, as_text([names[:-1], *rows]))
    np.testing.assert_allclose(read_whole(recording, 4), VALUES_UV[:300, 4], rtol=1e-6)


def test_a_decimal_comma_is_not_taken_for_a_column_of_markers(tmp_path):
    rows = [[i / 250, *f"{x:.2f}".split(".")] for i, x in enumerate(VALUES_UV[:, 0])]
    with pytest.raises(EdgesleepError, match="names 2 columns, but its rows have 3"):
        opened(tmp_path, as_text([["time", "C3"], *rows]))


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("heading", [False, True])
def test_what_pandas_adds_to_brainflows_table_is_passed_over(tmp_path, index, heading):
    rows = [[i] * index + row for i, row in enumerate(brainflow_rows())]
    recording = opened(tmp_path, as_text([[""] * index + [*range(24)]] * heading + rows))
    np.testing.assert_allclose(read_whole(recording), VALUES_UV[:300, 0], rtol=1e-6)
    assert "Cyton" in recording.details()["format"] and not recording.notes


def test_a_counter_is_not_chosen_as_eeg(tmp_path):
    rows = ([i / 250, i % 256, i // 2 % 100, x] for i, x in enumerate(VALUES_UV[:, 0]))
    recording = opened(tmp_path, as_text([["time", "ch0", "ch1", "ch2"], *rows]))
    assert chosen(recording).eeg.plus == (2,) and "a counter" in recording.notes_on([0])[0]


def test_an_input_of_an_edf_that_is_dead_nearly_throughout_is_passed_over(tmp_path):
    dying_uv = np.where(np.arange(60_000) < 200, noise_uv(600), 0)
    path = write_edf(
        tmp_path / "a.edf", [Signal("EEG 1", dying_uv), Signal("EEG 2", noise_uv(600))]
    )
    assert chosen(open_recording(path)).eeg.plus == (1,)


def test_a_scoring_with_a_row_a_second_is_not_a_recording_in_milliseconds(tmp_path):
    rows = ([i, i // 100, x] for i, x in enumerate(VALUES_UV[:, 0]))
    with pytest.raises(EdgesleepError, match="is not a recording"):
        opened(tmp_path, as_text([["time", "stage", "spo2"], *rows]))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a", b"GDF 2.20\0\1", "a GDF recording.*read_raw_gdf"),
        ("a.eeg", b"EEG-1100A V01.00\0", "Nihon Kohden"),
        ("a.eeg", b"\0\1\2", "Give the .vhdr file"),
        ("a", b"* MICROMED  Brain-Quick file *\0", "Micromed.*EDF"),
        ("a.mat", b"MATLAB 5.0 MAT-file\0", "not one of EEGLAB"),
        ("a.h5", b"\x89HDF\r\n\x1a\n\0", "HDF5"),
    ],
)
def test_a_known_format_is_refused_by_name(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(EdgesleepError, match=message):
        open_recording(tmp_path / name)

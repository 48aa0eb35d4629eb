import sys
import tracemalloc
from datetime import datetime, timezone

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from edgesleep import EdgesleepError
from edgesleep.cli.main import main
from edgesleep.montage.choice import choose_montage
from edgesleep.sources.files import mne_formats
from edgesleep.sources.files.opening import is_recording, open_recording
from tests.sources.files.damage import assert_read_or_refused, damaged
from tests.sources.files.edf_files import read_whole

LABELS = ["C4", "M1"]
VALUES_UV = np.random.default_rng(0).normal(0, 20, (2, 3100)).round(1)
START = datetime(2024, 3, 1, 23, 50)


def write_fif(folder, values_uv=VALUES_UV, labels=LABELS, types="eeg", bads=()):
    raw = mne.io.RawArray(values_uv * 1e-6, mne.create_info(labels, 100, types), 500, verbose=False)
    raw.set_meas_date(START.replace(tzinfo=timezone.utc))
    raw.info["bads"] = list(bads)
    raw.save(folder / "night_raw.fif", overwrite=True, verbose=False)
    return folder / "night_raw.fif"


def write_brainvision(folder, values_uv=VALUES_UV, markers="", encoding="utf-8", end="\n"):
    np.rint(values_uv.T * 10).astype("<i2").tofile(folder / "night.eeg")
    (folder / "night.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
        f"Mk1=New Segment,,1,1,0,20240301235000000000\n{markers}"
    )
    header = (
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        "DataFile=old name.eeg\nMarkerFile=night.vmrk\nDataFormat=BINARY\n"
        "DataOrientation=MULTIPLEXED\nNumberOfChannels=2\nSamplingInterval=10000\n"
        "[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\nCh1=C4,,0.1,µV\nCh2=M1,,0.0001,mV\n"
    )
    (folder / "night.vhdr").write_bytes(header.replace("\n", end).encode(encoding))
    return folder / "night.vhdr"


def write_eeglab(folder, values_uv=VALUES_UV, *, fdt=False, nested=False, compressed=False):
    locations = np.array([(label,) for label in LABELS], dtype=[("labels", object)])
    fields = {"data": values_uv.astype("<f4"), "nbchan": 2, "pnts": values_uv.shape[1]}
    fields |= {"trials": 1, "srate": 100, "xmin": 0, "chanlocs": locations, "event": []}
    if fdt:
        fields["data"].T.tofile(folder / "night.fdt")
        fields["data"] = "night.fdt"
    content = {"EEG": fields} if nested else fields
    savemat(folder / "night.set", content, appendmat=False, do_compression=compressed)
    return folder / "night.set"


WRITERS = {"FIF": write_fif, "BrainVision": write_brainvision, "EEGLAB": write_eeglab}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("name", [None, "night.txt", "night"])
def test_each_format_opens_by_its_content_in_microvolts(tmp_path, monkeypatch, kind, name):
    monkeypatch.setattr(mne_formats, "_BLOCK_VALUES", 999)
    path = WRITERS[kind](tmp_path)
    path = path.rename(tmp_path / name) if name else path
    recording = open_recording(path)
    assert is_recording(path) and recording.duration_s == 31 and not recording.notes_on([0, 1])
    assert recording.details()["format"] == kind
    for index in (0, 1):
        np.testing.assert_allclose(read_whole(recording, index), VALUES_UV[index], atol=1e-3)


@pytest.mark.parametrize("layout", ["fdt", "nested", "compressed", "fdt nested compressed"])
def test_eeglab_opens_however_it_was_saved(tmp_path, layout):
    path = write_eeglab(tmp_path, **dict.fromkeys(layout.split(), True))
    recording = open_recording(path.rename(path.with_suffix(".mat")))
    np.testing.assert_allclose(read_whole(recording, 1), VALUES_UV[1], atol=1e-3)
    assert [file.name for file in recording.data_files] == ["night.fdt"] * ("fdt" in layout)


def test_eeglab_that_must_be_loaded_whole_has_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(mne_formats, "MAX_LOADED_BYTES", 10_000)
    open_recording(write_eeglab(tmp_path))
    with pytest.raises(EdgesleepError, match="loaded whole"):
        open_recording(write_eeglab(tmp_path, compressed=True))


@pytest.mark.parametrize("kind", WRITERS)
def test_memory_does_not_grow_with_the_night(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(mne_formats, "_BLOCK_VALUES", 20_000)
    open_recording(WRITERS[kind](tmp_path))  # so that imports do not count
    values_uv = np.tile(VALUES_UV, 200)
    path = WRITERS[kind](tmp_path, values_uv)
    tracemalloc.start()
    recording = open_recording(path)
    tracemalloc.reset_peak()  # MNE 1.12 makes a time axis while it opens a file, and drops it
    samples = sum(len(chunk[0]) for chunk in recording.read([0]))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert samples == values_uv.shape[1] and peak_bytes < values_uv.nbytes / 2


@pytest.mark.parametrize(("encoding", "end"), [("cp1252", "\r\n"), ("utf-16", "\r")])
def test_a_brainvision_pause_keeps_its_time_in_any_encoding(tmp_path, encoding, end):
    markers = "Mk2=New Segment,,1001,1,0,20240301235015000000\n"
    recording = open_recording(write_brainvision(tmp_path, VALUES_UV, markers, encoding, end))
    expected_uv = np.insert(VALUES_UV[0], 1000, np.full(500, np.nan))
    np.testing.assert_allclose(read_whole(recording), expected_uv, atol=1e-3)
    assert (recording.start, recording.duration_s) == (START, 36)
    assert recording.channels[1].step_uv == pytest.approx(0.1)


def test_fif_gives_its_start_its_channel_types_and_its_bad_channels(tmp_path):
    labels, types = ["Fz", "Cz", "Pz", "A"], ["ecg", "eeg", "eeg", "eog"]
    recording = open_recording(
        write_fif(tmp_path, np.tile(VALUES_UV, (2, 1)), labels, types, ["Cz"])
    )
    montage = choose_montage(recording.channels, None, None, source="")
    assert (montage.eeg.plus, montage.eog.plus) == ((2,), (3,))
    assert recording.start == START.replace(second=5)


def test_unit_and_rate_override_the_file(tmp_path):
    recording = open_recording(write_fif(tmp_path, VALUES_UV * 1e6), unit="uV", rate_hz=200)
    np.testing.assert_allclose(read_whole(recording), VALUES_UV[0], atol=1e-3)
    assert (recording.duration_s, recording.channels[0].rate_hz) == (15.5, 200)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_command_opens_it_or_names_the_extra(tmp_path, monkeypatch, capsys, kind):
    path = WRITERS[kind](tmp_path)
    assert main(["replay", str(path), "--no-tui", "--csv", "-"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 2
    monkeypatch.setitem(sys.modules, "mne", None)
    with pytest.raises(EdgesleepError, match=rf"(?s){kind} format.*pip install.*\[(mne|eeglab)\]"):
        open_recording(path)


@settings(max_examples=40)
@given(st.data(), st.sampled_from(list(WRITERS)))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, drawn, kind):
    path = WRITERS[kind](tmp_path_factory.mktemp("damaged"), VALUES_UV[:, :50])
    path.write_bytes(drawn.draw(damaged(path.read_bytes())))
    assert_read_or_refused(path)

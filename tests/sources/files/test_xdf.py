import struct

import numpy as np
import pytest
import pyxdf
from hypothesis import given
from hypothesis import strategies as st

from edgesleep import EdgesleepError
from edgesleep.montage.choice import choose_montage
from edgesleep.sources.files.opening import open_recording
from tests.sources.files.damage import assert_read_or_refused, damaged
from tests.sources.files.edf_files import noise_uv, read_whole

BOUNDARY = b"\x01\x12\x05\x00" + bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
FORMATS = {"float32": "<f4", "double64": "<f8", "int8": "i1", "int16": "<i2", "int32": "<i4"}


def chunk(tag, stream, content):
    return struct.pack("<BIHI", 4, len(content) + 6, tag, stream) + content


def header(stream, labels, rate_hz=100, kind="EEG", unit="microvolts", form="float32", count=None):
    channels = "".join(f"<channel><label>{x}</label><unit>{unit}</unit></channel>" for x in labels)
    xml = (
        f"<info><name>s{stream}</name><type>{kind}</type><nominal_srate>{rate_hz}</nominal_srate>"
        f"<channel_count>{count or len(labels)}</channel_count>"
        f"<channel_format>{form}</channel_format><desc><channels>{channels}</channels></desc></info>"
    )
    return chunk(2, stream, xml.encode())


def samples(stream, values, first_s, rate_hz=100, form="float32", stamp_every=7):
    """`values` are (channels, samples). As in real files, most stamps are left out."""
    rows = [
        (b"\0" if i % stamp_every else struct.pack("<Bd", 8, first_s + i / rate_hz)) + row.tobytes()
        for i, row in enumerate(np.atleast_2d(values).T.astype(FORMATS[form]))
    ]
    return chunk(3, stream, struct.pack("<BI", 4, len(rows)) + b"".join(rows))


def clock_offset(stream, at_s, offset_s):
    return chunk(4, stream, struct.pack("<dd", at_s, offset_s))


def write_xdf(folder, *chunks):
    path = folder / "night.xdf"
    path.write_bytes(b"XDF:" + b"".join(chunks))
    return path


def test_a_real_file_matches_pyxdf_across_a_reset_of_the_senders_clock(data):
    path = data / "formats/xdf/clock_resets.xdf"
    theirs = pyxdf.load_xdf(path, dejitter_timestamps=False)[0][1]
    ours = read_whole(open_recording(path))
    true_s = theirs["time_stamps"] - theirs["time_stamps"][0]
    for index in range(0, len(true_s), 1000):
        found_s = np.flatnonzero(ours == theirs["time_series"][index, 0]) / 100
        assert np.abs(found_s - true_s[index]).min() < 1.5
    assert np.isnan(ours).sum() / 100 == pytest.approx(np.diff(true_s).max(), abs=2)


def test_streams_of_other_rates_and_clocks_lie_side_by_side(tmp_path):
    eeg_uv, eog_uv = noise_uv(70), noise_uv(40, 50, seed=1)
    path = write_xdf(
        tmp_path,
        header(1, ["C3"], kind="Impedance", unit="kohms"),
        header(2, ["C3"]),
        header(3, ["1"], 50, kind="EOG", unit="mV"),
        clock_offset(3, 9000, -8000),
        samples(1, noise_uv(90), 990),
        samples(2, eeg_uv, 1000),
        samples(3, eog_uv / 1000, 9020, 50),
    )
    recording = open_recording(path)
    montage = choose_montage(recording.channels, None, None, source="")
    assert montage.electrodes == (1, 2) and recording.duration_s == pytest.approx(70)
    chunks = list(recording.read([0, 1, 2]))
    assert [(len(c[1]), len(c[2])) for c in chunks] == [(3000, 1500), (3000, 1500), (1000, 500)]
    np.testing.assert_allclose(read_whole(recording, 0), noise_uv(90)[1000:8000], rtol=1e-6)
    np.testing.assert_allclose(read_whole(recording, 1), eeg_uv, rtol=1e-6)
    expected_uv = np.pad(eog_uv, (1000, 500), constant_values=np.nan)
    np.testing.assert_allclose(read_whole(recording, 2), expected_uv, rtol=1e-5)


def test_reading_goes_on_after_damage_with_the_loss_as_a_gap(tmp_path):
    parts = [samples(1, noise_uv(10, seed=n), 10 * n) for n in range(4)]
    content = (parts[0], b"\x07" + parts[1], BOUNDARY, parts[2], parts[3][:-5])
    recording = open_recording(write_xdf(tmp_path, header(1, ["Cz"]), *content))
    expected_uv = np.hstack([noise_uv(10), np.full(1000, np.nan), noise_uv(10, seed=2)])
    np.testing.assert_allclose(read_whole(recording), expected_uv, rtol=1e-6)
    assert any("truncated or damaged" in note for note in recording.notes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (header(1, ["Cz"]), "holds no samples"),
        (header(1, ["Cz"])[:30], "ends before its first stream"),
        (b"\x08" + b"\x7f" * 8 + b"\x03\x00", "ends before its first stream"),
        (header(1, ["Cz"], count=10**9), "the limit is 4096"),
        (header(1, ["Cz"], rate_hz=1e12), "not between 0 and 200,000"),
        (chunk(2, 1, b'<!DOCTYPE i [<!ENTITY a "8">]><info>&a;</info>'), "DTDForbidden"),
        (b"".join(header(n, ["Cz"]) for n in range(65)), "over 64 streams"),
    ],
    ids=["no samples", "cut", "huge chunk", "huge count", "huge rate", "entity", "many streams"],
)
def test_an_unusable_file_is_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(EdgesleepError, match=message):
        open_recording(write_xdf(tmp_path, content))


@given(
    form=st.sampled_from(sorted(FORMATS)),
    lengths=st.lists(st.integers(1, 300), min_size=1, max_size=5),
    stamp_every=st.integers(1, 400),
)
def test_any_chunking_and_number_format_reads_back(tmp_path_factory, form, lengths, stamp_every):
    edges = np.cumsum([0, *lengths])
    values = np.random.default_rng(0).integers(-128, 128, (2, edges[-1]))
    chunks = [
        samples(1, values[:, first:][:, :length], 5 + first / 100, 100, form, stamp_every)
        for first, length in zip(edges, lengths, strict=False)
    ]
    path = write_xdf(tmp_path_factory.getbasetemp(), header(1, "AB", form=form), *chunks)
    np.testing.assert_array_equal(read_whole(open_recording(path), 1), values[1])


@given(st.data())
def test_a_damaged_file_is_read_or_refused(data, tmp_path_factory, drawn):
    content = (data / "formats/xdf/minimal.xdf").read_bytes()
    path = tmp_path_factory.getbasetemp() / "damaged.xdf"
    path.write_bytes(drawn.draw(damaged(content)))
    assert_read_or_refused(path)


@pytest.mark.parametrize(("form", "gain"), [("int16", 0.1), ("float32", 1)])
def test_raw_counts_are_scaled_by_the_factor_in_the_header(tmp_path, form, gain):
    xml = header(1, ["Cz"], form=form)[11:]
    xml = xml.replace(b"</unit>", b"</unit><scaling_factor>0.100000</scaling_factor>")
    counts = np.rint(10 * noise_uv(5))
    path = write_xdf(tmp_path, chunk(2, 1, xml), samples(1, counts, 0, form=form))
    np.testing.assert_allclose(read_whole(open_recording(path)), gain * counts, rtol=1e-6)


def twin_header(stream, labels):
    """Another id for what stream 1 says of itself."""
    return chunk(2, stream, header(1, labels)[11:])


def test_a_stream_that_restarts_under_a_new_id_is_joined_with_its_gap(tmp_path):
    parts_uv = [noise_uv(40, seed=n) for n in range(3)]
    first = (header(1, ["Cz"]), samples(1, parts_uv[0], 1000))
    second = (twin_header(2, ["Cz"]), clock_offset(2, 5, 1045), samples(2, parts_uv[1], 5))
    third = (twin_header(3, ["Cz"]), samples(3, parts_uv[2], 1100))
    recording = open_recording(write_xdf(tmp_path, *first, *second, *third))
    gap = np.full(1000, np.nan)
    expected_uv = np.hstack([parts_uv[0], gap, parts_uv[1], gap, parts_uv[2]])
    np.testing.assert_allclose(read_whole(recording), expected_uv, rtol=1e-6)
    assert len(recording.channels) == 1 and "Its 3 parts are joined" in recording.notes[0]


def test_like_streams_that_run_at_once_are_not_joined(tmp_path):
    content = (samples(1, noise_uv(40), 0), samples(2, noise_uv(40, seed=1), 1))
    path = write_xdf(tmp_path, header(1, ["Cz"]), twin_header(2, ["Cz"]), *content)
    recording = open_recording(path)
    assert (len(recording.channels), recording.duration_s, recording.notes) == (2, 41, ())


def test_a_stream_that_comes_back_changed_is_said_to_cover_only_its_part(tmp_path):
    content = (samples(1, noise_uv(40), 0), samples(2, noise_uv(40), 50))
    path = write_xdf(tmp_path, header(1, ["Cz"]), twin_header(2, ["Fz"]), *content)
    assert "covers only 0 to 40 s of the 90 s" in open_recording(path).notes_on([0])[0]


def test_a_jump_in_a_stream_beside_the_eeg_is_told_once_if_it_is_used(tmp_path):
    eog_uv = noise_uv(20).reshape(2, -1)
    eog = (header(2, "LR", kind="EOG"), samples(2, eog_uv, 0), samples(2, eog_uv, -50))
    path = write_xdf(tmp_path, header(1, ["Cz"]), samples(1, noise_uv(20), 0), *eog)
    recording = open_recording(path)
    (note,) = recording.notes_on([0, 1, 2])
    assert "60 s back" in note and not recording.notes_on([0])

import itertools
from contextlib import closing
from datetime import datetime

import edfio
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from edgesleep.montage.derivations import Derivation, Montage
from edgesleep.nights.store import StoredNight, open_replayed_night
from edgesleep.nights.store.records import RecordCutter, RecordLayout
from edgesleep.running.night import RunningNight
from edgesleep.signals import Channel
from edgesleep.sources.files.opening import open_recording
from edgesleep.status import Status, Topic
from tests.nights.store.recorded import (
    CHANNELS,
    LIGHTS_OUT_S,
    MONTAGE,
    Heard,
    Monitor,
    pipeline,
    record,
    replayed,
    signal,
    stored_signal,
)

HALF_A_STEP_UV = 1 / 64


def verdicts(epochs):
    return [(epoch.index, epoch.stage, epoch.live_stage, epoch.quality) for epoch in epochs]


def test_epochs_come_back_as_they_were_reported(tmp_path):
    reported = record(tmp_path, signal(150)).heard.finals
    stored = StoredNight(tmp_path).epochs()
    assert len(stored) == 5 and stored == reported
    assert_array_equal([e.members for e in stored], [e.members for e in reported])


def test_a_night_says_where_it_came_from(tmp_path):
    channels = (Channel("Ohr links µ, a very long label", 100, "mV", (-1e3, 1e3)), CHANNELS[1])
    record(tmp_path, signal(5), channels=channels, driver="liblsl 1.17", profile="ada")
    info = StoredNight(tmp_path).info
    assert (info.source, info.driver, info.profile) == ("simulated", "liblsl 1.17", "ada")
    assert (info.channels, info.montage) == (channels, MONTAGE)
    assert info.zoned_start.timestamp() == LIGHTS_OUT_S and info.model.endswith(".onnx")


def test_only_the_owner_may_read_a_night(tmp_path):
    with closing(Monitor(tmp_path / "night")) as monitor:
        monitor.push(signal(31))
        paths = [tmp_path / "night", *(tmp_path / "night").iterdir()]
        assert len(paths) >= 3 and not any(path.stat().st_mode & 0o077 for path in paths)
    assert {path.name for path in paths[0].iterdir()} == {"night.sqlite", "signal.bdf"}


def test_gaps_survive_to_the_sample(tmp_path):
    samples_uv = signal(120)
    samples_uv[0, 3001] = samples_uv[1, :250] = samples_uv[:, 7000:8050] = np.nan
    record(tmp_path, samples_uv)
    night = StoredNight(tmp_path)
    from_the_file = np.concatenate([c[0] for c in open_recording(tmp_path).read([0])])
    for found_uv, row in ((stored_signal(night, 1), 1), (from_the_file, 0)):
        assert_allclose(found_uv, samples_uv[row], atol=HALF_A_STEP_UV * 1.01)
    assert np.isnan(night.spectra()).all(axis=1).tolist() == [False, False, True, False]


def test_edfio_and_mne_read_the_signal(tmp_path):
    samples_uv = signal(40)
    record(tmp_path, samples_uv)
    bdf = edfio.read_bdf(tmp_path / "signal.bdf")
    raw = mne.io.read_raw_bdf(tmp_path / "signal.bdf", verbose="error")
    assert list(bdf.labels) == raw.ch_names == ["EEG", "EOG"]
    assert bdf.startdate == datetime.fromtimestamp(LIGHTS_OUT_S).date()
    assert_allclose([s.data for s in bdf.signals], samples_uv, atol=HALF_A_STEP_UV * 1.01)
    assert_allclose(raw.get_data() * 1e6, samples_uv, atol=HALF_A_STEP_UV * 1.01)


@pytest.mark.parametrize(
    ("rate_hz", "gain", "offset_uv"),
    [(100, 1, 0), (250, 0.1, 50_000), (250.3, 1, 0), (1000 / 3, 1, -400_000), (199.987, 0.1, 0)],
)
def test_a_replay_gives_the_stages_of_the_night(tmp_path, rate_hz, gain, offset_uv):
    samples_uv = signal(1200.2, rate_hz) * gain + offset_uv
    samples_uv[:, round(400 * rate_hz) : round(470 * rate_hz)] = np.nan
    record(tmp_path, samples_uv, channels=(Channel("EEG", rate_hz), Channel("EOG", rate_hz)))
    night = StoredNight(tmp_path)
    assert len({epoch.stage for epoch in night.epochs()}) > 2
    assert_same_stages(replayed(night), night.epochs())


def assert_same_stages(found, expected):
    """Rounding to 24 bits may tip an epoch only where two stages were all but tied."""
    assert [e.quality for e in found] == [e.quality for e in expected]
    assert_allclose(
        [e.probabilities for e in found], [e.probabilities for e in expected], atol=0.02
    )


def test_a_replay_gives_the_stages_of_a_resumed_night(tmp_path):
    samples_uv = signal(1200)
    record(tmp_path, samples_uv[:, :50_050])
    second = record(tmp_path, samples_uv[:, 61_700:], after_s=617)
    night = StoredNight(tmp_path)
    assert verdicts(night.epochs()[19:]) == verdicts(second.heard.finals)
    assert_same_stages(replayed(night), night.epochs())


def test_a_replayed_night_keeps_the_chosen_channels_at_their_own_rates(tmp_path):
    channels = (Channel("unread", 1), Channel("SpO2", 0.1, "%"), Channel("EOG", 50), CHANNELS[0])
    staging, heard = pipeline(channels, Montage(Derivation((3,)), Derivation((2,)))), Heard()
    chunk = {1: np.arange(12, dtype=np.float32), 2: signal(120, 50)[1], 3: signal(120)[0]}
    writer = open_replayed_night(tmp_path, staging, source="a.edf", start=None, indices=[3, 2, 1])
    with closing(RunningNight(staging, [writer, heard])) as running:
        running.push(chunk)
    night = StoredNight(tmp_path)
    assert (night.info.channels, night.info.montage) == (channels[:0:-1], MONTAGE)
    assert_array_equal(stored_signal(night, 2), chunk[1])
    assert_same_stages(replayed(night), heard.finals)
    signals = edfio.read_bdf(tmp_path / "signal.bdf").signals
    assert [(s.sampling_frequency, s.physical_dimension) for s in signals][1:] == [
        (50, "uV"),
        (0.1, "%"),
    ]


@pytest.mark.parametrize(("duration_s", "epochs", "kept_s"), [(59.5, 1, 59), (60.5, 2, 60.5)])
def test_the_last_second_is_kept_unless_it_would_add_an_epoch(tmp_path, duration_s, epochs, kept_s):
    record(tmp_path, signal(duration_s))
    night = StoredNight(tmp_path)
    assert len(replayed(night)) == len(night.epochs()) == epochs
    assert np.isfinite(stored_signal(night)).sum() == kept_s * 100


def test_samples_beyond_the_range_are_clipped_with_a_warning(tmp_path):
    samples_uv = signal(61)
    samples_uv[0, 1000:1003] = 3e38, -1e9, np.inf
    statuses = record(tmp_path, samples_uv).heard.statuses
    assert_array_equal(stored_signal(StoredNight(tmp_path))[1000:1003], [250e3, -250e3, np.nan])
    assert ["clipped" in status.text for status in statuses].count(True) == 1


def test_clipping_in_a_nights_last_second_is_told_and_kept(tmp_path):
    samples_uv = signal(31)
    samples_uv[0, -1] = 1e9
    told = record(tmp_path, samples_uv).heard.statuses[-1]
    assert "clipped" in told.text and StoredNight(tmp_path).events()[-1].status == told


def test_any_span_of_signal_can_be_read(tmp_path):
    samples_uv = signal(20)
    record(tmp_path, samples_uv)
    padded_uv = np.pad(samples_uv[1], 2000, constant_values=np.nan)
    for start_s in (-15, -2.5, 3.25, 16, 25):
        expected_uv = padded_uv[round((20 + start_s) * 100) :][:800]
        assert_allclose(StoredNight(tmp_path).samples(start_s, 8)[1], expected_uv, atol=0.02)


def test_a_status_is_stored_once_with_its_signal_time(tmp_path):
    with closing(Monitor(tmp_path)) as monitor:
        monitor.push(signal(12.5))
        for text in ("Lost'); DROP TABLE events; --", "Lost'); DROP TABLE events; --", ""):
            monitor.night.statuses.report(Status(Topic.SOURCE, text, "fault"))
    events = StoredNight(tmp_path).events()
    assert [(e.at_s, e.status) for e in events] == [(12.5, s) for s in monitor.heard.statuses]
    assert StoredNight(tmp_path).events(1) == events[1:]


@given(st.floats(90, 2000))
def test_any_live_rate_fits_short_records(rate_hz):
    layout = RecordLayout.for_rates([rate_hz] * 2)
    assert layout.record_s <= 2.001 and len(f"{layout.record_s:.8g}") <= 8
    assert layout.counts[0] / layout.record_s == pytest.approx(rate_hz, rel=1e-6)


@given(st.lists(st.integers(0, 30), max_size=12))
def test_the_size_of_chunks_does_not_change_the_records(sizes):
    cutter, edges = RecordCutter(RecordLayout(1, (8, 4)), [0, 1], 0), np.cumsum([0, *sizes])
    records = []
    for start, end in itertools.pairwise(edges):
        cutter.push({0: np.arange(2 * start, 2 * end), 1: -np.arange(start, end)})
        records += cutter.cut().samples_uv.tolist()
    assert records == [
        [*range(8 * n, 8 * n + 8), *range(-4 * n, -4 * n - 4, -1)] for n in range(sum(sizes) // 4)
    ]

import json

import numpy as np
import pytest

from benchmarks import artefacts
from edgesleep.quality.advice import FAULTS
from edgesleep.quality.checks import Quality
from edgesleep.quality.electrodes import check_electrode
from edgesleep.signals import Channel
from tests.eeg import epoch_signals, simulated_eeg

CYTON = Channel("L1", 250)
TIMES_S = np.arange(1000) / 250
EEG_UV = np.random.default_rng(0).normal(scale=10, size=1000)


def state_of(raw_uv, channel=CYTON):
    return check_electrode(np.asarray(raw_uv, dtype=np.float32), channel)


def cyton_states(path, comments=5):
    columns = np.loadtxt(path, delimiter=",", skiprows=comments, usecols=range(1, 9), max_rows=2000)
    return [state_of(raw_uv[-1000:]).name for raw_uv in columns.T]


@pytest.mark.parametrize("scale", [1, 1 / 4.55])
def test_an_offset_a_drift_or_a_drivers_new_scale_is_no_fault(scale):
    assert state_of(scale * (EEG_UV + 60_000 + 500 * TIMES_S)).ok


@pytest.mark.parametrize(
    ("raw_uv", "name", "advice"),
    [
        (np.zeros(1000), "flat", "Plug the lead in"),
        (np.full(1000, -187_500), "railed", "skin contact"),
        (np.where(TIMES_S > 2, np.nan, EEG_UV), "missing", "amplifier is on"),
        (EEG_UV / 10 + 200 * np.sin(2 * np.pi * 50 * TIMES_S), "some hum", "141 µV"),
        (EEG_UV + 200 * np.sin(2 * np.pi * 60 * TIMES_S), "some hum", "ground"),
        (EEG_UV * 1e-6, "too small", "1,000,000 times"),
        (EEG_UV * 1e3, "too large", "1,000 times"),
        (EEG_UV * 50, "movement", "Lie still"),
        (EEG_UV[:100], "waiting", ""),
    ],
)
def test_each_fault_is_named_with_its_cure(raw_uv, name, advice):
    state = state_of(raw_uv)
    assert state.name == name
    assert advice in state.advice


def test_a_lost_sample_is_no_fault():
    assert state_of(np.where(TIMES_S == 2, np.nan, EEG_UV)).ok


def test_the_screen_keeps_to_the_pipelines_verdict_on_what_seconds_cannot_show():
    raw_uv = EEG_UV.astype(np.float32)
    assert check_electrode(raw_uv, CYTON, Quality.NOISE).name == "noise"
    assert check_electrode(raw_uv, CYTON, Quality.RAILED).ok  # it has been pressed on since


def test_every_fault_has_words():
    assert set(Quality) - set(FAULTS) == {Quality.OK, Quality.WARM_UP, Quality.MODEL_FAULT}
    assert max(len(quality.label) for quality in FAULTS) <= 10  # the room beside a trace


def test_a_quality_is_written_as_its_value_everywhere():
    quality = Quality.TOO_SMALL
    assert (
        f"{quality} {quality!s} {quality!r} {quality:>10}"
        == "too-small too-small 'too-small'  too-small"
    )
    assert json.dumps(quality) == '"too-small"' and np.array([quality]).tolist() == ["too-small"]


@pytest.mark.parametrize("rate_hz", [100, 128, 199.8, 250, 1000])
@pytest.mark.parametrize(
    ("gain", "hum_uv"), [(1, 0), (1, 20), (1, 200), (0, 0), (1e-3, 0), (1e3, 0), (np.nan, 0)]
)
def test_the_screen_and_the_pipeline_give_an_electrode_the_same_quality(rate_hz, gain, hum_uv):
    (eeg_uv,) = simulated_eeg(1, rate_hz)
    raw_uv = np.float32(gain * eeg_uv + artefacts.sine(len(eeg_uv), rate_hz, 60, hum_uv))
    (signal,) = epoch_signals(raw_uv, rate_hz)
    assert state_of(raw_uv, Channel("EEG", rate_hz)).quality is signal.electrodes[0]


@pytest.mark.parametrize("rate_hz", [0.5, 1, 25, 32, 100_000])
def test_a_channel_at_any_rate_can_be_checked(rate_hz):
    raw_uv = np.random.default_rng(0).normal(0, 100, round(16 * rate_hz))
    assert state_of(raw_uv, Channel("X", rate_hz)).ok


def test_the_unplugged_inputs_of_a_real_cyton_are_flat(data):
    states = cyton_states(data / "formats/streams/openbci_gui_2016_flat_channels.txt")
    assert [state == "flat" for state in states] == [True, False, *[True] * 6]


def test_a_real_cyton_is_railed_at_full_scale_and_not_by_its_usual_offset(data):
    assert cyton_states(data / "formats/streams/openbci_gui_2016_railed.txt")[7] == "railed"
    assert "railed" not in cyton_states(data / "formats/streams/openbci_gui_v6.txt")


def test_a_real_muse_that_clips_is_not_called_fine(data):
    path = data / "formats/streams/muse2016_clipping.csv"
    raw_uv = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1, max_rows=1024)
    assert state_of(raw_uv, Channel("TP9", 256)).advice

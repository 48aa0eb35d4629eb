import numpy as np
import pytest

from edgesleep.quality.checks import Quality
from edgesleep.quality.electrodes import STATES, check_electrode
from edgesleep.signals import Channel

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
        (np.where(TIMES_S > 2, np.nan, EEG_UV), "no signal", "amplifier is on"),
        (EEG_UV + 200 * np.sin(2 * np.pi * 50 * TIMES_S), "mains hum", "141 µV"),
        (EEG_UV + 200 * np.sin(2 * np.pi * 60 * TIMES_S), "mains hum", "ground"),
        (EEG_UV * 1e-6, "too small", "1,000,000 times"),
        (EEG_UV * 1e3, "too large", "1,000 times"),
        (EEG_UV * 50, "noisy", "lie still"),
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
    assert check_electrode(raw_uv, CYTON, Quality.NOISE).name == "no EEG"
    assert check_electrode(raw_uv, CYTON, Quality.RAILED).ok  # it has been pressed on since


def test_every_quality_has_words():
    assert set(STATES) == set(Quality)
    assert max(len(state.name) for state in STATES.values()) <= 9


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

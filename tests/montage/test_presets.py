import numpy as np
import pytest

from edgesleep.errors import EdgesleepError
from edgesleep.montage.choice import choose_montage
from edgesleep.montage.presets import apply_preset, preset_hint
from edgesleep.quality.epochs import EpochCutter
from edgesleep.signals import Channel
from tests.eeg import simulated_eeg

DAISY = [f"Ch{number}" for number in range(1, 17)]
KIT = [
    "L1",
    "L2",
    "L4",
    "L5",
    "L7",
    "L8",
    "L9",
    "L10",
    "R1",
    "R2",
    "R4",
    "R5",
    "R7",
    "R8",
    "R9",
    "R10",
]
LEFT_FIRST = (tuple(range(8)), tuple(range(8, 16))), ((0,), (8,))


def channels_of(labels):
    return [Channel(label, 125) for label in labels]


def rig(name, labels):
    found = apply_preset(name, channels_of(labels))
    montage = choose_montage(found.channels, found.preset.eeg, found.preset.eog, source="rig")
    return found.channels, montage


@pytest.mark.parametrize(
    ("name", "labels", "eeg", "eog"),
    [
        ("ceegrid", DAISY, (tuple(range(8, 16)), tuple(range(8))), ((8,), (0,))),
        ("ceegrid-openbci", DAISY, *LEFT_FIRST),
        ("ceegrid", KIT, *LEFT_FIRST),
        ("ceegrid", [f"{label[0]}{label[1:]:0>2}" for label in KIT], *LEFT_FIRST),
        (
            "muse",
            ["Delta_TP9", "RAW_TP9", "RAW_AF7", "RAW_AF8", "RAW_TP10"],
            ((1, 4), ()),
            ((2,), (3,)),
        ),
        ("in-ear", DAISY[:8], ((0,), (1,)), None),
        ("in-ear", ["aux", "r", "l"], ((2,), (1,)), None),
        ("muse", ["TP9", "AF7", "AF8", "TP10", "Right AUX"], ((0, 3), ()), ((1,), (2,))),
        ("openearable", ["ExG"], ((0,), ()), None),
    ],
)
def test_a_preset_finds_its_electrodes_by_label_or_else_by_input(name, labels, eeg, eog):
    _, montage = rig(name, labels)
    assert (montage.eeg.plus, montage.eeg.minus) == eeg
    assert (montage.eog and (montage.eog.plus, montage.eog.minus)) == eog


def test_the_kits_inputs_get_the_makers_labels_and_the_user_is_told():
    found = apply_preset("ceegrid-openbci", channels_of(DAISY))
    assert [channel.label for channel in found.channels] == KIT
    assert "Ch3 is L4" in found.notes[0]


def test_labels_that_match_a_preset_get_a_hint_of_it():
    assert "--preset muse" in preset_hint(channels_of(["TP9", "AF7", "AF8", "TP10", "Right AUX"]))
    assert "--preset ceegrid-openbci" in preset_hint(channels_of(KIT))
    assert preset_hint(channels_of(DAISY)) is None


def test_a_preset_that_does_not_fit_the_source_is_refused():
    with pytest.raises(EdgesleepError, match="needs 16 channels"):
        rig("ceegrid", DAISY[:8])
    with pytest.raises(EdgesleepError, match="but not R8, L8"):
        rig("ceegrid", [f"{side}{n}" for side in "LR" for n in (*range(1, 8), 9)])


def test_a_dead_electrode_drops_out_of_its_ear_and_a_long_loss_costs_one_epoch():
    channels, montage = rig("ceegrid", DAISY)
    samples = simulated_eeg(3, 125, channels=16)
    samples[3], samples[12] = 187_500, 0
    samples[:, 5000:6000] = np.nan
    epochs = EpochCutter(channels, montage).push(samples)
    assert [epoch.eeg.quality.value for epoch in epochs] == ["ok", "missing", "ok"]

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgesleep import EdgesleepError
from edgesleep.montage.derivations import Derivation, Montage, parse_derivation
from edgesleep.quality.epochs import EpochCutter
from edgesleep.signals import Channel
from tests.eeg import epoch_signals, simulated_eeg

LABELS = ["L1", "L2", "R1", "R2", "C3", "M2", "C3-M2", "EEG Fpz-Cz", "1"]


def parse(spec, labels=LABELS):
    return parse_derivation(spec, [Channel(x, 100) for x in labels], option="--eeg", source="x.edf")


@pytest.mark.parametrize(
    ("spec", "plus", "minus"),
    [
        ("2", (2,), ()),
        ("1", (8,), ()),
        ("l1-r1", (0,), (2,)),
        ("C3-M2", (6,), ()),
        ("Fpz-Cz", (7,), ()),
        ("EEG Fpz-Cz - M2", (7,), (5,)),
        ("mean(L1, L2)-mean(R1,R2)", (0, 1), (2, 3)),
    ],
)
def test_a_spec_names_channels_and_a_label_that_exists_wins(spec, plus, minus):
    assert parse(spec) == Derivation(plus, minus)


@pytest.mark.parametrize(
    ("spec", "labels", "message"),
    [
        ("C3", ["C3-M2", "EOG"], 'no channel "C3". Closest: "C3-M2"'),
        ("mean(L1,L9)-R1", LABELS, 'no channel "L9"'),
        ("9", LABELS, 'no channel "9"'),
        ("L1-L1", LABELS, "always zero"),
        ("A", ["A", "A"], "Channels 0 and 1"),
        ("A-B-C", ["A", "B-C", "A-B", "C"], "could mean"),
    ],
)
def test_a_spec_that_is_wrong_or_ambiguous_is_explained(spec, labels, message):
    with pytest.raises(EdgesleepError, match=message):
        parse(spec, labels)


@given(st.lists(st.sampled_from([*LABELS, "-", "mean(", ")", ",", " ", "²", "0"])).map("".join))
def test_any_spec_gives_real_channels_or_a_message(spec):
    try:
        electrodes = parse(spec).electrodes
    except EdgesleepError as error:
        assert "--eeg" in str(error)
    else:
        assert electrodes and set(electrodes) <= set(range(len(LABELS)))


def test_a_dead_electrode_drops_out_of_a_mean():
    samples_uv = simulated_eeg(1, channels=3)
    samples_uv[1] = 187_500
    cutter = EpochCutter([Channel(x, 100) for x in "ABC"], Montage(Derivation((0, 1), (2,))))
    (signal,), (expected,) = cutter.push(samples_uv), epoch_signals(samples_uv[0] - samples_uv[2])
    np.testing.assert_allclose(signal.eeg.samples_uv, expected.eeg.samples_uv, atol=1e-3)


@pytest.mark.parametrize(("rates_hz", "message"), [((50, 50), "50 Hz"), ((100, 200), "one rate")])
def test_rates_that_cannot_be_staged_are_refused(rates_hz, message):
    with pytest.raises(EdgesleepError, match=message):
        EpochCutter([Channel("A", hz) for hz in rates_hz], Montage(Derivation((0,), (1,))))

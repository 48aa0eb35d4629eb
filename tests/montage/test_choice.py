import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgesleep import EdgesleepError
from edgesleep.montage.choice import choose_montage
from edgesleep.signals import Channel
from edgesleep.sources.files.opening import open_recording

NEVER = ["C3-M2 (Imp)", "C4 Impédance", "ECG", "EEG EKG1-REF", "Status", "EMG Chin", "Right AUX"]


def chosen(channels, eeg=None, eog=None):
    if isinstance(channels, str):
        channels = [Channel(label, 200) for label in channels.split("|")]
    montage = choose_montage(channels, eeg, eog, source="the file")
    return montage.eeg.describe(channels), montage.eog and montage.eog.describe(channels)


@pytest.mark.parametrize(
    ("labels", "eeg", "eog"),
    [
        ("EEG Pz-Oz|EEG Fpz-Cz|EOG horizontal|EMG submental", "EEG Fpz-Cz", "EOG horizontal"),
        ("EEG O2-M1|EEG C3-M2|EOG E1-M2|EOG E2-M2", "EEG C3-M2", "EOG E1-M2 - EOG E2-M2"),
        ("Lefteye|RightEye|EMG|C3A2|C4A1|ECG", "C4A1", "Lefteye - RightEye"),
        ("SaO2|EEG(sec)|ECG|EOG(L)|EOG(R)", "EEG(sec)", "EOG(L) - EOG(R)"),
        ("ROC-LOC|Fp2-F4|F4-C4|C4-P4|C4-A1|EMG1-EMG2", "C4-A1", "ROC-LOC"),
        ("ROC-A1|LOC-A2|O1-A2|F3-A2", "F3-A2", "LOC-A2 - ROC-A1"),
        ("EOG-R|EOG-L|EEG1_Off|EEG1", "EEG1", "EOG-L - EOG-R"),
        ("EOG droit|EOG gauche|Menton|EEG C3−A2", "EEG C3−A2", "EOG gauche - EOG droit"),
        ("EEG LOC-A2|EEG O1-A2", "EEG O1-A2", "EEG LOC-A2"),
        ("VEOG|HEOG|Fp1", "Fp1", "HEOG"),
        ("VEOG|Fp1", "Fp1", None),
        ("LVEOG|UVEOG|EOG upper|EOG down|Fp1", "Fp1", None),
        ("RHEOG|LHEOG|Fp1", "Fp1", "LHEOG - RHEOG"),
        ("EOG L up|EOG R down|Fp1", "Fp1", "EOG L up - EOG R down"),
        ("EyeGaze X|Eye pupil|Eye blink|Fp1", "Fp1", None),
        ("EEG C3-01|EEG 02-A1", "EEG 02-A1", None),
        # Referential channels are made into a derivation.
        ("C3|O1|A1|A2", "C3 - A2", None),
        ("EEG A1-REF|EEG C4-REF|EEG O2-REF", "EEG C4-REF - EEG A1-REF", None),
        ("C4-M1|Cz-M1|Fpz-M1", "Fpz-M1 - Cz-M1", None),
        ("C4|M1|C3-M2", "C3-M2", None),
        ("EEG C4-Ref|POL $A1|POL E", "EEG C4-Ref", None),
        ("P3|M2", "P3 - M2", None),
        ("TP9|AF7|AF8|TP10|Right AUX", "AF7 - TP10", None),
        ("C4-Avg|M1-Avg", "C4-Avg - M1-Avg", None),
        ("C4-Avg|C4|M1", "C4 - M1", None),
        ("C4-M12|M1", "C4-M12", None),
        # A label with an unknown suffix gives way to the plain one.
        ("C4 Res|M1 Res|EEG C4-REF|EEG M1-REF", "EEG C4-REF - EEG M1-REF", None),
        ("C4-M1 Z|HEOG Z|C4-M1|HEOG", "C4-M1", "HEOG"),
        ("L1 Z|R1 Z|L1|R1", "L1 - R1", None),
        ("EEG1 Z|EEG1", "EEG1", None),
        ("C4-M1 Z|O1-M2", "C4-M1 Z", None),
        ("EEG(sec)|EEG", "EEG(sec)", None),
        # A cap that counts its electrodes names no sites.
        ("E1|E2|E3|E10|E11", "E1", None),
        ("EEG E1|EEG E2|EEG E10", "EEG E1", None),
        ("A1|A2|A10|B1|C3|C4|C32|EXG1|Status", "A1", None),
        ("A1|A2|A10|C4|Cz", "C4 - Cz", None),
        # Around and in the ears.
        ("RB|RT|LB|LT|ELE", "mean(LB,LT) - mean(RB,RT)", None),
        ("ELA|ELB1|ERA|ERI|EOGl|EOGr", "mean(ELA,ELB1) - mean(ERA,ERI)", "EOGl - EOGr"),
        ("Right ear|Left ear", "Left ear - Right ear", None),
        ("L1|L2|L1-R1", "L1-R1", None),
        ("ELA|ELE|ELI", "ELA - ELI", None),
        # Without a site, the first input.
        ("Ch1|Ch2", "Ch1", None),
        ("Timestamp|EXG Channel 0|Accel Channel 0", "EXG Channel 0", None),
        ("", "0", None),
        ("my electrode", "my electrode", None),
    ],
)
def test_the_choice_on_montages_as_recorders_spell_them(labels, eeg, eog):
    assert chosen(labels) == (eeg, eog)


@pytest.mark.parametrize(
    ("pattern", "eeg", "eog"),
    [
        ("ds004348/**/*_channels.tsv", "C4 - A1", "LOC - ROC"),
        ("ds005207/**/*PSG_channels.tsv", "C4:A1", "EOG2:EOG1"),
        (
            "ds005207/**/*Grid_channels.tsv",
            "mean(L8,L7,L6,L5,L4A,L4B,L4,L3,L2,L1) - mean(R8,R7,R6,R5,R4)",
            None,
        ),
        ("ds005555/sub-100/**/*_channels.tsv", "HB_1", None),
        ("ds005555/**/*psg_channels.tsv", "PSG_C3", "PSG_EOG"),
    ],
)
def test_the_choice_on_the_montages_of_public_studies(data, pattern, eeg, eog):
    (path,) = (data / "formats/bids").glob(pattern)
    rows = csv.DictReader(path.read_text("utf-8-sig").splitlines(), delimiter="\t")
    assert chosen([Channel(row["name"], 200, row["units"]) for row in rows]) == (eeg, eog)


@pytest.mark.parametrize(
    ("name", "eeg", "eog"),
    [
        ("edf/nox_a1_psg_90_signals.edf", "C4-M1", "E1 - E2"),
        ("edf/biosemi_24bit.bdf", "Fpz - Cz", "LEOG - REOG"),
        ("edf/c3_c4_status.bdf", "C4 - Cz", None),
        ("streams/openbci_gui_2016_flat_channels.txt", "EXG Channel 1", None),
    ],
)
def test_the_choice_on_real_files(data, name, eeg, eog):
    assert chosen(open_recording(data / "formats" / name).channels) == (eeg, eog)


@pytest.mark.parametrize("labels", [*NEVER, "LOC|ROC", "O2 Sat|Sp O2", "Flow|Kanal X", "ЭКГ|ЭМГ"])
def test_without_eeg_nothing_else_is_taken_in_its_place(labels):
    with pytest.raises(EdgesleepError, match=r"(?s)No channel of the file looks like EEG.*--eeg"):
        chosen(labels)


def test_a_unit_or_a_rate_rules_out_a_label_that_looks_right():
    channels = [Channel("C4-M1", 200, "kOhm"), Channel("C3-M2", 1), Channel("O1-M2", 200, "")]
    assert chosen(channels) == ("O1-M2", None)


def test_a_derivation_never_mixes_rates():
    rates_hz = {"C4": 200, "M1": 100, "LOC": 50, "ROC": 100}
    assert chosen([Channel(*pair) for pair in rates_hz.items()]) == ("C4", "LOC")


def test_what_the_user_gives_wins():
    assert chosen("C4-M1|ECG|LOC|ROC", eeg="ECG", eog="none") == ("ECG", None)
    assert chosen("C4-M1|ECG|LOC|ROC", eog="ROC") == ("C4-M1", "ROC")


@given(st.permutations([*NEVER, "O1", "C4", "M1", "E1", "E2", "1", "2"]))
def test_the_order_of_the_channels_does_not_matter(labels):
    assert chosen("|".join(labels)) == ("C4 - M1", "E1 - E2")


@given(st.lists(st.text("EOGCFMALRz12 -:(é", max_size=8), max_size=5))
def test_any_labels_give_a_montage_or_a_refusal(labels):
    channels = [Channel(label, 200) for label in labels]
    try:
        eeg = choose_montage(channels, None, None, source="the file").eeg
    except EdgesleepError as error:
        assert "--eeg" in str(error)
    else:
        assert eeg.plus and not set(eeg.plus) & set(eeg.minus)

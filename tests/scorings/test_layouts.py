"""One night, as each tool and each kind of user writes it."""

import json

import pytest

from edgesleep.scorings import align
from tests.scorings.samples import NIGHT, START, read, recording, rows, stages

REMLOGIC = "SLEEP-S0,SLEEP-S1,SLEEP-S2,SLEEP-S4,SLEEP-REM"
PREAMBLE = "Patient:\tN 3\nRecording Date:\t31/01/2024\n\nEvents Included:\nMCAP-A1\n"
PREAMBLE += REMLOGIC.replace(",", "\n") + "\n\nScorer Time:\t02/01/24 - 09:00:00\n\n"
DOMINO = "Signal ID: SchlafProfil\\profil\nStart Time: 1/31/2024 11:58:00 PM\nUnit: \n"
DOMINO += "Signal Type: Discret\nEvents list: N4,N3,N2,N1,REM,Wake,Movement\nRate: 30 s\n\n"
RUNS = [(0, 60, "W"), (60, 90, "N1"), (90, 180, "N2"), (180, 240, "N3"), (240, 270, "N2")]
RUNS += [(270, 330, "REM"), (330, 360, "W")]


def runs(template):
    return "".join(template.format(a=a, b=b, length=b - a, stage=s) + "\n" for a, b, s in RUNS)


BY_CLOCK = {
    "RemLogic": f"RemLogic Event Export\n{PREAMBLE}"
    "Sleep Stage\tPosition\tTime [hh:mm:ss]\tEvent\tDuration[s]\tLocation\n"
    "W\tLeft\t23:57:41\tMCAP-A1\t6\tEEG-Fp2-F4\n"
    + rows("S2\tUnknown Position\t{at:%H:%M:%S}\t{stage}\t30\tROC-LOC", REMLOGIC),
    "RemLogic with dots": "Time [hh:mm:ss]\tEvent\tDuration [s]\n"
    + rows("{at:%H.%M.%S}\t{stage}\t30", REMLOGIC),
    "Dreem text": f"{PREAMBLE}Sleep Stage\tTime [hh:mm:ss]\tEvent\tDuration[s]\n"
    + rows("{stage}\t{at:%H:%M:%S}\t{stage}\t30", REMLOGIC),
    "Domino": DOMINO + rows("{at:%d.%m.%Y %H:%M:%S},000; {stage}", "Wake,N1,N2,N4,Rem"),
    "Domino without dates": DOMINO + rows("{at:%H:%M:%S},000; {stage}", "Wake,N1,N2,N3,REM"),
    "Noxturnal": "Start Time,End Time,Event,Duration,\n[],[],[],[s],\n"
    + rows("{at:%m/%d/%Y %I:%M:%S %p},{until:%m/%d/%Y %I:%M:%S %p},{stage},30,"),
    "month names": "Start;End;Stage\n" + rows("{at:%d %b %Y %H:%M:%S};{until:%X};{stage}"),
    "ISO": "timestamp,stage\n" + rows("{at:%Y-%m-%dT%H:%M:%S}.000+01:00,{stage}"),
    "a date column": "Date,Time,Stage\n" + rows("{at:%d.%m.%y},{at:%H:%M:%S},{stage}"),
    "a date that never moves": rows("31/01/2024 {at:%H:%M:%S}\t{stage}"),
    "spaces": rows("{at:%Y-%m-%d %H:%M:%S} {stage}"),
    "epochs and clock": "Epoch,Start Time,Sleep Stage\n" + rows("{page},{at:%H:%M:%S},{stage}"),
    "Luna by clock": rows("{stage}\t{at:%H:%M:%S}\t+30"),
}
BY_ONSET = {
    "a label a line": rows("{stage}", "wake,NREM1,NREM 2,Stage 3,r"),
    "one line": NIGHT.replace(" ", ", "),
    "a title": "Night 1, scored in March\n\nstage\n" + rows("{stage}"),
    "digits among letters": rows("{stage}", "W,1,2,4,R"),
    "our own": "epoch,onset_s,stage\n" + rows("{epoch},{onset},{stage}"),
    "pandas": ",Stage\n" + rows("{epoch},{stage}"),
    "a hint for Excel": "sep=,\n0\n" + rows("{stage}"),
    "R": '"onset" "stage"\n' + rows('"{page}" {onset} "{stage}"'),
    "numpy": "# onset,stage\n" + rows("{onset:.18e},{stage}"),
    "epochs from 1": "Epoch;Stadium\n" + rows("{page};{stage}", "Wach,S1,S2,S3,REM"),
    "bare epochs": rows("{page} {stage}"),
    "stage before epoch": rows("{stage},{page}"),
    "stage before onset": rows("{stage},{onset}"),
    "milliseconds": "onset (ms),stage\n" + rows("{onset}000,{stage}"),
    "decimal commas": "Beginn;Dauer;Ereignis\n" + rows("{onset},0;30,0;{stage}"),
    "markers of one sample": "onset\tduration\tvalue\n" + rows("{onset}\t0.004\t{stage}"),
    "a stopwatch": "time,stage\n" + rows("{at:%X},{stage}", start=START.replace(hour=0, minute=0)),
    "HMC": "Date, Time, Recording onset, Duration, Annotation, Linked channel\n"
    "31.01.24, 23.58.03, 3.5, 0, Lights off, EEG F4-A1\n"
    + rows("{at:%d.%m.%y}, {at:%H.%M.%S}, {onset}, 30, Sleep stage {stage}, ", "W,N1,N2,N3,R"),
    "runs": "onset\tduration\ttrial_type\n" + runs("{a}\t{length}\t{stage}"),
    "bare runs": runs("{a} {length} {stage}"),
    "bare starts and stops": runs("{stage},{a},{b}"),
    "lengths alone": "stage,duration\n" + runs("{stage},{length}"),
    "changes alone": runs("{a} Sleep stage {stage}"),
    "changes among events": "onset,event\n0,Lights off\n" + runs("{a},{stage}") + "341,Cough\n",
    "an artefact in a stage": "start,stop,label\n95,99,Artefact\n" + runs("{a},{b},{stage}"),
    "Visbrain": "*Duration_sec\t360.0\n*Datafile\tnight.edf\n" + runs("{stage}\t{b}.004"),
    "Visbrain without metadata": runs("{stage}\t{b}.0"),
    "Luna": "# W | wake\nclass\tinstance\tchannel\tstart\tstop\tmeta\n"
    + runs("{stage}\t.\t.\t{a}\t{b}\t."),
    "Luna in mixed notation": "W e:1 e:2\nN1 . e:3 .\nN2 . . 0+00:01:30 +90 .\nN3 180 ...\n"
    "N2 240 270\nR e:10 e:11\nwake e:12:30 .\narousal 100 103\n",
    "Profusion": "<CMPStudyConfig><EpochLength>30</EpochLength><ScoredEvents/><SleepStages>"
    + rows("<SleepStage>{stage}</SleepStage>", "0,1,2,4,5")
    + "</SleepStages></CMPStudyConfig>",
    "NSRR": "<PSGAnnotation><ScoredEvents>"
    + rows(
        "<ScoredEvent><EventConcept>{stage}</EventConcept><Start>{onset}</Start>"
        "<Duration>30</Duration></ScoredEvent>",
        "Wake|0,Stage 1 sleep|1,Stage 2 sleep|2,Stage 3 sleep|3,REM sleep|5",
    )
    + "</ScoredEvents></PSGAnnotation>",
    "JSON names": json.dumps(NIGHT.split()),
    "JSON columns": json.dumps({"freq": "30s", "values": NIGHT.split()}),
    "pandas columns": json.dumps({"stage": dict(enumerate(NIGHT.split()))}),
    "pandas index": json.dumps({i: {"stage": s} for i, s in enumerate(NIGHT.split())}),
    "pandas split": json.dumps({"columns": ["start", "end", "stage"], "index": [], "data": RUNS}),
    "runs in epochs": "values,start (epochs),length (epochs)\n"
    + "".join(f"{stage},{a // 30},{(b - a) // 30}\n" for a, b, stage in RUNS),
    "older names": rows("{stage}", "AWA,Stage I,Stage II,Stage IV,Paradoxical sleep"),
    "one subject": "subject,stage\n" + rows("s01,{stage}"),
    "JSON runs": json.dumps({"rows": [{"start": a, "end": b, "stage": s} for a, b, s in RUNS]}),
}


@pytest.mark.parametrize("layout", BY_ONSET)
def test_a_layout_with_onsets_gives_the_night(tmp_path, layout):
    scoring = read(tmp_path, BY_ONSET[layout])
    assert stages(scoring.labels()) == NIGHT
    assert stages(align(scoring, recording(12, START)).labels) == NIGHT


@pytest.mark.parametrize("layout", BY_CLOCK)
def test_a_layout_with_clock_times_is_placed_by_them_across_midnight(tmp_path, layout):
    scoring = read(tmp_path, BY_CLOCK[layout])
    assert stages(scoring.labels()) == NIGHT
    a_minute_earlier = recording(15, START.replace(minute=57))
    assert stages(align(scoring, a_minute_earlier).labels) == f"? ? {NIGHT} ?"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends_change_nothing(tmp_path, encoding, line_end):
    text = "Début;Événement\n" + rows("{onset};{stage}", "Éveil,N1,N2,N3,REM")
    assert stages(read(tmp_path, text.replace("\n", line_end).encode(encoding)).labels()) == NIGHT


def test_visbrain_seconds_take_their_coding_and_length_from_the_description(tmp_path):
    (tmp_path / "night_description.txt").write_text("time 1.0\nW 0\nN1 1\nN2 2\nN3 3\nREM 4\n")
    assert stages(read(tmp_path, "0\n" * 60 + "4\n" * 40 + "2\n" * 20).labels()) == "W W REM N2"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time,stage\n22:00:00,W\n22:00:30,W\n22:01:00,W\n22:02:00,N2\n", "W W W ? N2"),
        ("epoch,stage\n1,W\n2,W\n3,W\n5,N2\n", "W W W ? N2"),
        ("onset,duration,stage\n60,30,W\n120,30,N2\n", "? ? W ? N2"),
        ('stage\nW\n""\nN2\n', "W ? N2"),
        ("0,W\n30,?\n60,W\n90,?\n120,W\n", "W ? W ? W"),
        ("W\n#N/A\nN2\n", "W ? N2"),
        ("?\nL\nW\nMT\n", "? ? W ?"),
    ],
)
def test_an_epoch_without_a_stage_keeps_its_place(tmp_path, text, expected):
    assert stages(read(tmp_path, text).labels()) == expected


@pytest.mark.parametrize(
    ("text", "note"), [("W\nW\n\nN1\n", "Blank"), ("Tuesday\nW\nW\nN1\n", "title")]
)
def test_a_line_that_is_not_taken_for_an_epoch_is_told(tmp_path, text, note):
    scoring = read(tmp_path, text)
    assert stages(scoring.labels()) == "W W N1"
    assert note in scoring.notes[0]


@pytest.mark.parametrize("after", ["02:00:00", "04:00:00"])
def test_a_change_of_the_clocks_moves_no_epoch(tmp_path, after):
    scoring = read(tmp_path, f"02:58:30,W\n02:59:00,W\n02:59:30,W\n{after},N2\n{after[:6]}30,N3\n")
    assert stages(scoring.labels()) == "W W W N2 N3"
    assert "daylight saving" in scoring.notes[0]

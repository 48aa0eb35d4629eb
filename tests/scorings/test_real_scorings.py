"""Each real scoring gives the counts that its index lists."""

import csv
import re
from collections import Counter

import pytest

from edgesleep.errors import EdgesleepError
from edgesleep.scorings import NoStages, read_scoring
from edgesleep.stages import stage_of

RK = {"W": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "R": "REM", "?": "?"}
RK = {"Movement time": "?", **{f"Sleep stage {code}": stage for code, stage in RK.items()}}
AASM = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "REM", "-1": "?", "-2": "?", "8": "?"}
EESM = {"1": "W", "2": "REM", "3": "N1", "4": "N2", "5": "N3", "6": "?"}
UCDDB = {"0": "W", "1": "REM", "2": "N1", "3": "N2", "4": "N3", "5": "N3"}
WORDS = {"W": "W", "Éveil": "W", "N1": "N1", "N2": "N2", "N3": "N3", "R": "REM", "REM": "REM"}


@pytest.fixture(scope="module")
def index(data):
    with (data / "formats/INDEX.tsv").open(encoding="utf-8") as file:
        rows = csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
        return {row["file"]: row["expected"] for row in rows}


def listed_counts(expected, after, meanings):
    counts = Counter()
    for code, count in re.findall(r" ([^,=]+)=(\d+)", expected.split(after)[1].split(";")[0]):
        counts[meanings[code]] += int(count)
    return counts


def counts_of(scoring):
    return Counter(map(stage_of, scoring.labels()))


@pytest.mark.parametrize(
    ("pattern", "after", "meanings", "options"),
    [
        ("sleepedf/*df", "30 s epochs:", RK, {}),
        ("yasa/data_full*", "epochs:", AASM, {}),
        ("yasa/sub-02*", "epochs:", WORDS, {}),
        ("ucddb/*", "epochs:", UCDDB, {"coding": "ucddb"}),
        ("dreem/*", "epochs:", AASM, {}),
        ("four_columns.txt", "first column", WORDS, {"column": "1"}),
        ("*coring_events.tsv", "staging:", EESM, {}),
        ("*acq-psg_events.tsv", "stage_hum:", AASM, {"coding": "ds005555"}),
        ("*acq-psg_events.tsv", "stage_ai:", AASM, {"coding": "yasa", "column": "stage_ai"}),
        ("*headband_events.tsv", "stage_ai:", AASM, {"coding": "yasa"}),
    ],
)
def test_a_scoring_has_its_listed_epochs(data, index, pattern, after, meanings, options):
    paths = list((data / "formats").rglob(pattern))
    assert paths
    for path in paths:
        expected = listed_counts(index[str(path.relative_to(data / "formats"))], after, meanings)
        found = counts_of(scoring := read_scoring(path, **options))
        found["?"] -= round(scoring.spans[0].onset_s / 30)  # the epochs before it starts
        assert found == expected


def test_a_list_of_changes_equals_its_edf_twin_up_to_the_last_row(data):
    folder = data / "formats/hypnograms/sleepedf"
    text = read_scoring(folder / "ST7011JP-Hypnogram_annotations.txt")
    twin = read_scoring(folder / "ST7011JP-Hypnogram.edf")
    assert list(text.labels()) == list(twin.labels()[: 31500 // 30 + 1])
    assert "has no length" in text.notes[0]


def test_noxturnal_stages_keep_their_clock_and_their_gaps(data, index):
    name = "hypnograms/noxturnal/events_fr_utf16.csv"
    scoring = read_scoring(data / "formats" / name)
    expected = listed_counts(index[name], "stage rows", WORDS)
    assert counts_of(scoring) == {**expected, "?": 139}
    assert (str(scoring.start), scoring.duration_s) == ("2016-01-15 22:30:00", 44_910)


def test_zurich_epochs_of_20_s_add_up_to_the_files_own_totals(data):
    scoring = read_scoring(data / "formats/hypnograms/scoringhero/zurich.vis")
    seconds = Counter()
    for span in scoring.spans:
        seconds[stage_of(span.label)] += span.end_s - span.onset_s
    epochs = {stage: total_s / 20 for stage, total_s in seconds.items()}
    assert epochs == {"W": 47, "N1": 22, "N2": 654, "N3": 277, "REM": 443}
    assert len(scoring.labels()) == 962


def test_scoringhero_is_read_by_name_and_tells_a_person_from_a_program(data):
    folder = data / "formats/hypnograms/scoringhero"
    scoring = read_scoring(folder / "example_data.json")
    assert counts_of(scoring) == {"W": 59, "N1": 30, "N2": 351, "N3": 133, "REM": 194}
    assert (scoring.models, (scoring.by_people().labels() >= 0).sum()) == (["YASA"], 16)
    assert counts_of(read_scoring(folder / "night_recording.json")) == {"?": 1041}


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("ucddb002_stage.txt", r"(?s)--coding.*profusion.*ucddb"),
        ("sub-1_*psg_events.tsv", r"(?s)--coding.*yasa"),
        ("four_columns.txt", "--stage-column: 1, 2, 3, 4"),
    ],
)
def test_an_ambiguous_file_is_refused_with_the_choices(data, pattern, message):
    with pytest.raises(EdgesleepError, match=message):
        read_scoring(next((data / "formats").rglob(pattern)))


@pytest.mark.parametrize(
    "pattern", ["*acq-PSG_events.tsv", "nox_a1*.edf", "muse2016_clipping.csv", "*_eeg.json"]
)
def test_a_file_without_stages_is_no_scoring(data, pattern):
    with pytest.raises(NoStages):
        read_scoring(next((data / "formats").rglob(pattern)))

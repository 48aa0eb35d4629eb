import numpy as np
import pandas as pd
import pytest

from edgesleep.errors import EdgesleepError
from edgesleep.scorings import align
from edgesleep.stages import label_of
from tests.scorings.samples import NIGHT, read, recording, rows, stages

NAMES = NIGHT.split()
CODES = np.array([label_of(name) for name in NAMES])
EPOCHS = np.arange(len(NAMES))
BARE = pd.Series(CODES).to_csv(index=False)


def unnamed(*columns):
    return pd.DataFrame(zip(*columns, strict=True))


TABLES = {
    "names": unnamed(NAMES),
    "floats": unnamed(CODES * 1.0),
    "onsets first": unnamed(30 * EPOCHS, CODES),
    "onsets last": unnamed(CODES, 30 * EPOCHS),
    "durations": unnamed(30 * EPOCHS, 0 * EPOCHS + 30, CODES),
    "epochs from 0": unnamed(EPOCHS, CODES),
    "epochs from 1": unnamed(EPOCHS + 1, NAMES),
    "one line": pd.DataFrame([CODES]),
}


def doubts(scoring):
    return sum("pandas" in note for note in scoring.notes)


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("table", TABLES)
def test_a_heading_that_cannot_be_a_row_is_passed_over(tmp_path, table, index):
    scoring = read(tmp_path, TABLES[table].to_csv(index=index), coding="yasa")
    assert (stages(scoring.labels()), doubts(scoring)) == (NIGHT, 0)


@pytest.mark.parametrize("separator", ",\t ")
def test_an_index_shows_the_heading_of_integers(tmp_path, separator):
    scoring = read(tmp_path, pd.Series(CODES).to_csv(sep=separator), coding="yasa")
    assert (stages(scoring.labels()), doubts(scoring)) == (NIGHT, 0)


def test_the_row_below_a_heading_is_not_doubted(tmp_path):
    scoring = read(tmp_path, ",0\n" + rows("{epoch},{stage}", "1,3,4,5,2"), coding="eesm")
    assert (stages(scoring.labels()), doubts(scoring)) == (NIGHT, 0)


@pytest.mark.parametrize("template", ["{onset},{stage}", "{epoch},{stage}"])
def test_a_first_row_that_happens_to_count_is_kept(tmp_path, template):
    assert stages(read(tmp_path, rows(template, "1,3,4,5,2"), coding="eesm").labels()) == NIGHT


@pytest.mark.parametrize("text", [BARE, unnamed(EPOCHS + 1, CODES).to_csv(index=False)])
def test_one_row_too_many_is_refused_until_the_offset_settles_it(tmp_path, text):
    scoring = read(tmp_path, text, coding="yasa")
    with pytest.raises(EdgesleepError, match=r"--scoring-offset -30\..*--scoring-offset 0\."):
        align(scoring, recording(12))
    heading, stage = (align(scoring, recording(12), offset_s=s) for s in (-30, 0))
    assert stages(heading.labels) == NIGHT
    assert list(stage.labels[1:]) == list(CODES[:-1])
    assert doubts(heading) == doubts(stage) == 0


@pytest.mark.parametrize(("epochs", "told"), [(13, 0), (13.5, 0), (12.5, 1), (11, 1), (20, 1)])
def test_a_leading_zero_is_told_of_unless_the_lengths_agree(tmp_path, epochs, told):
    scoring = read(tmp_path, BARE, coding="yasa")
    assert (doubts(scoring), doubts(align(scoring, recording(epochs)))) == (1, told)


@pytest.mark.parametrize("text", [f"stage\n{BARE}", f"2{BARE[1:]}", f"W\n{rows('{stage}')}"])
def test_other_lists_may_be_one_epoch_too_long(tmp_path, text):
    aligned = align(read(tmp_path, text, coding="yasa"), recording(12))
    assert (list(aligned.labels[1:]), doubts(aligned)) == (list(CODES[:-1]), 0)

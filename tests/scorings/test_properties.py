"""Whatever is written comes back the same, and no input raises anything but our own error."""

import contextlib
import json
from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgesleep.errors import EdgesleepError
from edgesleep.scorings import Scoring, align, writers
from edgesleep.stages import STAGES, label_of
from tests.scorings.samples import read, recording, rows, stages
from tests.scorings.test_layouts import BY_CLOCK, BY_ONSET

nights = st.lists(st.sampled_from([*STAGES, "?"]), min_size=1, max_size=40).map(" ".join)
starts = st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1))
ZURICH = "0\n1 0\n4 1 B\n6 r\n9 e\n"
PIECES = [*'\n\t,;:."[]{}<>-+09 e', "", "W", "1e99", "99:59:59", "null", "stage", "e:0", "..."]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("scorings")


@given(
    nights,
    st.sampled_from([",", ";", "\t", ", ", " ", "|"]),
    st.permutations([("onset", "{onset}"), ("stage", "{stage}"), ("duration", "30"), ("x", "7")]),
    st.sampled_from(["", "Sleep lab export\n\n", "# scored twice\n"]),
    st.sampled_from([str.upper, str.lower, lambda text: text.replace("\n", "\n\n")]),
)
def test_a_table_reads_the_same_in_any_spelling(folder, night, separator, columns, title, respell):
    header, template = (separator.join(part) for part in zip(*columns, strict=True))
    text = respell(f"{title}{header}\n{rows(template, night=night)}")
    assert stages(read(folder, text).labels()) == night


def test_a_heading_after_stage_is_a_column_of_its_own(folder):
    text = "onset stage duration x\n0 W 30 7\n30 N2 60 7\n"
    assert stages(read(folder, text).labels()) == "W N2 N2"


@given(
    nights,
    starts,
    st.sampled_from(["%X", "%F %X", "%d/%m/%Y %X", "%m/%d/%y %I:%M:%S %p", "%d-%b-%Y %H.%M.%S"]),
    st.integers(0, 10),
)
def test_clock_times_land_on_their_epochs_on_any_date(folder, night, start, spelling, lead):
    start = start.replace(microsecond=0)
    text = "time;stage\n" + rows(f"{{at:{spelling}}};{{stage}}", night=night, start=start)
    earlier = recording(lead + len(night.split()), start - timedelta(seconds=30 * lead))
    assert stages(align(read(folder, text), earlier).labels) == "? " * lead + night


@given(nights, st.sampled_from([writers.as_csv, writers.as_bids_events, writers.as_edf]))
def test_what_is_written_reads_back(folder, night, writer):
    labels = [label_of(stage) for stage in night.split()]
    scoring = Scoring.of_epochs("night", labels, [""] * len(labels), None)
    assert stages(read(folder, writer(scoring)).labels()) == night


@given(nights)
def test_json_and_xml_give_the_stages_in_order(folder, night):
    epochs = [{"stage": None if stage == "?" else stage} for stage in night.split()]
    assert stages(read(folder, json.dumps([epochs, []])).labels()) == night
    xml = rows("<SleepStage>{stage}</SleepStage>", "0,1,2,3,5", night).replace("?", "9")
    assert stages(read(folder, f"<a><SleepStages>{xml}</SleepStages></a>").labels()) == night


@settings(max_examples=400)
@given(
    st.sampled_from([*BY_CLOCK.values(), *BY_ONSET.values(), ZURICH]),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from(PIECES)), max_size=4),
)
def test_a_mangled_file_is_read_or_refused_but_never_crashes(folder, text, edits):
    for place, length, piece in edits:
        at = int(place * len(text))
        text = text[:at] + piece + text[at + length :]
    with contextlib.suppress(EdgesleepError):
        labels = align(read(folder, text), recording(12, datetime(2024, 1, 31, 23, 58))).labels
        assert len(labels) == 12 and set(labels) <= set(range(-1, 5))

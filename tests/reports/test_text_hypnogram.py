import time
from datetime import datetime, timezone

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edgesleep.reports.text_hypnogram import RISER, ROWS, TimeAxis, hypnogram_rows
from edgesleep.stages import label_of, stage_of
from edgesleep.time_text import clock


def rows_of(labels, columns, doubtful=()):
    is_doubtful = np.isin(range(len(labels)), doubtful)
    return hypnogram_rows(np.array(labels), is_doubtful, TimeAxis(None, 0, len(labels)), columns)


def test_stages_stand_in_the_usual_order_and_doubt_and_loss_need_no_colour():
    labels = [label_of(stage) for stage in ("W", "N1", "N2", "N3", "?", "N2", "REM")]
    assert list(rows_of(labels, 7, doubtful=[1]).items()) == [
        ("W", "█      "),
        ("REM", " ▏    █"),
        ("N1", " ▒    ▏"),
        ("N2", "  █  █ "),
        ("N3", "   █   "),
        ("?", "    ×  "),
    ]


def test_one_epoch_of_wake_or_of_lost_signal_shows_in_a_whole_night():
    labels = [2] * 960
    labels[300], labels[700] = 0, -1
    rows = rows_of(labels, 70)
    assert (rows["W"].strip(), rows["?"].strip(), rows["N2"]) == ("▪", "×", "█" * 70)


@given(st.lists(st.integers(-1, 4), min_size=1, max_size=300), st.integers(1, 120))
def test_every_stage_that_occurs_is_drawn_and_no_other(labels, columns):
    rows = rows_of(labels, columns)
    assert {len(row) for row in rows.values()} == {columns}
    drawn = {stage for stage in (*ROWS, "?") if rows[stage].strip(" " + RISER)}
    assert drawn == set(map(stage_of, labels))


def test_the_ruler_marks_round_times_where_they_fall_across_midnight():
    ruler = TimeAxis(datetime(2025, 1, 1, 22, 30), 0, 480).ruler(40)  # six minutes a column
    assert ruler == "     ▏23:00    ▏00:00    ▏01:00         "


def test_without_a_start_the_ruler_counts_from_zero():
    assert TimeAxis(None, 0, 240).ruler(20) == "▏0:00     ▏1:00     "


def test_the_clock_of_a_live_night_follows_daylight_saving(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        start = datetime(2025, 3, 29, 22, tzinfo=timezone.utc)
        times = clock(start, 0), clock(start, 8 * 3600)
    time.tzset()
    assert times == ("23:00", "08:00")

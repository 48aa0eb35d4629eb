import math
from itertools import pairwise

import numpy as np
import pytest
import yasa
from hypothesis import given
from hypothesis import strategies as st

from edgesleep.analysis.statistics import Estimate, estimate_statistics, sleep_statistics
from edgesleep.scorings import read_scoring
from edgesleep.stages import STAGES, label_of

YASA_NAMES = {
    "time_in_bed_min": "TIB",
    "total_sleep_min": "TST",
    "sleep_efficiency_pct": "SE",
    "sleep_latency_min": "SOL",
    "waso_min": "WASO",
    "W_min": "WAKE",
    **{f"{stage}_min": stage for stage in STAGES[1:]},
    **{f"{stage}_pct": f"%{stage}" for stage in STAGES[1:]},
}


def night(*runs):
    """From pairs of a stage and its number of epochs."""
    return np.repeat([label_of(stage) for stage in runs[::2]], runs[1::2])


def undefined(labels):
    return {name for name, value in sleep_statistics(labels).items() if math.isnan(value)}


@pytest.mark.parametrize(
    ("name", "coding"),
    [
        ("sleepedf/SC4001EC-Hypnogram.edf", None),
        ("sleepedf/SC4002EC-Hypnogram.edf", None),
        ("sleepedf/ST7041JO-Hypnogram.edf", None),
        ("ucddb/ucddb002_stage.txt", "ucddb"),
        ("yasa/sub-02_hypno_30s.txt", "yasa"),
    ],
)
def test_real_hypnograms_give_the_figures_of_yasa(data, name, coding):
    labels = read_scoring(data / "formats/hypnograms" / name, coding=coding).labels()
    hypnogram = yasa.Hypnogram([("WAKE", *STAGES[1:], "UNS")[label] for label in labels])
    ours, theirs = sleep_statistics(labels), hypnogram.sleep_statistics()
    for key, their_key in YASA_NAMES.items():
        assert ours[key] == pytest.approx(theirs[their_key], abs=1e-3), key
    # YASA counts REM latency from the start.
    assert ours["rem_latency_min"] == pytest.approx(theirs["Lat_REM"] - theirs["SOL"], nan_ok=True)
    runs = hypnogram.consolidate_stages(2).hypno
    runs = runs[runs != "UNS"].tolist()
    to_wake = sum(pair == ("SLEEP", "WAKE") for pair in pairwise(runs))
    assert ours["awakenings"] == to_wake - (runs[-1] == "WAKE")


def test_rem_latency_counts_from_sleep_onset():
    figures = sleep_statistics(night("W", 20, "N2", 120, "REM", 10))
    assert (figures["sleep_latency_min"], figures["rem_latency_min"]) == (10, 60)


def test_dozing_does_not_move_the_latency_to_persistent_sleep():
    figures = sleep_statistics(night("W", 4, "N1", 19, "W", 17, "N2", 20, "W", 3, "N2", 1, "W", 9))
    assert (figures["sleep_latency_min"], figures["persistent_sleep_latency_min"]) == (2, 20)
    assert (figures["waso_min"], figures["persistent_waso_min"]) == (10, 1.5)


@pytest.mark.parametrize(("gap", "latency_min"), [(2, 1), (60, 33.5)])
def test_persistent_sleep_goes_on_through_a_short_gap_only(gap, latency_min):
    labels = night("W", 2, "N2", 5, "?", gap, "N2", 30)
    assert sleep_statistics(labels)["persistent_sleep_latency_min"] == latency_min


def test_a_gap_is_neither_sleep_nor_wake_and_splits_no_awakening():
    figures = sleep_statistics(night("N2", 10, "W", 2, "?", 4, "W", 2, "N2", 10, "W", 12))
    assert (figures["waso_min"], figures["awakenings"], figures["final_wake_min"]) == (2, 1, 6)
    assert (figures["unscored_min"], figures["sleep_efficiency_pct"]) == (2, 50)


def test_a_night_without_rem_has_no_rem_latency():
    assert undefined(night("W", 5, "N2", 20)) == {"rem_latency_min"}


def test_a_night_awake_has_no_sleep_and_no_latencies():
    figures = sleep_statistics(night("W", 10))
    assert figures["total_sleep_min"] == figures["sleep_efficiency_pct"] == 0
    assert {"sleep_latency_min", "waso_min", "awakenings", "N2_pct"} <= undefined(night("W", 10))


@pytest.mark.parametrize("epochs", [0, 10])
def test_a_night_without_stages_does_not_claim_that_nobody_slept(epochs):
    labels = night("?", epochs)
    assert set(sleep_statistics(labels)) - undefined(labels) == {"time_in_bed_min", "unscored_min"}


def test_a_range_spans_the_members_and_the_bag():
    members = [night("W", 2, "N2", 8), night("W", 4, "N2", 4, "REM", 2)]
    estimates = estimate_statistics(night("W", 6, "N2", 3, "REM", 1), members)
    assert estimates["sleep_latency_min"] == Estimate(3, 1, 3)
    assert estimates["rem_latency_min"] == Estimate(1.5, 1.5, 2)


def test_one_member_gives_no_range():
    labels = night("W", 2, "N2", 8)
    assert math.isnan(estimate_statistics(labels, [labels])["total_sleep_min"].low)


@given(st.lists(st.integers(0, 4), max_size=60).filter(any))
def test_the_parts_of_a_scored_night_add_up_to_the_time_in_bed(labels):
    figures = sleep_statistics(labels)
    parts = ("sleep_latency_min", "total_sleep_min", "waso_min", "final_wake_min")
    assert sum(figures[part] for part in parts) == figures["time_in_bed_min"]


def test_an_uncertain_epoch_does_not_set_the_onset_and_still_counts_as_sleep():
    labels = np.repeat([2, 0, 2, 4], [2, 18, 30, 4])
    found = sleep_statistics(labels, no_onset=np.arange(len(labels)) < 2)
    assert (found["sleep_latency_min"], found["waso_min"], found["rem_latency_min"]) == (10, 0, 15)
    assert found["total_sleep_min"] == sleep_statistics(labels)["total_sleep_min"] == 18

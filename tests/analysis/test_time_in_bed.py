import json
import time as system_time
from datetime import datetime, time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgesleep.analysis.time_in_bed import TimeInBed, time_in_bed
from edgesleep.cli.main import main
from edgesleep.nights.lights import LightsMark, seconds_at
from edgesleep.nights.store import StoredNight
from tests.nights.made_up import store_hypnogram, store_night

TEN_PM = datetime(2025, 3, 1, 22)
NIGHT = ("W", 20, "N1", 2, "W", 38, "N2", 390, "W", 30)  # 8 hours, with 392 minutes of sleep


@pytest.fixture
def report(capsys):
    def run(*args):
        capsys.readouterr()
        assert main(["report", *map(str, args), "--json"]) == 0
        (night,) = json.loads(capsys.readouterr().out)["nights"]
        return {**night, **{name: found["value"] for name, found in night["statistics"].items()}}

    return run


def test_the_services_unstaged_hours_change_no_statistic(report, tmp_path):
    plain = report(store_hypnogram(tmp_path / "a", *NIGHT))
    checked_early = ("?", 5, "W", 3, "?", 52, *NIGHT, "?", 120)
    padded = report(store_hypnogram(tmp_path / "b", *checked_early, start=TEN_PM))
    assert padded["statistics"] == plain["statistics"] and not padded["notices"]
    assert padded["sleep_efficiency_pct"] == pytest.approx(100 * 392 / 480)
    moments = [padded[key]["time"][11:16] for key in ("lights_off", "fell_asleep", "woke_up")]
    assert moments == ["23:00", "00:00", "06:30"]
    assert (plain["lights_on"]["origin"], padded["lights_on"]["origin"]) == ("recording", "signal")


def test_typed_times_are_used_stored_named_and_can_be_withdrawn(report, tmp_path, capsys):
    night = store_hypnogram(tmp_path / "a", "W", 120, *NIGHT, "W", 60, start=TEN_PM)
    given = report(night, "--lights-off", "00:00", "--lights-on", "08:00")
    assert (given["time_in_bed_min"], given["sleep_latency_min"]) == (480, 20)
    assert report(night) == given
    assert main(["report", str(night)]) == 0
    assert "In bed from 00:00 (lights off, from --lights-off) to 08:00" in capsys.readouterr().out
    assert report(night, "--lights-off", "none")["time_in_bed_min"] == 600


def test_a_scorings_marks_replace_the_keys_but_not_typed_times(report, tmp_path):
    night = store_night(tmp_path / "a", [("W", 9)] * 4 + [("N2", 9)] * 6)
    night.mark_lights({"off": LightsMark(30, "key")})
    scoring = tmp_path / "scoring.csv"
    scoring.write_text(
        "onset,duration,stage\n0,90,W\n30,0,Lights off\n90,180,N2\n210,0,Lights on\n"
    )
    found = report(night.folder, "--hypnogram", scoring, "--scoring-offset", 30)
    assert (found["time_in_bed_min"], found["scorer_statistics"]["sleep_latency_min"]) == (3, 1)
    assert night.lights() == {"off": LightsMark(60, "scoring"), "on": LightsMark(240, "scoring")}
    report(night.folder, "--lights-off", "22:45")
    assert report(night.folder, "--hypnogram", scoring)["lights_off"]["at_s"] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--lights-off 11:00", "runs from 22:00 to 06:00"),
        ("--lights-on 19:00", "does not fit"),
        ("--lights-off 03:00 --lights-on 01:00", "is not after lights off"),
    ],
)
def test_impossible_times_are_refused_and_not_stored(tmp_path, capsys, options, message):
    night = store_hypnogram(tmp_path / "a", *NIGHT, start=TEN_PM)
    assert main(["report", str(night), *options.split()]) == 1
    assert message in capsys.readouterr().err and not StoredNight(night).lights()


@pytest.mark.parametrize(
    ("runs", "options", "notice"),
    [
        (("W", 10, "N2", 230, "?", 170), "", "no stage after 02:00, for the last 2 h 50 min"),
        (("N2", 40), "", "covers only 40 min"),
        (("W", 200, "N1", 30), "", "Little sleep"),
        (NIGHT, "--lights-off 02:00", "of sleep lies outside the time in bed"),
        ((*NIGHT, "?", 120), "--lights-on 08:00", "20% of the night has no stage"),
    ],
)
def test_the_report_says_when_to_trust_it_less(report, tmp_path, runs, options, notice):
    (found,) = report(store_hypnogram(tmp_path / "a", *runs, start=TEN_PM), *options.split())[
        "notices"
    ]
    assert notice in found


def test_lights_off_again_cancels_an_earlier_lights_on():
    lights = {"off": LightsMark(120, "key"), "on": LightsMark(60, "key")}
    assert time_in_bed(np.zeros(10, int), lights) == TimeInBed(4, 10, "key", "recording")


def test_a_time_after_the_change_to_summer_time_is_an_hour_nearer(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        system_time.tzset()
        at_s = seconds_at(time(7), "on", datetime(2025, 3, 29, 23).astimezone(), 9 * 3600)
    system_time.tzset()
    assert at_s == 7 * 3600


@given(
    st.lists(st.integers(-1, 4), min_size=1, max_size=80),
    st.dictionaries(st.sampled_from(["off", "on"]), st.none() | st.floats(-900, 3000)),
)
def test_the_time_in_bed_is_never_empty_whatever_the_marks(labels, times_s):
    bed = time_in_bed(
        np.array(labels), {switch: LightsMark(s, "key") for switch, s in times_s.items()}
    )
    assert 0 <= bed.first < bed.end <= len(labels)

import json
from datetime import timedelta

from edgesleep.cli.main import main
from edgesleep.reports.trends import Report
from tests.cli.test_report import Page
from tests.nights.made_up import store_hypnogram
from tests.ui.screens import START


def store(folder, day, n3_min=60, **facts):
    runs = ("W", 10, "N3", n3_min, "N2", 200, "REM", 50)
    return store_hypnogram(folder / f"day{day}", *runs, start=START + timedelta(day), **facts)


def report_on(folder, capsys):
    assert main(["report", str(folder), "--json", "--html", str(folder / "page.html")]) == 0
    return json.loads(capsys.readouterr().out), Page((folder / "page.html").read_text("utf-8"))


def test_what_is_no_whole_night_is_listed_and_enters_no_median(tmp_path, capsys):
    store(tmp_path, 0, 60), store(tmp_path, 1, 80)
    store_hypnogram(tmp_path / "stub", "W", 0)
    store_hypnogram(tmp_path / "nap", "N3", 40)
    store_hypnogram(tmp_path / "test", "N3", 400, source="synthetic")
    store_hypnogram(tmp_path / "gaps", "N3", 120, "?", 170, "N3", 120)
    store_hypnogram(tmp_path / "fell-off", "N3", 238, "W", 2, "?", 171)
    store_hypnogram(tmp_path / "killed", "N3", 200, finished=False)
    store_hypnogram(tmp_path / "desk", "W", 400)
    (store(tmp_path, 2) / "night.sqlite").write_text("junk " * 100)
    summary, page = report_on(tmp_path, capsys)
    assert summary["medians"]["N3_min"] == 70
    reasons = {night["name"]: night["reason"] for night in summary["left_out"]}
    assert "is damaged" in reasons.pop("day2")
    assert reasons == {
        "stub": "it holds no whole epoch",
        "nap": "it is a nap or a test, with 40 min in bed",
        "test": "it is a test signal",
        "gaps": "41% of it has no stage",
        "fell-off": "42% of it has no stage",
        "killed": "it was interrupted after 3 h 20 min",
        "desk": "no sleep was found in it",
    }
    assert "Trends over 2 nights" in page.text and len(page.find("tag", "circle")) == 12
    assert all(reason in page.text for reason in reasons.values())


def test_the_latest_night_is_set_against_the_sleepers_own_usual_range(tmp_path, capsys):
    for day, n3_min in enumerate([50, 60, 70, 80, 100, 30]):
        store(tmp_path, day, n3_min, profile="ada")
    store(tmp_path, 9, 200, profile="bob")
    _, page = report_on(tmp_path, capsys)
    assert "Trends over 6 nights: ada" in page.text and "Trends over 1 night: bob" in page.text
    assert "The latest night: Thu 6 Mar" in page.text
    assert "deep sleep 30 min below your usual 54 – 92 min" in page.text
    assert "REM sleep 50 min within your usual 50 min" in page.text
    assert not {"bag", "members"} & set(page.text.replace(".", " ").split())


def test_only_the_latest_nights_are_kept_in_full(tmp_path):
    report = Report(detailed_nights=2)
    for day in (3, 0, 2, 1):
        report.add_stored(store(tmp_path, day))
    assert [night.name for night in report.details] == ["day2", "day3"]
    assert [night.name for night in report.nights] == ["day0", "day1", "day2", "day3"]

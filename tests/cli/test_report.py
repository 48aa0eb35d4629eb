import base64
import io
import json
import re
import shutil
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

from edgesleep import stage_file
from edgesleep.cli.main import main
from edgesleep.dsp.multitaper import FREQUENCIES_HZ
from edgesleep.nights.store import StoredNight, nights_folder
from edgesleep.quality.checks import Quality
from edgesleep.reports import charts
from edgesleep.reports.night import ReportedNight
from edgesleep.reports.page import as_page
from edgesleep.reports.trends import Report
from edgesleep.staging import confidence
from tests.sources.files.edf_files import Signal, noise_uv, sine_uv, write_edf
from tests.ui import screens
from tests.ui.screens import empty_log, voted


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self._words = [], []
        self.feed(html.partition("</style>")[2])
        self.text = " ".join(self._words)

    def handle_starttag(self, tag, attributes):
        self.elements.append({"tag": tag, **dict(attributes)})

    def handle_data(self, data):
        self._words += data.split()

    def find(self, key, value):
        return [element for element in self.elements if element.get(key) == value]


@pytest.fixture
def report(tmp_path, capsys):
    def run(*args):
        capsys.readouterr()
        out = tmp_path / "report.html"
        assert main(["report", *map(str, args), "--html", str(out), "--json"]) == 0
        return json.loads(capsys.readouterr().out), Page(out.read_text("utf-8"))

    return run


@pytest.fixture(scope="module")
def recording(data):
    return data / "recordings/prerau.edf"


@pytest.fixture
def stored(recording, tmp_path):
    assert main(["replay", str(recording), "--out", str(tmp_path / "night")]) == 0
    return tmp_path / "night"


def short_edf(path, samples_uv=None, label="EEG", **options):
    return write_edf(
        path, [Signal(label, noise_uv(90) if samples_uv is None else samples_uv)], **options
    )


def test_a_recording_and_its_stored_night_give_the_figures_of_its_stages(report, recording, stored):
    (from_file,), (from_store,) = (report(path)[0]["nights"] for path in (recording, stored))
    assert from_file["statistics"] == from_store["statistics"]
    asleep = from_file["statistics"]["total_sleep_min"]
    assert asleep["value"] == sum(epoch.stage != "W" for epoch in stage_file(recording)) / 2
    assert asleep["low"] <= asleep["value"] <= asleep["high"]
    assert any(e["low"] < e["high"] for e in from_file["statistics"].values() if e["value"])


def test_the_page_stands_alone_with_its_charts_on_one_axis(report, recording):
    _, page = report(recording)
    assert not {"script", "link", "img", "iframe"} & {element["tag"] for element in page.elements}
    assert [e["href"][:15] for e in page.elements if "href" in e] == ["data:image/png;"]
    widths = {svg["aria-label"]: svg["viewbox"].split()[2] for svg in page.find("tag", "svg")}
    titles = ("Hypnogram", "Stage probabilities", "Spectrogram of the EEG", "Signal quality")
    assert widths == dict.fromkeys(titles, "167")
    assert "not a medical device" in page.text and "From sleep onset to the first REM" in page.text


def test_a_scoring_adds_agreement_kappa_and_the_confusion_matrix(report, recording, stored):
    scoring = recording.with_suffix(".txt")
    pairs = list(zip(scoring.read_text().split(), stage_file(recording), strict=True))
    summary, page = report(stored, "--hypnogram", scoring)
    agreement = summary["nights"][0]["agreement"]
    assert np.trace(agreement["confusion"]) == sum(stage == e.stage for stage, e in pairs)
    assert sum(agreement["confusion"][4]) == sum(stage == "REM" for stage, _ in pairs)
    assert f"{agreement['accuracy']:.1%} of 167 epochs, kappa {agreement['kappa']:.2f}" in page.text


def test_corrections_are_used_and_shown_but_do_not_flatter_the_model(report, recording, stored):
    scoring = ("--hypnogram", recording.with_suffix(".txt"))
    (before,) = report(stored, *scoring)[0]["nights"]
    night = StoredNight(stored)
    for epoch in range(40):
        night.correct(epoch, "W" if epoch < 39 else "REM")
    summary, page = report(stored, *scoring)
    (after,) = summary["nights"]
    assert after["statistics"]["sleep_latency_min"] == {"value": 19.5, "low": 19.5, "high": 19.5}
    assert after["agreement"] == before["agreement"] and after["corrected_epochs"] == 40
    assert "Corrected by a person (40)" in page.text


def test_a_gap_shows_in_the_quality_and_the_spectrogram_at_its_time(report, tmp_path):
    samples_uv = sine_uv(90, frequency_hz=20) + noise_uv(90) / 10
    path = short_edf(tmp_path / "a.edf", samples_uv, onsets_s=[*range(60), *range(120, 150)])
    _, page = report(path)
    assert page.find("class", "fault missing")[0]["d"] == "M2 0H4v1H2z"
    assert "Gap (1 min)" in page.text and "40% of the night has no stage" in page.text
    png = base64.b64decode(page.find("tag", "image")[0]["href"].partition(",")[2])
    pixels = np.array(Image.open(io.BytesIO(png)).convert("RGBA"))
    assert pixels[0, :, 3].tolist() == [255, 255, 0, 0, 255]
    brightest_row = pixels[:, 0, :3].sum(axis=1).argmax()
    assert 25 * (1 - brightest_row / (len(pixels) - 1)) == pytest.approx(20, abs=1)


def test_a_night_without_usable_signal_shows_n_a(report, tmp_path):
    summary, page = report(short_edf(tmp_path / "a.edf", np.zeros(9000), time="99.99.99"))
    assert summary["nights"][0]["statistics"]["total_sleep_min"]["value"] is None
    assert "Total sleep n/a" in page.text and "the EEG is flat" in page.text
    assert not re.search(r"\b(nan|None)\b", page.text + str(page.elements))


def test_an_unfamiliar_signal_points_to_personalization(report, tmp_path, monkeypatch):
    for unfamiliar in (False, True):
        monkeypatch.setattr(confidence, "_LEAST_EPOCHS", 1)
        monkeypatch.setattr(confidence, "LOW_CONFIDENCE", float(unfamiliar))
        _, page = report(short_edf(tmp_path / "a.edf"))
        assert ("edgesleep personalize" in page.text) == unfamiliar


def test_names_and_labels_stay_text(report, tmp_path):
    paths = [tmp_path / f'{n}"><script>{{{{7*7}}}}\udcff.edf' for n in range(2)]
    _, page = report(*(short_edf(path, label="EEG <img src=x>") for path in paths))
    assert not page.find("tag", "script") and not page.find("tag", "img")
    assert '0"><script>{{7*7}}' in page.text and "EEG <img src=x>" in page.text


def test_several_nights_give_trends_in_the_order_of_their_dates(report, tmp_path, capsys):
    for name, date, duration_s in (
        ("a", "03.02.24", 60),
        ("b", "01.02.24", 90),
        ("c", "02.02.24", 300),
    ):
        path = short_edf(tmp_path / "a.edf", noise_uv(duration_s), date=date)
        assert main(["replay", str(path), "--out", str(nights_folder() / name)]) == 0
    summary, page = report(nights_folder())
    assert [night["name"] for night in summary["nights"]] == ["b", "c", "a"]
    assert "b : it is a nap or a test, with 1.5 min in bed" in page.text
    assert report("b")[0]["nights"][0]["epochs"] == 3
    assert main(["report"]) == 0
    assert re.match(r"c\nFriday 2 February 2024.*Time in bed +5 min", capsys.readouterr().out, re.S)


def test_a_week_is_drawn_in_no_more_columns_than_a_page_shows():
    members = np.random.default_rng(0).dirichlet(np.ones(5), (20_000, 2))
    epochs = [voted(i, m) for i, m in enumerate(members)]
    spectra = np.ones((len(epochs), len(FREQUENCIES_HZ)), np.float32)
    night = ReportedNight(
        name="", start=None, log=empty_log(), model="", epochs=epochs, spectra=spectra
    )
    assert all(
        path.count("H") <= charts.MAX_COLUMNS + 1 for _, path in charts.probability_areas(night)
    )
    report = Report()
    report.add(night)
    assert "day 7" in Page(as_page(report)).text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.edf --html a.edf", "is also an input"),
        ("a.edf --html b.edf", "b.edf is a recording"),
        ("kept --html kept/night.sqlite", "is also an input"),
        ("kept --eeg 0 --html old.html", "already staged"),
        ("a.edf b.edf --hypnogram x.txt --html old.html", "belongs to one night"),
        ("a.edf gone.edf --html old.html", "No such file"),
        ("a.edf --html gone/new.html", "a folder that exists"),
        ("--html old.html", "There is no night"),
    ],
)
def test_a_refusal_loses_nothing(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    shutil.copy(short_edf(tmp_path / "a.edf"), "b.edf")
    assert main(["replay", "a.edf", "--out", "kept"]) == 0
    (tmp_path / "old.html").write_text("last night")
    files = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert main(["report", *arguments.split()]) == 1
    assert message in capsys.readouterr().err
    assert all(path.read_bytes() == content for path, content in files.items())


@pytest.mark.parametrize(
    ("confidence_of_it", "quality", "latency_min"),
    [
        (0.4, Quality.WARM_UP, 5),
        (0.4, Quality.SUSPECT, 5),
        (0.9, Quality.WARM_UP, 0),
        (0.4, Quality.OK, 0),
    ],
)
def test_only_a_doubtful_warm_up_or_suspect_epoch_cannot_set_the_onset(
    confidence_of_it, quality, latency_min
):
    first = replace(screens.epoch(0, "N2"), confidence=confidence_of_it, quality=quality)
    epochs = [first, *(screens.epoch(index, "W" if index < 10 else "N2") for index in range(1, 40))]
    night = ReportedNight(
        name="", start=None, log=empty_log(), model="", epochs=epochs, spectra=None
    )
    assert night.statistics["sleep_latency_min"].value == latency_min

"""Every way of staging or reading a troubled night gives the same stages. It is all simulated."""

import json
import shutil
from contextlib import closing

import numpy as np
import pytest

from edgesleep.cli.main import main
from edgesleep.montage.choice import choose_montage
from edgesleep.nights.store import StoredNight
from edgesleep.nights.stored_view import StoredFeed
from edgesleep.nights.view import NightView
from edgesleep.quality.ledger import Forget, Reject, Restart
from edgesleep.reports.night import ReportedNight
from edgesleep.running.replay import Replay
from edgesleep.running.settings import ReplaySettings
from edgesleep.signals import Channel
from edgesleep.stages import STAGES
from edgesleep_training.data.loading import load_nights
from edgesleep_training.data.options import DataOptions
from edgesleep_training.data.preparing import prepare
from edgesleep_training.ensemble.votes import stream_votes
from tests.nights.store.recorded import Monitor, model, record, stored_signal
from tests.quality.troubled import EPOCH, RATE_HZ, eeg_uv, judged, sleep_uv

EPOCHS = 130
SEEDS = range(12)
FAULTS = [0, np.nan, "pink noise", "drift", "ECG", "hum, 2 mV"]
RIGS = [
    (None, ["C4-M1"]),
    (None, ["C4-M1", "C3-M2"]),
    ("mean(C4-M1,C3-M2)", ["C4-M1", "C3-M2"]),
    (None, ["C4-M1", "C3-M2", "F4-M1"]),
]


def troubled_night(seed):
    """The EEG to name, and the samples by label."""
    random = np.random.default_rng(seed)

    def faults():
        for first in random.uniform(0, EPOCHS - 5, 2):
            yield first, first + random.uniform(1, 30), FAULTS[random.integers(len(FAULTS))]
        yield random.uniform(0, EPOCHS), EPOCHS, random.choice([0.1, 0.5, 10])

    eeg, labels = RIGS[seed % len(RIGS)]
    rows = {label: eeg_uv(EPOCHS, *faults(), seed=[seed, n]) for n, label in enumerate(labels)}
    loose = np.arange(EPOCHS * EPOCH) > random.uniform(0, 2 * EPOCHS * EPOCH)
    noise_uv = eeg_uv(EPOCHS, (0, EPOCHS, "drift"), seed=seed)
    return eeg, {**rows, "EOG": np.where(loose, noise_uv, sleep_uv(EPOCHS)[1])}


def test_the_nights_have_every_kind_of_trouble():
    verdicts = [
        s.verdict for eeg, rows in map(troubled_night, SEEDS) for s in judged(eeg, **rows)[0]
    ]
    commands = [command for verdict in verdicts for command in verdict.commands]
    assert {type(command) for command in commands} == {Reject, Forget, Restart}
    assert any(command.only_eog for command in commands if isinstance(command, Forget))
    assert {v.montage.eeg.electrodes for v in verdicts if v.montage} == {(0,), (1,), (2,)}


@pytest.mark.parametrize("seed", SEEDS)
def test_live_a_resume_replay_report_and_evaluate_agree(seed, tmp_path, capsys):
    eeg, rows = troubled_night(seed)
    channels = [Channel(label, RATE_HZ) for label in rows]
    rig = {"channels": channels, "montage": choose_montage(channels, eeg, None, source="")}
    # The samples are rounded as the store rounds them, so that every path gets the same ones.
    rounded = StoredNight(
        record(tmp_path / "rounded", np.float32([*rows.values()]), **rig).writer.folder
    )
    samples_uv = np.stack([stored_signal(rounded, index) for index in range(len(rows))])
    stop_s = 30 * int(np.random.default_rng(seed).integers(20, EPOCHS - 20)) + 5
    stop, resume = (round(at_s * RATE_HZ) for at_s in (stop_s, stop_s + 40))

    record(tmp_path / "night", samples_uv[:, :stop], **rig)
    with closing(Monitor(tmp_path / "night", after_s=stop_s + 40, **rig)) as monitor:
        monitor.push(samples_uv[:, resume:])
    resumed = StoredNight(tmp_path / "night")
    samples_uv[:, stop:resume] = np.nan
    live = StoredNight(record(tmp_path / "live", samples_uv, **rig).writer.folder)
    labels = live.labels().tolist()
    assert len(labels) == EPOCHS and resumed.labels().tolist() == labels

    path = shutil.copy(resumed.folder / "signal.bdf", tmp_path / "a.bdf")
    screen = NightView("", channels, rig["montage"], start=None)
    summary = Replay.open(path, ReplaySettings(), model()).play(None, None, screen)
    (feed := StoredFeed(resumed)).catch_up()
    for shown in (summary, screen.history(), feed.view.history()):
        assert shown.labels.tolist() == labels

    replayed = Replay.open(path, ReplaySettings(), model()).report()
    for night in (ReportedNight.from_store(resumed), ReportedNight.from_store(live), replayed):
        assert night.labels.tolist() == labels
        assert [e.quality for e in night.epochs] == [e.quality for e in replayed.epochs]
        assert night.log.changes == summary.log.changes
        assert [*map(night.log.staged_from, range(EPOCHS))] == [
            *map(summary.log.staged_from, range(EPOCHS))
        ]

    scoring = tmp_path / "a.txt"
    scoring.write_text("".join(f"{STAGES[index // 3 % 5]}\n" for index in range(EPOCHS)))
    cache, front_end = tmp_path / "cache", model().card.front_end
    prepare([path], cache, front_end, DataOptions(), "none")
    for source in (path, cache):
        votes = stream_votes(model(), load_nights([source], front_end)[0]).final
        assert (
            np.where(votes.any(axis=(1, 2)), votes.sum(axis=1).argmax(axis=1), -1).tolist()
            == labels
        )
    capsys.readouterr()
    assert main(["evaluate", str(cache), "--json"]) == 0
    evaluated = json.loads(capsys.readouterr().out)
    assert main(["report", str(resumed.folder), "--hypnogram", str(scoring), "--json"]) == 0
    agreement = json.loads(capsys.readouterr().out)["nights"][0]["agreement"]
    for key in ("epochs", "accuracy", "kappa"):
        assert evaluated[key] == pytest.approx(agreement[key], abs=1e-4)

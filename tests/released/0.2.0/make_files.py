"""How `files` and `interface.json` were made, by release 0.2.0 and from simulated signal.

It is a record: the files must never be made again by later code. It ran with commit 8f01b1c and
the folder above this one on PYTHONPATH, with TZ=UTC, in an empty folder /home/ada.
"""

# The imports keep their order when modules move.
# isort: skip_file

import io
import json
import os
import shutil
import sqlite3
import tarfile
import time
from contextlib import closing, redirect_stderr
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import edfio
import numpy as np
import torch
from interface import MODEL, NIGHT, NIGHTS, describe, output_of

from edgesleep.actions.rules import Rule, parse_rule
from edgesleep.dsp.channel_choice import choose_montage
from edgesleep.dsp.frontends.robustsleepnet import log_spectrogram
from edgesleep.nights.store import StoredNight, open_live_night
from edgesleep.outputs.epoch_csv import EpochCsv
from edgesleep.outputs.json_lines import JsonLines
from edgesleep.sources.simulator import simulated_night, simulated_stages
from edgesleep.stages import STAGES
from edgesleep.staging.model import load_model
from edgesleep.staging.pipeline import Pipeline
from edgesleep.staging.runner import RunningNight
from edgesleep.status import Status, StatusBus
from edgesleep_training.distillation import teachers
from edgesleep_training.distillation.student_bag import Distillation
from edgesleep_training.networks.robustsleepnet import RobustSleepNet, standardise
from edgesleep_training.recipes import RECIPES
from tests.training.small_recipes import sized

START = datetime(2025, 6, 15, 23)

for kind in ("data", "config", "state"):
    os.environ[f"XDG_{kind.upper()}_HOME"] = str(Path(kind).absolute())


def simulated(seed, epochs):
    """The EEG and the EOG, each (epochs, samples), and the stages. Whole µV compress well."""
    chunks = list(simulated_night(seed).read([0, 1]))[epochs]
    eeg_uv, eog_uv = (np.round([chunk[index] for chunk in chunks]) for index in (0, 1))
    return eeg_uv, eog_uv, simulated_stages(seed)[epochs]


def write_edf(name, rows, unit="uV"):
    limits = {"physical_range": (-32768, 32767), "physical_dimension": unit}
    signals = [
        edfio.EdfSignal(row.ravel().clip(-32000, 32000), 100, label=label, **limits)
        for label, row in rows.items()
    ]
    date = edfio.Recording(startdate=START.date())
    edfio.Edf(signals, recording=date, starttime=START.time()).write(f"raw/{name}.edf")


def write_scoring(path, stages):
    Path(path).write_text("\n".join(stages) + "\n")


def write_scored(name, seed, epochs):
    eeg_uv, eog_uv, stages = simulated(seed, epochs)
    write_edf(name, {"EEG Fpz-Cz": eeg_uv, "EOG": eog_uv})
    write_scoring(f"raw/{name}.txt", stages)
    return f"raw/{name}.edf"


def own_teachers():
    """Train a teacher from random weights on a simulated night, so no real data is involved."""
    torch.manual_seed(0)
    teacher = RobustSleepNet()
    eeg_uv, _, stages = simulated(7, slice(0, 480, 4))
    spectrogram = torch.from_numpy(log_spectrogram(eeg_uv[:, None]))
    labels = torch.tensor([STAGES.index(stage) for stage in stages])
    optimizer = torch.optim.Adam(teacher.parameters(), 3e-3)
    for epochs in torch.randint(len(labels), (50, 1, 24)):
        optimizer.zero_grad()
        logits = teacher.classify(standardise(spectrogram[epochs]))
        torch.nn.functional.cross_entropy(logits[0], labels[epochs[0]]).backward()
        optimizer.step()
    return [teacher.eval()]


def make_the_profile():
    nights = [write_scored(name, seed, slice(0, 480, 4)) for seed, name in enumerate("bcd", 1)]
    RECIPES["default"] = sized(RECIPES["default"], width=8, memory=4)
    options = ["--steps", "30", "--workers", "1"]
    output_of("train", "default", *nights, "--members", "2", *options, "--out", "raw/small.onnx")
    teachers.load_teachers = own_teachers
    brief = replace(Distillation(steps=30).encoder_schedule, batch_size=4)
    Distillation.encoder_schedule = Distillation.head_schedule = brief
    options += ["--descriptors", "raw/small.onnx", "--nights", "4"]
    output_of("distil", *nights, *options, "--out", "raw/joint.onnx")
    output_of("profile", "ada", "--use", "raw/joint.onnx")


def make_the_clean_night():
    """Store a live night with a rule, and enough scored epochs to personalize on."""
    eeg_uv, eog_uv, stages = simulated(0, slice(0, 448, 14))
    channels = simulated_night().channels
    montage = choose_montage(channels, None, None, source="simulated")
    pipeline = Pipeline(channels, montage, load_model(MODEL))
    facts = {"source": "simulated", "profile": "ada", "first_sample_unix_s": START.timestamp()}
    writer, statuses = open_live_night(Path(NIGHT), pipeline, **facts), StatusBus()
    rule = Rule("rule 1", *parse_rule("W or N1 or N2 or N3 or REM: false"), statuses.report)
    with Path("stages.csv").open("w") as table:
        listeners = [writer, EpochCsv(table), JsonLines("stages.jsonl", print), rule]
        with closing(RunningNight(pipeline, listeners, statuses)) as night:
            statuses.report(Status("source", "Connected."))
            night.push(np.float32([eeg_uv.ravel(), eog_uv.ravel()]))
            time.sleep(2)  # for the rule's command to fail, and the last lines to be written
    write_scoring("scoring.txt", stages)
    output_of("review", NIGHT, "--hypnogram", "scoring.txt")
    StoredNight(Path(NIGHT)).correct(2, "N3")
    output_of("report", NIGHT, "--lights-off", "23:01", "--lights-on", "23:15")


def replay(name, *options):
    options = [*options, "--profile", "ada", "--out", f"{NIGHTS}/{name}"]
    output_of("replay", f"raw/{name}.edf", *options)


def make_the_night_with_a_spare():
    """The EEG turns to noise, which is found late, and a spare takes over. The EOG is flat."""
    eeg_uv, eog_uv, stages = simulated(5, slice(0, 448, 14))
    first_uv, spare_uv = eeg_uv.copy(), eeg_uv.copy()
    first_uv[12:] = np.random.default_rng(0).normal(0, 15, first_uv[12:].shape).round()
    spare_uv[2:4] = eog_uv[4:] = 0
    write_edf("spare", {"C4-M1": first_uv, "C3-M2": spare_uv, "EOG": eog_uv}, unit="")
    replay("spare")
    write_scoring("raw/spare.txt", stages)
    output_of("review", f"{NIGHTS}/spare", "--hypnogram", "raw/spare.txt")
    StoredNight(Path(NIGHTS, "spare")).correct(5, "REM")
    output_of("report", f"{NIGHTS}/spare", "--lights-off", "23:02", "--lights-on", "23:14")


def make_the_night_with_a_mean():
    """A mean drops one electrode. Then the other fails too, while a third could rescue it."""
    eeg_uv, _, _ = simulated(6, slice(0, 336, 14))
    left_uv, right_uv = eeg_uv.copy(), eeg_uv.copy()
    left_uv[1:] = 0
    right_uv[11:] = 0
    write_edf("mean", {"TP9": left_uv, "TP10": right_uv, "Cz": eeg_uv})
    replay("mean", "--eeg", "mean(TP9,TP10)")


def make_the_night_with_a_wrong_unit():
    """The EEG is far too large, so the night stores advice on its unit."""
    eeg_uv, _, _ = simulated(6, slice(100, 103))
    write_edf("unit", {"C3-M2": eeg_uv})
    replay("unit", "--unit", "mV")


def all_output_of(*words):
    with redirect_stderr(io.StringIO()) as messages:
        return output_of(*words) + messages.getvalue()


def keep_what_is_printed(name):
    """Keep what this release prints for a night, and the rows that no command prints whole."""
    night, folder = f"{NIGHTS}/{name}", Path("printed", name)
    with closing(sqlite3.connect(f"{night}/night.sqlite")) as database:
        statuses = database.execute("SELECT at_s, topic, text, level FROM events ORDER BY id")
        changes = database.execute("SELECT * FROM signal_changes ORDER BY epoch, rowid")
        rows = {"statuses": statuses.fetchall(), "changes": changes.fetchall()}
    texts = {
        "report.json": output_of("report", night, "--json"),
        "hypnogram.csv": output_of("hypnogram", night, "--csv", "-"),
        "replay.csv": output_of("replay", night, "--profile", "ada", "--csv", "-"),
        "watch.txt": all_output_of("watch", night, "--no-tui"),
        "rows.json": json.dumps(rows, indent=1) + "\n",
    }
    folder.mkdir()
    for file, text in texts.items():
        (folder / file).write_text(text)


def without_owner(entry):
    entry.uid = entry.gid = 0
    entry.uname = entry.gname = ""
    return entry


Path("raw").mkdir()
make_the_profile()
make_the_clean_night()
make_the_night_with_a_spare()
make_the_night_with_a_mean()
make_the_night_with_a_wrong_unit()
output_of("prepare", write_scored("a", 0, slice(0, 300, 50)), "--out", "cache")
Path("evaluation.json").write_text(output_of("evaluate", "cache", "--model", MODEL, "--json"))
output_of("personalize", "--profile", "ada", "--steps", "2")
Path("printed").mkdir()
Path("printed/profile.txt").write_text(output_of("profile", "ada"))
for name in ("simulated", "spare", "mean", "unit"):
    keep_what_is_printed(name)
Path("printed/nights.json").write_text(output_of("nights", "--json"))
options = ["--model", MODEL, "--steps", "2", "--out", "raw/m.onnx"]
Path("printed/personalize.txt").write_text(all_output_of("personalize", NIGHT, *options))
shutil.rmtree("raw")

# The two models and their weights share most of their numbers, so one archive is far smaller.
with tarfile.open("data.tar.xz", "w:xz") as archive:
    archive.add("data", filter=without_owner)

shutil.copytree(NIGHT, f"{NIGHTS}/copy")
Path("interface.json").write_text(json.dumps(describe(), indent=0) + "\n")
shutil.rmtree("data")

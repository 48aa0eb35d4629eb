"""How `files` and `interface.json` were made, by the first release and from simulated signal.

It is a record: the files must never be made again by later code. It ran with commit 6115ff1 on
PYTHONPATH, in an empty folder /home/ada.
"""

import itertools
import json
import os
import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import edfio
import numpy as np
from edgesleep.actions.json_lines import JsonLines
from edgesleep.dsp.channel_choice import choose_montage
from edgesleep.nights.epoch_csv import EpochCsv
from edgesleep.nights.listener import RunningNight, Status
from interface import MODEL, NIGHT, NIGHTS, describe, output_of

from edgesleep.nights.store import StoredNight, keep_live_night
from edgesleep.sources.simulator import simulated_night
from edgesleep.staging.model import load_model
from edgesleep.staging.pipeline import Pipeline
from edgesleep_training.recipes import RECIPES

SETTINGS = """version = 1
brainflow = "synthetic"
labels = ["L", "R", "eye"]
eeg = "L-R"
eog = "eye-R"
unit = "uV"
profile = "ada"
backend = "cpu"
duration = 1
no_tui = true
csv = "night.csv"
jsonl = "night.jsonl"
rule = ["REM with confidence over 0.8 for 2 epochs, at most every 20 minutes: true"]
wake = "06:30-07:00"
wake_command = "true"

[board_option]
timeout = 5
"""

for kind in ("data", "config", "state"):
    os.environ[f"XDG_{kind.upper()}_HOME"] = str(Path(kind).absolute())

# Every 24th epoch of the simulated night, with arbitrary labels: nothing here tests accuracy.
recording = simulated_night()
chunks = list(itertools.islice(recording.read([0, 1]), 0, 480, 24))
samples_uv = np.hstack([np.stack([chunk[0], chunk[1]]) for chunk in chunks])
signals = [
    edfio.EdfSignal(row, channel.rate_hz, label=channel.label, physical_dimension="uV")
    for row, channel in zip(samples_uv, recording.channels, strict=True)
]
Path("raw").mkdir()
Path("scoring.txt").write_text("W\nN1\nN2\nN3\nREM\nW\n")
for name in ("a", "b", "c"):
    edfio.Edf(signals).write(f"raw/{name}.edf")
    Path(f"raw/{name}.txt").write_text("W\nN1\nN2\nN3\nREM\n" * 4)
    signals = [edfio.EdfSignal(s.data * 1.1, s.sampling_frequency, label=s.label) for s in signals]
output_of("prepare", "raw", "--unit", "uV", "--out", "cache")

small = {"width": 8, "memory": 4}
RECIPES["default"] = replace(RECIPES["default"], network_settings=small)
options = ["--members", "2", "--steps", "30", "--workers", "1"]
output_of("train", "default", "cache", *options, "--out", "raw/small.onnx")
output_of("profile", "ada", "--use", "raw/small.onnx")
for folder in ("raw", "cache/b", "cache/c"):
    shutil.rmtree(folder)

montage = choose_montage(recording.channels, None, None, source="simulated")
pipeline = Pipeline(recording.channels, montage, load_model(MODEL))
facts = {"source": "simulated", "profile": "ada", "first_sample_unix_s": 1_750_000_000}
writer = keep_live_night(Path(NIGHT), pipeline, **facts)
with Path("stages.csv").open("w") as table:
    listeners = [writer, EpochCsv(table), JsonLines("stages.jsonl", print)]
    with closing(RunningNight(pipeline, listeners)) as night:
        night.push(samples_uv[:, : 6 * len(chunks[0][0])])
        night.report(Status("source", "Connected."))
StoredNight(Path(NIGHT)).correct(2, "N3")
Path("config/edgesleep").mkdir(parents=True)
Path("config/edgesleep/settings.toml").write_text(SETTINGS)
Path("evaluation.json").write_text(output_of("evaluate", "cache", "--model", MODEL, "--json"))

shutil.copytree(NIGHT, f"{NIGHTS}/copy")
Path("interface.json").write_text(json.dumps(describe(), indent=0) + "\n")
shutil.rmtree(f"{NIGHTS}/copy")

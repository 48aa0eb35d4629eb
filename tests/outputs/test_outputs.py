import argparse
import json
import os
import uuid
from contextlib import closing
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pytest

from edgesleep.cli.commands import monitor
from edgesleep.cli.main import main
from edgesleep.cli.options.monitor import monitor_settings
from edgesleep.errors import EdgesleepError
from edgesleep.outputs.json_lines import JsonLines
from edgesleep.outputs.stage_stream import StageStream
from edgesleep.running.actions import started_actions
from edgesleep.sources.live.lsl_library import load_pylsl
from tests.actions.staged import Witness, step
from tests.waiting import wait_until


def actions_for(*words):
    parser = argparse.ArgumentParser()
    monitor.configure(parser)
    return started_actions(monitor_settings(parser.parse_args(map(str, words))), lambda _: None)


def test_json_lines_hold_both_verdicts_and_go_on_after_a_restart(tmp_path):
    for index, stage in ((1, "REM"), (2, "?")):
        with closing(JsonLines(str(tmp_path / "out.jsonl"), pytest.fail)) as listener:
            listener.on_step(step(index, stage))
    text = (tmp_path / "out.jsonl").read_text()
    lines = [json.loads(line, parse_constant=pytest.fail) for line in text.splitlines()]
    assert [(line["epoch"], line["final"], line["stage"]) for line in lines] == [
        (0, True, "N3"),
        (1, False, "REM"),
        (1, True, "N3"),
        (2, False, "?"),
    ]
    assert lines[1]["probabilities"]["REM"] == 0.9 and lines[3]["confidence"] is None


def test_json_lines_are_never_added_to_another_kind_of_file(tmp_path):
    (tmp_path / "model.onnx").write_text("weights")
    with pytest.raises(EdgesleepError, match="something other than stages"):
        JsonLines(str(tmp_path / "model.onnx"), pytest.fail)


def test_a_named_pipe_need_not_have_its_reader_yet(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with closing(JsonLines(str(tmp_path / "pipe"), pytest.fail)) as listener:
        listener.on_step(step(1, "W"))
        with (tmp_path / "pipe").open() as pipe:
            assert json.loads(pipe.readline())["epoch"] == 0


def test_the_stage_stream_carries_the_live_verdict():
    pylsl, name = load_pylsl(), f"stages-{uuid.uuid4()}"
    with closing(StageStream(name)) as listener:
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=120)[0])
        inlet.open_stream(120)
        info = inlet.info(120)
        wait_until(listener._outlet.has_consumers)
        for index, stage in ((4, "REM"), (5, "?")):
            listener.on_step(step(index, stage))
        rem, unknown = (inlet.pull_sample(120)[0] for _ in range(2))
    values = dict(zip(info.get_channel_labels(), rem, strict=True))
    assert (info.type(), values["epoch"], values["stage"]) == ("SleepStage", 4, 4)
    assert values["p_REM"] == values["confidence"] == pytest.approx(0.9)
    assert unknown[1] == -1 and np.isnan(unknown[2:]).all()


def test_actions_can_live_in_the_settings_file(tmp_path):
    witness, settings = Witness(tmp_path), tmp_path / "settings.toml"
    rules = json.dumps([f"{stage}: {witness.command}" for stage in ("N1", "REM")])
    settings.write_text(f'rule = {rules}\njsonl = "a.jsonl"\nwake = "7:00"\nwake_command = "true"')
    with actions_for("--settings", settings) as listeners:
        for listener in listeners:
            listener.on_step(step(1, "REM"))
        assert wait_until(lambda: witness.runs)[0]["EDGESLEEP_REASON"] == "REM"
    assert len(listeners) == 4 and '"REM"' in (tmp_path / "a.jsonl").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--wake", "07:00"], "both a time and a way to ring"),
        (["--wake-command", "true"], "both a time and a way to ring"),
        (["--wake", "07:00", "--wake-command", ""], "command is missing"),
        (["--lsl-out", " "], "needs a name"),
    ],
)
def test_options_that_cannot_work_are_refused(words, message):
    with pytest.raises(EdgesleepError, match=message), actions_for(*words):
        pass


def test_a_sound_that_is_not_there_is_pointed_out_at_the_start(capsys):
    with actions_for("--rule", "REM: cat no-such-cue.wav"):
        assert "no-such-cue.wav, and there is no such file" in capsys.readouterr().err


@pytest.mark.parametrize(("duration_s", "warned"), [(600, True), (7200, False)])
def test_a_duration_that_ends_before_the_alarm_is_warned_of(
    duration_s, warned, capsys, monkeypatch
):
    six_s = datetime(2025, 1, 2, 6).timestamp()
    monkeypatch.setattr("edgesleep.running.actions.time", SimpleNamespace(time=lambda: six_s))
    with actions_for("--wake", "07:00", "--wake-command", "true", "--duration", duration_s):
        assert ("ends before the alarm" in capsys.readouterr().err) == warned


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--jsonl", "-", "--csv", "-"], "--csv and --jsonl have the same name"),
        (["--jsonl", "no/a.jsonl"], "Give --jsonl a file in a folder that exists"),
        (["--jsonl", "night/night.sqlite", "--out", "night"], "is a name for a recording"),
        (["--jsonl", "settings.toml", "--settings", "settings.toml"], "is also an input"),
    ],
)
def test_the_monitor_refuses_a_bad_output(options, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "settings.toml").write_text("version = 1\n")
    assert main(["monitor", "--brainflow", "synthetic", "--duration", "1", *options]) == 1
    assert message in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["version = 1\n"]

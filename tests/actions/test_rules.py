import contextlib
from contextlib import closing
from dataclasses import replace

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgesleep.actions import commands
from edgesleep.actions.commands import Command
from edgesleep.actions.rules import Condition, Rule, Trigger, parse_rule
from edgesleep.errors import EdgesleepError
from edgesleep.staging.pipeline import Step
from tests.actions.staged import Witness, epoch, step
from tests.waiting import wait_until

CUE = "REM with confidence over 0.8 for 2 epochs, at most every 20 minutes"


def firings(condition, stages, confidence=0.9):
    trigger = Trigger(Condition.parse(condition))
    epochs = (epoch(index, stage, confidence) for index, stage in enumerate(stages.split()))
    return [e.index for e in epochs if trigger.fires_on(e)]


@pytest.mark.parametrize(
    "text", [CUE, "rem, at most every 1200s,  for 1 min, confidence > 80%", f" {CUE.upper()}"]
)
def test_a_rule_may_be_said_in_several_ways(text):
    found = Condition.parse(text)
    assert (found.stages, found.confidence) == ({"REM"}, pytest.approx(0.8))
    assert (found.lasting_s, found.interval_s) == (60, 1200)


@pytest.mark.parametrize(
    ("condition", "stages", "expected"),
    [
        ("REM", "REM REM N2 REM", [0, 3]),
        ("REM for 2 epochs", "REM ? REM N1 REM REM REM", [5]),
        ("N2 or N3 for 90 s", "N2 N3 N2 N3", [2]),
        ("N3 after 1.5 minutes", "N3 N3 N3 N3", [2]),
        ("? for 1 minute", "W ? ? ?", [2]),
        ("N3 at most every 3 epochs", "N3 W N3 N3 N3", [0, 3]),
        (CUE, "REM " * 90, [1, 41, 81]),
    ],
)
def test_a_rule_fires_when_it_says(condition, stages, expected):
    assert firings(condition, stages) == expected


def test_confidence_is_that_of_the_named_stages_together():
    assert firings("N2 with confidence over 0.8", "N2", 0.8) == []
    assert firings("N2 or N3 with confidence over 0.8", "N2", 0.8) == [0]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("N4: true", '"N4" is none of W, N1'),
        (": true", "is none of"),
        ("REM", "colon"),
        ("REM: ", "colon"),
        ("REM for 2: true", '"for 2" is not understood'),
        ("REM for 1,5 min: true", "not understood"),
        ("REM for 2 months: true", "not understood"),
        ("REM for 1 min for 2 min: true", "said twice"),
        ("REM with confidence over 80: true", "never over 1"),
        ("REM with confidence over 0,8: true", "not understood"),
        ("? with confidence over 0.5: true", "no confidence"),
        ("REM: no-such-player cue.wav", 'no command "no-such-player"'),
        ("REM: echo 'open", "quotes"),
        ("REM: echo REM >> log", "without a shell"),
    ],
)
def test_a_mistake_is_named_at_the_start(rule, message):
    with pytest.raises(EdgesleepError, match=message):
        parse_rule(rule)


@pytest.mark.parametrize(
    ("content", "mode", "message"),
    [
        (b"#!/bin/sh\n", 0o644, "chmod"),
        (b"echo hello\n", 0o755, "must begin with"),
        (b"#!/bin/sh\r\n", 0o755, "Unix line end"),
    ],
)
def test_a_script_that_cannot_start_is_found_at_the_start(tmp_path, content, mode, message):
    (script := tmp_path / "cue").write_bytes(content)
    script.chmod(mode)
    with pytest.raises(EdgesleepError, match=message):
        Command.parse(str(script))


@given(st.lists(st.sampled_from([*CUE.split(), "or", ":", "true", "'", "%"]) | st.text(max_size=3)))
def test_any_text_is_a_rule_or_a_clear_mistake(words):
    with contextlib.suppress(EdgesleepError):
        assert parse_rule(" ".join(words))[0].stages <= {"W", "N1", "N2", "N3", "REM", "?"}


def test_a_command_gets_the_live_verdict_and_its_words_unexpanded(tmp_path):
    witness = Witness(tmp_path)
    rule = parse_rule(f"REM: {witness.command} $HOME '$(id); a:b' *")
    with closing(Rule(1, *rule, report=lambda _: None)) as listener:
        listener.on_step(step(7, "REM"))
        (run,) = wait_until(lambda: witness.runs)
    assert run["words"] == ["$HOME", "$(id); a:b", "*"]
    names = ("STAGE", "EPOCH", "CONFIDENCE", "P_N3", "REASON")
    assert [run[f"EDGESLEEP_{name}"] for name in names] == ["REM", "7", "0.9000", "0.0250", "REM"]


@pytest.mark.parametrize(("stage", "told"), [("REM", "is REM"), ("?", "has no stage")])
def test_a_firing_is_told_with_its_cause(stage, told):
    statuses = []
    with closing(Rule(1, *parse_rule(f"{stage}: true"), statuses.append)) as listener:
        listener.on_step(step(7, stage))
    assert statuses[0].text == f"Ran true, as epoch 7 {told}."


def test_the_step_that_closes_a_night_fires_nothing():
    statuses = []
    with closing(Rule(1, *parse_rule("N3: true"), statuses.append)) as listener:
        listener.on_step(Step(None, None, epoch(7, "N3")))
    assert statuses == []


@pytest.mark.parametrize(
    ("end", "told"), [("exit 3", "ended with status 3"), ("kill -PIPE $$", "died of signal 13")]
)
def test_a_failing_command_is_shown_with_its_last_words(end, told):
    statuses = []
    rule = parse_rule(f"N3: sh -c 'seq 99999 >&2; echo device busy >&2; {end}'")
    with closing(Rule(1, *rule, statuses.append)) as listener:
        listener.on_step(step(1, "N3"))
        wait_until(lambda: statuses[-1].level == "warning")
    assert statuses[-1].text == f"sh {told}: device busy."


def test_a_hung_command_is_not_waited_for_nor_run_twice_nor_left_behind(monkeypatch):
    def sleepers():
        return [p for p in psutil.Process().children(recursive=True) if p.name() == "sleep"]

    monkeypatch.setattr(commands, "GRACE_S", 0.05)
    statuses, rule = [], parse_rule("N3 at most every 1 epoch: sleep 600")
    with closing(Rule(1, *rule, statuses.append)) as listener:
        for index in range(3):
            listener.on_step(step(index, "N3"))
        (sleeper,) = wait_until(sleepers)
        assert "still running" in statuses[-1].text
    wait_until(lambda: not sleeper.is_running())


def test_a_suspect_epoch_fires_nothing_and_does_not_end_a_bout():
    def fired(condition, stages):
        trigger = Trigger(Condition.parse(condition))
        epochs = [epoch(index, stage.rstrip("~")) for index, stage in enumerate(stages.split())]
        for index, stage in enumerate(stages.split()):
            if stage.endswith("~"):
                epochs[index] = replace(epochs[index], quality="suspect")
        return [e.index for e in epochs if trigger.fires_on(e)]

    assert fired("REM for 2 epochs", "REM REM~ REM~ REM REM~ REM") == [3]
    assert fired("REM for 2 epochs", "REM W~ REM") == []
    assert fired("? for 2 minutes", "? ? N3~ ?") == [3]


def test_no_rule_on_a_sleep_stage_fires_in_the_warm_up():
    def fired(condition, stage):
        trigger = Trigger(Condition.parse(condition))
        epochs = [
            replace(epoch(i, stage), quality="warm-up" if i < 10 else "ok") for i in range(13)
        ]
        return [e.index for e in epochs if trigger.fires_on(e)]

    assert fired("REM", "REM") == [10] and fired("N2 for 2 epochs", "N2") == [11]
    assert fired("W", "W") == [0]

"""Rules in plain words, such as "REM for 2 epochs, at most every 20 minutes: aplay cue.wav"."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from edgesleep.actions.commands import Command, CommandRun, environment_for
from edgesleep.errors import EdgesleepError
from edgesleep.stages import EPOCH_S, STAGES, UNKNOWN
from edgesleep.staging.epoch import Epoch, is_provisional
from edgesleep.staging.listener import Listener
from edgesleep.staging.pipeline import Step
from edgesleep.status import Status, Topic

_EXAMPLE = "REM with confidence over 0.8 for 2 epochs, at most every 20 minutes: aplay cue.wav"

_SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1),
    **dict.fromkeys(("epoch", "epochs"), EPOCH_S),
    **dict.fromkeys(("min", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hour", "hours"), 3600),
}
_NUMBER = r"([0-9]{1,6}(?:\.[0-9]+)?|\.[0-9]+)"
_DURATION = rf"{_NUMBER} ?({'|'.join(_SECONDS_IN)})\b"
_CLAUSES = {
    "confidence": re.compile(rf"(?:with )?confidence (?:over |above |> ?){_NUMBER} ?(%)?"),
    "lasting_s": re.compile(f"for {_DURATION}"),
    "after_s": re.compile(f"after {_DURATION}"),
    "interval_s": re.compile(f"at most every {_DURATION}"),
}
_STAGES = re.compile(r"[^ ,]*(?: or [^ ,]+)*")


@dataclass(frozen=True)
class Condition:
    """The part of a rule before its colon."""

    text: str
    stages: frozenset[str]
    confidence: float | None = None  # the stages' probabilities together must exceed it
    lasting_s: float = EPOCH_S
    after_s: float = 0
    interval_s: float | None = None  # without one, it fires once per bout

    @classmethod
    def parse(cls, text: str) -> "Condition":
        text = " ".join(text.split())
        names, rest = _split_off(_STAGES, text.lower())
        stages = frozenset(names[0].upper().split(" OR ") if names else [""])
        if unknown := stages - {*STAGES, UNKNOWN}:
            raise _mistake(text, f'"{min(unknown)}" is none of {", ".join(STAGES)} and ?')
        values: dict[str, float] = {}
        while rest:
            for name, pattern in _CLAUSES.items():
                clause, left = _split_off(pattern, rest)
                if clause and name not in values:
                    scale = 0.01 if clause[2] == "%" else _SECONDS_IN.get(clause[2], 1)
                    values[name], rest = float(clause[1]) * scale, left
                    break
            else:
                raise _mistake(text, f'"{rest}" is not understood, or is said twice')
        if values.get("confidence", 0) >= 1:
            raise _mistake(text, "confidence is never over 1, or 100%")
        if "confidence" in values and UNKNOWN in stages:
            raise _mistake(text, "? has no confidence")
        return cls(text, stages, **values)

    def holds_for(self, epoch: Epoch) -> bool:
        shares = zip(STAGES, epoch.probabilities, strict=True)
        probability = sum(share for stage, share in shares if stage in self.stages)
        return epoch.stage in self.stages and (
            self.confidence is None or probability > self.confidence
        )


def _split_off(pattern: re.Pattern[str], text: str) -> tuple[re.Match[str] | None, str]:
    match = pattern.match(text)
    return match, text[match.end() if match else 0 :].lstrip(" ,")


def _mistake(text: str, cause: str) -> EdgesleepError:
    return EdgesleepError(f'In the rule "{text}", {cause}. A rule reads like this:\n{_EXAMPLE}')


def parse_rule(text: str) -> tuple[Condition, Command]:
    condition, colon, command = text.partition(":")
    if not (colon and command.strip()):
        raise _mistake(text, "the colon and the command after it are missing")
    return Condition.parse(condition), Command.parse(command)


class Trigger:
    """Decides when a condition fires. It goes by signal time, so it has no clock."""

    def __init__(self, condition: Condition) -> None:
        self._condition = condition
        self._bout_began_s: int | None = None
        self._fired_s = -math.inf

    def fires_on(self, epoch: Epoch) -> bool:
        condition, now_s = self._condition, epoch.onset_s + EPOCH_S
        if is_provisional(epoch) and (condition.holds_for(epoch) or UNKNOWN in condition.stages):
            return False  # nothing fires on it, but a bout goes on through it
        if not condition.holds_for(epoch):
            self._bout_began_s = None
            return False
        if self._bout_began_s is None:
            self._bout_began_s = epoch.onset_s
        if condition.interval_s is None:
            may_repeat = self._fired_s <= self._bout_began_s
        else:
            may_repeat = now_s - self._fired_s >= condition.interval_s
        due = now_s - self._bout_began_s >= condition.lasting_s and now_s >= condition.after_s
        if may_repeat and due:
            self._fired_s = now_s
        return may_repeat and due


class Rule(Listener):
    """Runs a command when a condition fires: one run at a time, and without waiting for it."""

    def __init__(
        self, number: int, condition: Condition, command: Command, report: Callable[[Status], None]
    ) -> None:
        self._number = str(number)
        self._reason = condition.text
        self._trigger = Trigger(condition)
        self._command = command
        self._report = report
        self._run: CommandRun | None = None

    def on_step(self, step: Step) -> None:
        epoch = step.newest
        if not (epoch and self._trigger.fires_on(epoch)):
            return
        name = self._command.name
        if self._run and not self._run.wait(0):
            return self._warn(f"Skipped at epoch {epoch.index}, as {name} is still running.")
        state = "has no stage" if epoch.stage == UNKNOWN else f"is {epoch.stage}"
        self._report(
            Status(Topic.RULE, f"Ran {name}, as epoch {epoch.index} {state}.", "info", self._number)
        )
        self._run = CommandRun(self._command, environment_for(epoch, self._reason), self._warn)

    def close(self) -> None:
        if self._run:
            self._run.stop()

    def _warn(self, text: str) -> None:
        self._report(Status(Topic.RULE, text, "warning", self._number))

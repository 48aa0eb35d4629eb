"""Check and start a live night's rules, alarm and stage outputs."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from edgesleep.actions.alarm import Alarm
from edgesleep.actions.commands import Command
from edgesleep.actions.rules import Condition, Rule, parse_rule
from edgesleep.actions.wake_window import WakeWindow
from edgesleep.errors import EdgesleepError
from edgesleep.messages import say
from edgesleep.outputs.json_lines import JsonLines
from edgesleep.outputs.stage_stream import StageStream
from edgesleep.running.settings import MonitorSettings
from edgesleep.staging.listener import Listener
from edgesleep.status import OnStatus


def check_actions(
    settings: MonitorSettings,
) -> tuple[list[tuple[Condition, Command]], tuple[WakeWindow, Command] | None]:
    """Parse the rules and the alarm, and refuse every mistake that shows before the night."""
    actions = settings.actions
    if (actions.wake is None) != (actions.wake_command is None):
        raise EdgesleepError(
            "An alarm needs both a time and a way to ring, as in: "
            "--wake 06:30-07:00 --wake-command 'aplay bell.wav'"
        )
    rules = [parse_rule(text) for text in actions.rule]
    alarm = None
    if actions.wake is not None and actions.wake_command is not None:
        alarm = (WakeWindow.parse(actions.wake), Command.parse(actions.wake_command))
    for _, command in [*rules, alarm] if alarm else rules:
        for file in command.absent_inputs():
            say(f"Warning: {command.name} is given {file}, and there is no such file.")
    return rules, alarm


@contextmanager
def started_actions(settings: MonitorSettings, report: OnStatus) -> Iterator[list[Listener]]:
    """The alarm runs from the start of the block. `report` is called from any thread."""
    with ExitStack() as stack:
        yield [stack.enter_context(closing(action)) for action in _start(settings, report)]


def _start(settings: MonitorSettings, report: OnStatus) -> Iterator[Listener]:
    actions = settings.actions
    rules, alarm = check_actions(settings)
    if actions.lsl_out is not None:
        yield StageStream(actions.lsl_out, network=settings.source.network)
    if actions.jsonl:
        if settings.out and _is_in(actions.jsonl, settings.out):
            settings.out.mkdir(mode=0o700, parents=True, exist_ok=True)
        yield JsonLines(actions.jsonl, report)
    for number, (condition, command) in enumerate(rules, start=1):
        yield Rule(number, condition, command, report)
    if alarm:
        window, command = alarm
        now_s = time.time()
        if settings.duration and now_s + settings.duration < window.next_after(now_s)[1]:
            say("Warning: --duration ends before the alarm is due, so it may never ring.")
        yield Alarm(window, command, report, profile=settings.model.profile)


def _is_in(target: str, folder: Path | None) -> bool:
    return folder is not None and Path(target).resolve().parent == folder.resolve()

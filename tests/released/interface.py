"""Describe what programs can rely on. It runs unchanged on each release and on this code."""

import argparse
import inspect
import io
import json
from contextlib import redirect_stdout
from unittest.mock import patch

import edgesleep
from edgesleep.cli.main import COMMANDS, main

NIGHTS = "data/edgesleep/nights"
NIGHT = f"{NIGHTS}/simulated"
MODEL = "data/edgesleep/profiles/ada/1.onnx"

JSON_COMMANDS = {
    "info": ["info", NIGHT],
    "nights": ["nights"],
    "report": ["report", NIGHT],
    "scored report": ["report", NIGHT, "--hypnogram", "scoring.txt"],
    "trends": ["report", NIGHT, f"{NIGHTS}/copy"],
    "evaluate": ["evaluate", "cache", "--model", MODEL],
}
TABLE_COMMANDS = {
    "replay": ["replay", NIGHT, "--profile", "ada", "--csv", "-"],
    "hypnogram": ["hypnogram", NIGHT, "--csv", "-"],
    "bids": ["hypnogram", NIGHT, "--bids", "-"],
}


def output_of(*words):
    with redirect_stdout(io.StringIO()) as output:
        assert main(words) == 0
    return output.getvalue()


def parser_of(command):
    def catch(parser, _):
        raise LookupError(parser)

    with patch.object(argparse.ArgumentParser, "parse_intermixed_args", catch):
        try:
            main([command])
        except LookupError as caught:
            return caught.args[0]


def flags(command):
    """Each way to write an option, and each positional argument by its place."""
    found, actions = [], parser_of(command)._actions
    places = [action for action in actions if not action.option_strings]
    for action in actions:
        repeats = " ..." if isinstance(action, argparse._AppendAction) else ""
        values = {0: [""], "?": ["", " VALUE"], "*": ["", " VALUE", " VALUES"]}
        values["+"] = [" VALUE", " VALUES"]
        for name in action.option_strings or [f"#{places.index(action) + 1}"]:
            found += [name + value + repeats for value in values.get(action.nargs, [" VALUE"])]
            found += [f"{name}={choice}" for choice in action.choices or ()]
    return found


def keys(value, path=""):
    """The path to each value in a JSON document."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, f"{path}[]")} | {path}
    if isinstance(value, dict):
        return {key for name in value for key in keys(value[name], f"{path}.{name}")} | {path}
    return {path}


def python_names():
    found = list(edgesleep.__all__)
    stager, epoch = edgesleep.Stager, edgesleep.Epoch
    for function in (edgesleep.stage_file, stager, stager.push, stager.finish, epoch):
        for place, parameter in enumerate(inspect.signature(function).parameters.values()):
            position = "" if parameter.kind is parameter.KEYWORD_ONLY else f" at {place}"
            default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
            found.append(f"{function.__qualname__}({parameter.name}{default}{position})")
    for kind in (stager, epoch):
        found += [f"{kind.__name__}.{name}" for name in vars(kind) if not name.startswith("_")]
    return [*found, f"STAGES={edgesleep.STAGES}", f"EPOCH_S={edgesleep.EPOCH_S}"]


def describe():
    """Run it in a copy of the folder `files`, with the XDG variables pointing into it."""
    return {
        "flags": {command: flags(command) for command in COMMANDS},
        "keys": {
            name: sorted(keys(json.loads(output_of(*words, "--json"))))
            for name, words in JSON_COMMANDS.items()
        },
        "headers": {n: output_of(*words).splitlines()[0] for n, words in TABLE_COMMANDS.items()},
        "python": python_names(),
    }

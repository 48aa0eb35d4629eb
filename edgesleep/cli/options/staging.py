"""Options that several commands share, so that they are spelled and checked alike."""

import argparse
import math
from dataclasses import fields, is_dataclass
from typing import TYPE_CHECKING, Any, TypeVar, cast

from edgesleep.montage.presets import PRESETS
from edgesleep.running.settings import ModelSettings
from edgesleep.staging.model_files import model_path

if TYPE_CHECKING:
    from edgesleep.staging.model import Model

Settings = TypeVar("Settings")


def add_signal_options(parser: argparse.ArgumentParser, *, preset: bool = False) -> None:
    group = parser.add_argument_group("signal")
    if preset:
        group.add_argument(
            "--preset", choices=PRESETS, help="the labels, EEG and EOG of a usual rig"
        )
    group.add_argument(
        "--eeg",
        metavar="SPEC",
        help="a label, an index from 0, or a derivation such as L1-R1 or "
        "mean(L1,L2)-mean(R1,R2) (default: chosen from the labels)",
    )
    group.add_argument("--eog", metavar="SPEC", help="like --eeg, or 'none'")
    group.add_argument("--unit", help="the true unit of the samples: V, mV, uV or nV")
    group.add_argument(
        "--rate", metavar="HZ", type=positive_number, help="the true sampling rate, if it is wrong"
    )


def add_model_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("model")
    choice = group.add_mutually_exclusive_group()
    choice.add_argument(
        "--model",
        metavar="M",
        type=model_path,
        help="an ONNX file, or robustsleepnet (default: shipped)",
    )
    choice.add_argument("--profile", metavar="NAME", help="use this sleeper's current model")
    group.add_argument(
        "--backend", choices=("auto", "cpu", "cuda", "tensorrt"), help="default: auto"
    )


def settings_from(args: argparse.Namespace, kind: type[Settings]) -> Settings:
    """Frozen settings of this kind, each field filled from the option of the same name."""
    values: dict[str, Any] = {}
    for field in fields(cast(Any, kind)):
        if is_dataclass(field.default):
            values[field.name] = settings_from(args, type(field.default))
        elif (value := getattr(args, field.name, None)) is not None:
            values[field.name] = tuple(value) if isinstance(value, list) else value
    return kind(**values)


def chosen_model(args: argparse.Namespace) -> "Model":
    """The model that `add_model_options` asked for."""
    return settings_from(args, ModelSettings).load()


def positive_number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")
    return number


def positive_integer(text: str) -> int:
    if not (text.isascii() and text.isdigit() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def speed(text: str) -> float:
    return math.inf if text == "max" else positive_number(text)

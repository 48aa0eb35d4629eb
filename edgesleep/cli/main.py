"""Find the command, run it, and turn what the user can put right into one message."""

import argparse
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib import import_module
from types import ModuleType

from edgesleep import __version__
from edgesleep.errors import EdgesleepError
from edgesleep.messages import say

_RUNTIME, _TRAINING = "edgesleep.cli.commands", "edgesleep_training.cli"
_BRIDGE = "edgesleep_bridge.cli"

# A command lives in the module of its name, which is imported only to run it.
COMMANDS = {
    "demo": (_RUNTIME, "Play a simulated night"),
    "replay": (_RUNTIME, "Stage a recording, or a folder of them"),
    "monitor": (_RUNTIME, "Stage and keep a live night from LSL or BrainFlow"),
    "watch": (_RUNTIME, "Look at a running or finished night"),
    "nights": (_RUNTIME, "List the stored nights"),
    "report": (_RUNTIME, "Write the morning report"),
    "review": (_RUNTIME, "Score some epochs, to teach the model"),
    "info": (_RUNTIME, "Show a recording's channels and length"),
    "hypnogram": (_RUNTIME, "Convert a scoring"),
    "streams": (_RUNTIME, "List the LSL streams in reach"),
    "play": (_RUNTIME, "Send a recording as an LSL stream"),
    "bridge": (_BRIDGE, "Publish a serial amplifier, or a Muse through Mind Monitor, on LSL"),
    "emulate": (_BRIDGE, "Play a recording as an amplifier on a pseudo-terminal"),
    "service": (_RUNTIME, "Print systemd units for nightly use"),
    "doctor": (_RUNTIME, "Check what works on this device"),
    "personalize": (_TRAINING, "Adapt a model to one sleeper's scored nights"),
    "profile": (_RUNTIME, "List sleepers' profiles, or roll one back"),
    "evaluate": (_TRAINING, "Measure a model, or cross-validate a recipe"),
    "fetch": (_TRAINING, "Download Sleep-EDF, RobustSleepNet or SeqSleepNet"),
    "prepare": (_TRAINING, "Turn scored recordings into a training cache"),
    "train": (_TRAINING, "Train a model"),
    "distil": (_TRAINING, "Build a model like the shipped one, from two teacher networks"),
    "train-artefacts": (_TRAINING, "Build an artefact classifier like the shipped one"),
    "explain": (_TRAINING, "Draw what a model looks at"),
    "export": (_TRAINING, "Write ONNX and a TensorRT engine from a model's weights"),
}


def main(argv: Sequence[str] | None = None) -> int:
    # Our arrays are small: BLAS threads would only spin. This must precede numpy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        return _run(list(sys.argv[1:] if argv is None else argv))
    except EdgesleepError as error:
        say(str(error))
    except ModuleNotFoundError as error:
        from edgesleep.extras import extra_of, install_advice

        package = (error.name or "").partition(".")[0]
        if not (extra := extra_of(package)):
            raise
        say(f"This needs the {extra} extra: {package} is not installed. {install_advice(extra)}")
    except BrokenPipeError:
        # The reader has had enough, as `head` does. Keep Python from complaining at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        say(f"{where}{error.strerror or error}. Check the path, its permissions and free space.")
    except KeyboardInterrupt:
        return 130
    return 1


def command_module(name: str) -> ModuleType:
    return import_module(f"{COMMANDS[name][0]}.{name.replace('-', '_')}")


def _run(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="edgesleep",
        description="Live sleep staging from EEG. Not a medical device.",
        epilog="`edgesleep COMMAND --help` shows a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"edgesleep {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, (package, summary) in COMMANDS.items():
        # An abbreviation that works today would break when a similar flag is added.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if argv[:1] == [name]:
            module = command_module(name)
            module.configure(command)
            with _unwinding_on_sigterm() if package == _TRAINING else nullcontext():
                return module.run(command.parse_intermixed_args(argv[1:])) or 0
    parser.parse_args(argv)
    parser.print_help()
    return 0


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """As on Ctrl-C, so that gigabytes of scratch files are not left behind."""
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)

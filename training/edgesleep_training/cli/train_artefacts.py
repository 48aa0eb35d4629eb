"""`edgesleep train-artefacts`: build an artefact classifier like the shipped one."""

import argparse
from pathlib import Path

from edgesleep.atomic import write_atomically
from edgesleep.cli.options.staging import positive_integer
from edgesleep.messages import say
from edgesleep_training.cli.model_target import require_writable, resumable
from edgesleep_training.cli.recipe_options import add_run_options, chosen_run
from edgesleep_training.cli.source_options import add_source_options, load_sources, source_paths


def configure(parser: argparse.ArgumentParser) -> None:
    add_source_options(parser)
    parser.add_argument("--out", metavar="M", type=Path, required=True, help="the ONNX file")
    parser.add_argument(
        "--examples", metavar="N", type=positive_integer, help="of 4 minutes each (default: 30000)"
    )
    parser.add_argument("--steps", metavar="N", type=positive_integer, help="default: 12000")
    add_run_options(parser)


def run(args: argparse.Namespace) -> None:
    require_writable(args.out, source_paths(args))

    from edgesleep_training.artefacts.training import EXAMPLES, STEPS, build_classifier

    sources, examples, steps = load_sources(args), args.examples or EXAMPLES, args.steps or STEPS
    with resumable(args.out) as checkpoints:
        graph, accuracy = build_classifier(sources, examples, steps, chosen_run(args, checkpoints))
        write_atomically(args.out, graph)
    say(
        f"Wrote {args.out}. It tells EEG from simulated artefact in {accuracy:.1%} of epochs that "
        "it did not train on. To use it, put it in place of edgesleep/models/artefacts.onnx."
    )

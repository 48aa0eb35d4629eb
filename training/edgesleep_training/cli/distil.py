"""`edgesleep distil`: build a model like the shipped one."""

import argparse
from pathlib import Path

from edgesleep.cli.options.staging import positive_integer
from edgesleep.messages import say
from edgesleep_training.cli.model_target import require_writable, resumable
from edgesleep_training.cli.recipe_options import add_run_options, chosen_run
from edgesleep_training.cli.source_options import add_source_options, load_sources, source_paths
from edgesleep_training.recipes import RECIPES


def configure(parser: argparse.ArgumentParser) -> None:
    add_source_options(parser)
    parser.add_argument("--out", metavar="M", type=Path, required=True, help="the ONNX file")
    parser.add_argument(
        "--descriptors",
        metavar="M",
        type=Path,
        help="take the descriptor networks from this model (default: train them on DATA)",
    )
    parser.add_argument(
        "--nights", metavar="N", type=positive_integer, help="to simulate (default: 4000)"
    )
    parser.add_argument(
        "--steps", metavar="N", type=positive_integer, help="for the encoder (default: 22000)"
    )
    add_run_options(parser)


def run(args: argparse.Namespace) -> None:
    require_writable(args.out, [*source_paths(args), args.descriptors])

    from edgesleep_training.distillation import student_bag
    from edgesleep_training.distillation.teachers import load_teachers
    from edgesleep_training.ensemble.bag import Bag
    from edgesleep_training.ensemble.bagging import train_bags

    teachers, descriptors = load_teachers(), None
    if args.descriptors:
        descriptors = student_bag.descriptor_bag(Bag.load(args.descriptors), args.descriptors)
    sources = load_sources(args)
    sizes = {name: size for name in ("nights", "steps") if (size := getattr(args, name))}

    with resumable(args.out) as checkpoints:
        options = chosen_run(args, checkpoints)
        descriptors = descriptors or train_bags(RECIPES["default"], [sources.tables], options)[0]
        plan = student_bag.Distillation(**sizes)
        bag, sample = student_bag.distil(descriptors, sources, teachers, plan, options)
        difference = bag.save(args.out, sample)
    say(
        f"Wrote {args.out}. On simulated nights that it did not train on, the student gives the "
        f"teachers' stage for {bag.card.measured['teacher_agreement']:.1%} of epochs. "
        f"The file is within {difference:.0e} of torch."
    )

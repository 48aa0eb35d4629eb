"""`edgesleep personalize`: adapt a model to one sleeper, for a file or for their profile."""

import argparse
import shlex
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from edgesleep.cli.options.staging import positive_integer
from edgesleep.errors import EdgesleepError
from edgesleep.messages import say
from edgesleep.nights.store import nights_folder
from edgesleep.progress import progress_bar
from edgesleep.staging.model import SHIPPED_MODEL, load_model
from edgesleep.staging.model_files import copy_model, model_path
from edgesleep.staging.profiles import Profile, locked_profile, profile_names
from edgesleep_training.cli.data_options import add_data_options, chosen_data_options, chosen_nights
from edgesleep_training.cli.model_target import require_writable
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.personalization.nightly import (
    labels_digest,
    read_nights,
    unlearnt_folders,
)
from edgesleep_training.recipes import fine_tuning_of

_KEPT = "Kept the current model."


def configure(parser: argparse.ArgumentParser) -> None:
    add_data_options(parser, required=False)
    target = parser.add_mutually_exclusive_group(required=True)
    target.add_argument("--out", metavar="M", type=Path, help="the personal model's ONNX file")
    target.add_argument(
        "--profile",
        metavar="NAME",
        help="improve this sleeper's current model; without DATA, from their newly scored nights",
    )
    parser.add_argument(
        "--model", metavar="M", type=model_path, help="to start from (default: shipped)"
    )
    parser.add_argument(
        "--steps", metavar="N", type=positive_integer, help="of tuning, for each network"
    )
    parser.add_argument("--device", metavar="D", help="default: cuda if it works, else cpu")


def run(args: argparse.Namespace) -> None:
    if args.data and not find_spec("torch"):  # say so before the nights are read
        raise ModuleNotFoundError(name="torch")
    if args.out:
        _for_a_file(args)
    elif args.model:
        raise EdgesleepError(
            "A profile starts from its own current model. To give it another, run: "
            f"edgesleep profile {args.profile} --use {args.model}"
        )
    elif args.hypnogram and not args.data:
        raise EdgesleepError(
            "--hypnogram scores one night. Name it: "
            f"edgesleep personalize NIGHT --hypnogram {args.hypnogram} --profile {args.profile}"
        )
    else:
        with locked_profile(args.profile, create=bool(args.data)) as profile:
            _for_a_profile(args, profile)


def _for_a_file(args: argparse.Namespace) -> None:
    if not args.data:
        raise EdgesleepError("Give the scored nights to learn from: edgesleep personalize DATA...")
    require_writable(args.out, [*args.data, args.hypnogram, args.model, SHIPPED_MODEL])
    current = args.model or SHIPPED_MODEL
    card = load_model(current, "cpu").card
    nights = chosen_nights(args, card.front_end)
    if _improve(current, nights, args.out, args):
        use = f"edgesleep monitor --model {shlex.quote(str(args.out))}"
        say(f"Saved the new model as {args.out}. To use it: {use}")
    elif args.out.exists():
        say(f"{_KEPT} {args.out} is unchanged.")
    else:
        copy_model(current, args.out)
        say(f"{_KEPT} {args.out} is a copy of it.")


def _for_a_profile(args: argparse.Namespace, profile: Profile) -> None:
    current = profile.model or SHIPPED_MODEL
    card = load_model(current, "cpu").card
    if args.data:
        nights = chosen_nights(args, card.front_end)
        _tell_of_mix_ups(nights, profile)
        digests = {night.name: labels_digest(night.labels) for night in nights}
    else:
        options = chosen_data_options(args)
        folders = unlearnt_folders(profile, options)
        if folders.keys() <= set(profile.tried.values()):
            say(f'Nothing new has been scored for "{profile.name}" in {nights_folder()}.')
            say("To score a night: edgesleep review")
            return
        nights = read_nights(folders.values(), card, options)
        digests = {folder.name: digest for digest, folder in folders.items()}

    names = _improve(current, nights, profile.next_model, args)
    changed = profile.having_tried(digests, learnt=names)
    if names:
        changed = changed.with_next_model(f"Learnt from {', '.join(names)}.")
    changed.save()
    changed.delete_models_dropped_since(profile)
    if names:
        say(f"The new model is now current. To use it: edgesleep monitor --profile {profile.name}")
        say(f"To undo: edgesleep profile {profile.name} --rollback")
    else:
        say(_KEPT)


def _tell_of_mix_ups(nights: Sequence[ScoredNight], profile: Profile) -> None:
    names = profile_names()
    if profile.name not in names:
        say(f'There is no profile "{profile.name}" yet, so it starts from the shipped model.')
    for night in nights:
        if night.subject in names and night.subject != profile.name:
            say(f'{night.name} is a night of "{night.subject}", not of "{profile.name}".')


def _improve(
    current: Path, nights: Sequence[ScoredNight], out: Path, args: argparse.Namespace
) -> tuple[str, ...]:
    """Write a personal model to `out` if it beats the current one, and name its nights."""
    import torch

    from edgesleep_training.ensemble.bag import Bag
    from edgesleep_training.fitting.devices import choose_device
    from edgesleep_training.personalization.decision import personalize

    bag, device = Bag.load(current), choose_device(args.device)
    if not bag.members[0].inputs:
        torch.set_num_threads(1)  # a second thread only slows so small a network
    for member in bag.members:
        member.to(device)
    schedule = fine_tuning_of(bag.card)
    with progress_bar("Personalizing", 1) as bar:
        schedule = replace(schedule, steps=args.steps or schedule.steps)
        decision = personalize(bag, nights, schedule, partial(bar, 0))
    for sentence in decision.messages:
        say(sentence)
    if decision.bag:
        decision.bag.save(out, check_on=next(night for night in nights if night.present.any()))
    return decision.learnt

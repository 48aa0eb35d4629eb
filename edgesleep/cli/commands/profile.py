"""`edgesleep profile`: list sleepers' profiles, make one, or roll one back."""

import argparse
from pathlib import Path

from edgesleep.errors import EdgesleepError
from edgesleep.messages import printable, say
from edgesleep.staging.model_files import copy_model, model_path, weights_path
from edgesleep.staging.profiles import Profile, load_profile, locked_profile, profile_names


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="default: list them all")
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--create", action="store_true", help="start with the shipped model")
    action.add_argument(
        "--use", metavar="M", type=model_path, help="make a copy of this model current"
    )
    action.add_argument("--rollback", action="store_true", help="go back to the model before")


def run(args: argparse.Namespace) -> None:
    if args.name is None and (args.create or args.use or args.rollback):
        raise EdgesleepError("Name the profile, as in: edgesleep profile NAME --create")
    if args.create:
        _create(args.name)
    elif args.use:
        _use(args.name, args.use)
    elif args.rollback:
        _roll_back(args.name)
    if args.name is None:
        _list_all()
    else:
        print(_describe(load_profile(args.name)))


def _list_all() -> None:
    if not (names := profile_names()):
        say("There is no profile yet. Make one with: edgesleep profile NAME --create")
    for name in names:
        try:
            print(_describe(load_profile(name)))
        except EdgesleepError as error:
            say(str(error))


def _create(name: str) -> None:
    if name in profile_names():
        say(f'The profile "{name}" exists already, and is left as it is.')
        return
    with locked_profile(name, create=True) as profile:
        profile.save()


def _use(name: str, model: Path) -> None:
    from edgesleep.staging.model import load_model

    load_model(model, "cpu")
    with locked_profile(name, create=True) as before:
        copy_model(model, before.next_model)
        profile = before.with_next_model(f"A copy of {model.name}.")
        profile.save()
        profile.delete_models_dropped_since(before)
    if not (weights := weights_path(model)).is_file():
        say(f"Without {weights.name} beside it, this model can stage but cannot be personalized.")


def _roll_back(name: str) -> None:
    with locked_profile(name) as profile:
        profile.rolled_back().save()
    say(f"Rolled back. The model that was current stays in {profile.model}.")


def _describe(profile: Profile) -> str:
    rows = [f"{v.number:3d}  {v.made[:16].replace('T', ' ')}  {v.note}" for v in profile.versions]
    current, *earlier = reversed(["     the shipped model", *rows])
    lines = [f"{profile.name}  ({profile.folder})", f"* {current}", *(f"  {r}" for r in earlier)]
    return printable("\n".join(lines))

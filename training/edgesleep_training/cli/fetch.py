"""`edgesleep fetch`: download a public data set, or a published model."""

import argparse
import shlex
from pathlib import Path

from edgesleep.errors import EdgesleepError
from edgesleep.messages import say
from edgesleep.staging.model_files import ROBUSTSLEEPNET, fetched_model

_URLS = {
    "sleep-edf": "https://physionet.org/files/sleep-edfx/1.0.0",
    ROBUSTSLEEPNET: "https://raw.githubusercontent.com/Dreem-Organization/RobustSleepNet/"
    "c8ff3f6f857299eb2bf2e9400483084d5ecd4106",
    "seqsleepnet": "https://raw.githubusercontent.com/guidogagl/physioex/"
    "24d4974b408a7351b7d8c010a12ee9b2f037ab6c/physioex/train/models/backup",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name",
        metavar="NAME",
        choices=_URLS,
        help=f"the data set sleep-edf, the model {ROBUSTSLEEPNET}, or the teacher seqsleepnet",
    )
    parser.add_argument(
        "--url",
        type=_web_address,
        help="a mirror: the folder that holds Sleep-EDF's SHA256SUMS.txt, RobustSleepNet's "
        "pretrained_model/, or SeqSleepNet's .ckpt (default: the publisher)",
    )
    group = parser.add_argument_group("sleep-edf")
    group.add_argument(
        "--set",
        choices=("20", "78", "telemetry"),
        help="the first 20 or all 78 subjects at home, or the 22 in hospital (default: 20)",
    )
    group.add_argument("--out", metavar="FOLDER", type=Path, help="default: sleep-edf")


def run(args: argparse.Namespace) -> None:
    url = args.url or _URLS[args.name]
    if args.name == "sleep-edf":
        _fetch_data(url, args.set or "20", args.out or Path("sleep-edf"))
    elif args.set or args.out:
        raise EdgesleepError(
            f"{'--set' if args.set else '--out'} is for sleep-edf. Leave it out: this model is "
            f"always kept in {fetched_model().parent}."
        )
    elif args.name == ROBUSTSLEEPNET:
        _fetch_model(url)
    else:
        _fetch_teacher(url)


def _fetch_data(url: str, which: str, folder: Path) -> None:
    from edgesleep_training.data.identity import SLEEP_EDF_CREDIT
    from edgesleep_training.data.sleep_edf import fetch_sleep_edf

    say(fetch_sleep_edf(url, which, folder))
    say(f"Credit: {SLEEP_EDF_CREDIT}.")
    say(f"Next: edgesleep prepare {shlex.quote(str(folder))} --out CACHE")


def _fetch_model(url: str) -> None:
    from edgesleep_training.ensemble.robustsleepnet import CREDIT, fetch_robustsleepnet

    fetch_robustsleepnet(url, fetched_model())
    say(f"Wrote {fetched_model()}, from seven files with the pinned SHA-256.")
    say(f"Credit: {CREDIT}.")
    say(f"Next: edgesleep replay FILE --model {ROBUSTSLEEPNET}")


def _fetch_teacher(url: str) -> None:
    from edgesleep_training.distillation.seqsleepnet import CREDIT, fetch_seqsleepnet

    say(f"{fetch_seqsleepnet(url)} is there, with the pinned SHA-256.")
    say(f"Credit: {CREDIT}.")
    say("It is a teacher for `edgesleep distil`, and cannot be used to stage a night.")


def _web_address(text: str) -> str:
    if not text.startswith(("http://", "https://")):
        raise argparse.ArgumentTypeError(f"{text!r} does not begin with http:// or https://")
    return text

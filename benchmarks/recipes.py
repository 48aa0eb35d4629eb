"""Train each recipe on one night, test it on others, and time it at its published size.

    python benchmarks/recipes.py TRAINING TEST... [--rows PATTERN]

Each is a recording with a scoring beside it, such as a night from `edgesleep fetch sleep-edf`.
This shows that the recipes work. One night cannot rank them, or reproduce a paper's figure.
"""

import argparse
import re
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from huggingface_hub import hf_hub_download
from matplotlib import cbook, pyplot
from safetensors.torch import load_file

from edgesleep import stage_file
from edgesleep.analysis.agreement import Agreement
from edgesleep.cli.main import main as edgesleep
from edgesleep.montage.choice import choose_montage
from edgesleep.sources.files.opening import open_recording
from edgesleep.stages import label_of
from edgesleep.staging.model import SHIPPED_MODEL, load_model
from edgesleep.staging.pipeline import Pipeline
from edgesleep_training.data.loading import load_nights
from edgesleep_training.ensemble.bag import Bag
from edgesleep_training.networks.vilamala import Vilamala

TRIER_TARGETS = ("", "cnn,", "sors,", "dai5,", "dai11,")

TRAINED = (
    "mikkelsen --variant narrow",
    "mikkelsen --variant forest",
    "naumov --variant narrow --members 4",
    "vilamala --variant narrow,frozen",
    "vilamala --variant narrow",
    "vilamala --variant narrow --weights none",
    *(f"trier --variant {t}narrow{start}" for t in TRIER_TARGETS for start in ("", ",baseline")),
    "multitaper",
    "multitaper --weights none",
)
# These take one step, and are exported and timed.
PUBLISHED_SIZE = (
    "mikkelsen",
    "naumov",
    "vilamala --weights none",
    "vilamala --variant resnet18",
    "trier",
    *(f"trier --variant {target[:-1]}" for target in TRIER_TARGETS[1:]),
    "multitaper",
)
TIMED_EPOCHS = 8
MILITARY_UNIFORM = 652  # among ImageNet's classes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("training", type=Path)
    parser.add_argument("tests", type=Path, nargs="+")
    parser.add_argument("--rows", metavar="PATTERN", default="", help="only the rows that match it")
    args = parser.parse_args()
    torch.set_num_threads(1)
    tests = args.tests

    def wanted(row: str) -> bool:
        return bool(re.search(args.rows, row))

    with tempfile.TemporaryDirectory() as scratch:
        model = Path(scratch, "model.onnx")
        if wanted("majority"):
            print("majority class", *(majority_rate(test) for test in tests), sep="; ")
        if wanted("imagenet"):
            print("imagenet:", recognise_a_photograph(), flush=True)
        if wanted("shipped"):
            print("shipped model", *(score(SHIPPED_MODEL, test) for test in tests), sep="; ")
        for options in filter(wanted, TRAINED):
            cpu_s = train(options, args.training, model)
            scores = [score(model, test) for test in tests]
            print(f"{options}: trained in {cpu_s:.0f} CPU-s", *scores, sep="; ", flush=True)
        for options in PUBLISHED_SIZE:
            if wanted(row := f"published {options}"):
                train(f"{options} --steps 1 --batch-size 2", args.training, model)
                print(f"{row}: {size_and_cost(model, tests[0])}", flush=True)


def train(options: str, night: Path, model: Path) -> float:
    began_s = time.process_time()
    places = [str(night), "--out", str(model), "--workers", "1", "--device", "cpu"]
    if edgesleep(["train", *options.split(), *places]):
        raise SystemExit(1)
    return time.process_time() - began_s


def majority_rate(recording: Path) -> str:
    (night,) = load_nights([recording], "descriptors")
    counts = np.bincount(night.usable_labels + 1)[1:]
    return f"{recording.stem} {counts.max() / counts.sum():.1%}"


def score(model: Path, recording: Path) -> str:
    """Through the streaming path, and how far that is from torch."""
    epochs, bag = stage_file(recording, model=model), Bag.load(model)
    (night,) = load_nights([recording], bag.card.front_end)
    agreement = Agreement.between(night.labels, [label_of(epoch.stage) for epoch in epochs])
    in_torch = bag.votes(night).final
    gap = max(np.abs(e.members - in_torch[e.index]).max() for e in epochs if e.members is not None)
    return f"{night.name} {agreement.accuracy:.1%}, kappa {agreement.kappa:.2f}, parity {gap:.0e}"


def size_and_cost(model: Path, path: Path) -> str:
    """The cost is that of the whole pipeline, from samples to a stage."""
    bag, recording = Bag.load(model), open_recording(path)
    montage = choose_montage(recording.channels, None, None, source=recording.name)
    pipeline = Pipeline(recording.channels, montage, load_model(model, "cpu"))
    epochs, began_s = 0, time.process_time()
    for chunk in recording.read(montage.electrodes):
        epochs += len(pipeline.push(chunk))
        if epochs >= TIMED_EPOCHS:
            break
    cost_ms = 1000 * (time.process_time() - began_s) / epochs
    parameters = sum(parameter.numel() for parameter in bag.members[0].parameters())
    return (
        f"{bag.card.members} x {parameters:,} parameters; {model.stat().st_size / 1e6:.1f} MB; "
        f"{cost_ms:.1f} CPU-ms per epoch"
    )


@torch.no_grad()
def recognise_a_photograph() -> str:
    """With ImageNet's own last layer on top, a ResNet-18 that is wired rightly knows a uniform."""
    weights = load_file(hf_hub_download("timm/resnet18.a1_in1k", "model.safetensors"))
    network, last = Vilamala("resnet18", dense=1), torch.nn.Linear(512, 1000)
    last.load_state_dict({name: weights.pop(f"fc.{name}") for name in ("weight", "bias")})
    network.backbone.load_state_dict(weights)
    network.head = torch.nn.Sequential(torch.nn.AdaptiveAvgPool2d(1), torch.nn.Flatten(), last)
    photo = pyplot.imread(cbook.get_sample_data("grace_hopper.jpg", asfileobj=False)) / 255
    image = torch.tensor(photo, dtype=torch.float32).permute(2, 0, 1)[None]
    image = torch.nn.functional.interpolate(image, (224, 224), mode="bilinear", antialias=True)
    logits = network.eval().classify(image)[0]
    rank = int((logits >= logits[MILITARY_UNIFORM]).sum())
    return f'"military uniform" ranks {rank} of 1000 for a portrait of Grace Hopper'


if __name__ == "__main__":
    main()

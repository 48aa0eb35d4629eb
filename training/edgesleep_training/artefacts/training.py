"""Train the artefact classifier, and write it as an ONNX file with its card."""

import json
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import onnx
import safetensors.torch
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from edgesleep.quality.classifier import CARD_KEY, CLASSES, FORMAT_VERSION
from edgesleep.quality.classifier_inputs import SHAPES
from edgesleep_export.onnx_file import traced
from edgesleep_training.artefacts.examples import EPOCHS, Examples
from edgesleep_training.artefacts.network import ArtefactNetwork
from edgesleep_training.data.wearers import worn_signals
from edgesleep_training.distillation.dataset import Generation
from edgesleep_training.distillation.student_bag import Sources, digest
from edgesleep_training.distillation.synthesis import Synthesizer
from edgesleep_training.distillation.training import fit
from edgesleep_training.ensemble.bagging import RunOptions
from edgesleep_training.ensemble.pretrained import Weights, load_weights, weights_of
from edgesleep_training.fitting.devices import choose_device
from edgesleep_training.fitting.schedule import Schedule
from edgesleep_training.parallel.jobs import run_jobs

EXAMPLES, STEPS = 30_000, 12_000  # these made the shipped classifier

_EXAMPLES_PER_FILE = 500


@dataclass(frozen=True)
class ClassifierJob:
    """Trains the network on the examples in some files."""

    files: list[Path]
    schedule: Schedule
    seed: int
    device: str | None
    checkpoint: Path

    def __call__(self) -> Weights:
        torch.set_num_threads(1)
        torch.manual_seed(self.seed)
        device, epochs = choose_device(self.device), _read_epochs(self.files)
        network = ArtefactNetwork().to(device)

        def loss(_: int, random: Generator) -> Tensor:
            rows = torch.from_numpy(
                random.integers(len(epochs["labels"]), size=self.schedule.batch_size)
            )
            logits = network(*(epochs[name][rows].to(device, torch.float32) for name in SHAPES))
            return cross_entropy(logits, epochs["labels"][rows].to(device))

        fit(network, [network.out], loss, self.schedule, self.seed, self.checkpoint)
        return weights_of(network)


def build_classifier(
    sources: Sources, examples: int, steps: int, run: RunOptions
) -> tuple[bytes, float]:
    """The ONNX file, and the share of held-out epochs that it rightly calls EEG or not."""
    assert run.checkpoints
    wearers = [wearer for wearer in sources.wearers if not wearer.left_out]
    scored = [night for night in sources.recordings if (night.usable_labels >= 0).any()]
    make = Examples(Synthesizer(sources.tables, scored), sources.recordings, worn_signals(wearers))
    names = [n.name for n in (*sources.tables, *sources.recordings)] + [w.name for w in wearers]
    name, folder = digest(FORMAT_VERSION, run.seed, names, examples), run.checkpoints.absolute()
    size = min(examples, _EXAMPLES_PER_FILE)
    generations = [
        Generation(make, folder / f"{name}-examples-{at}.safetensors", (run.seed, at), size)
        for at in range(1 + math.ceil(examples / size))
    ]
    held_out, *files = run_jobs(
        generations, workers=run.workers, scheduler=run.scheduler, title="Simulating examples"
    )
    schedule = Schedule(
        steps=steps, batch_size=256, learning_rate=3e-3, weight_decay=0.1, decay="linear"
    )
    job = ClassifierJob(
        files, schedule, run.seed, run.device, folder / f"{name}-{steps}.safetensors"
    )
    network = ArtefactNetwork().requires_grad_(False)
    load_weights(network, run_jobs([job], scheduler=run.scheduler)[0])

    epochs = _read_epochs([held_out])
    is_eeg = network(*(epochs[name].float() for name in SHAPES)).softmax(dim=1)[:, 0] > 0.5
    accuracy = float(np.mean((is_eeg == (epochs["labels"] == 0)).numpy()))
    card = {
        "format_version": FORMAT_VERSION,
        "classes": CLASSES,
        "training": sources.described()
        | {
            "artefacts": "simulated",
            "epochs": len(files) * size * EPOCHS,
            "steps": steps,
            "seed": run.seed,
        },
        "measured": {"accuracy_on_simulated_examples": round(accuracy, 4)},
    }
    return _to_onnx(network, card), accuracy


def _read_epochs(files: list[Path]) -> dict[str, Tensor]:
    parts = [safetensors.torch.load_file(path) for path in files]
    return {name: torch.cat([part[name] for part in parts]).flatten(0, 1) for name in parts[0]}


class _Probabilities(nn.Module):
    def __init__(self, network: ArtefactNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, inputs: dict[str, Tensor]) -> dict[str, Tensor]:
        return {"probabilities": self.network(**inputs).softmax(dim=1)}


def _to_onnx(network: ArtefactNetwork, card: dict[str, object]) -> bytes:
    example = {name: torch.zeros(2, *shape) for name, shape in SHAPES.items()}
    open_axes = {name: {0: "epochs"} for name in (*SHAPES, "probabilities")}
    graph = traced(_Probabilities(network), example, ["probabilities"], open_axes)
    onnx.helper.set_model_props(graph, {CARD_KEY: json.dumps(card)})
    return graph.SerializeToString()

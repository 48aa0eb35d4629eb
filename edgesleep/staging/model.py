"""A model is one ONNX file with a card. The runtime knows its contract, and no architecture.

A step reads `context_epochs` epochs. Inputs, oldest epoch first, of which a graph may lack some:
    one for each array of the front end    (epochs, *shape), zero where the EEG is unusable
    present                                (epochs, 2), 1 where the EEG and the EOG are usable
    state                                  any shape; zero at the start of a night
Outputs, oldest step first:
    final         (steps * members, 5) probabilities, `lookahead_epochs` before a step's newest
    live          optional: the same for the newest epoch
    next_state    optional: the `state` after the last step
Any other output is ignored.

If the axis of epochs is fixed, a run is one step. If it is open, a run is up to MAX_STEPS steps.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edgesleep.dsp.frontends import FrontEnd, build_front_end
from edgesleep.errors import EdgesleepError
from edgesleep.onnx_runner import OnnxRunner, Shape
from edgesleep.signals import Floats
from edgesleep.stages import STAGES
from edgesleep.staging.backends import Backend, OnMessage, open_backend
from edgesleep.staging.card import CARD_KEY, MAX_STEPS, Card
from edgesleep.staging.model_files import model_path, refuse_if_not_fetched

SHIPPED_MODEL = Path(__file__).parents[1] / "models" / "default.onnx"

Outputs = Mapping[str, Floats]  # of one step


@dataclass(frozen=True)
class Model:
    """Holds nothing of any night, so one instance can serve many."""

    path: Path
    card: Card
    backend: Backend
    input_shapes: Mapping[str, tuple[int, ...]]  # of one step
    max_steps: int = 1  # in one run of the graph

    def new_front_end(self) -> FrontEnd:
        return build_front_end(self.card.front_end)

    def run(
        self, epochs: Mapping[str, Floats], state: Floats | None
    ) -> tuple[list[Outputs], Floats | None]:
        """Each step's outputs, and the last state. `epochs` are each (context - 1 + steps, ...).

        A step that gives a state which is not finite leaves the state as it was, as one NaN would
        otherwise last until morning.
        """
        return self._run(epochs, state, self.max_steps)

    def _run(
        self, epochs: Mapping[str, Floats], state: Floats | None, max_steps: int
    ) -> tuple[list[Outputs], Floats | None]:
        older = self.card.context_epochs - 1
        results: list[Outputs] = []
        total = len(next(iter(epochs.values()))) - older
        for first in range(0, total, max_steps):
            steps = min(max_steps, total - first)
            block = {name: array[first : first + older + steps] for name, array in epochs.items()}
            outputs = self.backend.run(block if state is None else {**block, "state": state})
            next_state = outputs.pop("next_state", None)
            if next_state is None or np.isfinite(next_state).all():
                state = next_state
            elif steps > 1:  # within a block, a NaN also spoils the steps before it
                singly, state = self._run(block, state, 1)
                results += singly
                continue
            by_step = (a.reshape(steps, -1, *a.shape[1:]) for a in outputs.values())
            results += [
                dict(zip(outputs, step, strict=True)) for step in zip(*by_step, strict=True)
            ]
        return results, state


def load_model(
    path: str | os.PathLike[str] | None = None,
    backend: str = "auto",
    *,
    on_message: OnMessage = lambda message: None,
) -> Model:
    """Load and check a model, by its path or name; without either, the shipped one.

    A GPU is built for and warmed up here, so that none of that falls into the night.
    """
    path = SHIPPED_MODEL if path is None else model_path(path)
    refuse_if_not_fetched(path)
    try:
        path.open("rb").close()
    except OSError as error:
        raise EdgesleepError(
            f"Cannot read the model {path}: {error.strerror}. Give the path of an ONNX file."
        ) from None
    try:
        cpu = OnnxRunner(path)  # given the bytes, it would keep them all night
    except Exception:  # ONNX Runtime's errors share no base class
        raise EdgesleepError(
            f"The model {path} is damaged, or is not an ONNX file. Copy or export it again."
        ) from None
    if CARD_KEY not in cpu.metadata:
        raise EdgesleepError(
            f"{path} has no edgesleep model card. Use a model that `edgesleep train` wrote."
        )
    card = Card.from_json(cpu.metadata[CARD_KEY], source=str(path))
    if card.front_end_settings:
        raise EdgesleepError(f"{path} has front-end settings that are too new. Upgrade edgesleep.")
    shapes = _sized(cpu.input_shapes, card.context_epochs)
    if not _keeps_the_contract(cpu, shapes, card):
        raise EdgesleepError(f"The graph in {path} does not fit its card. Export the model again.")
    max_steps = 1 if shapes == cpu.input_shapes else MAX_STEPS
    most = _sized(cpu.input_shapes, card.context_epochs - 1 + max_steps)
    ranges = {name: (shapes[name], most[name]) for name in shapes}
    return Model(
        path, card, open_backend(backend, path, cpu, ranges, on_message), shapes, max_steps
    )


def _keeps_the_contract(graph: OnnxRunner, inputs: Mapping[str, Shape], card: Card) -> bool:
    outputs = graph.output_shapes
    if inputs != graph.input_shapes:  # open axes hide the sizes, which a trial step shows
        try:
            trial = graph.run({name: np.zeros(shape, np.float32) for name, shape in inputs.items()})
        except Exception:
            return False
        outputs = {name: array.shape for name, array in trial.items()}
    per_epoch = {**build_front_end(card.front_end).shapes, "present": (2,)}
    offered = {name: (card.context_epochs, *shape) for name, shape in per_epoch.items()}
    if "next_state" in outputs:
        offered["state"] = outputs["next_state"]
    votes = (card.members, len(STAGES))
    return (
        all(offered.get(name) == shape for name, shape in inputs.items())
        and all(isinstance(size, int) for shape in offered.values() for size in shape)
        and len({shape[0] for name, shape in graph.input_shapes.items() if name != "state"}) == 1
        and outputs.get("final") == votes == outputs.get("live", votes)
    )


def _sized(shapes: Mapping[str, Shape], size: int) -> dict[str, Shape]:
    """The shapes, with `size` for each first axis that is open."""
    return {
        name: (size, *shape[1:]) if shape and not isinstance(shape[0], int) else shape
        for name, shape in shapes.items()
    }

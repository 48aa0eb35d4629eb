"""All that a training run needs to go on after a kill, in one safetensors file."""

import json
import math
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Generic, TypeVar

import safetensors.torch
import torch
from torch import Tensor

from edgesleep.atomic import write_atomically
from edgesleep.errors import EdgesleepError
from edgesleep.staging.card import CARD_KEY, Card
from edgesleep_training.fitting.scorer_bias import ScorerBias

PROGRESS_KEY = "edgesleep.progress"
NETWORK_PREFIX = "network/"
FORMAT_VERSION = 1
_SCORER_BIAS_PREFIX, _LR_REDUCTIONS_KEY = "leanings/", "slowdowns"  # fixed by the format

_EVERY_S = 20
_BYTES_PER_S = 5e6  # a large network is saved less often, so that saving stays a small cost


@dataclass
class Progress:
    """The counters of a run and of its early stopping."""

    step: int = 0
    finished: bool = False
    recent_loss: float = 0.0
    best_score: float = -math.inf  # on the validation subjects
    stale_passes: int = 0
    lr_reductions: int = 0


_Trained = TypeVar("_Trained", bound=torch.nn.Module)


@dataclass
class TrainingState(Generic[_Trained]):
    """All that a checkpoint holds."""

    network: _Trained
    optimizer: torch.optim.Optimizer
    scorer_bias: ScorerBias = field(default_factory=lambda: ScorerBias(nights=0, speed=0))
    scaler: torch.GradScaler = field(default_factory=lambda: torch.GradScaler(enabled=False))
    progress: Progress = field(default_factory=Progress)
    best_weights: dict[str, Tensor] = field(default_factory=dict)


class Checkpoint:
    """A checkpoint file. With a card for a bag of one, it can also be exported as a model."""

    def __init__(self, path: Path, card: Card | None = None) -> None:
        self._path = path
        self._metadata = {CARD_KEY: card.to_json()} if card else {}
        self._saved_at_s = time.monotonic()

    def is_due(self, state: TrainingState) -> bool:
        waited_s = time.monotonic() - self._saved_at_s
        if waited_s < _EVERY_S:
            return False
        return waited_s >= sum(t.nbytes for t in _tensors(state).values()) / _BYTES_PER_S

    def save(self, state: TrainingState) -> None:
        progress = {
            "format_version": FORMAT_VERSION,
            "scaler": state.scaler.state_dict(),
            **asdict(state.progress),
        }
        progress[_LR_REDUCTIONS_KEY] = progress.pop("lr_reductions")
        metadata = {**self._metadata, PROGRESS_KEY: json.dumps(progress)}
        tensors = {name: tensor.cpu().contiguous() for name, tensor in _tensors(state).items()}
        self._path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(self._path, safetensors.torch.save(tensors, metadata))
        self._saved_at_s = time.monotonic()

    def restore(self, state: TrainingState) -> None:
        """Leaves the state as it is if nothing was saved yet."""
        if not self._path.exists():
            return
        try:
            metadata, tensors = read_tensors(self._path)
            progress = json.loads(metadata[PROGRESS_KEY])
            if progress.pop("format_version") > FORMAT_VERSION:
                raise EdgesleepError(
                    f"The checkpoint {self._path} is from a newer edgesleep. Upgrade, or delete it."
                )
            if scaler := progress.pop("scaler"):
                state.scaler.load_state_dict(scaler)
            progress["lr_reductions"] = progress.pop(_LR_REDUCTIONS_KEY)
            state.progress = Progress(**progress)
            state.network.load_state_dict(under(NETWORK_PREFIX, tensors))
            if not state.progress.finished:
                state.scorer_bias.load_state_dict(under(_SCORER_BIAS_PREFIX, tensors))
            state.best_weights = under("best/", tensors)
            optimizer = state.optimizer.state_dict()
            for key, tensor in under("optimizer/", tensors).items():
                number, name = key.split("/")
                optimizer["state"].setdefault(int(number), {})[name] = tensor
            state.optimizer.load_state_dict(optimizer)
        except (safetensors.SafetensorError, KeyError, TypeError, RuntimeError, ValueError):
            raise EdgesleepError(
                f"The checkpoint {self._path} is damaged. Delete it and retry."
            ) from None


def read_tensors(path: Path) -> tuple[dict[str, str], dict[str, Tensor]]:
    """The metadata and the tensors of a safetensors file."""
    with safetensors.safe_open(path, "pt") as file:
        names = file.keys()
        return file.metadata() or {}, {name: file.get_tensor(name) for name in names}


def under(prefix: str, tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    return {k.removeprefix(prefix): t for k, t in tensors.items() if k.startswith(prefix)}


def _tensors(state: TrainingState) -> dict[str, Tensor]:
    tensors = state.network.state_dict(prefix=NETWORK_PREFIX)
    if not state.progress.finished:
        tensors |= state.scorer_bias.state_dict(prefix=_SCORER_BIAS_PREFIX)
        tensors |= {f"best/{name}": tensor for name, tensor in state.best_weights.items()}
        for number, moments in state.optimizer.state_dict()["state"].items():
            tensors |= {f"optimizer/{number}/{name}": tensor for name, tensor in moments.items()}
    return tensors

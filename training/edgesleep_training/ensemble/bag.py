"""A bag of trained networks, and the two files that keep it: ONNX, and safetensors beside it."""

import hashlib
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import safetensors
import safetensors.numpy
import torch
from torch import Tensor, nn

from edgesleep.atomic import write_atomically
from edgesleep.dsp.frontends import build_front_end
from edgesleep.errors import EdgesleepError
from edgesleep.signals import Floats
from edgesleep.stages import STAGES
from edgesleep.staging.backends import Backend
from edgesleep.staging.card import CARD_KEY, Card
from edgesleep.staging.model import Model, load_model
from edgesleep.staging.model_files import weights_path
from edgesleep_export.onnx_file import require_parity, to_onnx
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.ensemble.votes import NightVotes, stream_votes
from edgesleep_training.fitting.checkpoints import NETWORK_PREFIX, PROGRESS_KEY, read_tensors, under
from edgesleep_training.fitting.inference import predict_night
from edgesleep_training.networks import build_network
from edgesleep_training.networks.base import Network, OneByOne

_PARITY_EPOCHS = 24  # for a network with a state, in which an error could build up
_STATELESS_PARITY_EPOCHS = 6


@dataclass(frozen=True)
class Bag:
    """An ensemble: networks of one architecture, whose probabilities are averaged."""

    card: Card
    members: Sequence[Network]

    def votes(self, night: ScoredNight) -> NightVotes:
        """Each member's probabilities for a whole night, from torch."""
        seen = night if "eog" in self.card.roles else night.without_eog()
        return NightVotes(night.usable_labels, *predict_night(self.members, seen))

    def without_student(self) -> "Bag":
        """The descriptor networks of a joint bag. Any other bag stays as it is."""
        members = [member.without_student() for member in self.members]
        network = {**self.card.network, "name": "recurrent"}
        card = replace(self.card, front_end="descriptors", network=network)
        return self if members[0] is self.members[0] else Bag(card, members)

    def compare(self, model: Model, night: ScoredNight) -> float:
        """The largest difference from torch, on an excerpt. Raises if that is too large."""
        # From sleep onset, if there is one: plain wake saturates, which would hide a difference.
        first = int(np.argmax(night.present[:, 0] + (night.usable_labels > 0)))
        epochs = _PARITY_EPOCHS if self.members[0].state_size else _STATELESS_PARITY_EPOCHS
        excerpt = night.excerpt(first, first + epochs)
        ours, theirs = self.votes(excerpt), stream_votes(model, excerpt)
        name = f"The {model.backend.name} back end"
        return require_parity([ours.final, ours.live], [theirs.final, theirs.live], name)

    def streaming_on(self, device: torch.device, model: Model) -> Model:
        """`model`, the ONNX file of this bag, with each of its steps run by torch on `device`."""
        step, shapes = self._step(device)
        return replace(model, backend=Backend(_TorchRunner(step, device)), input_shapes=shapes)

    def to_onnx(self) -> bytes:
        """The members move to the CPU, and stay there."""
        step, shapes = self._step(torch.device("cpu"))
        return to_onnx(step, shapes, self.card, in_blocks=not isinstance(step.members, OneByOne))

    def save(self, path: Path, check_on: ScoredNight | None) -> float | None:
        """Write both files, if ONNX Runtime agrees with torch. Returns their largest difference."""
        graph, difference = self.to_onnx(), None
        if check_on is not None:
            difference = self._check(graph, check_on)
        weights = nn.ModuleList(self.members).state_dict()
        metadata = {CARD_KEY: self.card.to_json(), "onnx_sha256": hashlib.sha256(graph).hexdigest()}
        arrays = {
            name: tensor.cpu().contiguous().numpy()
            for name, tensor in weights.items()
            if name == _stored_as(name, self.members[0])
        }
        write_atomically(weights_path(path), safetensors.numpy.save(arrays, metadata))
        write_atomically(path, graph)
        return difference

    @classmethod
    def load(cls, path: Path) -> "Bag":
        """From a model's ONNX file, from the weights beside it, or from a member's checkpoint."""
        if not path.is_file():
            raise EdgesleepError(f"{path} is missing. Check the path.")
        weights = weights_path(path)
        if not weights.is_file():
            raise EdgesleepError(
                f"The trainable weights {weights} are missing. Keep them beside the ONNX file."
            )
        try:
            metadata, tensors = read_tensors(weights)
            if PROGRESS_KEY in metadata:
                tensors = {f"0.{name}": t for name, t in under(NETWORK_PREFIX, tensors).items()}
            card = Card.from_json(metadata[CARD_KEY], source=str(weights))
            members = [build_network(**card.network).eval() for _ in range(card.members)]
            names = nn.ModuleList(members).state_dict()
            shared = {name: tensors[_stored_as(name, members[0])] for name in names}
            nn.ModuleList(members).load_state_dict(tensors | shared)
        except (safetensors.SafetensorError, KeyError, TypeError, RuntimeError):
            raise EdgesleepError(
                f"{weights} is damaged, or holds no edgesleep model. Copy it again."
            ) from None
        partner = metadata.get("onnx_sha256")
        if path != weights and hashlib.sha256(path.read_bytes()).hexdigest() != partner:
            raise EdgesleepError(
                f"{weights} belongs to another model than {path}. Copy both again."
            )
        return cls(card, members)

    def _step(self, device: torch.device) -> tuple["_Step", dict[str, tuple[int, ...]]]:
        """One step of the bag, and the shapes of its inputs."""
        step = _Step([m.to(device) for m in self.members], "eog" in self.card.roles).eval()
        per_epoch = {**build_front_end(self.card.front_end).shapes, "present": (2,)}
        shapes = {name: (self.card.context_epochs, *per_epoch[name]) for name in step.array_names}
        if sum(step.state_sizes):
            shapes["state"] = (sum(step.state_sizes),)
        return step, shapes

    def _check(self, graph: bytes, night: ScoredNight) -> float:
        with tempfile.TemporaryDirectory() as folder:
            draft = Path(folder, "draft.onnx")
            draft.write_bytes(graph)
            return self.compare(load_model(draft, "cpu"), night)


def _stored_as(name: str, network: Network) -> str:
    """A weight's name in the file, which holds only the first member's copy of a shared module."""
    _, _, within_member = name.partition(".")
    is_shared = any(within_member.startswith(f"{module}.") for module in network.shared_modules)
    return f"0.{within_member}" if is_shared else name


@dataclass
class _TorchRunner:
    step: nn.Module
    device: torch.device
    name: str = "torch"

    @torch.no_grad()
    def run(self, inputs: Mapping[str, Floats]) -> dict[str, Floats]:
        tensors = {name: torch.tensor(array, device=self.device) for name, array in inputs.items()}
        return {name: output.cpu().numpy() for name, output in self.step(tensors).items()}


class _Step(nn.Module):
    """The whole bag, in the shape of the runtime's model contract."""

    def __init__(self, members: Sequence[Network], reads_eog: bool) -> None:
        super().__init__()
        lead = members[0]
        self.members, self.summary = lead.side_by_side(members), lead.summary
        self.count, self.reads_eog = len(members), reads_eog
        shared = self.summary.inputs if self.summary else ()
        self.array_names = tuple(dict.fromkeys([*shared, *lead.inputs, "present"]))
        # The state holds the summary's, then each member's in turn.
        self.state_sizes = (
            self.summary.state_size if self.summary else 0,
            len(members) * lead.state_size,
        )

    def forward(self, inputs: dict[str, Tensor]) -> dict[str, Tensor]:
        arrays = {name: tensor[None] for name, tensor in inputs.items()}
        if not self.reads_eog:
            arrays["present"] = arrays["present"] * arrays["present"].new_tensor([1.0, 0.0])
        (shared, own), outputs, next_states = self.state_sizes, {}, []
        if self.summary:
            arrays["summary"], state = self.summary(arrays, arrays["state"][:, :shared])
            next_states.append(state.reshape(-1))
        states = inputs["state"][shared:].reshape(self.count, -1) if own else None
        scores = self.members(arrays, states)
        for head, logits in (("final", scores.final), ("live", scores.live)):
            if logits is not None:
                outputs[head] = logits.transpose(0, 1).reshape(-1, len(STAGES)).softmax(dim=1)
        if own:
            next_states.append(scores.state.reshape(-1))
        if next_states:
            outputs["next_state"] = torch.cat(next_states)
        return outputs

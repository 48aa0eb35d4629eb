"""The weights that a recipe starts from: ImageNet's, or those of an edgesleep model."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from safetensors import SafetensorError
from torch import Tensor, nn

from edgesleep.errors import EdgesleepError
from edgesleep.staging.card import CARD_KEY, Card
from edgesleep.staging.model_files import refuse_if_not_fetched
from edgesleep_training.ensemble.bag import Bag
from edgesleep_training.fitting.checkpoints import read_tensors
from edgesleep_training.networks import network_class
from edgesleep_training.networks.base import Network
from edgesleep_training.recipes import Recipe, start_path

# Arrays rather than tensors, as they pickle plainly on their way to and from a worker.
Weights = Mapping[str, np.ndarray]

_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*")
_FILE_SUFFIXES = {".safetensors", ".onnx", ".pt", ".pth", ".bin", ".ckpt", ".h5"}


@dataclass(frozen=True)
class Pretrained:
    """Weights to start training from."""

    members: Sequence[Weights]  # a bag with more members goes round again
    card: Card | None = None  # of an edgesleep model


def weights_of(network: nn.Module) -> Weights:
    return {name: tensor.cpu().numpy() for name, tensor in network.state_dict().items()}


def load_weights(network: nn.Module, weights: Weights) -> None:
    """Whatever `weights` lack stays as it is."""
    own = network.state_dict()
    for name, array in weights.items():
        own[name].copy_(torch.tensor(array))


def build_on_meta(recipe: Recipe) -> Network:
    """The recipe's network with shapes but no numbers, which costs nothing to build."""
    kind = network_class(recipe.network)
    try:
        with torch.device("meta"):
            return kind(**recipe.network_settings)
    except TypeError:
        names = " and ".join(recipe.chosen_variants)
        raise EdgesleepError(f"The variants {names} do not go together. Choose one.") from None


def load_pretrained(recipe: Recipe) -> tuple[Recipe, Pretrained | None]:
    """Fetch and check the weights. The recipe comes back with the sizes that they ask for."""
    if recipe.weights is None:
        return recipe, None
    path = _locate(recipe.weights)
    if path.suffix == ".onnx":
        return _from_model(recipe, path)
    try:
        metadata, tensors = read_tensors(path)
    except SafetensorError:
        raise EdgesleepError(
            f"{path} is not a safetensors file, or is damaged. Give --weights one, or 'none'. "
            "Pickled weights (.pt, .pth, .bin) are never read, as they can run code."
        ) from None
    if CARD_KEY in metadata:
        return _from_model(recipe, path)
    own = build_on_meta(recipe).state_dict()
    needed = {name: tensor for name, tensor in own.items() if name.startswith("backbone.")}
    if not needed:
        raise EdgesleepError(
            f"{recipe.weights} is not an edgesleep model, and {recipe.name} can start from no "
            "other weights. Give --weights a model of the same recipe, or 'none'."
        )
    offered = {f"backbone.{name}": tensor for name, tensor in tensors.items()}
    return recipe, Pretrained([_matching_weights(offered, needed, recipe)])


def _from_model(recipe: Recipe, path: Path) -> tuple[Recipe, Pretrained]:
    bag = Bag.load(path)
    if recipe.network != bag.card.network["name"]:
        bag = bag.without_student()
    kind = type(bag.members[0])
    if not issubclass(network_class(recipe.network), kind) or not list(bag.members[0].parameters()):
        raise EdgesleepError(
            f"The network {recipe.network} cannot start from {path}, which holds the network "
            f"{bag.card.network['name']}. Check the recipe and --variant, or give --weights none."
        )
    theirs = bag.card.network["settings"]
    for name in recipe.chosen_variants:
        if not recipe.variants[name].network.items() <= theirs.items():
            raise EdgesleepError(
                f"{path} was not trained as the variant {name}, and its network cannot be changed. "
                "Leave that variant out, or give other --weights."
            )
    recipe = replace(recipe, network_settings=recipe.network_settings | theirs, templates=None)
    own, offers = (
        build_on_meta(recipe).state_dict(),
        [member.state_dict() for member in bag.members],
    )
    shared = {name: own.get(name, torch.empty(0)) for name in offers[0]}
    return recipe, Pretrained(
        [_matching_weights(offer, shared, recipe) for offer in offers], bag.card
    )


def _matching_weights(
    offered: dict[str, Tensor], needed: dict[str, Tensor], recipe: Recipe
) -> Weights:
    weights = {}
    for name, like in needed.items():
        if name.endswith("num_batches_tracked"):  # older files lack it, and nothing reads it
            continue
        tensor = offered.get(name)
        if tensor is None or tensor.shape != like.shape or not tensor.float().isfinite().all():
            raise EdgesleepError(
                f"{recipe.weights} does not fit this network: {name} is missing, of another shape "
                "or not finite. Check --variant, or give other --weights."
            )
        weights[name] = tensor.to(like.dtype).numpy()
    return weights


def _locate(name: str) -> Path:
    path = start_path(name)
    refuse_if_not_fetched(path)
    if path.is_file():
        return path
    if path.exists() or path.suffix in _FILE_SUFFIXES or not _HUB_NAME.fullmatch(name):
        raise EdgesleepError(
            f"There is no file {path}. Give --weights a safetensors file, a name on Hugging Face "
            "such as timm/resnet18.a1_in1k, or 'none'."
        )
    from huggingface_hub import hf_hub_download

    try:
        return Path(hf_hub_download(name, "model.safetensors"))
    except Exception as error:  # the hub's errors and its HTTP client's share no base class
        raise EdgesleepError(
            f"Cannot get {name} from Hugging Face ({type(error).__name__}). Check the name and the "
            "connection, or give --weights a safetensors file, or 'none'."
        ) from None

"""One network a file."""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from edgesleep.errors import EdgesleepError

if TYPE_CHECKING:
    from edgesleep_training.networks.base import Network

# Cards name their network by these keys, so a key is never renamed.
_CLASSES = {
    "recurrent": "recurrent.Recurrent",
    "joint": "joint.FirstJoint",
    "joint-2": "joint.Joint",
    "multitaper": "multitaper.Multitaper",
    "vilamala": "vilamala.Vilamala",
    "mikkelsen": "mikkelsen.Mikkelsen",
    "forest": "forest.Forest",
    "deepsleepnet-cnn": "deepsleepnet_cnn.DeepSleepNetCnn",
    "deepsleepnet-lstm": "deepsleepnet_lstm.DeepSleepNetLstm",
    "sors": "sors.Sors",
    "dai": "dai.Dai",
    "naumov": "naumov.Naumov",
    "robustsleepnet": "robustsleepnet.RobustSleepNet",
}


def network_class(name: str) -> "type[Network]":
    if name not in _CLASSES:
        raise EdgesleepError(f'This edgesleep has no network "{name}". Upgrade edgesleep.')
    module, _, class_name = _CLASSES[name].partition(".")
    return getattr(import_module(f"{__name__}.{module}"), class_name)


def build_network(name: str, settings: Mapping[str, Any]) -> "Network":
    return network_class(name)(**settings)

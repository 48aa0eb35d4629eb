"""The artefact classifier: a small network that tells whether one epoch of one signal is EEG.

It has no memory, and serves every staging model. docs/signal-quality.md says how it is built.
"""

import json
from functools import cache
from pathlib import Path

from edgesleep.errors import EdgesleepError
from edgesleep.onnx_runner import OnnxRunner
from edgesleep.quality.checks import Quality
from edgesleep.quality.classifier_inputs import classifier_inputs
from edgesleep.signals import Floats

SHIPPED_CLASSIFIER = Path(__file__).parents[1] / "models" / "artefacts.onnx"
CARD_KEY = "edgesleep.artefacts.card"
FORMAT_VERSION = 1
CLASSES = (Quality.OK, Quality.NOISE, Quality.POPS, Quality.MUSCLE, Quality.HEARTBEAT)


class ArtefactClassifier:
    """One ONNX file, with a card in its metadata that gives its data and its figures."""

    def __init__(self, path: Path) -> None:
        try:
            self._graph = OnnxRunner(path)
            self.card = json.loads(self._graph.metadata[CARD_KEY])
            is_ours = self.card["format_version"] == FORMAT_VERSION
        except Exception:  # ONNX Runtime's errors share no base class
            is_ours = False
        if not is_ours:
            raise EdgesleepError(
                f"The artefact classifier {path} is missing, damaged or of another version. "
                "Install edgesleep again."
            )

    def __call__(self, epochs_uv: Floats) -> Floats:
        """From (epochs, 3000) conditioned samples to (epochs, CLASSES) probabilities."""
        return self._graph.run(classifier_inputs(epochs_uv))["probabilities"]


@cache
def shipped_classifier() -> ArtefactClassifier:
    return ArtefactClassifier(SHIPPED_CLASSIFIER)

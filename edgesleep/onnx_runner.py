"""A graph on ONNX Runtime, on the CPU or through CUDA."""

from collections.abc import Mapping
from pathlib import Path

import onnxruntime

from edgesleep.errors import EdgesleepError
from edgesleep.signals import Floats

_CPU, _CUDA = "CPUExecutionProvider", "CUDAExecutionProvider"
_CUDA_OPTIONS = {"use_tf32": "0"}  # TF32 keeps only three digits of each factor

Shape = tuple[int, ...]
ShapeRanges = Mapping[str, tuple[Shape, Shape]]  # each input's smallest and largest shape


class OnnxRunner:
    """Runs a graph on ONNX Runtime, with one CPU thread: a step is too small to share out."""

    def __init__(self, graph: bytes | Path, *, cuda: bool = False) -> None:
        if cuda and _CUDA not in onnxruntime.get_available_providers():
            raise EdgesleepError(
                "This ONNX Runtime has no CUDA provider. Replace the package onnxruntime with "
                "onnxruntime-gpu (docs/jetson.md)."
            )
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        options.log_severity_level = 4  # failures reach us as exceptions
        providers = [(_CUDA, _CUDA_OPTIONS), _CPU] if cuda else [_CPU]
        # Its own fallback would hide a failure, and print about it on standard output.
        source = graph if isinstance(graph, bytes) else str(graph)
        self._session = onnxruntime.InferenceSession(source, options, providers, enable_fallback=0)
        self._session.disable_fallback()  # older versions ignore the argument
        if cuda and _CUDA not in self._session.get_providers():
            raise EdgesleepError(
                "ONNX Runtime could not load its CUDA provider. Install an onnxruntime-gpu that "
                "was built for this machine's CUDA and cuDNN."
            )

        self.name = "cuda" if cuda else "cpu"
        self.metadata: Mapping[str, str] = self._session.get_modelmeta().custom_metadata_map
        self.input_shapes = {arg.name: tuple(arg.shape) for arg in self._session.get_inputs()}
        self.output_shapes = {arg.name: tuple(arg.shape) for arg in self._session.get_outputs()}
        self._output_names = list(self.output_shapes)

    def run(self, inputs: Mapping[str, Floats]) -> dict[str, Floats]:
        outputs = self._session.run(self._output_names, inputs)
        return dict(zip(self._output_names, outputs, strict=True))

"""A graph on TensorRT. We run the engine ourselves: ONNX Runtime's ARM wheel has no TensorRT."""

import threading
import weakref
from collections.abc import Callable, Mapping
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from edgesleep.errors import EdgesleepError
from edgesleep.extras import pip_command
from edgesleep.onnx_runner import Shape, ShapeRanges
from edgesleep.signals import Floats
from edgesleep.staging.tensorrt_engine import load_engine

_CUDA_12 = "cuda-bindings==12.*"


class TensorRtRunner:
    """Runs a graph on TensorRT. GPU memory is allocated once, for the largest shapes."""

    name = "tensorrt"

    def __init__(
        self, graph: bytes, ranges: ShapeRanges, on_message: Callable[[str], None]
    ) -> None:
        trt = _import(
            "tensorrt",
            "On a Jetson it comes with JetPack, for an environment made with "
            f"--system-site-packages; elsewhere, run: {pip_command('tensorrt')}",
        )
        self._cuda = cuda = _import(
            "cuda.bindings.runtime",
            f"Install the one for your CUDA, such as: {pip_command(_CUDA_12)}",
        )
        # TensorRT may abort the process where there is no GPU, so CUDA is asked first.
        device = _checked(cuda.cudaGetDeviceProperties(0))
        gpu = f"{device.name.decode().rstrip(chr(0))} (sm_{device.major}{device.minor})"
        self._engine = engine = load_engine(trt, graph, ranges, gpu, on_message)
        self._context = engine.create_execution_context()
        if self._context is None:
            raise EdgesleepError("The GPU has too little free memory for this model.")
        self._lock = threading.Lock()
        self._stream = _checked(cuda.cudaStreamCreate())
        weakref.finalize(self, cuda.cudaStreamDestroy, self._stream)

        self._inputs: dict[str, int] = {}  # addresses on the GPU
        self._outputs: dict[str, int] = {}
        self._set_shapes({name: largest for name, (_, largest) in ranges.items()})
        for name in map(engine.get_tensor_name, range(engine.num_io_tensors)):
            size_bytes = self._empty(name).nbytes
            address = int(_checked(cuda.cudaMalloc(size_bytes)))
            weakref.finalize(self, cuda.cudaFree, address)
            self._context.set_tensor_address(name, address)
            is_input = engine.get_tensor_mode(name) == trt.TensorIOMode.INPUT
            (self._inputs if is_input else self._outputs)[name] = address

    def run(self, inputs: Mapping[str, Floats]) -> dict[str, Floats]:
        cuda = self._cuda
        sent = {name: np.ascontiguousarray(inputs[name], np.float32) for name in self._inputs}
        with self._lock:
            self._set_shapes({name: array.shape for name, array in sent.items()})
            outputs = {name: self._empty(name) for name in self._outputs}
            for name, array in sent.items():
                kind = cuda.cudaMemcpyKind.cudaMemcpyHostToDevice
                self._copy(self._inputs[name], array.ctypes.data, array.nbytes, kind)
            if not self._context.execute_async_v3(int(self._stream)):
                raise EdgesleepError("TensorRT could not start the inference.")
            for name, array in outputs.items():
                kind = cuda.cudaMemcpyKind.cudaMemcpyDeviceToHost
                self._copy(array.ctypes.data, self._outputs[name], array.nbytes, kind)
            _checked(cuda.cudaStreamSynchronize(self._stream))
        return outputs

    def _set_shapes(self, shapes: Mapping[str, Shape]) -> None:
        for name, shape in shapes.items():
            if not self._context.set_input_shape(name, shape):
                raise EdgesleepError(f"The TensorRT engine refuses {name} of shape {shape}.")

    def _empty(self, name: str) -> Floats:
        return np.empty(tuple(self._context.get_tensor_shape(name)), np.float32)

    def _copy(self, target: int, source: int, size_bytes: int, kind: Any) -> None:
        _checked(self._cuda.cudaMemcpyAsync(target, source, size_bytes, kind, self._stream))


def _import(module: str, fix: str) -> ModuleType:
    try:
        return import_module(module)
    except (ImportError, OSError) as error:
        raise EdgesleepError(f"Cannot import {module} ({error}). {fix}.") from None


def _checked(answer: tuple[Any, ...]) -> Any:
    """CUDA's calls return a status, and then their result if they have one."""
    status, *results = answer
    if status.name == "cudaErrorInsufficientDriver":
        raise EdgesleepError(
            "The package cuda-bindings is for a newer CUDA than the driver has. "
            f"On JetPack 6, run: {pip_command(_CUDA_12)}"
        )
    if int(status):
        raise EdgesleepError(f"CUDA reports {status.name}. Check the GPU and its driver.")
    return results[0] if results else None

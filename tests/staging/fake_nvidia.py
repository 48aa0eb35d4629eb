"""Stand-ins for tensorrt and cuda.bindings.runtime, for a machine without a GPU.

The "GPU" is host memory, and the "engine" is the graph on ONNX Runtime, so a wrong address, size
or direction gives wrong stages. That proves our own logic, and nothing about NVIDIA's.
check_nvidia_bindings.py shows that every public name here is in the real bindings.
"""

import ctypes
import enum
import json
import sys
from dataclasses import dataclass, field
from functools import lru_cache
from types import ModuleType

import numpy as np

from edgesleep.onnx_runner import OnnxRunner

_PLAN = b"plan:"


@dataclass
class Gpu:
    """What a test may set and read."""

    version: str = "10.3.0"
    name: bytes = b"Orin"
    refusal: str = ""  # by the parser
    build_error: str = ""
    fails_from_run: float = float("inf")
    bias: float = 0.0  # added to every output
    builds: int = 0
    runs: int = 0
    memory: dict = field(default_factory=dict)

    def plug_in(self, monkeypatch):
        monkeypatch.setitem(sys.modules, "tensorrt", tensorrt(self))
        monkeypatch.setitem(sys.modules, "cuda.bindings.runtime", cuda_runtime(self))
        return self


def _module(name, members):
    module = ModuleType(name)
    vars(module).update({key: value for key, value in members.items() if key != "gpu"})
    return module


def cuda_runtime(gpu):
    cudaError_t = enum.IntEnum("cudaError_t", {"cudaSuccess": 0, "cudaErrorLaunchFailure": 719})
    cudaMemcpyKind = enum.Enum("cudaMemcpyKind", "cudaMemcpyHostToDevice cudaMemcpyDeviceToHost")

    class cudaDeviceProp:
        name, major, minor = gpu.name, 8, 7

    def cudaGetDeviceProperties(device):
        return cudaError_t.cudaSuccess, cudaDeviceProp()

    def cudaMalloc(size):
        block = np.zeros(size, np.uint8)
        gpu.memory[block.ctypes.data] = block
        return cudaError_t.cudaSuccess, block.ctypes.data

    def cudaFree(address):
        del gpu.memory[address]

    def cudaMemcpyAsync(target, source, size, kind, stream):
        on_gpu = target if kind is cudaMemcpyKind.cudaMemcpyHostToDevice else source
        assert len(gpu.memory[on_gpu]) >= size
        ctypes.memmove(target, source, size)
        return (cudaError_t.cudaSuccess,)

    def cudaStreamCreate():
        return cudaError_t.cudaSuccess, 1

    def cudaStreamDestroy(stream):
        pass

    def cudaStreamSynchronize(stream):
        return (cudaError_t(719 if gpu.runs >= gpu.fails_from_run else 0),)

    return _module("cuda.bindings.runtime", locals())


@lru_cache(maxsize=8)
def _output_shapes(runner, input_shapes):
    outputs = runner.run({name: np.ones(shape, np.float32) for name, shape in input_shapes})
    return {name: output.shape for name, output in outputs.items()}


def tensorrt(gpu):
    __version__ = gpu.version
    _major = int(gpu.version.split(".")[0])
    BuilderFlag = enum.Enum("BuilderFlag", "TF32")
    MemoryPoolType = enum.Enum("MemoryPoolType", "WORKSPACE")
    TensorIOMode = enum.Enum("TensorIOMode", "INPUT OUTPUT")
    NetworkDefinitionCreationFlag = enum.IntEnum(
        "NetworkDefinitionCreationFlag", {"EXPLICIT_BATCH": 0} if _major < 11 else {}
    )

    class ILogger:
        Severity = enum.IntEnum("Severity", {"ERROR": 1, "INFO": 3})

    class IOptimizationProfile:
        def __init__(self):
            self._ranges = {}

        def set_shape(self, name, smallest, best, largest):
            self._ranges[name] = (smallest[0], largest[0])

    class IBuilderConfig:
        _ranges = ()

        def add_optimization_profile(self, profile):
            self._ranges = profile._ranges

        def set_memory_pool_limit(self, pool, size):
            pass

        def clear_flag(self, flag):
            pass

    class Builder:
        def __init__(self, logger):
            self._log = logger.log

        def create_network(self, flags):
            assert flags == (1 if _major < 10 else 0)
            return bytearray()

        def create_builder_config(self):
            return IBuilderConfig()

        def create_optimization_profile(self):
            return IOptimizationProfile()

        def build_serialized_network(self, network, config):
            gpu.builds += 1
            if gpu.build_error:
                self._log(ILogger.Severity.ERROR, gpu.build_error)
            self._log(ILogger.Severity.INFO, "Done")
            ranges = json.dumps(dict(config._ranges)).encode()
            return None if gpu.build_error else memoryview(_PLAN + ranges + b"\n" + network)

    class ParserError:
        def desc(self):
            return gpu.refusal

    class OnnxParser:
        num_errors = 1

        def __init__(self, network, logger):
            self._network = network

        def parse(self, graph):
            self._network += graph
            return not gpu.refusal

        def get_error(self, index):
            return ParserError()

    class IExecutionContext:
        def __init__(self, runner, ranges):
            self._runner, self._ranges, self._tensors, self._shapes = runner, ranges, {}, {}

        def set_tensor_address(self, name, address):
            self._tensors[name] = gpu.memory[address].view(np.float32)

        def set_input_shape(self, name, shape):
            self._shapes[name], (size, *others) = shape, self._runner.input_shapes[name]
            least, most = (size, size) if isinstance(size, int) else self._ranges[name]
            return least <= shape[0] <= most and list(shape[1:]) == others

        def get_tensor_shape(self, name):
            if name in self._shapes:
                return self._shapes[name]
            return _output_shapes(self._runner, tuple(sorted(self._shapes.items())))[name]

        def execute_async_v3(self, stream):
            gpu.runs += 1
            inputs = {
                name: self._tensors[name][: np.prod(shape)].reshape(shape)
                for name, shape in self._shapes.items()
            }
            for name, output in self._runner.run(inputs).items():
                self._tensors[name][: output.size] = output.ravel() + gpu.bias
            return True

    class ICudaEngine:
        def __init__(self, plan):
            ranges, _, graph = plan.partition(b"\n")
            self._runner, self._ranges = OnnxRunner(graph), json.loads(ranges)
            self._shapes = {**self._runner.output_shapes, **self._runner.input_shapes}

        @property
        def num_io_tensors(self):
            return len(self._shapes)

        def get_tensor_name(self, index):
            return list(self._shapes)[index]

        def get_tensor_mode(self, name):
            return TensorIOMode["INPUT" if name in self._runner.input_shapes else "OUTPUT"]

        def create_execution_context(self):
            return IExecutionContext(self._runner, self._ranges)

    class Runtime:
        def __init__(self, logger):
            pass

        def deserialize_cuda_engine(self, plan):
            return ICudaEngine(plan.removeprefix(_PLAN)) if plan.startswith(_PLAN) else None

    return _module("tensorrt", locals())

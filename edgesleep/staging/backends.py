"""Choose what runs a model's graph, and keep the night going if a GPU fails."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Protocol

import numpy as np

from edgesleep.errors import EdgesleepError
from edgesleep.onnx_runner import OnnxRunner, ShapeRanges
from edgesleep.signals import Floats

GPU_BACKENDS = ("tensorrt", "cuda")  # in the order that "auto" tries them

# A smaller model takes milliseconds on the CPU, where a GPU would cost memory and start-up time.
_LARGE_MODEL_BYTES = 10_000_000
_GPU_DEVICES = ("/dev/nvidiactl", "/dev/nvgpu", "/dev/nvhost-gpu", "/dev/dxg")
_TOLERANCE = 1e-3  # in probability

OnMessage = Callable[[str], None]


class Runner(Protocol):
    name: str

    def run(self, inputs: Mapping[str, Floats]) -> dict[str, Floats]: ...


class Backend:
    """Runs a model's steps. After a failure on the GPU, that step and all later ones use the CPU.

    That loses nothing, as a model's state travels in each step's inputs.
    """

    def __init__(self, cpu: Runner, gpu: Runner | None = None) -> None:
        self._cpu, self._gpu = cpu, gpu
        self.fault = ""  # why the GPU was given up

    @property
    def name(self) -> str:
        """What runs the model now."""
        return (self._gpu or self._cpu).name

    def run(self, inputs: Mapping[str, Floats]) -> dict[str, Floats]:
        if (gpu := self._gpu) is None:
            return self._cpu.run(inputs)
        try:
            outputs = gpu.run(inputs)
        except Exception as error:  # the libraries' errors share no base class
            self._give_up(gpu, _explain(error))
            return self._cpu.run(inputs)
        if not _finite(outputs):
            outputs = self._cpu.run(inputs)
            if _finite(outputs):  # or else the inputs are to blame
                self._give_up(gpu, "It returned values that are not finite.")
        return outputs

    def _give_up(self, gpu: Runner, reason: str) -> None:
        self._gpu = None
        self.fault = f"The {gpu.name} back end failed, and staging continues on the CPU. {reason}"


def open_backend(
    choice: str, path: Path, cpu: OnnxRunner, ranges: ShapeRanges, on_message: OnMessage
) -> Backend:
    """Open the chosen back end. Only "auto" falls back to another if one does not work."""
    if choice in GPU_BACKENDS:
        return Backend(cpu, _tested_gpu(choice, path, cpu, ranges, on_message))
    if choice not in ("auto", "cpu"):
        raise EdgesleepError(f'There is no back end "{choice}". Use auto, cpu, cuda or tensorrt.')
    if choice == "auto" and path.stat().st_size >= _LARGE_MODEL_BYTES and has_gpu():
        for name in GPU_BACKENDS:
            try:
                return Backend(cpu, _tested_gpu(name, path, cpu, ranges, on_message))
            except EdgesleepError as error:
                on_message(str(error))
    return Backend(cpu)


def has_gpu() -> bool:
    """Is there an NVIDIA driver? Its device files tell, without loading a library."""
    return any(Path(device).exists() for device in _GPU_DEVICES)


def require_agreement(on_gpu: np.ndarray, on_cpu: np.ndarray) -> float:
    """The largest difference between two back ends' probabilities. Refuses a large one."""
    difference = float(np.abs(on_gpu - on_cpu).max())
    if not difference <= _TOLERANCE:
        raise EdgesleepError(
            f"Its probabilities differ from the CPU's by {difference:.1e}. Try another version."
        )
    return difference


def trial_inputs(shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Floats]:
    """Made-up inputs for the first step of a night. Positive, as networks take logarithms."""
    random = np.random.default_rng(0)
    fixed = {"present": 1.0, "state": 0.0}
    return {
        name: np.full(shape, fixed.get(name, random.uniform(0.5, 1.5, shape)), np.float32)
        for name, shape in shapes.items()
    }


def _tested_gpu(
    name: str, path: Path, cpu: OnnxRunner, ranges: ShapeRanges, on_message: OnMessage
) -> Runner:
    """Open a GPU back end and run one inference, as a build for another GPU would still load."""
    from edgesleep.staging.tensorrt_runner import TensorRtRunner

    inputs = trial_inputs({name: largest for name, (_, largest) in ranges.items()})
    try:
        gpu = (
            TensorRtRunner(path.read_bytes(), ranges, on_message)
            if name == "tensorrt"
            else OnnxRunner(path, cuda=True)
        )
        require_agreement(gpu.run(inputs)["final"], cpu.run(inputs)["final"])
    except Exception as error:
        raise EdgesleepError(
            f"The {name} back end cannot be used. {_explain(error)} --backend cpu needs no GPU."
        ) from None
    return gpu


def _finite(outputs: Mapping[str, Floats]) -> bool:
    return all(np.isfinite(array).all() for array in outputs.values())


def _explain(error: Exception) -> str:
    first_line = str(error).strip().partition("\n")[0] or type(error).__name__
    return first_line.removesuffix(".") + "."

"""Build a TensorRT engine, or find it in the cache. Uses only what 8.6, 10 and 11 have in common.

`trt` is the tensorrt module, which is never a dependency: on a Jetson it comes with JetPack.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import platformdirs

from edgesleep.atomic import write_atomically
from edgesleep.errors import EdgesleepError
from edgesleep.onnx_runner import ShapeRanges

_WORKSPACE_BYTES = 1 << 30  # by default it takes all memory, which a Jetson shares with the CPU
_KEPT_ENGINES = 4  # a profile that learns has a new model, and so a new engine, every day


def engine_path(graph: bytes, version: str, gpu: str) -> Path:
    """An engine is valid for one model, one TensorRT and one kind of GPU."""
    key = f"{hashlib.sha256(graph).hexdigest()[:16]} {version} {gpu}"
    name = re.sub(r"[^\w.]+", "-", key)
    return platformdirs.user_cache_path("edgesleep") / "engines" / f"{name}.engine"


def load_engine(
    trt: ModuleType, graph: bytes, ranges: ShapeRanges, gpu: str, on_message: Callable[[str], None]
) -> Any:
    path = engine_path(graph, trt.__version__, gpu)
    runtime = _runtime(trt)
    if path.is_file() and (engine := runtime.deserialize_cuda_engine(path.read_bytes())):
        with suppress(OSError):
            path.touch()  # marks it as recently used
        return engine

    on_message(
        f"Building a TensorRT engine for the {gpu}. This happens once, and can take minutes."
    )
    plan = _build(trt, graph, ranges)
    engine = runtime.deserialize_cuda_engine(plan)
    if engine is None:
        raise EdgesleepError("TensorRT cannot load the engine that it built. Free some memory.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _prune(path.parent)
        write_atomically(path, plan)
        on_message(f"The engine is kept in {path}.")
    except OSError as error:
        on_message(
            f"Cannot keep the engine in {path.parent} ({error.strerror}); it will be built again."
        )
    return engine


def _prune(folder: Path) -> None:
    """Make room for one more engine, by deleting those that have gone unused the longest."""
    with suppress(OSError):  # another process may be pruning too
        engines = sorted(folder.glob("*.engine"), key=lambda path: -path.stat().st_mtime_ns)
        for engine in engines[_KEPT_ENGINES - 1 :]:
            engine.unlink()


def _build(trt: ModuleType, graph: bytes, ranges: ShapeRanges) -> bytes:
    builder = trt.Builder(_logger(trt))
    flags = 0
    if int(trt.__version__.split(".")[0]) < 10:
        flags = 1 << int(trt.NetworkDefinitionCreationFlag.EXPLICIT_BATCH)
    network = builder.create_network(flags)
    parser = trt.OnnxParser(network, _logger(trt))
    if not parser.parse(graph):
        reasons = "; ".join(parser.get_error(i).desc() for i in range(parser.num_errors))
        raise EdgesleepError(f"TensorRT {trt.__version__} cannot read this model: {reasons}.")

    config = builder.create_builder_config()
    config.set_memory_pool_limit(trt.MemoryPoolType.WORKSPACE, _WORKSPACE_BYTES)
    config.clear_flag(trt.BuilderFlag.TF32)  # on by default, and keeps only three digits
    if open_inputs := {name: shapes for name, shapes in ranges.items() if len(set(shapes)) > 1}:
        profile = builder.create_optimization_profile()
        for name, (smallest, largest) in open_inputs.items():
            profile.set_shape(name, smallest, smallest, largest)  # tuned for a live night
        config.add_optimization_profile(profile)
    plan = builder.build_serialized_network(network, config)
    if plan is None:
        raise EdgesleepError(f"TensorRT could not build an engine: {_logger(trt).last_error}")
    return bytes(plan)


@cache  # TensorRT keeps the first logger that it is given for the life of the process
def _logger(trt: ModuleType) -> Any:
    class Logger(trt.ILogger):  # type: ignore[name-defined]
        """TensorRT's own prints into the screen, or into a CSV on standard output."""

        last_error = "it gives no reason"

        def log(self, severity: Any, message: str) -> None:
            if int(severity) <= int(trt.ILogger.Severity.ERROR):
                self.last_error = message

    return Logger()


@cache  # a runtime must outlive its engines
def _runtime(trt: ModuleType) -> Any:
    return trt.Runtime(_logger(trt))

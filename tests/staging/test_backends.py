"""Choosing a back end, caching engines and falling back, with a stand-in for the GPU."""

import gc
import os
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import onnxruntime
import pytest

from edgesleep.errors import EdgesleepError
from edgesleep.montage.choice import choose_montage
from edgesleep.onnx_runner import OnnxRunner
from edgesleep.running.night import RunningNight
from edgesleep.sources.files.opening import open_recording
from edgesleep.staging import backends, tensorrt_runner
from edgesleep.staging.listener import Listener
from edgesleep.staging.model import SHIPPED_MODEL, load_model
from edgesleep.staging.pipeline import Pipeline
from edgesleep.staging.tensorrt_engine import engine_path
from tests.staging.fake_nvidia import Gpu

without_cuda = pytest.mark.skipif(
    "CUDAExecutionProvider" in onnxruntime.get_available_providers(), reason="needs a CPU build"
)


@pytest.fixture(autouse=True)
def engines(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "edgesleep" / "engines"


@pytest.fixture
def gpu(monkeypatch):
    return Gpu().plug_in(monkeypatch)


@pytest.fixture
def large_model_on_a_jetson(monkeypatch):
    monkeypatch.setattr(backends, "_LARGE_MODEL_BYTES", 0)
    monkeypatch.setattr(backends, "has_gpu", lambda: True)


class Log(Listener):
    def __init__(self):
        self.epochs, self.statuses = [], []

    def on_step(self, step):
        self.epochs += [step.final] if step.final else []

    def on_status(self, status):
        self.statuses.append(status)


@pytest.fixture(scope="module")
def stage(data):
    recording = open_recording(data / "recordings/prerau.edf")
    montage = choose_montage(recording.channels, "0", "none", source=recording.name)

    def run(model):
        log = Log()
        night = RunningNight(Pipeline(recording.channels, montage, model), [log])
        for chunk in recording.read(montage.electrodes):
            night.push(chunk)
        night.close()
        return log

    return run


@pytest.mark.parametrize("version", ["8.6.1", "10.3.0", "11.1.0"])
def test_one_code_path_drives_each_tensorrt(version, monkeypatch, stage):
    gpu = Gpu(version=version).plug_in(monkeypatch)
    model = load_model(backend="tensorrt")
    assert stage(model).epochs == stage(load_model(backend="cpu")).epochs
    assert (model.backend.name, model.backend.fault) == ("tensorrt", "")
    assert gpu.runs > 2


def test_the_engine_is_built_and_warm_before_the_night_and_built_only_once(gpu):
    told = []
    load_model(backend="tensorrt", on_message=told.append)
    assert (gpu.builds, gpu.runs) == (1, 1) and "can take minutes" in told[0]
    load_model(backend="tensorrt")
    assert (gpu.builds, gpu.runs) == (1, 2)


@pytest.mark.parametrize("change", [{"version": "10.3.1"}, {"name": b"NVIDIA Thor"}])
def test_another_tensorrt_or_gpu_gets_an_engine_of_its_own(gpu, monkeypatch, engines, change):
    load_model(backend="tensorrt")
    replace(gpu, **change).plug_in(monkeypatch)
    load_model(backend="tensorrt")
    assert len(list(engines.iterdir())) == 2


def test_only_the_engines_that_were_used_last_are_kept(gpu, monkeypatch, engines):
    for day, version in enumerate([0, 1, 2, 3, 0, 4, 5]):
        replace(gpu, version=f"10.3.{version}").plug_in(monkeypatch)
        load_model(backend="tensorrt")
        for used in (path for path in engines.iterdir() if path.stat().st_mtime > 100):
            os.utime(used, (day, day))
    assert sorted(path.name.split("-")[1][-1] for path in engines.iterdir()) == list("0345")


def test_bindings_too_new_for_the_driver_are_named():
    status = SimpleNamespace(name="cudaErrorInsufficientDriver")
    with pytest.raises(EdgesleepError, match=r"newer CUDA.*cuda-bindings==12"):
        tensorrt_runner._checked((status,))


def test_other_weights_get_an_engine_of_their_own():
    assert engine_path(b"before", "10.3.0", "Orin") != engine_path(b"after", "10.3.0", "Orin")


def test_a_damaged_engine_is_built_again(gpu, engines):
    load_model(backend="tensorrt")
    next(engines.iterdir()).write_bytes(b"cut short")
    load_model(backend="tensorrt")
    load_model(backend="tensorrt")
    assert gpu.builds == 2


def test_a_cache_that_cannot_be_written_costs_only_time(gpu, engines):
    engines.parent.write_text("a file in the way")
    told = []
    assert load_model(backend="tensorrt", on_message=told.append).backend.name == "tensorrt"
    assert "Cannot keep the engine" in told[-1]


def test_gpu_memory_is_given_back(gpu):
    model = load_model(backend="tensorrt")
    assert gpu.memory
    del model
    gc.collect()
    assert not gpu.memory


@pytest.mark.parametrize(
    ("fault", "reason"),
    [({"fails_from_run": 0}, "cudaErrorLaunchFailure"), ({"bias": np.nan}, "not finite")],
)
def test_a_gpu_that_fails_mid_night_loses_no_epoch_and_says_so(gpu, stage, fault, reason):
    model = load_model(backend="tensorrt")
    healthy_run = model.backend.run

    def run(inputs):
        if gpu.runs == 2:
            vars(gpu).update(fault)
        return healthy_run(inputs)

    model.backend.run = run
    log = stage(model)
    assert log.epochs == stage(load_model(backend="cpu")).epochs
    assert (model.backend.name, gpu.runs) == ("cpu", 3)
    assert [reason in s.text for s in log.statuses if s.label == "backend"] == [True]


def test_inputs_that_are_not_finite_are_not_blamed_on_the_gpu(gpu):
    model = load_model(backend="tensorrt")
    model.backend.run({name: np.full(s, np.nan, "f4") for name, s in model.input_shapes.items()})
    assert model.backend.name == "tensorrt"


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"refusal": "No importer for DFT"}, "cannot read this model: No importer for DFT"),
        ({"build_error": "Out of memory"}, "could not build an engine: Out of memory"),
        ({"fails_from_run": 0}, "cudaErrorLaunchFailure"),
        ({"bias": 0.01}, "differ from the CPU's by 1.0e-02"),
    ],
)
def test_a_gpu_that_loads_but_does_not_work_is_an_error(monkeypatch, fault, reason):
    Gpu(**fault).plug_in(monkeypatch)
    with pytest.raises(EdgesleepError, match=reason):
        load_model(backend="tensorrt")


def test_asking_for_tensorrt_without_it_is_an_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorrt", None)
    with pytest.raises(EdgesleepError, match="comes with JetPack"):
        load_model(backend="tensorrt")


@without_cuda
def test_asking_for_cuda_on_a_cpu_build_is_an_error():
    with pytest.raises(EdgesleepError, match="onnxruntime-gpu"):
        load_model(backend="cuda")


@without_cuda
@pytest.mark.filterwarnings("ignore:Specified provider")
def test_a_cuda_provider_that_is_listed_but_not_loaded_is_an_error(monkeypatch):
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: ["CUDAExecutionProvider"])
    with pytest.raises(EdgesleepError, match="could not load its CUDA provider"):
        load_model(backend="cuda")


def test_an_unknown_back_end_is_an_error():
    with pytest.raises(EdgesleepError, match='no back end "gpu"'):
        load_model(backend="gpu")


def test_auto_gives_a_large_model_to_tensorrt(gpu, large_model_on_a_jetson):
    assert load_model().backend.name == "tensorrt"


def test_auto_keeps_a_small_model_on_the_cpu(gpu, monkeypatch):
    monkeypatch.setattr(backends, "has_gpu", lambda: True)
    assert (load_model().backend.name, gpu.builds) == ("cpu", 0)


@without_cuda
def test_auto_tries_cuda_after_tensorrt_and_says_why_it_settles(gpu, large_model_on_a_jetson):
    gpu.fails_from_run, told = 0, []
    assert load_model(on_message=told.append).backend.name == "cpu"
    assert "tensorrt back end cannot" in told[-2] and "cuda back end cannot" in told[-1]


def test_auto_touches_no_gpu_library_where_there_is_no_driver(gpu, monkeypatch):
    monkeypatch.setattr(backends, "_LARGE_MODEL_BYTES", 0)
    monkeypatch.setattr(backends, "_GPU_DEVICES", ["/dev/no-such-gpu"])
    assert (load_model(on_message=pytest.fail).backend.name, gpu.builds) == ("cpu", 0)


def test_the_cpu_back_end_starts_no_thread_that_could_spin_or_fail_to_pin():
    script = f"""
import os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
from edgesleep.staging.backends import OnnxRunner, trial_inputs
graph = open({str(SHIPPED_MODEL)!r}, "rb").read()
OnnxRunner(graph)
before = os.listdir("/proc/self/task")
runner = OnnxRunner(graph)
runner.run(trial_inputs({dict(load_model().input_shapes)}))
assert os.listdir("/proc/self/task") == before
"""
    if not hasattr(os, "sched_setaffinity"):
        pytest.skip("needs Linux")
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    options = OnnxRunner(SHIPPED_MODEL.read_bytes())._session.get_session_options()
    assert options.intra_op_num_threads == 1
    assert options.get_session_config_entry("session.intra_op.allow_spinning") == "0"

"""Parity on a real GPU. `make test-gpu` runs these; without a driver they are skipped."""

import numpy as np
import onnxruntime
import pytest

from edgesleep.montage.derivations import Derivation, Montage
from edgesleep.sources.simulator import simulated_night
from edgesleep.staging.backends import has_gpu
from edgesleep.staging.model import load_model
from edgesleep.staging.pipeline import Pipeline

pytestmark = [pytest.mark.gpu, pytest.mark.skipif(not has_gpu(), reason="no NVIDIA driver")]


@pytest.fixture(autouse=True)
def empty_engine_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def probabilities(model):
    """Of a simulated night, so that a Jetson needs no data set."""
    night = simulated_night()
    pipeline = Pipeline(night.channels, Montage(Derivation((0,)), Derivation((1,))), model)
    return [step.final.probabilities for step in pipeline.run(night.read([0, 1])) if step.final]


def assert_as_on_the_cpu(model, name):
    expected = probabilities(load_model(backend="cpu"))
    np.testing.assert_allclose(probabilities(model), expected, atol=1e-3)
    assert (model.backend.name, model.backend.fault) == (name, "")


def test_tensorrt_gives_the_cpus_probabilities_all_night_and_again_from_its_cache():
    pytest.importorskip("tensorrt")
    assert_as_on_the_cpu(load_model(backend="tensorrt"), "tensorrt")
    assert_as_on_the_cpu(load_model(backend="tensorrt", on_message=pytest.fail), "tensorrt")


def test_cuda_gives_the_cpus_probabilities_all_night():
    if "CUDAExecutionProvider" not in onnxruntime.get_available_providers():
        pytest.skip("needs onnxruntime-gpu")
    assert_as_on_the_cpu(load_model(backend="cuda"), "cuda")

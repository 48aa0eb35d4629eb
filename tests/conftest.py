"""Set-up for every test: LSL stays on loopback, and nothing touches the user's own folders."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

ROOT = Path(__file__).parents[1]
SHARED = Path(os.environ.get("EDGESLEEP_TEST_DATA", ROOT.parent / "shared"))

# liblsl reads this once, and multicasts if the file is missing.
LSL_CONFIG = ROOT / "tests" / "lsl_loopback.cfg"
assert LSL_CONFIG.is_file() and "pylsl" not in sys.modules
os.environ["LSLAPICFG"] = str(LSL_CONFIG)
os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # also where a test imports it before edgesleep
os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests themselves run in parallel

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
# Hypothesis also draws on the constants in whichever of our modules are imported, so its examples
# would depend on the tests that a worker happened to run before. No setting turns that off.
if hasattr(providers, "_get_local_constants"):
    providers._get_local_constants = providers.Constants


@pytest.fixture(autouse=True)
def private_folders(tmp_path_factory, monkeypatch):
    home = tmp_path_factory.mktemp("home")
    for kind in ("DATA", "CONFIG", "STATE"):
        monkeypatch.setenv(f"XDG_{kind}_HOME", str(home / kind.lower()))


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings, scorings and descriptor tables."""
    if (SHARED / "data").is_dir():
        return SHARED / "data"
    reason = f"no real data in {SHARED}; set EDGESLEEP_TEST_DATA"
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def cli():
    """Run the real command line, and check its exit status and that no traceback shows."""

    def run(*args, ok=True, timeout=300, **options):
        command = [sys.executable, "-m", "edgesleep", *map(str, args)]
        result = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
        assert "Traceback" not in result.stderr, result.stderr
        assert (result.returncode == 0) == ok, result.stderr
        return result

    return run


@pytest.fixture
def any_signal_is_eeg(monkeypatch):
    """For tests that follow tones or noise through the pipeline, past the artefact classifier."""
    import numpy as np

    from edgesleep.quality import classifier, traces

    def sure_of_eeg(epochs_uv):
        return np.eye(len(classifier.CLASSES), dtype=np.float32)[[0] * len(epochs_uv)]

    monkeypatch.setattr(traces, "shipped_classifier", lambda: sure_of_eeg)

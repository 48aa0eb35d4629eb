import tracemalloc
from itertools import islice

import numpy as np
import pytest

from edgesleep.montage.derivations import Derivation, Montage
from edgesleep.sources.simulator import RATE_HZ, simulated_night, simulated_stages
from edgesleep.staging.model import load_model
from edgesleep.staging.pipeline import Pipeline

EPOCHS = 230  # the first sleep cycle


@pytest.fixture(scope="module")
def power():
    chunks = islice(simulated_night().read([0, 1]), EPOCHS)
    spectra = np.abs(np.fft.rfft([[chunk[0], chunk[1]] for chunk in chunks])) ** 2
    frequencies_hz = np.fft.rfftfreq(30 * RATE_HZ, 1 / RATE_HZ)
    stages = np.array(simulated_stages()[:EPOCHS])

    def in_band(stage, low_hz, high_hz, channel=0):
        band = (low_hz <= frequencies_hz) & (frequencies_hz < high_hz)
        return spectra[stages == stage, channel][:, band].mean()

    return in_band


def test_each_stage_has_the_rhythm_that_a_scorer_looks_for(power):
    assert power("W", 9, 11) > 3 * power("N1", 9, 11)
    assert power("N2", 12, 14) > 3 * power("REM", 12, 14)
    assert power("N3", 0.5, 2) > 3 * power("N2", 0.5, 2)
    assert power("REM", 0.3, 2, channel=1) > 3 * power("N2", 0.3, 2, channel=1)


def test_a_seed_always_gives_the_same_night_and_another_seed_another():
    first, again, other = (next(simulated_night(seed).read([0]))[0] for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_the_night_passes_the_quality_checks_and_is_staged_as_it_was_planned():
    night, planned = simulated_night(), np.array(simulated_stages())
    pipeline = Pipeline(night.channels, Montage(Derivation((0,)), Derivation((1,))), load_model())
    epochs = [step.final for step in pipeline.run(night.read_long([0, 1])) if step.final]
    qualities = np.array([epoch.quality for epoch in epochs])
    assert set(qualities[planned == "?"]) == {"flat"}
    assert set(qualities[planned != "?"]) == {"warm-up", "ok"}
    assert np.mean(planned == [epoch.stage for epoch in epochs]) > 0.9


def test_the_signal_does_not_jump_from_one_block_to_the_next():
    epochs_uv = np.array([chunk[0] for chunk in islice(simulated_night().read([0]), 600)])
    at_joins_uv = epochs_uv[20::20, 0] - epochs_uv[19:-1:20, -1]
    assert np.abs(at_joins_uv).mean() < 1.5 * np.abs(np.diff(epochs_uv)).mean()


def test_the_night_is_never_in_memory_as_a_whole():
    tracemalloc.start()
    try:
        night_bytes = sum(2 * chunk[0].nbytes for chunk in simulated_night().read([0, 1]))
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < night_bytes / 2

"""A simulated night of Fpz-Cz and EOG, for demos and tests. It says nothing about accuracy.

This module plans the stages and joins the blocks of signal, which `simulation.physiology` makes.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from edgesleep.signals import Channel, Chunk, Floats
from edgesleep.sources.recording import Recording
from edgesleep.sources.simulation import physiology
from edgesleep.sources.simulation.sleeper import SimulatedSleeper
from edgesleep.sources.simulation.waves import RATE_HZ, to_samples
from edgesleep.stages import EPOCH_S, STAGES, UNKNOWN

CHANNELS = (Channel("EEG Fpz-Cz", RATE_HZ), Channel("EOG", RATE_HZ))

# Minutes in each stage, a sleep cycle a line. At "?" the EEG electrode has come loose.
_CYCLES = (
    "W 14, N1 6, N2 14, N3 42, N2 12, REM 11",
    "N1 3, N2 24, N3 30, N2 14, REM 21",
    "W 4, N1 4, N2 30, N3 15, N2 18, REM 26",
    "W 2, ? 5, W 3, N1 5, N2 27, N3 5, N2 20, REM 32",
    "N1 4, N2 38, REM 30, N1 3, W 13",
)

_BLOCK_EPOCHS = 20  # made at once
_MARGIN_S = 10  # made beyond each end of a block, because a block's signal is circular
_FADE_SAMPLES = 2 * RATE_HZ  # each block's signal fades into the next one's
_FADE_IN = np.sin(np.linspace(0, np.pi / 2, _FADE_SAMPLES))


def simulated_stages(seed: int = 0) -> list[str]:
    """The stage that each epoch of `simulated_night(seed)` imitates."""
    rng = np.random.default_rng(seed)
    stages: list[str] = []
    for bout in ", ".join(_CYCLES).split(", "):
        stage, minutes = bout.split()
        stages += [stage] * round(int(minutes) * 60 / EPOCH_S * rng.uniform(0.85, 1.15))
    return stages


def simulated_night(seed: int = 0) -> Recording:
    """About eight hours, the same for the same seed, made in blocks as they are read."""
    stages = simulated_stages(seed)

    def read(indices: Sequence[int]) -> Iterator[Chunk]:
        for epoch_uv in _epochs(stages, SimulatedSleeper(np.random.default_rng(seed))):
            yield {index: epoch_uv[index].astype(np.float32) for index in indices}

    lights_out = datetime(2025, 1, 1, 23)
    return Recording("Simulated night", CHANNELS, len(stages) * EPOCH_S, lights_out, read)


def _epochs(stages: Sequence[str], sleeper: SimulatedSleeper) -> Iterator[Floats]:
    """(channels, samples) for each epoch."""
    labels = [STAGES.index("W" if stage == UNKNOWN else stage) for stage in stages]
    by_second = np.pad(np.repeat(labels, EPOCH_S), _MARGIN_S, mode="edge")
    tail_uv: Floats = np.zeros((len(CHANNELS), _FADE_SAMPLES), np.float32)
    for first in range(0, len(stages), _BLOCK_EPOCHS):
        planned = stages[first : first + _BLOCK_EPOCHS]
        seconds = by_second[first * EPOCH_S :][: len(planned) * EPOCH_S + 2 * _MARGIN_S]
        channels = physiology.with_eog(physiology.eeg(seconds, sleeper), seconds, sleeper)
        block_uv = np.stack([to_samples(frames)[_MARGIN_S * RATE_HZ :] for frames in channels])
        block_uv[:, :_FADE_SAMPLES] = block_uv[:, :_FADE_SAMPLES] * _FADE_IN + tail_uv
        block_uv, beyond_uv = np.hsplit(block_uv, [len(planned) * EPOCH_S * RATE_HZ])
        tail_uv = beyond_uv[:, :_FADE_SAMPLES] * _FADE_IN[::-1]
        for stage, epoch_uv in zip(planned, np.hsplit(block_uv, len(planned)), strict=True):
            if stage == UNKNOWN:
                epoch_uv[0] = 0
            yield epoch_uv

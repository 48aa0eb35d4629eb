"""A quarter of an hour of simulated sleep with every stage, and small recipes to train on it."""

from dataclasses import replace
from functools import cache
from itertools import islice

import edfio
import numpy as np

from edgesleep.dsp.frontends import build_front_end
from edgesleep.montage.derivations import Derivation, Montage
from edgesleep.quality.epochs import EpochCutter
from edgesleep.sources.simulator import CHANNELS, simulated_night, simulated_stages
from edgesleep.stages import STAGES, label_of
from edgesleep.staging.features import FeatureExtractor
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.recipes import RECIPES

MONTAGE = Montage(Derivation((0,)), Derivation((1,)))
SCORING = [stage for stage in STAGES for _ in range(6)]
LOST_EEG, LOST_EOG = 8, slice(14, 17)


@cache
def signal_uv():
    """(channels, samples). Each channel is flat for a while."""
    stages = simulated_stages()
    chosen = [stages.index(stage) + 4 + n % 6 for n, stage in enumerate(SCORING)]
    chunks = list(islice(simulated_night().read([0, 1]), max(chosen) + 1))
    epochs = np.array([[chunks[index][channel] for index in chosen] for channel in (0, 1)])
    epochs[0, LOST_EEG] = epochs[1, LOST_EOG] = 0
    return epochs.reshape(2, -1)


@cache
def short_night(front_end):
    signals = list(EpochCutter(CHANNELS, MONTAGE).push(signal_uv()))
    rows = [row for row, _ in FeatureExtractor(build_front_end(front_end))(signals)]
    return ScoredNight(
        "simulated",
        "simulated",
        {name: np.stack([row[name] for row in rows]) for name in rows[0]},
        np.array([(s.eeg.usable, s.eeg.usable and s.eog.usable) for s in signals], np.float32),
        np.array([label_of(stage) for stage in SCORING]),
    )


def subjects(front_end, count):
    return [replace(short_night(front_end), name=f"n{n}", subject=f"s{n}") for n in range(count)]


def write_recording(path, scoring=SCORING):
    signals = [
        edfio.EdfSignal(samples, channel.rate_hz, label=channel.label, physical_dimension="uV")
        for channel, samples in zip(CHANNELS, signal_uv().astype(np.float64), strict=True)
    ]
    edfio.Edf(signals).write(path)
    if scoring:
        path.with_suffix(".txt").write_text("\n".join(scoring))
    return path


def brief(name, variants="", members=1, weights=None, **schedule):
    """A recipe cut down to two small steps."""
    recipe = RECIPES[name].with_variants(variants.split())
    length = min(recipe.schedule.sequence_steps, 4)
    cut = {"steps": 2, "batch_size": 2, "sequence_steps": length}
    return replace(
        recipe,
        members=members,
        weights=weights,
        schedule=replace(recipe.schedule, **(cut | schedule)),
        templates=recipe.templates and replace(recipe.templates, steps=2, batch_size=4),
    )

"""What a sleeper at home meets: wake on a consumer device, its noise, and a poor night's warning.

python benchmarks/recorders.py DATA --rows wearers statistics warning

The wearers are those whom training leaves out. Their noise is laid over real sleep.
"""

from collections import Counter

import artefacts
import numpy as np
from scipy.signal import resample_poly
from scored_night import Night, channels_of

from edgesleep.analysis.statistics import sleep_statistics
from edgesleep.running.replay import Replay
from edgesleep.running.settings import ReplaySettings, SignalSettings
from edgesleep.sources.simulation.waves import to_samples
from edgesleep.stages import label_of
from edgesleep_training.data.wearers import read_wearers, worn_signals
from edgesleep_training.distillation.sleepers import RandomSleeper
from edgesleep_training.distillation.worn import noise_floor


def scored(data, name, model):
    path = data / "recordings" / f"{name}.edf"
    truth = np.array(path.with_suffix(".txt").read_text().split())
    return Night(*next(channels_of(path)), truth, model)


def replayed(path, model, **signal):
    replay = Replay.open(path, ReplaySettings(signal=SignalSettings(**signal)), model)
    replay.on_warning = lambda status: None
    return replay.report()


def shares(stages):
    counts = Counter(stages)
    return f"{counts['W'] / len(stages):.1%} W, {counts['?'] / len(stages):.1%} ?, of {len(stages)}"


def wearers(data, models):
    model = models["prerau"]
    left_out = [wearer for wearer in read_wearers(data / "worn/files.csv") if wearer.left_out]
    alone, preset, joined = [], [], []
    for wearer in left_out:
        for path, eeg in wearer.recordings.items():
            alone += [epoch.stage for epoch in replayed(path, model, eeg=eeg).epochs[:10]]
            if path.name.startswith("muse"):
                preset += [e.stage for e in replayed(path, model, preset="muse").epochs[:10]]
    signals_uv = []
    for signal in worn_signals(left_out):
        plus, minus = (signal.electrodes_uv[list(side)].sum(axis=0) for side in signal.eeg.sides)
        signals_uv.append(plus - minus)
        joined += list(
            Night(plus - minus, 100, np.full(len(plus) // 3000, "W"), model).stages(plus - minus)
        )
    yield f"{len(left_out)} awake wearers, each file's first ten epochs", shares(alone)
    yield "The same, with --preset muse", shares(preset)
    yield "The same, with each person's files joined", shares(joined)
    blinks = replayed(data / "cases/blinks_as_heartbeat/muse_awake.edf", model)
    yield "Frequent blinks", shares([epoch.stage for epoch in blinks.epochs])

    random = np.random.default_rng(0)
    for name, model in models.items():
        night = scored(data, name, model)
        asleep, seconds, missed = night.truth != "W", 30 * len(night.truth), {}
        for worn_uv in signals_uv[::4]:
            floor = RandomSleeper(random).noise(noise_floor(worn_uv), seconds)
            added = {"steady noise": to_samples(floor), "own signal at half its size": worn_uv / 2}
            for kind, added_uv in added.items():
                added_uv = resample_poly(
                    np.resize(added_uv, 100 * seconds), int(night.rate_hz), 100
                )
                stages = night.stages(night.eeg_uv + added_uv)[asleep]
                missed.setdefault(kind, []).append(np.isin(stages, ("W", "?")).mean())
        for kind, runs in missed.items():
            yield (
                f"{name}'s sleep under a wearer's {kind}",
                f"{np.mean(runs):.1%} W or ?, at worst {max(runs):.1%}",
            )


def statistics(data, models):
    night = scored(data, "ucddb018", models["ucddb018"])
    ours = replayed(data / "recordings/ucddb018.edf", night.model).statistics
    theirs = sleep_statistics([label_of(stage) for stage in night.truth])
    for name in ("sleep_latency_min", "waso_min", "rem_latency_min"):
        yield f"ucddb018: {name}", f"{ours[name].value:g} (scorer: {theirs[name]:g})"


def warning(data, models):
    """Each night under several noises at several sizes. Does it draw the warning, and rightly?"""
    random, warned = np.random.default_rng(0), {"under 70%": [], "70 to 85%": [], "over 85%": []}
    for name, model in models.items():
        night = scored(data, name, model)
        count, rate_hz = len(night.eeg_uv), night.rate_hz
        restless = artefacts.restless_electrodes(random, count, rate_hz)
        noises = [artefacts.noise(random, count, rate_hz, exponent, 1) for exponent in (0, 1, 2)]
        noises += [restless[kind]() for kind in ("muscle alone", "slow swelling noise")]
        for noise in noises:
            for size in (0.25, 0.5, 1, 1.5, 2.5, 4):
                epochs = night.epochs(night.eeg_uv + size * 20 * noise / noise.std())
                pairs = [(e, t) for e, t in zip(epochs, night.truth, strict=True) if e.stage != "?"]
                if 2 * len(pairs) > len(epochs):  # otherwise the night is told of its electrode
                    right = np.mean([epoch.stage == stage for epoch, stage in pairs])
                    group = list(warned)[np.digitize(right, (0.7, 0.85))]
                    warned[group].append(np.mean([epoch.unfamiliar for epoch, _ in pairs]) > 0.5)
    for group, nights in warned.items():
        yield f"Degraded nights that are {group} right", f"{sum(nights)} of {len(nights)} warned"


ROWS = {row.__name__: row for row in (wearers, statistics, warning)}

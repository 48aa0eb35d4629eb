"""What bad signal costs: simulated faults laid over every scored raw recording.

python benchmarks/signal_quality.py DATA [--model FILE] [--classifier FILE] [--seeds 3]
                                    [--only NAME...] [--rows WORD...]

Each figure is the mean over all recordings and seeds, weighted by length, and then the worst run.
"""

import argparse
from collections import defaultdict
from pathlib import Path

import artefacts
import numpy as np
from scored_night import Night, channels_of, use_classifier

from edgesleep.montage.choice import choose_montage
from edgesleep.quality.checks import NOT_EEG
from edgesleep.quality.epochs import EpochCutter
from edgesleep.signals import Channel
from edgesleep.staging.epoch import is_provisional
from edgesleep.staging.model import load_model

GRACE_EPOCHS = 10


def loose(night, random):
    start = len(night.truth) * 0.58 + random.random()
    for name, make in artefacts.loose_electrodes(random, len(night.eeg_uv), night.rate_hz).items():
        epochs = night.epochs(night.failing(night.eeg_uv, make, start, len(night.truth)))
        after = epochs[int(start) + 1 :]
        staged = [epoch.stage != "?" for epoch in after]
        yield f"{name}: % staged after 5 min", 100 * np.mean(staged[GRACE_EPOCHS:]), 5
        trusted = sum(epoch.stage != "?" and not epoch.suspect for epoch in after)
        yield "any loose electrode: epochs that a cue would trust", trusted, None


def fitting(night, random):
    kinds = {
        "10 min of drift": artefacts.noise(random, night.at(20), night.rate_hz, 2, 500),
        "10 min of handling": artefacts.fitting(random, night.at(20), night.rate_hz, 300),
        "2 min of handling": artefacts.fitting(random, night.at(4), night.rate_hz, 300),
    }
    for name, before_uv in kinds.items():
        stages = night.stages(np.r_[before_uv, night.eeg_uv])[-len(night.truth) :]
        yield f"{name} first: points lost", night.points_lost(stages), 1


def movements(night, random):
    moved = np.zeros(len(night.truth), dtype=bool)
    moved[30::12] = True
    for sd_uv in (200, 500, 1500):
        eeg_uv = artefacts.with_movements(
            random, night.eeg_uv, night.rate_hz, moved.nonzero()[0], sd_uv
        )
        stages, name = night.stages(eeg_uv), f"movements of {sd_uv} µV"
        yield f"{name}: points lost on the other epochs", night.points_lost(stages, ~moved), 1
        yield f"{name}: points lost on their own", night.points_lost(stages, moved), None
        yield "any movements: % of their epochs unstaged", 100 * np.mean(stages[moved] == "?"), None


def losses(night, random):
    sparse_uv = night.eeg_uv.copy()
    sparse_uv[:: int(5 * night.rate_hz)] = np.nan
    hum_uv = artefacts.sine(len(sparse_uv), night.rate_hz, 60.02, 100)
    kinds = {
        "one NaN every 5 s": sparse_uv,
        "1% of packets lost": artefacts.with_lost_packets(random, night.eeg_uv, 0.01),
        "the same under hum": artefacts.with_lost_packets(random, night.eeg_uv + hum_uv, 0.01),
        "2 s lost in 1 of 3 epochs": artefacts.with_lost_packets(
            random, night.eeg_uv, 0.022, int(2 * night.rate_hz)
        ),
    }
    for name, eeg_uv in kinds.items():
        yield f"{name}: points lost", night.points_lost(night.stages(eeg_uv)), 1


def _failures(night, random):
    kinds = artefacts.loose_electrodes(random, len(night.eeg_uv), night.rate_hz)
    chosen = {name: kinds[name] for name in ("hum and drift", "pink noise", "ECG")}
    return {"flat": lambda: np.zeros(len(night.eeg_uv)), **chosen}


def mean(night, random):
    other_uv, count = night.neighbour(random, 1), len(night.truth)
    for name, make in _failures(night, random).items():
        bad_uv = night.failing(night.eeg_uv, make, 0.4 * count, 0.8 * count)
        stages = night.stages(bad_uv, other_uv, labels=("TP9", "TP10"), eeg="mean(TP9,TP10)")
        yield f"half of a mean, {name}: points lost", night.points_lost(stages), 2


def fallback(night, random):
    spare_uv, count = night.neighbour(random, 0.6), len(night.truth)
    for name, make in _failures(night, random).items():
        bad_uv = night.failing(night.eeg_uv, make, 0.58 * count, count)
        stages = night.stages(bad_uv, spare_uv, labels=("C4-M1", "C3-M2"))
        yield f"fallback from {name}: points lost", night.points_lost(stages), 2


def returning(night, random):
    """The chosen electrode is off for 10 minutes, and comes back at another level."""
    count = len(night.truth)
    for gain in (0.1, 10):
        for start in (count // 4, count // 2):
            bad_uv = night.failing(night.eeg_uv, lambda: 0 * night.eeg_uv, start, start + 20)
            bad_uv[night.at(start + 20) :] *= gain
            stages = night.stages(bad_uv, night.neighbour(random, 0.6), labels=("C4-M1", "C3-M2"))
            lost = night.points_lost(stages, slice(start + 40, start + 160))
            yield f"return at × {gain}, with a spare: points lost in the next hour", lost, 2


def gain_steps(night, random):
    """In each stage: at a random epoch whose next five have that stage too."""
    runs = np.lib.stride_tricks.sliding_window_view(night.truth[:-20], 6)
    for stage in np.unique(night.truth):
        if not len(places := 20 + np.flatnonzero((runs[20:] == stage).all(axis=1))):
            continue
        at = random.choice(places)
        part = night.excerpt(first := max(at - 200, 0), at + 51)
        for gain in (0.2, 1 / 3, 0.5, 2, 3, 5):
            eeg_uv = part.eeg_uv.copy()
            eeg_uv[part.at(at - first) :] *= gain
            lost = part.points_lost(part.stages(eeg_uv), slice(at - first, at - first + 50))
            yield "a step of gain, × 0.2 to × 5: points lost in 25 min", lost, 2


def contact(night, random):
    numbers, count = np.arange(len(night.truth)), len(night.eeg_uv)
    off = (numbers >= 20) & ((numbers + random.integers(30)) % 30 < 6)
    kinds = {
        "noise": artefacts.noise(random, count, night.rate_hz, 1, 15),
        "pops": artefacts.pops(random, count, night.rate_hz, 0.1, 100),
    }
    for name, bad_uv in kinds.items():
        stages = night.stages(np.where(off.repeat(night.at(1)), bad_uv, night.eeg_uv))
        yield (
            f"{name} 3 min in 15: points lost on the clean epochs",
            night.points_lost(stages, ~off),
            3,
        )


def additions(night, random):
    spiky_uv, half = night.eeg_uv.copy(), len(night.truth) // 2
    spiky_uv[random.integers(100) :: int(5 * night.rate_hz)] += 1200
    yield "a spike every 5 s: points lost", night.points_lost(night.stages(spiky_uv)), 2
    sd_uv = np.median(night.eeg_uv.reshape(len(night.truth), -1).std(axis=1))
    beats_uv = artefacts.heartbeat(random, len(night.eeg_uv), night.rate_hz, 5 * sd_uv)
    beats_uv[: night.at(half)] = 0
    lost = night.points_lost(night.stages(night.eeg_uv + beats_uv), slice(half, None))
    yield "a new heartbeat of 5 SDs: points lost", lost, 5


def restless(night, random):
    """Also the kinds that the classifier has never met, for which there is no limit."""
    part = night.excerpt(0, min(len(night.truth), 400))
    start = len(part.truth) - 80
    for kinds, limit in ((artefacts.restless_electrodes, 5), (artefacts.unseen_kinds, None)):
        for name, make in kinds(random, len(part.eeg_uv), part.rate_hz).items():
            epochs = part.epochs(
                part.failing(part.eeg_uv, make, start, len(part.truth)), live=True
            )[start:]
            taken = [e.stage not in ("W", "?") and not is_provisional(e) for e in epochs]
            yield f"{name}: % that a rule would take for sleep", 100 * np.mean(taken), limit


def real_eeg(eeg_uv, rate_hz):
    channels = [Channel("EEG", rate_hz)]
    montage = choose_montage(channels, None, None, source="the benchmark")
    for gain, hum_hz in ((1, 0), (0.1, 0), (10, 0), (1, 50), (0.1, 60)):
        samples_uv = gain * eeg_uv + (
            artefacts.sine(len(eeg_uv), rate_hz, hum_hz, 100) if hum_hz else 0
        )
        signals = list(EpochCutter(channels, montage).push(np.float32(samples_uv)[None]))
        lost = sum((s.eeg.quality in NOT_EEG) + s.eeg.rejected_before for s in signals)
        name = f"real EEG × {gain}" + " under hum" * bool(hum_hz)
        yield f"{name}: % taken for artefact", 100 * lost / len(signals), 1
        suspect = [signal.eeg.quality == "suspect" for signal in signals]
        yield "any real EEG: % suspect", 100 * np.mean(suspect), None


def main():
    faults = (loose, fitting, movements, losses, mean, fallback, returning)
    faults += (gain_steps, contact, additions, restless)
    rows = {row.__name__: row for row in faults}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds recordings/ and more/")
    parser.add_argument("--model")
    parser.add_argument("--classifier", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", help="the names of some recordings")
    parser.add_argument("--rows", nargs="+", choices=[*rows, "real"], default=[*rows, "real"])
    args = parser.parse_args()

    use_classifier(args.classifier)

    def files(pattern):
        return [p for p in sorted(args.data.glob(pattern)) if p.stem in (args.only or [p.stem])]

    model, results = load_model(args.model), defaultdict(list)
    for scoring in files("recordings/*.txt"):
        truth = np.array(scoring.read_text().split())
        night = Night(*next(channels_of(scoring.with_suffix(".edf"))), truth, model)
        print(f"{scoring.stem}: {night.right.mean():.1%} right when untouched", flush=True)
        for row in (rows[name] for name in args.rows if name in rows):
            for seed in range(args.seeds):
                for name, value, limit in row(night, np.random.default_rng(seed)):
                    results[name, limit].append((value, len(truth), scoring.stem))
    for folder in ("recordings", "more") if "real" in args.rows else ():
        for path in files(f"{folder}/**/*.edf"):
            for eeg_uv, rate_hz in channels_of(path):
                for name, value, limit in real_eeg(eeg_uv, rate_hz):
                    results[name, limit].append((value, len(eeg_uv) / rate_hz, path.stem))

    print(f"{'':64}{'mean':>7}{'limit':>7}{'worst':>7}")
    for (name, limit), runs in results.items():
        values, weights, _ = zip(*runs, strict=True)
        average, (worst, _, where) = np.average(values, weights=weights), max(runs)
        missed = "  MISSED" if limit and average > limit else ""
        print(f"{name:64}{average:7.1f}{limit or '':>7}{worst:7.1f}  {where}{missed}")


if __name__ == "__main__":
    main()

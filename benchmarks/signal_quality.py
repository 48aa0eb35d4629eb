"""What bad signal costs: simulated faults laid over every scored raw recording.

python benchmarks/signal_quality.py DATA [--model FILE] [--seeds 3] [--only NAME] [--rows WORD]

Each figure is the mean over all recordings and seeds, weighted by length, and then the worst run.
"""

import argparse
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import artefacts
import numpy as np

from edgesleep.montage.choice import choose_montage
from edgesleep.quality.checks import NOT_EEG
from edgesleep.quality.epochs import EpochCutter
from edgesleep.signals import Channel
from edgesleep.sources.files.opening import open_recording
from edgesleep.staging.model import load_model
from edgesleep.staging.pipeline import Pipeline

GRACE_EPOCHS = 10


@dataclass
class Night:
    """A scored recording, and how the model stages it untouched."""

    eeg_uv: np.ndarray
    rate_hz: float
    truth: np.ndarray
    model: object

    def __post_init__(self):
        self.eeg_uv = self.eeg_uv[: self.at(len(self.truth))]
        self.right = self.stages(self.eeg_uv) == self.truth

    def at(self, epoch):
        return int(epoch * 30 * self.rate_hz)

    def epochs(self, *rows, labels=("C4-M1",), eeg=None):
        channels = [Channel(label, self.rate_hz) for label in labels]
        montage = choose_montage(channels, eeg, "none", source="the benchmark")
        steps = Pipeline(channels, montage, self.model).run([np.array(rows, dtype=np.float32)])
        return [step.final for step in steps if step.final]

    def stages(self, *rows, **options):
        return np.array([epoch.stage for epoch in self.epochs(*rows, **options)])

    def points_lost(self, stages, among=slice(None)):
        return 100 * (self.right[among].mean() - (stages == self.truth)[among].mean())

    def failing(self, eeg_uv, make_artefact, start, stop):
        """The EEG with artefact in its place, between two epochs that need not be whole."""
        broken_uv, span = eeg_uv.copy(), slice(self.at(start), self.at(stop))
        broken_uv[span] = make_artefact()[span]
        return broken_uv

    def neighbour(self, random, gain):
        """A simulated second electrode: the same EEG, smoothed, and with noise of its own."""
        own_uv = artefacts.noise(random, len(self.eeg_uv), self.rate_hz, 1, 0.1 * self.eeg_uv.std())
        return gain * (np.convolve(self.eeg_uv, (0.1, 0.8, 0.1), "same") + own_uv)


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


def channels_of(path):
    recording = open_recording(path)
    for index, channel in enumerate(recording.channels):
        yield np.concatenate([chunk[index] for chunk in recording.read([index])]), channel.rate_hz


def main():
    faults = (loose, fitting, movements, losses, mean, fallback, returning)
    rows = {row.__name__: row for row in faults}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds recordings/ and more/")
    parser.add_argument("--model")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", default="*", help="one recording's name")
    parser.add_argument("--rows", nargs="+", choices=[*rows, "real"], default=[*rows, "real"])
    args = parser.parse_args()

    model, results = load_model(args.model), defaultdict(list)
    for scoring in sorted(args.data.glob(f"recordings/{args.only}.txt")):
        truth = np.array(scoring.read_text().split())
        night = Night(*next(channels_of(scoring.with_suffix(".edf"))), truth, model)
        print(f"{scoring.stem}: {night.right.mean():.1%} right when untouched", flush=True)
        for row in (rows[name] for name in args.rows if name in rows):
            for seed in range(args.seeds):
                for name, value, limit in row(night, np.random.default_rng(seed)):
                    results[name, limit].append((value, len(truth), scoring.stem))
    for folder in ("recordings", "more") if "real" in args.rows else ():
        for path in sorted((args.data / folder).rglob(f"{args.only}.edf")):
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

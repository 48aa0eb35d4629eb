"""Accuracy on raw recordings from other recorders, beside YASA and RobustSleepNet.

python benchmarks/recorders.py DATA [--left-out MODEL] [--classifier FILE] [--no-peers] [--rows ...]

DATA holds recordings/ and more/. The shipped student trained on ucddb018, so that recording is
staged by the --left-out model, which did not. Without one, its rows are left empty.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import home_use
import numpy as np
from scored_night import use_classifier

import edgesleep
from edgesleep.sources.files.opening import open_recording
from edgesleep.stages import EPOCH_S, STAGES
from edgesleep.staging.model import load_model
from edgesleep_training.evaluation.metrics import ReliabilityDiagram

SCORED = ("prerau", "ucddb018")
DAYTIME = "SC4021_wake"
HOUR_EPOCHS, STARTS = 120, 12
N3 = STAGES.index("N3")

# From samples in µV and their rate to (epochs, stages) probabilities, zero where unstaged.
Stager = Callable[[np.ndarray, float], np.ndarray]


@dataclass(frozen=True)
class Recording:
    eeg_uv: np.ndarray
    rate_hz: float
    labels: np.ndarray

    @classmethod
    def read(cls, path: Path) -> "Recording":
        recording = open_recording(path)
        eeg_uv = np.concatenate([chunk[0] for chunk in recording.read([0])])
        labels = [STAGES.index(stage) for stage in path.with_suffix(".txt").read_text().split()]
        return cls(eeg_uv, recording.channels[0].rate_hz, np.array(labels))

    def tilted(self) -> np.ndarray:
        """Power times frequency."""
        frequencies_hz = np.fft.rfftfreq(len(self.eeg_uv), 1 / self.rate_hz)
        return np.fft.irfft(np.fft.rfft(self.eeg_uv) * np.sqrt(frequencies_hz / 10))

    def noisy(self) -> np.ndarray:
        """With white noise of 8 µV below 50 Hz."""
        sd_uv = 8 * np.sqrt(self.rate_hz / 100)
        return self.eeg_uv + np.random.default_rng(0).normal(0, sd_uv, len(self.eeg_uv))

    def hour(self, first: int) -> np.ndarray:
        start, length = (round(n * EPOCH_S * self.rate_hz) for n in (first, HOUR_EPOCHS))
        return self.eeg_uv[start : start + length]


def live(model: Path | str | None, eeg_uv: np.ndarray, rate_hz: float) -> np.ndarray:
    stager = edgesleep.Stager(rate_hz, model=model)
    return np.nan_to_num([epoch.probabilities for epoch in stager.push(eeg_uv) + stager.finish()])


def yasa_whole_night(eeg_uv: np.ndarray, rate_hz: float) -> np.ndarray:
    import mne
    import yasa

    info = mne.create_info(["EEG"], rate_hz, "eeg")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the scikit-learn that saved its classifier
        raw = mne.io.RawArray(eeg_uv[None] * 1e-6, info, verbose="error")
        probabilities = yasa.SleepStaging(raw, eeg_name="EEG").predict().proba
    return probabilities[["WAKE", *STAGES[1:]]].to_numpy()


def correct(probabilities: np.ndarray, labels: np.ndarray | int) -> np.ndarray:
    """In percent, for each epoch. An unstaged epoch is wrong."""
    return 100.0 * ((probabilities.argmax(axis=1) == labels) & probabilities.any(axis=1))


def measure(data: Path, stagers: dict[str, Stager | None]) -> dict[str, str]:
    """One column of the table. `stagers` are by recording."""
    cells, confidences, hits = {}, [], []
    for name in SCORED:
        if (stage := stagers[name]) is None:
            continue
        night = Recording.read(data / "recordings" / f"{name}.edf")
        probabilities = stage(night.eeg_uv, night.rate_hz)
        whole = correct(probabilities, night.labels)
        confidences.append(probabilities.max(axis=1))
        hits.append(whole > 0)
        cells[f"{name}: accuracy"] = f"{whole.mean():.1f}"
        cells[f"{name}: N3 found"] = f"{whole[night.labels == N3].mean():.0f}"
        cells[f"{name}: N3 calls that are right"] = (
            f"{whole[probabilities.argmax(axis=1) == N3].mean():.0f}"
        )
        for change, eeg_uv in (("tilted", night.tilted()), ("with noise", night.noisy())):
            changed = correct(stage(eeg_uv, night.rate_hz), night.labels)
            cells[f"{name}: points lost {change}"] = f"{whole.mean() - changed.mean():.1f}"
        losses = []
        for first in np.linspace(0, len(whole) - HOUR_EPOCHS, STARTS).astype(int):
            hour = slice(first, first + HOUR_EPOCHS)
            alone = correct(stage(night.hour(first), night.rate_hz), night.labels[hour])
            losses.append(whole[hour].mean() - alone.mean())
        cells[f"{name}: an hour alone, mean loss"] = f"{np.mean(losses):.1f}"
        cells[f"{name}: an hour alone, worst loss"] = f"{max(losses):.1f}"
    if stage := stagers[DAYTIME]:
        day = Recording.read(data / "more" / "daytime" / f"{DAYTIME}.edf")
        cells["daytime: called wake"] = f"{correct(stage(day.eeg_uv, day.rate_hz), 0).mean():.1f}"
    if len(hits) == len(SCORED):
        pooled = ReliabilityDiagram.of(np.concatenate(confidences), np.concatenate(hits))
        cells["ECE, pooled"] = f"{pooled.ece:.3f}"
    return cells


def unseen_by(models: list[Path | None]) -> dict[str, Stager | None]:
    """For each recording, the first of the models that did not train on it."""
    seen = {model: load_model(model).card.training.get("recordings", []) for model in models}
    return {
        name: next((partial(live, model) for model in models if name not in seen[model]), None)
        for name in (*SCORED, DAYTIME)
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--model", type=Path, help="default: the shipped one")
    parser.add_argument("--left-out", type=Path, help="a model that did not train on ucddb018")
    parser.add_argument("--no-peers", action="store_true", help="leave out YASA and RobustSleepNet")
    parser.add_argument("--classifier", type=Path, help="one that did not train on ucddb018")
    rows = ["accuracy", *home_use.ROWS]
    parser.add_argument("--rows", nargs="+", choices=rows, default=rows)
    args = parser.parse_args()

    use_classifier(args.classifier)
    if "accuracy" in args.rows:
        print_accuracy(args)
    models = {"prerau": args.model, "ucddb018": args.left_out or args.model}
    models = {name: load_model(path) for name, path in models.items()}
    if "ucddb018" in models["ucddb018"].card.training.get("recordings", []):
        print("The model trained on ucddb018, so its rows below flatter it. Give --left-out.")
    for row in (home_use.ROWS[name] for name in args.rows if name in home_use.ROWS):
        for title, value in row(args.data, models):
            print(f"{title:62}{value}", flush=True)


def print_accuracy(args: argparse.Namespace) -> None:
    stagers = {"edgesleep, 30 s late": unseen_by([args.model, args.left_out or args.model])}
    if not args.no_peers:
        stagers["YASA, offline"] = dict.fromkeys((*SCORED, DAYTIME), yasa_whole_night)
        stagers["RobustSleepNet, same"] = unseen_by(["robustsleepnet"])
    columns = {title: measure(args.data, column) for title, column in stagers.items()}
    print(" " * 38 + "".join(f"{title:>22}" for title in columns))
    for row in max(columns.values(), key=len):
        print(f"{row:38}" + "".join(f"{cells.get(row, ''):>22}" for cells in columns.values()))
    print("These figures rest on three sleepers. A few points either way mean nothing.")


if __name__ == "__main__":
    main()

"""What personalization gains, on signal that neither the generic nor the personal model has seen.

python benchmarks/personalization.py nights DATA MODELS [--parts PART...] [--members N]
python benchmarks/personalization.py halves RECORDING MODEL [--members N]

`nights` learns from each sleeper's night 1, and tests on night 2. MODELS is one model, or the
--keep folder of `edgesleep evaluate`; a sleeper whom every model has met is left out.
`halves` learns from each half of a scored recording, and tests on the other.
"""

import argparse
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from scipy import stats
from stresses import EQUIPMENT, MISHAPS, write_slower

from edgesleep.nights.review import choose_epochs
from edgesleep.quality.checks import Quality
from edgesleep.staging.epoch import EpochVotes, count_votes
from edgesleep.staging.model import load_model
from edgesleep_training.data.loading import load_nights
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.ensemble.bag import Bag
from edgesleep_training.parallel.jobs import run_jobs
from edgesleep_training.personalization.decision import personalize
from edgesleep_training.recipes import fine_tuning_of

PARTS = ("gain", "review", "stress", "guard")
WHOLE_NIGHT = "the whole night"
REVIEWS = {f"{count} reviewed epochs": count for count in (50, 100, 200)}
FAULTS = ("shuffled", "shifted by 10 min")
SLOWER_PERCENTS = (20, 35)


def load_bag(model: Path, members: int | None) -> Bag:
    torch.set_num_threads(1)
    bag = Bag.load(model)
    kept = bag.members[:members]
    return Bag(replace(bag.card, members=len(kept)), kept)


def learnt(generic: Bag, night: ScoredNight) -> Bag:
    return personalize(generic, [night], fine_tuning_of(generic.card)).bag or generic


def rightness(bag: Bag, night: ScoredNight) -> np.ma.MaskedArray:
    votes = bag.votes(night)
    right = votes.final.sum(axis=1).argmax(axis=1) == votes.labels
    return np.ma.array(100.0 * right, mask=votes.labels < 0)


def reviewed(bag: Bag, night: ScoredNight, count: int) -> ScoredNight:
    """With the experts' labels for only the first epochs that `review` asks about."""
    final, temperature = bag.votes(night).final, bag.card.final_temperature
    usable = np.flatnonzero(night.present[:, 0]).tolist()
    epochs = count_votes([EpochVotes(i, final[i], Quality.OK) for i in usable], temperature, {})
    asked = np.isin(np.arange(len(night)), choose_epochs(epochs)[:count])
    return replace(night, labels=np.where(asked, night.labels, -1))


@dataclass(frozen=True)
class Sleeper:
    model: Path
    members: int | None
    first: ScoredNight
    second: ScoredNight
    parts: tuple[str, ...]

    def __call__(self) -> dict[str, float]:
        """Accuracies on night 2 and their changes, in points."""
        generic, labels = load_bag(self.model, self.members), self.first.labels
        start = rightness(generic, self.second)
        results = {"start": start.mean()}
        lessons = {WHOLE_NIGHT: self.first} if "gain" in self.parts else {}
        if "review" in self.parts:
            lessons |= {name: reviewed(generic, self.first, n) for name, n in REVIEWS.items()}
        for name, night in lessons.items():
            bag = learnt(generic, night)
            results[name] = rightness(bag, self.second).mean() - start.mean()
            results[f"{name} kept"] = bag is generic
            if name == WHOLE_NIGHT and "stress" in self.parts:
                results |= self._under_mishaps(start, generic=generic, personal=bag)
        for name, stress in EQUIPMENT.items() if "stress" in self.parts else ():
            personal = learnt(generic, stress(self.first))
            for kind, bag in (("generic", generic), ("personal", personal)):
                results[f"{name} {kind}"] = (rightness(bag, stress(self.second)) - start).mean()
        if "guard" in self.parts:
            wrong = np.random.default_rng(0).permutation(labels), np.r_[[-1] * 20, labels[:-20]]
            for fault, scoring in zip(FAULTS, wrong, strict=True):
                results[fault] = learnt(generic, replace(self.first, labels=scoring)) is generic
        return results

    def _under_mishaps(self, start: np.ma.MaskedArray, **bags: Bag) -> dict[str, float]:
        """Against the generic model on the clean night, over the epochs that both runs staged."""
        results = {}
        for name, mishap in MISHAPS.items():
            for kind, bag in bags.items():
                right = rightness(bag, mishap(self.second))[-len(start) :]
                results[f"{name} {kind}"] = (right - start[-len(right) :]).mean()
        return results


def describe(gains: np.ndarray) -> str:
    test = stats.ttest_1samp(gains, 0, alternative="greater")  # paired, as these are differences
    return (
        f"{len(gains)} sleepers, mean {gains.mean():+.2f}, worst {gains.min():+.1f}, "
        f"best {gains.max():+.1f}, {np.sum(gains < -3)} lose over 3, p = {test.pvalue:.1g}"
    )


def unseen_sleepers(args: argparse.Namespace) -> list[Sleeper]:
    paths = sorted(args.model.glob("fold-*.onnx")) if args.model.is_dir() else [args.model]
    cards = {path: load_model(path, "cpu").card for path in paths}
    nights = load_nights([args.data], cards[paths[0]].front_end)
    seconds = {night.subject: night for night in nights if night.number == 2}
    sleepers = []
    for first in (night for night in nights if night.number == 1 and night.subject in seconds):
        unseen = [p for p in paths if first.subject not in cards[p].training["subjects"]]
        # A subject who is in no fold is new to every fold's model.
        if len(unseen) == 1:
            second = seconds[first.subject]
            sleepers.append(Sleeper(unseen[0], args.members, first, second, tuple(args.parts)))
    return sleepers


def night_to_night(args: argparse.Namespace) -> None:
    if not (sleepers := unseen_sleepers(args)):
        raise SystemExit("No sleeper has two nights and is new to one of the models.")
    results = run_jobs(sleepers, workers=args.workers, title="Personalizing")
    table = {name: np.array([result[name] for result in results]) for name in results[0]}

    start, models = table["start"], np.array([sleeper.model.stem for sleeper in sleepers])
    groups = {"starting under 80": start < 80, "starting at 80 or more": start >= 80}
    groups |= {model: models == model for model in sorted(set(models))}
    print(f"Generic accuracy on night 2: {start.mean():.2f}")
    for lesson in filter(table.__contains__, (WHOLE_NIGHT, *REVIEWS)):
        print(f"From {lesson}: {describe(table[lesson])}; {table[f'{lesson} kept'].sum()} kept")
        for name, chosen in groups.items() if lesson == WHOLE_NIGHT else ():
            if 1 < chosen.sum() < len(sleepers):
                print(f"  {name}: {describe(table[lesson][chosen])}")
    for name in (*EQUIPMENT, *MISHAPS):
        if f"{name} generic" in table:
            generic, personal = (table[f"{name} {k}"].mean() for k in ("generic", "personal"))
            print(f"{name}: generic {generic:+.2f}, personal {personal:+.2f}")
    for fault in filter(table.__contains__, FAULTS):
        print(f"Labels {fault}: refused for {table[fault].sum()} of {len(sleepers)}")


def half_to_half(args: argparse.Namespace) -> None:
    generic = load_bag(args.model, args.members)
    (recorded,) = load_nights([args.data], generic.card.front_end)
    if recorded.subject in generic.card.training["subjects"]:
        raise SystemExit(f"{args.model} has learnt from {recorded.name}. Use one that has not.")
    nights = {"As recorded": recorded}
    for percent in SLOWER_PERCENTS:
        with tempfile.TemporaryDirectory() as folder:
            path = write_slower(args.data, recorded.labels, percent, Path(folder))
            (nights[f"{percent}% slower"],) = load_nights([path], generic.card.front_end)

    for name, night in nights.items():
        first, second = slice(0, len(night) // 2), slice(len(night) // 2, len(night))
        before = rightness(generic, night)
        for half, taught, tested in (("second", first, second), ("first", second, first)):
            began_s = time.process_time()
            personal = learnt(generic, night.excerpt(taught.start, taught.stop))
            tuning_s = time.process_time() - began_s
            print(
                f"{name}, tested on the {half} half: generic {before[tested].mean():.1f}, personal "
                f"{rightness(personal, night)[tested].mean():.1f}; {tuning_s:.0f} s of one core"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("test", choices=("nights", "halves"))
    parser.add_argument("data", type=Path)
    parser.add_argument("model", type=Path)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=("gain", "review"))
    parser.add_argument("--members", type=int, help="use only the first few, which is quicker")
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    (night_to_night if args.test == "nights" else half_to_half)(args)

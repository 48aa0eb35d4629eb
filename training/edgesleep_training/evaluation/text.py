"""An evaluation's results, to be read in a terminal."""

import math
from collections.abc import Iterator, Sequence

from edgesleep.messages import printable
from edgesleep.stages import STAGES
from edgesleep.text_table import table_lines
from edgesleep_training.evaluation.metrics import METRICS
from edgesleep_training.evaluation.results import Results

_WORST_SUBJECTS = 5


def to_text(results: Results) -> str:
    sections = (
        _scope,
        _headline,
        _untuned,
        _confusion,
        _doubt,
        _bag,
        _by_agreement,
        _balanced,
        _folds,
        _subjects,
        _curves,
        _night_to_night,
    )
    paragraphs = ["\n".join(section(results)) for section in sections]
    return printable("\n\n".join(filter(None, paragraphs)))


def percent(share: float) -> str:
    return "n/a" if math.isnan(share) else f"{share:.1%}"


def decimal(value: float) -> str:
    return "n/a" if math.isnan(value) else f"{value:.3f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def describe(results: Results) -> str:
    """What was measured, on what."""
    folds = f"in {len(results['folds'])} folds " if results["folds"] else ""
    what = results["model"] or f"The {results['recipe']} recipe"
    return (
        f"{what} {folds}on {counted(results['epochs'], 'epoch')} of "
        f"{counted(results['nights'], 'night')}, {counted(len(results['subjects']), 'subject')}, "
        f"{'EEG and EOG' if results['eog'] else 'EEG alone'}"
    )


def caveats(results: Results) -> Iterator[str]:
    """What a reader must know before trusting the figures."""
    if seen := results["met_subjects"]:
        yield (
            f"The model learned from {counted(len(seen), 'subject')} of these nights, "
            "so the figures do not hold for a new sleeper."
        )
    if tables := results["nights_without_spectrogram"]:
        yield (
            f"There is no spectrogram for {counted(tables, 'night')}. Descriptor tables reach only "
            "the model's descriptor networks; give recordings to test the whole model."
        )
    if not results["calibrated"]:
        yield "The confidence is not calibrated."
    if results["unstaged_epochs"]:
        yield (
            f"Left as ? and not in the figures: {counted(results['unstaged_epochs'], 'epoch')}. "
            f"With those as errors, accuracy is {percent(results['accuracy_with_unstaged'])}."
        )


def _scope(results: Results) -> Iterator[str]:
    yield describe(results)
    yield from caveats(results)


def _headline(results: Results) -> Iterator[str]:
    intervals = results["intervals"]
    late = f" ({results['live_delay_s']} s late)" if results["live_delay_s"] else ""
    rows = [["", "", "95% interval"]] if intervals else []
    for title, key, show in (
        ("Accuracy", "accuracy", percent),
        (f"Live accuracy{late}", "live_accuracy", percent),
        ("Macro F1", "macro_f1", percent),
        ("Kappa", "kappa", decimal),
        ("Calibration error (ECE)", "ece", decimal),
    ):
        interval = " to ".join(map(show, intervals[key])) if intervals else ""
        rows.append([title, show(results[key]), interval])
    yield from table_lines(
        [*rows, ["Majority-class baseline", percent(results["majority_rate"]), ""]]
    )


def _untuned(results: Results) -> Iterator[str]:
    if not (untuned := results.get("untuned")):
        return
    named = [(f"{untuned['model']}, untuned", untuned), ("Fine-tuned", results)]
    yield from _figures("On the same epochs", named)
    gains = [
        s["accuracy"] - untuned["subjects"][n]["accuracy"] for n, s in results["subjects"].items()
    ]
    better, worse = sum(gain > 0 for gain in gains), sum(gain < 0 for gain in gains)
    yield f"Accuracy rose for {counted(better, 'subject')}, and fell for {worse}."


def _confusion(results: Results) -> Iterator[str]:
    rows = [
        [stage, *counts, percent(results["f1"][stage])]
        for stage, counts in zip(STAGES, results["confusion"], strict=True)
    ]
    yield from table_lines([["Scorer \\ model", *STAGES, "F1"], *rows])


def _doubt(results: Results) -> Iterator[str]:
    rows = [["Accuracy on the most confident 80%", percent(results["confident_80_accuracy"])]]
    for point in results["review"]:
        title = f"With the most doubtful {point['reviewed']:.0%} reviewed"
        rows.append([title, percent(point["accuracy"])])
    yield from table_lines(rows)


def _bag(results: Results) -> Iterator[str]:
    bag = results["bag"]
    if bag["members"] == 1:
        return
    rows = [[f"Bag of {bag['members']}", "Answered", "Accuracy", "ORACLE-k"]]
    for name in ("unbagged", "bagged"):
        rows.append([name.upper(), percent(1), percent(bag[name]["accuracy"]), ""])
    for unanimous, oracle in zip(bag["unanimous"], bag["oracle"], strict=True):
        shares = (unanimous["answered"], unanimous["accuracy"], oracle["accuracy"])
        rows.append([f"UNANIMOUS-{unanimous['k']}", *map(percent, shares)])
    yield from table_lines(rows)


def _by_agreement(results: Results) -> Iterator[str]:
    if results["bag"]["members"] == 1:
        return
    rows = [["Members that agree", "Epochs", "Accuracy", *STAGES]]
    for point in reversed(results["bag"]["by_agreement"]):
        accuracies = [
            percent(figures["accuracy"]) for figures in (point, *point["stages"].values())
        ]
        rows.append([point["agreeing"], f"{point['epochs']:,}", *accuracies])
    yield from table_lines(rows)


def _folds(results: Results) -> Iterator[str]:
    if folds := results["folds"]:
        yield from _figures("Fold", [(fold["fold"], fold) for fold in folds])


def _balanced(results: Results) -> Iterator[str]:
    rows = [[name, *map(percent, row.values())] for name, row in results["balanced"].items()]
    yield from table_lines([["Balanced, one against all", *map(str.capitalize, METRICS)], *rows])


def _subjects(results: Results) -> Iterator[str]:
    staged = [(name, figures) for name, figures in results["subjects"].items() if figures["epochs"]]
    if len(staged) > 1:
        worst = sorted(staged, key=lambda pair: pair[1]["accuracy"])[:_WORST_SUBJECTS]
        yield from _figures("Lowest-accuracy subjects", worst)


def _curves(results: Results) -> Iterator[str]:
    if points := results.get("noise_curve"):
        yield from _figures("Noise, in signal SDs", [(f"{p['scale']:g}", p) for p in points])
    if points := results.get("size_curve"):
        yield from _figures("Training subjects", [(f"{p['subjects']:.3g}", p) for p in points])


def _night_to_night(results: Results) -> Iterator[str]:
    if not (experiment := results.get("night_to_night")):
        return
    rows = [[f"Night 2, {experiment['method']} on night 1", "Before", "After", "Points"]]
    for name, pair in [*experiment["subjects"].items(), ("Mean", experiment)]:
        before, after = pair["before"], pair["after"]
        rows.append([name, percent(before), percent(after), f"{100 * (after - before):+.1f}"])
    yield from table_lines(rows)
    if not math.isnan(experiment["p"]):
        yield f"One-sided t-test of the gain: p = {experiment['p']:.2g}"


def _figures(title: str, named: Sequence[tuple[str, Results]]) -> Iterator[str]:
    rows = [
        [
            name,
            percent(f["accuracy"]),
            percent(f["macro_f1"]),
            decimal(f["kappa"]),
            decimal(f["ece"]),
        ]
        for name, f in named
    ]
    yield from table_lines([[title, "Accuracy", "Macro F1", "Kappa", "ECE"], *rows])

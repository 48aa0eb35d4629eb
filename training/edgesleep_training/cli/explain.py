"""`edgesleep explain`: show what a model looks at. Each view prints a table, and can be drawn."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from edgesleep.cli.options import staging as options
from edgesleep.errors import EdgesleepError
from edgesleep.messages import printable, say
from edgesleep.progress import showing_progress
from edgesleep.staging.model_files import model_path
from edgesleep.text_table import Rows, table_lines
from edgesleep_training.cli.data_options import add_data_options, chosen_nights
from edgesleep_training.plotting import require_drawable

if TYPE_CHECKING:
    from edgesleep.staging.model import Model
    from edgesleep_training.data.night import ScoredNight
    from edgesleep_training.explanations.saliency import Saliency


@dataclass(frozen=True)
class _View:
    summary: str
    show: Callable[[argparse.Namespace, "Model"], Rows]
    arguments: tuple[str, ...] = ()  # those that it takes, of DATA, --epoch and --against
    front_ends: tuple[str, ...] = ()  # those that it suits; none for all

    def suits(self, front_end: str) -> bool:
        return not self.front_ends or front_end in self.front_ends


def configure(parser: argparse.ArgumentParser) -> None:
    views = "; ".join(f"{name}: {view.summary}" for name, view in _VIEWS.items())
    parser.add_argument("view", metavar="VIEW", choices=_VIEWS, help=views)
    add_data_options(parser, required=False)
    options.add_model_options(parser)
    parser.add_argument("--plot", metavar="OUT", type=Path, help="draw it: .png, .svg or .pdf")
    parser.add_argument("--epoch", metavar="N", type=int, help="one epoch, counted from 0")
    parser.add_argument(
        "--against",
        metavar="M",
        type=model_path,
        help="a second model: the one before the change (default: shipped), or a baseline",
    )


def run(args: argparse.Namespace) -> None:

    if args.plot:
        require_drawable(args.plot)
    model = options.chosen_model(args)
    _check_view(args, model)
    rows = _VIEWS[args.view].show(args, model)
    print(printable("\n".join(table_lines(rows))))
    if args.plot:
        say(f"Wrote {args.plot}.")


def _check_view(args: argparse.Namespace, model: "Model") -> None:
    fitting = [name for name, view in _VIEWS.items() if view.suits(model.card.front_end)]
    if args.view not in fitting:
        raise EdgesleepError(
            f'{model.path.name} reads the "{model.card.front_end}" front end, which has no '
            f"{args.view} view. Choose from: {', '.join(fitting)}."
        )
    taken = _VIEWS[args.view].arguments
    if "DATA" in taken and not args.data:
        raise EdgesleepError(f"The {args.view} view needs a night. Give a recording as DATA.")
    given = {"DATA": args.data or None, "--epoch": args.epoch, "--against": args.against}
    for name, value in given.items():
        if value is not None and name not in taken:
            raise EdgesleepError(f"The {args.view} view has no use for {name}. Leave it out.")


def _one_night(args: argparse.Namespace, front_end: str) -> "ScoredNight":
    night, *others = chosen_nights(args, front_end, require_scoring=False)
    if others:
        raise EdgesleepError(f"DATA holds {len(others) + 1} nights. Give just one to explain.")
    if not night.present[:, 0].any():
        raise EdgesleepError(f"{night.name} has no usable EEG. Choose another channel with --eeg.")
    return night


def _index_of(epoch: int, night: "ScoredNight") -> int:
    """Epochs count from the start of the recording, even where a cache has trimmed it."""
    index, first = epoch - night.first_epoch, night.first_epoch
    if not 0 <= index < len(night):
        last = first + len(night) - 1
        raise EdgesleepError(f"{night.name} has the epochs {first} to {last}. Choose one of them.")
    if not night.present[index, 0]:
        raise EdgesleepError(f"Epoch {epoch} has no usable EEG, and so no stage. Choose another.")
    return index


def _title(what: str, model: "Model", night: "ScoredNight", epoch: int | None = None) -> str:
    place = night.name if epoch is None else f"epoch {epoch} of {night.name}"
    return f"{what}: {model.path.name} on {place}"


def _bands(args: argparse.Namespace, model: "Model") -> Rows:
    from edgesleep_training.data.night import OtherFrontEnd
    from edgesleep_training.evaluation.waveforms import WAVEFORM
    from edgesleep_training.explanations import bands

    try:
        night = _one_night(args, WAVEFORM)
    except OtherFrontEnd:
        if model.card.front_end not in ("descriptors", "spectrogram"):
            raise EdgesleepError(
                f"For {model.path.name}, the bands view swaps bands of the signal itself, which "
                "DATA does not hold. Give the recording."
            ) from None
        night = _one_night(args, model.card.front_end)  # a table has no signal
    index = None if args.epoch is None else _index_of(args.epoch, night)
    with showing_progress("Explaining"):
        if index is None:
            attributions = bands.explain_stages(model, night)
        else:
            attributions = [bands.explain_epoch(model, night, index)]
    if args.plot:
        from edgesleep_training.explanations.band_plots import plot_epoch, plot_stages

        title = _title("What drove the stage", model, night, args.epoch)
        if index is not None and bands.holds_signal(night):
            seen = bands.seen_with(index, model.card, night)
            excerpt = night.excerpt(seen.start, seen.stop)
            plot_epoch(attributions[0], excerpt, index - seen.start, title, args.plot)
        else:
            plot_stages(attributions, title, args.plot)
    return [
        ["Probability, %", *(attribution.stage for attribution in attributions)],
        [
            "With other epochs in view",
            *(round(100 * attribution.baseline) for attribution in attributions),
        ],
        *(
            [b, *(f"{round(100 * c.bands[b]):+d}" for c in attributions)]
            for b in attributions[0].bands
        ),
        ["As recorded", *(round(100 * attribution.confidence) for attribution in attributions)],
    ]


def _sensitivity(args: argparse.Namespace, model: "Model") -> Rows:
    from edgesleep_training.ensemble.bag import Bag
    from edgesleep_training.explanations.gradients import stage_gradients
    from edgesleep_training.explanations.sensitivity import plot_sensitivity, sensitivity_maps

    bag = Bag.load(model.path)
    night = _one_night(args, model.card.front_end)
    if night.lacks_spectrogram:
        raise EdgesleepError(
            f"{night.name} holds only descriptors, and the maps are of the spectrogram. "
            "Give the recording."
        )
    with showing_progress("Explaining"):
        stages = sensitivity_maps(stage_gradients(bag, night))
    if args.plot:
        plot_sensitivity(stages, model.card, _title("Sensitivity", model, night), args.plot)
    rows = [[s.example.stage, s.epochs, s.example.epoch, f"{s.peak_hz:.1f}"] for s in stages]
    return [["Stage", "Epochs", "Example", "Most sensitive at, Hz"], *rows]


def _salient_epochs(
    args: argparse.Namespace, model: "Model", night: "ScoredNight"
) -> list["Saliency"]:
    """For --epoch, or else for the best classified epoch of each stage."""
    from edgesleep_training.ensemble.bag import Bag
    from edgesleep_training.explanations.gradients import gradients, most_confident, stage_gradients
    from edgesleep_training.explanations.saliency import Saliency

    bag = Bag.load(model.path)
    with showing_progress("Explaining"):
        if args.epoch is None:
            found = stage_gradients(bag, night)
        else:
            found = gradients(bag, night, [_index_of(args.epoch, night)])
        return [Saliency.of(gradient, model.card) for gradient in most_confident(found)]


def _saliency(args: argparse.Namespace, model: "Model") -> Rows:
    from edgesleep_training.explanations.saliency import plot_saliency

    night = _one_night(args, model.card.front_end)
    epochs = _salient_epochs(args, model, night)
    if args.plot:
        plot_saliency(epochs, _title("Saliency", model, night, args.epoch), args.plot)
    rows = [
        [e.stage, e.epoch, f"{e.probability:.0%}", f"{e.peak_s:.1f}", f"{e.peak_hz:.1f}"]
        for e in epochs
    ]
    return [["Stage", "Epoch", "Probability", "Most salient at, s", "Hz"], *rows]


def _saliency_noise(args: argparse.Namespace, model: "Model") -> Rows:
    from edgesleep.staging.model import load_model
    from edgesleep_training.explanations.noisy_saliency import noisy_saliencies, plot_noisy_saliency

    models = [model, load_model(args.against, "cpu")] if args.against else [model]
    _check_view(args, models[-1])
    night = _one_night(args, model.card.front_end)
    epochs = noisy_saliencies(models, night, _salient_epochs(args, model, night))
    if args.plot:
        title = _title("Saliency under noise", model, night, args.epoch)
        plot_noisy_saliency(epochs, title, args.plot)
    rows: list[list[object]] = [
        ["Stage", "Epoch", "Model", "Probability", "With noise", "Correlation"]
    ]
    for pair in chain(*epochs):
        clean, correlation = pair.clean, f"{pair.correlation:.2f}"
        probabilities = f"{clean.probability:.0%}", f"{pair.noisy.probability:.0%}"
        rows.append([clean.stage, clean.epoch, pair.model, *probabilities, correlation])
    return rows


def _filters(args: argparse.Namespace, model: "Model") -> Rows:
    from edgesleep_training.ensemble.bag import Bag
    from edgesleep_training.explanations.filters import filter_banks, plot_filters

    banks = filter_banks(Bag.load(model.path).members[0])
    if args.plot:
        plot_filters(banks, f"The first filters on the EEG: {model.path.name}", args.plot)
    rows = [[bank.name, *bank.peaks_by_band.values()] for bank in banks]
    return [["Peaks in, Hz", *banks[0].peaks_by_band], *rows]


def _change(args: argparse.Namespace, model: "Model") -> Rows:
    from statistics import fmean

    from edgesleep.staging.model import SHIPPED_MODEL
    from edgesleep_training.ensemble.bag import Bag
    from edgesleep_training.explanations.change import plot_change, weight_change

    before = args.against or SHIPPED_MODEL
    if before.samefile(model.path):
        raise EdgesleepError(
            "This view compares two models. Give the personalized one with --model or --profile, "
            "and the one that it came from with --against."
        )
    changes = weight_change(Bag.load(before), Bag.load(model.path))
    if args.plot:
        plot_change(changes, f"Weight change from {before.name} to {model.path.name}", args.plot)
    return [["Layer", "Change"], *([name, f"{fmean(c):.2%}"] for name, c in changes.items())]


_VIEWS = {
    "bands": _View("which bands drove each stage, or one epoch's", _bands, ("DATA", "--epoch")),
    "sensitivity": _View(
        "maps of time and frequency",
        _sensitivity,
        ("DATA",),
        ("spectrogram", "multitaper", "dual-stft"),
    ),
    "saliency": _View(
        "the samples that a stage depends on", _saliency, ("DATA", "--epoch"), ("waveform",)
    ),
    "saliency-noise": _View(
        "how much noise changes the saliency",
        _saliency_noise,
        ("DATA", "--epoch", "--against"),
        ("waveform",),
    ),
    "filters": _View("the first layer's filters and templates", _filters, (), ("waveform",)),
    "change": _View("how far personalization moved each layer", _change, ("--against",)),
}

"""What a scoring's numbers mean, from an option, a legend or a sidecar file."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from edgesleep.errors import EdgesleepError
from edgesleep.scorings.cells import is_code, key_of, number, quoted
from edgesleep.scorings.documents import parse_json
from edgesleep.scorings.stage_names import label_described, label_named
from edgesleep.scorings.table import MAX_BYTES
from edgesleep.stages import STAGES, label_of, stage_of
from edgesleep.text_files import read_text

CODINGS = {
    "yasa": "0=W,1=N1,2=N2,3=N3,4=REM,-1=?,-2=?,8=?",
    "profusion": "0=W,1=N1,2=N2,3=N3,4=N3,5=REM,6=?,9=?",
    "isruc": "0=W,1=N1,2=N2,3=N3,5=REM",
    "eesm": "1=W,2=REM,3=N1,4=N2,5=N3,6=?,7=?,8=?,9=?",
    "ucddb": "0=W,1=REM,2=N1,3=N2,4=N3,5=N3,6=?,7=?,8=?",
    "scoringhero": "1=W,-1=N1,-2=N2,-3=N3,0=REM,2=?",
}
_OTHER_NAMES = {
    **dict.fromkeys(("dreem", "aasm", "visbrain", "ds005555"), "yasa"),
    **dict.fromkeys(("compumedics", "nsrr", "rk"), "profusion"),
    **dict.fromkeys(("ds004348", "ds005207", "ds005185", "ds005178"), "eesm"),
}
_CODE, _NAME = r"(?<![\w.])(-?\d)(?![\w.])", r"([^\W\d][\w?-]{0,20}(?: \d\b(?!\s*[:=]))?)"
_CODE_FIRST = re.compile(rf"{_CODE} ?[:=] ?{_NAME}")
_NAME_FIRST = re.compile(rf"\b{_NAME} ?[:=] ?{_CODE}")
BIDS_LEVELS = 4  # eeg, session, subject, data set


@dataclass(frozen=True)
class Coding:
    origin: str  # for messages
    labels: Mapping[str, int]  # by `key_of` the code

    def label(self, cell: str) -> int | None:
        """Names keep their meaning unless the coding gives them another."""
        return self.labels.get(key_of(cell), label_named(cell))

    def describe(self, keys: Collection[str] | None = None) -> str:
        """Every code that is a stage, and those among `keys` that are not."""
        shown = {k: label for k, label in self.labels.items() if label >= 0 or k in (keys or ())}
        return ", ".join(f"{key}={stage_of(label)}" for key, label in shown.items())


def named_coding(name: str) -> Coding:
    """One of CODINGS, or the user's own pairs."""
    known = _OTHER_NAMES.get(name.casefold(), name.casefold())
    if known not in CODINGS and "=" not in name:
        raise EdgesleepError(f"There is no coding {quoted(name)}. {_choices(CODINGS)}")
    labels: dict[str, int] = {}
    for pair in filter(str.strip, CODINGS.get(known, name).split(",")):
        code, _, stage = (part.strip() for part in pair.partition("="))
        label = label_named(stage) if code and stage else None
        if label is None or labels.setdefault(key_of(code), label) != label:
            raise EdgesleepError(
                f"--coding cannot use {quoted(pair)}. Give each code one stage, as CODE=STAGE "
                f"with a stage of {', '.join(STAGES)} or ?."
            )
    return Coding(f"the {name} coding" if known in CODINGS else "--coding", labels)


def coding_of_pairs(origin: str, pairs: Iterable[tuple[str, str]]) -> Coding | None:
    """From codes and their descriptions, if at least two of those name a stage."""
    named = {key_of(code): label_described(description) for code, description in pairs}
    labels = {key: label for key, label in named.items() if label is not None}
    return Coding(origin, labels) if len(set(labels.values()) - {-1}) > 1 else None


def coding_in_legend(preamble: str) -> Coding | None:
    """From a line above the stages, such as "0: Wake, 1: N1" or "W=0 N1=1"."""
    text = " ".join(preamble.split())
    name_first = [(code, name) for name, code in _NAME_FIRST.findall(text)]
    return coding_of_pairs("its legend", _CODE_FIRST.findall(text) or name_first)


def coding_among_letters(cells: Collection[str]) -> Coding | None:
    """In W, 1, 2, 3, 4, R the digits can only be the stages of Rechtschaffen and Kales."""
    named = {stage_of(label) for cell in cells if (label := label_named(cell)) not in (None, -1)}
    digits = {key_of(cell) for cell in cells if is_code(cell)}
    allowed = "01234" if "REM" in named else "123"
    if not named or named & {"N1", "N2", "N3"} or not digits <= {*allowed, "9"}:
        return None
    stages = zip("01234", ("W", "N1", "N2", "N3", "N3"), strict=True)
    return Coding("Rechtschaffen and Kales", {code: label_of(stage) for code, stage in stages})


def needs_a_coding(name: str, cells: Collection[str]) -> EdgesleepError:
    codes = sorted({key_of(cell) for cell in cells if number(cell) is not None}, key=float)
    fitting = [known for known in CODINGS if set(codes) <= set(named_coding(known).labels)]
    return EdgesleepError(
        f"{name} gives its stages as the numbers {', '.join(codes[:12])}, which mean other stages "
        f"in each tool. {_choices(fitting or CODINGS)}"
    )


def _choices(names: Iterable[str]) -> str:
    lines = (f"  {name:<12} {named_coding(name).describe()}" for name in names)
    own = "or spell it out, as in --coding 0=W,1=N1,2=N2,3=N3,5=REM"
    return "\n".join(["Choose with --coding NAME:", *lines, own])


def sidecar_coding(scoring: Path, heading: str) -> Coding | None:
    """From the "Levels" of a column in a JSON sidecar, or from Visbrain's description."""
    for path in _json_sidecars(scoring):
        document = parse_json(read_text(path, max_bytes=MAX_BYTES), path.name)
        levels = _entry(_entry(document, heading), "Levels")
        if isinstance(levels, dict):
            pairs = ((k, str(_entry(v, "Description") or v)) for k, v in levels.items())
            return coding_of_pairs(path.name, pairs)
    path, description = _visbrain_description(scoring)
    return coding_of_pairs(path.name, ((code, name) for name, code in description.items()))


def sidecar_epoch_length(scoring: Path) -> str:
    """In seconds, or "" if no sidecar tells."""
    return _visbrain_description(scoring)[1].get("time", "")


def bids_entities(path: Path) -> dict[str, str]:
    """{"sub": "01", "task": "sleep"} for sub-01_task-Sleep_events.tsv."""
    parts = (part.partition("-") for part in path.name.casefold().split("_")[:-1])
    return {key: value for key, dash, value in parts if dash}


def _json_sidecars(scoring: Path) -> Iterator[Path]:
    """The nearest first. In BIDS, one in a folder above serves every file that it matches."""
    if scoring.suffix.casefold() != ".json":
        yield from filter(Path.is_file, map(scoring.with_suffix, (".json", ".JSON")))
    entities = bids_entities(scoring).items()
    for folder in scoring.absolute().parents[:BIDS_LEVELS] if entities else ():
        sidecars = [*sorted(folder.glob("*-*_events.json")), *folder.glob("events.json")]
        matching = [path for path in sidecars if bids_entities(path).items() <= entities]
        yield from sorted(matching, key=lambda path: -len(bids_entities(path)))
        if (folder / "dataset_description.json").exists():
            return


def _visbrain_description(scoring: Path) -> tuple[Path, dict[str, str]]:
    path = scoring.with_name(f"{scoring.stem}_description.txt")
    lines = read_text(path, max_bytes=MAX_BYTES).split("\n") if path.is_file() else []
    return path, {words[0]: words[1] for words in map(str.split, lines) if len(words) == 2}


def _entry(document: object, key: str) -> object:
    entries = document.items() if isinstance(document, dict) else ()
    return next((value for k, value in entries if k.strip().casefold() == key.casefold()), None)

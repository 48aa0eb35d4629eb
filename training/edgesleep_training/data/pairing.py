"""The files beside a recording that may hold its scoring."""

import re
from pathlib import Path

from edgesleep.scorings.codings import bids_entities
from edgesleep.scorings.documents import parse_json
from edgesleep.scorings.stage_names import names_a_stage
from edgesleep.scorings.table import MAX_BYTES
from edgesleep.sources.files.edf_annotations import read_annotations
from edgesleep.sources.files.edf_header import is_edf, read_header
from edgesleep.sources.files.opening import is_recording
from edgesleep.text_files import read_head, read_text

# In order of preference.
_SUFFIXES = [".txt", ".tsv", ".csv", ".eannot", ".annot", ".xml", ".json", ".vis", ".hyp"]
_SUFFIXES += [".rml", ".markers", ".edf", ".bdf"]
_ENDING = (
    r"(?:[-_. ]+(?:sleep[-_ ]?)?"
    r"(?:hypnogram|hypno|stages?|staging|scoring|profusion|nsrr|annotations?|events)(?:_30s)?)*"
)


def scorings_beside(path: Path) -> list[list[Path]]:
    """Groups of candidates. A group is of use only if those before it hold no person's stages."""
    start = re.split(r"[_.]|-psg", path.absolute().name.casefold())[0][:7]  # all rules share it
    near = (f for f in path.absolute().parent.iterdir() if f.name.casefold().startswith(start))
    siblings = sorted(
        filter(_may_score, near), key=lambda f: (_SUFFIXES.index(f.suffix.lower()), f)
    )
    if path.is_dir():
        inside = sorted(filter(_may_score, path.glob("scoring.*")))
        return [inside, _named(siblings, re.escape(path.absolute().name) + _ENDING)]

    stem = re.escape(re.sub(r"(?i)[-_]psg$", "", path.stem)) + r"(?:[-_]psg)?"
    groups = [
        *_bids_events(path, siblings),
        _named(siblings, f"(?:{stem}|{re.escape(path.name)}){_ENDING}"),
    ]
    if match := re.fullmatch(r"((?:SC4|ST7)\d{3}\w)0-PSG", path.stem, re.IGNORECASE):
        groups.append(_named(siblings, rf"{match[1]}\w-Hypnogram"))  # the letter is the scorer's
    if path.suffix.casefold() == ".rec":
        groups.append(_named(siblings, rf"{stem}_[12]"))  # ISRUC's two scorers
    return [*groups, [path] if _is_scored_within(path) else []]


def _is_scored_within(recording: Path) -> bool:
    """A technician's odd "Awake" among the annotations is no scoring."""
    if not is_edf(read_head(recording)):
        return False
    stages = [a for a in read_annotations(read_header(recording)) if names_a_stage(a.text)]
    return len(stages) >= 20 or sum(bool(stage.duration_s) for stage in stages) > 1


def _may_score(file: Path) -> bool:
    return file.suffix.lower() in _SUFFIXES and not file.is_dir()


def _named(files: list[Path], stem: str) -> list[Path]:
    named = (file for file in files if re.fullmatch(stem, file.stem, re.IGNORECASE))
    return [file for file in named if not (file.exists() and _holds_signal(file))]


def _holds_signal(file: Path) -> bool:
    """A damaged EDF passes for a recording, but "night-Hypnogram.edf" is none."""
    return is_recording(file) and not re.search("hypno|scoring|stag", file.stem, re.IGNORECASE)


def _bids_events(recording: Path, siblings: list[Path]) -> list[list[Path]]:
    """Its own events; those of no recording; those of another that lasts exactly as long."""
    if not recording.stem.endswith("_eeg"):
        return []
    ours = bids_entities(recording)
    acquisition = ours.pop("acq", "")

    def of_this_run(pattern: str) -> list[tuple[str, Path]]:
        files = ((bids_entities(f), f) for f in siblings if f.match(pattern))
        return [(e.pop("acq", ""), f) for e, f in files if {**e, "acq": ""} == {**ours, "acq": ""}]

    lengths_s = {acq: _declared_duration(file) for acq, file in of_this_run("*_eeg.json")}
    signals = recording.parent.glob("*_eeg.*")
    known = {bids_entities(file).get("acq", "") for file in signals} - {""}
    groups: list[list[Path]] = [[], [], []]
    for acq, file in of_this_run("*_events.tsv"):
        # "acq-PSGScoring" belongs to "acq-PSG".
        owner = max((name for name in known if acq.startswith(name)), key=len, default=None)
        if owner == acquisition or acq == acquisition:
            groups[0].append(file)
        elif owner is None:
            groups[1].append(file)
        elif lengths_s.get(owner) and lengths_s[owner] == lengths_s.get(acquisition):
            groups[2].append(file)
    return groups


def _declared_duration(sidecar: Path) -> object:
    described = parse_json(read_text(sidecar, max_bytes=MAX_BYTES), sidecar.name)
    return described.get("RecordingDuration") if isinstance(described, dict) else None

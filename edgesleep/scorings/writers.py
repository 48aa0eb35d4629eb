"""Write a scoring in 30 s epochs, for other tools.

Each format marks the stages that our model gave, so that they cannot come back as a person's.
"""

import io
from datetime import datetime
from itertools import groupby

from edgesleep.scorings.scoring import OUR_MODEL, Scoring
from edgesleep.stages import EPOCH_S, STAGES, UNKNOWN, stage_of

# In the recording field of an EDF+ header.
MODEL_MARK = "edgesleep_model"


def as_csv(scoring: Scoring) -> str:
    rows = [(i, i * EPOCH_S, stage_of(label)) for i, label in enumerate(scoring.labels())]
    return _table(("epoch", "onset_s", "stage"), rows, scoring, ",")


def as_bids_events(scoring: Scoring) -> str:
    """Unscored epochs are "UNS", so that YASA takes the column as it is."""
    names = ("UNS" if label < 0 else STAGES[label] for label in scoring.labels())
    rows = [(i * EPOCH_S, EPOCH_S, name) for i, name in enumerate(names)]
    return _table(("onset", "duration", "trial_type"), rows, scoring, "\t")


def as_edf(scoring: Scoring) -> bytes:
    """An EDF+ file of annotations alone, one for each run of a stage, with EDF+'s own texts."""
    import edfio

    annotations, onset_s = [], 0
    for label, run in groupby(scoring.labels()):
        duration_s = EPOCH_S * len(list(run))
        name = {"REM": "R", UNKNOWN: "?"}.get(stage_of(label), stage_of(label))
        annotations.append(edfio.EdfAnnotation(onset_s, duration_s, f"Sleep stage {name}"))
        onset_s += duration_s
    start = scoring.start
    dated = isinstance(start, datetime) and 1985 <= start.year <= 2084  # all that EDF can hold
    recording = edfio.Recording(
        startdate=start.date() if isinstance(start, datetime) and dated else None,
        equipment_code=MODEL_MARK if OUR_MODEL in scoring.models else "X",
    )
    clock = start.time() if isinstance(start, datetime) else start
    file = io.BytesIO()
    edfio.Edf([], recording=recording, starttime=clock, annotations=annotations).write(file)
    return file.getvalue()


def _table(header: tuple[str, ...], rows: list[tuple], scoring: Scoring, separator: str) -> str:
    """With a last column, "scorer", only if our model gave any of the stages."""
    if OUR_MODEL in scoring.models:
        scorers = ("person" if label >= 0 else OUR_MODEL for label in scoring.by_people().labels())
        header = (*header, "scorer")
        rows = [(*row, scorer) for row, scorer in zip(rows, scorers, strict=True)]
    return "".join(separator.join(map(str, row)) + "\n" for row in (header, *rows))

"""Small scorings and recordings for tests."""

from datetime import datetime, timedelta

from edgesleep.scorings import read_scoring
from edgesleep.signals import Channel
from edgesleep.sources.recording import Recording
from edgesleep.stages import stage_of

NIGHT = "W W N1 N2 N2 N2 N3 N3 N2 REM REM W"
START = datetime(2024, 1, 31, 23, 58)


def stages(labels):
    return " ".join(map(stage_of, labels))


def read(folder, text, name="night.txt", **options):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_scoring(path, **options)


def rows(template, names=None, night=NIGHT, start=START):
    """A line an epoch. `template` may use stage, epoch, page, onset, end, at and until."""
    names = (
        dict(zip(["W", "N1", "N2", "N3", "REM"], names.split(","), strict=True)) if names else {}
    )
    lines = []
    for epoch, stage in enumerate(night.split()):
        at, until = (start + timedelta(seconds=30 * n) for n in (epoch, epoch + 1))
        fields = {"epoch": epoch, "page": epoch + 1, "onset": 30 * epoch, "end": 30 * epoch + 30}
        lines.append(template.format(stage=names.get(stage, stage), at=at, until=until, **fields))
    return "\n".join(lines) + "\n"


def recording(epochs, start=None):
    return Recording("night.edf", (Channel("EEG", 100),), 30.0 * epochs, start, lambda _: iter(()))

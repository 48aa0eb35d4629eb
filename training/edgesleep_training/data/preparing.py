"""Turn scored recordings into a cache, a night at a time."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from edgesleep.errors import EdgesleepError
from edgesleep.messages import say
from edgesleep.progress import progress_bar
from edgesleep_training.data import cache
from edgesleep_training.data.extraction import extract
from edgesleep_training.data.night import ScoredNight
from edgesleep_training.data.options import DataOptions
from edgesleep_training.data.recordings import ScoredRecording
from edgesleep_training.data.survey import convert_suitable, survey
from edgesleep_training.data.trimming import kept_epochs


def prepare(
    paths: Sequence[Path],
    out: Path,
    front_end: str,
    options: DataOptions,
    trim: str,
) -> list[ScoredNight]:
    """Write the cache, after checking every night. One that is up to date is left alone."""
    entries = survey(paths, front_end, options, raw_only=True)
    recordings = [entry.night for entry in entries if isinstance(entry.night, ScoredRecording)]
    spans = [kept_epochs(scored, trim) for scored in recordings]
    if out.exists() and not out.is_dir():
        raise EdgesleepError(f"{out} is a file, and a cache is a folder. Choose another --out.")
    for folder in (out / scored.identity.name for scored in recordings):
        if folder.exists() and not cache.is_cached_night(folder):
            raise EdgesleepError(
                f"{folder} exists, and is not a cached night. Choose another --out."
            )
    out.mkdir(parents=True, exist_ok=True)

    def cached(at: int) -> ScoredNight:
        scored, epochs = recordings[at], spans[at]
        folder = out / scored.identity.name
        origin = cache.Origin(scored.digest, scored.montage_text, options.unit, front_end)
        if not _is_up_to_date(folder, scored, epochs, origin):
            if cache.source_digest(folder) not in (None, origin.digest):
                say(f"{folder} came from another signal, and is made anew from {scored.path}.")
            with cache.drafting(folder) as draft:
                cache.finish(extract(scored, epochs, front_end, draft), origin, draft)
        bar(at, 1)
        return cache.read_cached_night(folder, front_end)[0]

    with progress_bar("Preparing", len(entries)) as bar:
        return convert_suitable(range(len(entries)), cached, lambda at: entries[at].found.named)


def _is_up_to_date(
    folder: Path, scored: ScoredRecording, epochs: range, origin: cache.Origin
) -> bool:
    with contextlib.suppress(EdgesleepError):  # missing, damaged, or for another front end
        night, made_from = cache.read_cached_night(folder, origin.front_end)
        return (
            (made_from, night.first_epoch) == (origin, epochs.start)
            and cache.has_verdicts(folder)
            and all(getattr(night, key) == value for key, value in vars(scored.identity).items())
            and np.array_equal(night.labels, scored.labels[epochs.start : epochs.stop])
        )
    return False

"""Run a recording through the runtime's own signal path and front end, into files."""

from collections import Counter
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import numpy as np

from edgesleep.dsp.frontends import build_front_end
from edgesleep.messages import say
from edgesleep.nights.recordings import with_readable_spares
from edgesleep.quality.checks import Quality
from edgesleep.quality.epochs import EpochCutter
from edgesleep.quality.ledger import MAX_REVISED_EPOCHS, Ledger
from edgesleep.staging.features import FeatureExtractor
from edgesleep_training.data.disk_array import DiskArray, write_header, write_row
from edgesleep_training.data.night import ScoredNight, Unsuitable
from edgesleep_training.data.recordings import ScoredRecording


def extract(
    scored: ScoredRecording,
    epochs: range,
    front_end_name: str,
    folder: Path,
) -> ScoredNight:
    """Each row goes to `folder` as it is made, so a night of any length needs little memory."""
    recording, front_end = scored.open(), build_front_end(front_end_name)
    montage = with_readable_spares(scored.montage, recording)
    cutter, chunks = EpochCutter(recording.channels, montage), recording.read(montage.with_spares)
    signals = (signal for chunk in chunks for signal in cutter.push(chunk))
    features, verdicts = FeatureExtractor(front_end), []
    paths = {name: folder / f"{name}.npy" for name in front_end.shapes}
    with ExitStack() as stack:
        files = {name: stack.enter_context(path.open("wb")) for name, path in paths.items()}
        for name, shape in front_end.shapes.items():
            write_header(files[name], (len(epochs), *shape))
        # A front end may keep a state, and an artefact may be recognised after the last epoch.
        for signal in islice(signals, epochs.stop + MAX_REVISED_EPOCHS):
            ((row, verdict),) = features([signal])
            if signal.index >= epochs.start:
                verdicts.append(verdict.counted_from(epochs.start))
            if signal.index in epochs:
                for name, file in files.items():
                    write_row(file, row[name])
        lacking = max(len(epochs) - len(verdicts), 0)  # a last epoch may lack a sample
        for name, shape in front_end.shapes.items():
            write_row(files[name], np.zeros((lacking, *shape), dtype=np.float32))

    entries = Ledger(verdicts).entries(len(epochs))
    present = [(e.remembered, e.remembered and e.eog_remembered) for e in entries]
    labels = scored.labels[epochs.start : epochs.stop]
    _check_quality(scored, [entries[index].quality for index in np.flatnonzero(labels >= 0)])
    arrays = {name: DiskArray.open(path).in_memory_if_small() for name, path in paths.items()}
    return ScoredNight(
        **vars(scored.identity),
        arrays=arrays,
        present=np.array(present, np.float32).reshape(-1, 2),
        labels=labels,
        first_epoch=epochs.start,
        verdicts=tuple(verdicts) if any(verdict.commands for verdict in verdicts) else (),
    )


def _check_quality(scored: ScoredRecording, qualities: list[Quality]) -> None:
    faults = Counter(quality for quality in qualities if not quality.usable)
    if faults.total() <= len(qualities) / 10:
        return
    message = (
        f"{faults.total()} of the {len(qualities)} scored epochs of {scored.identity.name} have "
        f"no usable EEG (mostly: {faults.most_common(1)[0][0].value})."
    )
    if faults.total() == len(qualities):
        raise Unsuitable(f"{message} Choose another channel with --eeg, or the true --unit.")
    say(message)

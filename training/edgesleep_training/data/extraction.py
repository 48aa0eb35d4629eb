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
from edgesleep.quality.epochs import EpochCutter, EpochSignal
from edgesleep.quality.judge import MAX_REVISED_EPOCHS
from edgesleep.signals import Floats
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
    judged = epochs.stop + MAX_REVISED_EPOCHS  # junk may be recognised after the last epoch
    present = np.zeros((judged, 2), dtype=np.float32)
    qualities = [Quality.MISSING] * judged
    paths = {name: folder / f"{name}.npy" for name in front_end.shapes}
    with ExitStack() as stack:
        files = {name: stack.enter_context(path.open("wb")) for name, path in paths.items()}
        for name, shape in front_end.shapes.items():
            write_header(files[name], (len(epochs), *shape))
        done = 0
        for signal in islice(signals, judged):
            _note_judgement(signal, present, qualities)
            row = front_end(signal)  # of the epochs before too: it may keep a state
            if signal.index in epochs:
                for name, file in files.items():
                    write_row(file, row[name])
                done += 1
        for name, shape in front_end.shapes.items():  # a last epoch may lack a sample
            write_row(files[name], np.zeros((len(epochs) - done, *shape), dtype=np.float32))

    labels = scored.labels[epochs.start : epochs.stop]
    _check_quality(scored, [qualities[index] for index in epochs if scored.labels[index] >= 0])
    arrays = {name: DiskArray.open(path).in_memory_if_small() for name, path in paths.items()}
    return ScoredNight(
        **vars(scored.identity),
        arrays=arrays,
        present=(present * present[:, :1])[epochs.start : epochs.stop],
        labels=labels,
        first_epoch=epochs.start,
    )


def _note_judgement(signal: EpochSignal, present: Floats, qualities: list[Quality]) -> None:
    """An epoch is present if a model's memory would hold it in a replay."""
    now, eeg, memory = signal.index, signal.eeg, signal.eeg.memory
    present[now] = (eeg.usable and not memory.outlier, signal.eog.usable)
    present[now - memory.forget_before : now, 0] = 0
    present[now - signal.eog.memory.forget_before : now, 1] = 0
    if memory.restart:
        start = now + 1 - memory.restart
        present[start:now, 0] = [quality.usable for quality in qualities[start:now]]
        if start <= MAX_REVISED_EPOCHS:  # what came before was the fitting of the electrodes
            present[:start] = 0
    qualities[now] = eeg.quality
    for index in range(now - memory.junk_before, now):
        qualities[index] = Quality(memory.fault)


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

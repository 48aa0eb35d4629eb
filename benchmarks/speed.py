"""edgesleep beside YASA, MNE and the bare FFTs, on one night. Each time is the best of a few.

python benchmarks/speed.py RECORDING YASA_PYTHON [--also MODEL]
"""

import argparse
import os
import shutil
import subprocess
import tempfile
import timeit
from pathlib import Path

from processes import EDGESLEEP, process_cost

from edgesleep.staging.model_files import ROBUSTSLEEPNET, model_path

YASA_SCRIPT = Path(__file__).with_name("yasa_night.py")
FOLDER_NIGHTS = 24


def show(measure: str, ours: float, name: str, theirs: float, unit: str, target: str = "") -> None:
    print(
        f"{measure:24}{ours:8.3f} {unit:3} {name:9}{theirs:8.3f} {unit:3}"
        f"{theirs / ours:7.2f}×{target and f'   target {target}'}",
        flush=True,
    )


def whole_processes(recording: Path, yasa_python: Path, also: Path | None, scratch: Path) -> None:
    yasa = process_cost(yasa_python, YASA_SCRIPT, recording, runs=3)
    replay = process_cost(*EDGESLEEP, "replay", recording, "--no-tui", runs=5)
    report = process_cost(
        *EDGESLEEP, "report", recording, "--html", scratch / "report.html", runs=3
    )
    show("replay, time", replay.time_s, "YASA", yasa.time_s, "s", "12×")
    show("replay, memory", replay.memory_mb, "YASA", yasa.memory_mb, "MB", "6×")
    show("report, time", report.time_s, "YASA", yasa.time_s, "s", "2×")
    if also:
        other = process_cost(*EDGESLEEP, "replay", recording, "--no-tui", "--model", also)
        show(f"{also.stem}, time", other.time_s, "YASA", yasa.time_s, "s")
        show(f"{also.stem}, memory", other.memory_mb, "YASA", yasa.memory_mb, "MB")


def many_files(recording: Path, scratch: Path) -> None:
    (folder := scratch / "nights").mkdir()
    for number in range(FOLDER_NIGHTS):
        shutil.copy(recording, folder / f"{number}{recording.suffix}")
    cores = sorted(os.sched_getaffinity(0))
    one, two = (
        process_cost(
            *(*EDGESLEEP, "replay", folder, "--no-tui"),
            runs=2,
            preexec_fn=lambda count=count: os.sched_setaffinity(0, cores[:count]),
        )
        for count in (1, 2)
    )
    show(f"{FOLDER_NIGHTS} nights on two cores", two.time_s, "one core", one.time_s, "s", "1.7×")


def warm(recording_path: Path, yasa_python: Path) -> None:
    # Imported last: a child's peak memory starts from that of its parent.
    import numpy as np
    from mne.time_frequency import psd_array_multitaper
    from numpy.lib.stride_tricks import sliding_window_view

    from edgesleep.dsp import multitaper
    from edgesleep.montage.choice import choose_montage
    from edgesleep.sources.files.opening import open_recording
    from edgesleep.staging.model import load_model
    from edgesleep.staging.pipeline import Pipeline

    def best_s(job, repeat=7):
        return min(timeit.repeat(job, number=1, repeat=repeat))

    recording, model = open_recording(recording_path), load_model()
    montage = choose_montage(recording.channels, "0", "none", source=recording.name)
    chunks = list(recording.read_long(montage.electrodes))

    def steps():
        return Pipeline(recording.channels, montage, model).run(chunks)

    yasa_s = float(subprocess.check_output([yasa_python, YASA_SCRIPT, recording_path, "--warm"]))
    show("warm staging", best_s(lambda: [s.final for s in steps()]), "YASA", yasa_s, "s", "2×")

    epochs_uv = [step.signal.eeg.samples_uv for step in steps() if step.signal]
    windows = sliding_window_view(np.concatenate(epochs_uv), multitaper.WINDOW_SAMPLES)
    windows = windows[:: multitaper.STEP_SAMPLES]
    # The floor gets its best case: tapered already, in float32, and small enough to stay in cache.
    tapered = (windows[:64, None] * multitaper.slepian_tapers()).reshape(-1, windows.shape[1])
    spectra = np.fft.rfft(tapered, norm="forward")

    def rolling():
        spectrogram = multitaper.RollingMultitaper()
        for first in range(0, len(epochs_uv), 16):  # as in a replay
            spectrogram.push_block(epochs_uv[first : first + 16])

    def bare_ffts():
        for _ in range(len(windows) // 64):
            np.fft.rfft(tapered, norm="forward", out=spectra)

    def with_mne():
        psd_array_multitaper(windows, 100, bandwidth=2, normalization="full", verbose="error")

    # In turns, so that a slow spell of the machine hits all three.
    rounds_s = [[best_s(job, 2) for job in (rolling, bare_ffts, with_mne)] for _ in range(6)]
    ours_s, bare_s, mne_s = np.min(rounds_s, axis=0)
    show("spectrogram", ours_s, "MNE", mne_s, "s", "12×")
    show("spectrogram", ours_s, "bare FFTs", bare_s, "s", "0.8×")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording", type=Path, help="an EDF file whose first channel is EEG")
    parser.add_argument("yasa_python", type=Path, help="a Python that has YASA")
    parser.add_argument("--also", type=model_path, default=ROBUSTSLEEPNET, help="a second model")
    args = parser.parse_args()
    if not args.also.is_file():
        print(f"There is no {args.also}. For its rows, run: edgesleep fetch {ROBUSTSLEEPNET}")
        args.also = None
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each run would compile its imports anew
    with tempfile.TemporaryDirectory() as scratch:
        whole_processes(args.recording, args.yasa_python, args.also, Path(scratch))
        many_files(args.recording, Path(scratch))
    warm(args.recording, args.yasa_python)


if __name__ == "__main__":
    main()

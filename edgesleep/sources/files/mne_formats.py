"""FIF, BrainVision and EEGLAB recordings, read through MNE a block at a time."""

import contextlib
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from edgesleep.errors import EdgesleepError
from edgesleep.extras import install_advice, pip_command
from edgesleep.signals import Channel, Chunk
from edgesleep.sources.files import matlab
from edgesleep.sources.files.running_stats import SampleStats, dead_inputs
from edgesleep.sources.recording import (
    MAX_CHANNELS,
    Recording,
    channel_notes,
    check_duration,
    check_rate,
    label_with_type,
)
from edgesleep.sources.units import Scale, microvolts_per
from edgesleep.text_files import read_text

MAX_HEADER_BYTES = 20_000_000  # of BrainVision's header, and of its markers
MAX_LOADED_BYTES = 1_000_000_000  # of an EEGLAB file that MNE can only load whole

_BLOCK_VALUES = 1 << 20
_FIFF_UNIT_V = 107
_SEGMENT = re.compile(r"^Mk\d+=New Segment,[^,\n]*,(\d{1,12}),[^,\n]*,[^,\n]*,(\d{20})", re.M)


@dataclass
class _Source:
    """MNE's view of a file, and what it leaves out."""

    raw: Any
    unit: str  # of the stored numbers, for a voltage that names none
    start: datetime | None = None
    pauses_s: dict[int, float] = field(default_factory=dict)  # by the sample that follows
    notes: list[str] = field(default_factory=list)
    read_volts: Callable[[int, int], np.ndarray] | None = None  # all channels, in place of MNE
    folder: Any = None  # a temporary one that `raw` needs


def open_with_mne(path: Path, kind: str, unit: str | None) -> Recording:
    """`kind` is "FIF", "BrainVision" or "EEGLAB"."""
    try:
        import mne
    except ImportError:
        extra = "eeglab" if kind == "EEGLAB" else "mne"
        raise EdgesleepError(
            f"{path} is in the {kind} format, which needs MNE. {install_advice(extra)}"
        ) from None
    with _explaining_errors(path, kind):
        source = {"FIF": _fif, "BrainVision": _brainvision, "EEGLAB": _eeglab}[kind](mne.io, path)
    raw = source.raw
    rate_hz, samples, count = float(raw.info["sfreq"]), int(raw.n_times), len(raw.ch_names)
    check_rate(path.name, rate_hz)
    check_duration(path.name, samples / rate_hz + sum(source.pauses_s.values()))
    if not samples or count > MAX_CHANNELS:
        raise EdgesleepError(
            f"{path} has {samples:,} samples of {count:,} channels. The limit is {MAX_CHANNELS:,} "
            "channels, and there must be samples. Export it again."
        )
    gaps = {at: round(pause_s * rate_hz) for at, pause_s in source.pauses_s.items()}
    units = _units(source)
    from_volts = np.array([1e6 / (microvolts_per(own) or 1e6) for own in units])
    block = max(1, _BLOCK_VALUES // count)

    def stored(indices: Sequence[int], first: int, end: int) -> np.ndarray:
        """(channels, samples), in each channel's own unit."""
        picks, end = list(indices), min(end, samples)
        with _explaining_errors(path, kind):
            if source.read_volts:
                return source.read_volts(first, end)[picks] * from_volts[picks, None]
            # Before MNE 1.13, `get_data` works out the time of every sample in the file.
            return raw[picks, first:end][0] * from_volts[picks, None]

    def read(indices: Sequence[int]) -> Iterator[Chunk]:
        to_uv = np.array([scales[index].to_uv for index in indices])[:, None]
        firsts = sorted({*range(0, samples, block), *gaps})
        for first, end in zip(firsts, [*firsts[1:], samples], strict=True):
            for left in range(gaps.get(first, 0), 0, -block):
                yield dict.fromkeys(indices, np.full(min(left, block), np.nan, np.float32))
            with np.errstate(over="ignore", invalid="ignore"):  # such values count as missing
                samples_uv = (stored(indices, first, end) * to_uv).astype(np.float32)
            yield dict(zip(indices, samples_uv, strict=True))

    def details() -> dict[str, Any]:
        statistics = [SampleStats() for _ in range(count)]
        for first in range(0, samples, block):
            rows = stored(range(count), first, first + block)
            for stats, values in zip(statistics, rows, strict=True):
                stats.add(values)
        return {"format": kind, "channels": [stats.summary() for stats in statistics]}

    stored([0], samples - 1, samples)  # refuses a cut file before any output
    labels = list(map(label_with_type, raw.ch_names, raw.get_channel_types()))
    scales = [Scale.of(label, own, unit) for label, own in zip(labels, units, strict=True)]
    dead = dead_inputs(labels, samples, lambda picks, at: stored(picks, at, at + 256))
    dead |= {raw.ch_names.index(name) for name in raw.info["bads"]}
    channels = []
    for index, about in enumerate(raw.info["chs"]):
        step = about["cal"] * about["range"] if raw.orig_format in ("short", "int") else 0
        step_uv = abs(float(step * from_volts[index] * scales[index].to_uv))
        channels.append(
            Channel(labels[index], rate_hz, units[index], flat=index in dead, step_uv=step_uv)
        )
    return Recording(
        name=path.name,
        channels=tuple(channels),
        duration_s=(samples + sum(gaps.values())) / rate_hz,
        start=source.start,
        read=read,
        notes=tuple(source.notes),
        channel_notes=channel_notes(channels, scales),
        details=details,
        data_files=tuple(
            Path(file).resolve() for file in raw.filenames if file and not path.samefile(file)
        ),
    )


@contextlib.contextmanager
def _explaining_errors(path: Path, kind: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except EdgesleepError:
        raise
    except Exception as error:  # MNE and SciPy raise many kinds for a file that they cannot read
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        advice = "Check that it and its data file were copied or downloaded whole."
        if "v7.3" in reason:
            advice = f"For MATLAB 7.3 files, run:\n{pip_command('pymatreader')}"
        raise EdgesleepError(
            f"MNE cannot read {path} as a continuous {kind} recording ({reason}). {advice}"
        ) from None


def _units(source: _Source) -> list[str]:
    named = getattr(source.raw, "_orig_units", None) or {}  # MNE has no public way to these
    units = []
    for about in source.raw.info["chs"]:
        own = named.get(about["ch_name"], "")
        if about["unit"] != _FIFF_UNIT_V:
            units.append("" if microvolts_per(own) or own == "n/a" else own)
        else:
            units.append(own if source.unit != "V" and microvolts_per(own) else source.unit)
    return units


def _link_to(path: Path, name: str) -> tuple[Path, Any]:
    """MNE goes by suffixes. The link lasts as long as the folder that comes with it."""
    folder = tempfile.TemporaryDirectory()
    (link := Path(folder.name, name)).symlink_to(path.resolve())
    return link, folder


def _fif(io: Any, path: Path) -> _Source:
    path, folder = _link_to(path, "night_raw.fif") if path.suffix in ("", ".gz") else (path, None)
    raw = io.read_raw_fif(path, preload=False, verbose="error")
    # MNE marks every date as UTC, but files converted from other formats hold the local time.
    date = raw.info["meas_date"]
    start = date.replace(tzinfo=None) + timedelta(seconds=raw.first_time) if date else None
    return _Source(raw, "V", start, folder=folder)


def _brainvision(io: Any, path: Path) -> _Source:
    """MNE gets a copy of the header, so that its suffix and its encoding do not matter."""
    header = read_text(path, max_bytes=MAX_HEADER_BYTES)

    def named_file(key: str, *suffixes: str) -> Path | None:
        """Renaming a recording's files leaves the old names in its header."""
        match = re.search(rf"^{key}=(.+)", header, re.MULTILINE | re.IGNORECASE)
        name = re.split(r"[\\/]", match[1].strip())[-1] if match else ""
        files = (path.parent / name.replace("$b", path.stem), *map(path.with_suffix, suffixes))
        return next((file.resolve() for file in files if file.is_file()), None)

    if (data_file := named_file("DataFile", ".eeg", ".dat")) is None:
        raise EdgesleepError(
            f"{path} is a BrainVision header, but its data file is missing. Put the .eeg file in "
            "the same folder."
        )
    if re.search("^SegmentationType=(?!NOTSEGMENTED)", header, re.MULTILINE | re.IGNORECASE):
        raise EdgesleepError(f"{path} is cut into segments. Export the continuous recording.")
    marker_file = named_file("MarkerFile", ".vmrk")
    plain = re.sub(r"(?im)^(Codepage|DataFile|MarkerFile)=.*\n", "", header)
    files = f"\nCodepage=UTF-8\nDataFile={data_file}\nMarkerFile=night.vmrk"
    plain = re.sub(r"(?im)^\[Common Infos\]", lambda match: match[0] + files, plain)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "night.vhdr").write_text(plain, "utf-8")
        Path(folder, "night.vmrk").write_text(
            "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
        )
        raw = io.read_raw_brainvision(Path(folder, "night.vhdr"), preload=False, verbose="error")

    source = _Source(raw, "µV")
    markers = read_text(marker_file, max_bytes=MAX_HEADER_BYTES) if marker_file else ""
    for position, date in _SEGMENT.findall(markers):  # MNE joins the segments without their pauses
        with contextlib.suppress(ValueError, OverflowError):  # a date of zeros
            at = max(int(position) - 1, 0)
            due_s = at / raw.info["sfreq"] + sum(source.pauses_s.values())
            start = datetime.strptime(date, "%Y%m%d%H%M%S%f") - timedelta(seconds=due_s)
            source.start = source.start or start
            if (pause_s := (start - source.start).total_seconds()) > 0.5 and at < raw.n_times:
                source.pauses_s[at] = pause_s
    if paused_s := sum(source.pauses_s.values()):
        source.notes.append(f"{path.name} was paused for {paused_s:.4g} s. Gaps keep their time.")
    return source


def _eeglab(io: Any, path: Path) -> _Source:
    variables = list(matlab.variables(path))
    samples = next((v.matrix for v in variables if v.name == "data" and v.matrix), None)
    loaded_bytes = sum(v.size_bytes for v in variables if not (v.name == "data" and v.matrix))
    if (loaded_bytes if variables else path.stat().st_size) > MAX_LOADED_BYTES:
        raise EdgesleepError(
            f"{path} would have to be loaded whole, and is over the limit of "
            f"{MAX_LOADED_BYTES / 1e9:g} GB for that. Save it as two files, .set and .fdt."
        )
    named, folder = (path, None) if path.suffix == ".set" else _link_to(path, f"{path.stem}.set")
    for data_file in path.parent.glob("*.fdt") if folder else ():
        named.with_name(data_file.name).symlink_to(data_file.resolve())
    raw = io.read_raw_eeglab(named, preload=False, verbose="error")
    source = _Source(raw, "uV", folder=folder)
    if samples and samples.shape == (len(raw.ch_names), raw.n_times):  # MNE would load them all
        source.read_volts = lambda first, end: samples.columns(first, end) * 1e-6
    marks = zip(raw.annotations.description, raw.annotations.onset, strict=True)
    if cuts := sum(text == "boundary" and at_s > 0 for text, at_s in marks):
        source.notes.append(
            f"{path.name} was cut or joined in EEGLAB ({cuts} boundary events). The parts follow "
            "each other without a gap, so a scoring of the uncut night does not fit."
        )
    return source

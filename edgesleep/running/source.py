"""Open the live source that the settings name, and choose its channels."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

from edgesleep.errors import EdgesleepError
from edgesleep.montage.choice import choose_montage
from edgesleep.montage.derivations import Montage
from edgesleep.montage.presets import apply_preset, preset_hint
from edgesleep.running.settings import MonitorSettings
from edgesleep.signals import Channel
from edgesleep.sources.live.source import Source, SourceInfo
from edgesleep.sources.recording import MAX_RATE_HZ
from edgesleep.sources.units import check_unit


def open_source(settings: MonitorSettings) -> Source:
    """Check the source's settings. Nothing is connected yet."""
    source, unit = settings.source, settings.signal.unit
    check_unit(unit)
    if (settings.signal.rate or 0) > MAX_RATE_HZ:
        raise EdgesleepError(f"--rate is over the limit of {MAX_RATE_HZ:,}. Give it in Hz.")
    if source.brainflow is not None:
        from edgesleep.sources.live.brainflow_board import BrainFlowBoard

        return BrainFlowBoard(source.brainflow, dict(source.board_option), unit=unit)
    if source.board_option:
        raise EdgesleepError("--board-option is for a BrainFlow board. Leave it out with --lsl.")
    from edgesleep.sources.live.lsl_source import LslSource

    return LslSource(source.lsl or "", unit=unit, network=source.network)


def choose_channels(
    settings: MonitorSettings, source: SourceInfo
) -> tuple[tuple[Channel, ...], Montage, list[str]]:
    """The channels as --labels and --preset name them, the montage, and what to tell the user."""
    signal, notes = settings.signal, list(source.notes)
    eeg, eog = signal.eeg, signal.eog
    channels = source.channels
    if source.labels_are_defaults and (settings.source.labels or signal.preset):
        channels = tuple(replace(c, label=f"ch{index}") for index, c in enumerate(channels))
    elif source.labels_are_defaults:
        notes.append("These labels are defaults, and not your wiring. Give yours with --labels.")
    channels = _labelled(channels, settings.source.labels, source.name)
    if signal.preset:
        rig = apply_preset(signal.preset, channels)
        channels, eeg, eog = rig.channels, eeg or rig.preset.eeg, eog or rig.preset.eog
        notes += rig.notes
    elif eeg is None and (hint := preset_hint(channels)):
        notes.append(hint)
    return channels, choose_montage(channels, eeg, eog, source=f'"{source.name}"'), notes


def _labelled(channels: Sequence[Channel], given: Sequence[str], name: str) -> tuple[Channel, ...]:
    if len(given) > len(channels):
        raise EdgesleepError(
            f'--labels names {len(given)} channels, and "{name}" has {len(channels)}. '
            "Give no more than that."
        )
    return tuple(replace(c, label=label or c.label) for c, label in zip_longest(channels, given))

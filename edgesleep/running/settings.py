"""What a live night or a replay is built from. Each field is named after its command-line flag."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from edgesleep.messages import say

if TYPE_CHECKING:
    from edgesleep.staging.model import Model


@dataclass(frozen=True, kw_only=True)
class SignalSettings:
    """Which channels are staged, and how their samples are read."""

    eeg: str | None = None
    eog: str | None = None
    unit: str | None = None
    rate: float | None = None  # Hz
    preset: str | None = None


@dataclass(frozen=True, kw_only=True)
class ModelSettings:
    """Which model stages the night, and on what hardware. By default, the shipped one."""

    model: Path | None = None
    profile: str | None = None
    backend: str | None = None

    def load(self) -> "Model":
        from edgesleep.staging.model import load_model

        path = self.model
        if self.profile is not None:
            from edgesleep.staging.profiles import load_profile

            path = load_profile(self.profile).model
        return load_model(path, self.backend or "auto", on_message=say)


@dataclass(frozen=True, kw_only=True)
class SourceSettings:
    """Where live samples come from, and what their channels are called."""

    lsl: str | None = None  # empty for the only EEG stream
    brainflow: str | None = None
    board_option: Sequence[tuple[str, str]] = ()
    network: bool = False
    labels: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class ActionSettings:
    """The rules, the alarm, and the outputs that pass each stage on at once."""

    rule: Sequence[str] = ()
    wake: str | None = None
    wake_command: str | None = None
    jsonl: str | None = None
    lsl_out: str | None = None


@dataclass(frozen=True, kw_only=True)
class ReplaySettings:
    """The replay of a recording, or of a folder of them."""

    signal: SignalSettings = SignalSettings()
    model: ModelSettings = ModelSettings()
    csv: str | None = None  # "-" is standard output
    out: Path | None = None


@dataclass(frozen=True, kw_only=True)
class MonitorSettings:
    """A live night."""

    source: SourceSettings = SourceSettings()
    signal: SignalSettings = SignalSettings()
    model: ModelSettings = ModelSettings()
    actions: ActionSettings = ActionSettings()
    csv: str | None = None  # "-" is standard output
    out: Path | None = None
    duration: float | None = None  # seconds of signal, gaps included
    no_tui: bool = False
    settings_file: Path | None = None  # the file that was read, which no output may replace

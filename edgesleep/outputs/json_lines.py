"""One line of JSON for each live and each final stage, as soon as it is known."""

import json
import math
import os
from pathlib import Path

from edgesleep.errors import EdgesleepError
from edgesleep.outputs.background_output import BackgroundOutput
from edgesleep.stages import STAGES
from edgesleep.staging.epoch import Epoch
from edgesleep.staging.listener import Listener
from edgesleep.staging.pipeline import Step
from edgesleep.status import OnStatus, Status, Topic

FORMAT_VERSION = 1

_OPENING = b'{"format_version"'


def json_line(epoch: Epoch, *, final: bool) -> str:
    def number(value: float) -> float | None:
        return None if math.isnan(value) else round(value, 4)

    fields = {
        "format_version": FORMAT_VERSION,
        "epoch": epoch.index,
        "onset_s": epoch.onset_s,
        "final": final,
        "stage": epoch.stage,
        "confidence": number(epoch.confidence),
        "agreement": number(epoch.agreement),
        "quality": epoch.quality,
        "unfamiliar": epoch.unfamiliar,
        "probabilities": dict(zip(STAGES, map(number, epoch.probabilities), strict=True)),
    }
    return json.dumps(fields) + "\n"


class JsonLines(Listener):
    """Writes JSON lines to `target`: "-", a named pipe, or a file to add to."""

    def __init__(self, target: str, report: OnStatus) -> None:
        def warn(reason: str) -> None:
            text = f"Cannot write JSON lines: {reason}. The night goes on without them."
            report(Status(Topic.JSONL, text, "warning"))

        if target != "-":
            _refuse_other_content(Path(target))
        self._output = BackgroundOutput.open(target, os.O_APPEND, warn)

    def on_step(self, step: Step) -> None:
        for epoch, final in ((step.final, True), (step.live, False)):
            if epoch:
                self._output.write(json_line(epoch, final=final))

    def close(self) -> None:
        self._output.close()


def _refuse_other_content(path: Path) -> None:
    if path.is_file():
        with path.open("rb") as file:
            if not _OPENING.startswith(file.read(len(_OPENING))):
                raise EdgesleepError(
                    f"{path} holds something other than stages. Give --jsonl a new file."
                )

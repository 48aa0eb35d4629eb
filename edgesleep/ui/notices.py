"""What the screen has to say about a night, beyond its stages."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from edgesleep.nights.view import TRACE_S, NightView
from edgesleep.quality.checks import Quality
from edgesleep.quality.electrodes import ElectrodeState, check_electrode
from edgesleep.reports.summary import UNFAMILIAR_ADVICE
from edgesleep.signals import Channel, Floats
from edgesleep.stages import EPOCH_S
from edgesleep.staging.profiles import model_title
from edgesleep.status import Status, Topic
from edgesleep.ui.widgets.traces import ElectrodeTrace

_MAX_NAMED = 4


class ElectrodeWatch:
    """Turns a view's raw traces into electrodes with a state, judged once a second of signal."""

    def __init__(self, view: NightView) -> None:
        self._view = view
        self._judged_at_s = -1
        self._states: Mapping[int, ElectrodeState] = {}

    def electrodes(self, *, with_spares: bool) -> list[ElectrodeTrace]:
        view = self._view
        used = view.montage.electrodes
        traces = {i: raw_uv for i, raw_uv in view.traces().items() if with_spares or i in used}
        if int(view.elapsed_s) != self._judged_at_s or traces.keys() != self._states.keys():
            self._judged_at_s = int(view.elapsed_s)
            self._states = {i: _judge(raw_uv, view, i) for i, raw_uv in traces.items()}
        return [
            ElectrodeTrace(
                view.channels[i].label or str(i),
                _right_aligned(raw_uv, view.channels[i]),
                self._states[i],
                in_montage=i in used,
            )
            for i, raw_uv in traces.items()
        ]


def _judge(raw_uv: Floats, view: NightView, index: int) -> ElectrodeState:
    return check_electrode(raw_uv, view.channels[index], view.judged.get(index, Quality.OK))


def _right_aligned(raw_uv: Floats, channel: Channel) -> Floats:
    missing = int(TRACE_S * channel.rate_hz) - len(raw_uv)
    return np.pad(raw_uv, (missing, 0), constant_values=np.nan) if missing > 0 else raw_uv


def electrode_advice(electrodes: Sequence[ElectrodeTrace]) -> Iterable[Status]:
    """One notice for each kind of fault, naming the electrodes that have it."""
    by_fault: dict[str, list[ElectrodeTrace]] = {}
    for electrode in electrodes:
        if electrode.in_montage and electrode.state.advice:
            by_fault.setdefault(electrode.state.name, []).append(electrode)
    for fault, affected in by_fault.items():
        names = ", ".join(electrode.label for electrode in affected[:_MAX_NAMED])
        more = f" and {len(affected) - _MAX_NAMED} more" if len(affected) > _MAX_NAMED else ""
        yield Status(Topic.NONE, affected[0].state.advice, "warning", f"{names}{more} {fault}")


def model_notices(view: NightView) -> Iterable[Status]:
    if view.model:  # a GPU that fails mid-night changes the name
        yield Status(Topic.MODEL, f"{model_title(view.model.path)} on {view.model.backend.name}")
    delay_s = view.lookahead_epochs * EPOCH_S
    if delay_s and not view.has_live_stage:
        yield Status(Topic.DELAY, f"the stage shown is {delay_s} s old")
    elif view.lookahead_epochs > 1:
        yield Status(Topic.DELAY, f"a stage is final after {delay_s} s")
    if view.unfamiliar:
        yield Status(Topic.NONE, UNFAMILIAR_ADVICE, "warning")

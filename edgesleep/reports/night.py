"""All that a report says about one night, from the store or straight from a recording."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from edgesleep.analysis.agreement import Agreement
from edgesleep.analysis.statistics import Estimate, estimate_statistics, sleep_statistics
from edgesleep.analysis.time_in_bed import TimeInBed, time_in_bed
from edgesleep.dsp.multitaper import FREQUENCIES_HZ
from edgesleep.errors import EdgesleepError
from edgesleep.nights.lights import Lights
from edgesleep.nights.signal_log import SignalLog
from edgesleep.nights.store import Event, StoredNight
from edgesleep.nights.store.folders import SCORING
from edgesleep.reports.completeness import Completeness
from edgesleep.reports.summary import NightSummary, agreement_so_far
from edgesleep.scorings import align, read_scoring
from edgesleep.signals import Floats, Labels
from edgesleep.sources.recording import Recording
from edgesleep.stages import EPOCH_S, label_of
from edgesleep.staging.epoch import DOUBTFUL_BELOW, Epoch, is_provisional, revised
from edgesleep.staging.pipeline import Pipeline, Step
from edgesleep.status import ADVICE_TOPICS

_TEST_SOURCES = ("synthetic",)  # BrainFlow's signal generator
_STATE_NOTICES = {
    "running": "This night is still being recorded. The statistics cover it so far.",
    "interrupted": "This night was interrupted. The statistics cover what was recorded until then.",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Overview:
    """A night's results without its epochs: small enough to keep a year of them in memory."""

    name: str
    start: datetime | None
    montage: str
    model: str
    profile: str | None
    epochs: int
    doubtful_epochs: int
    corrected_epochs: int
    bed: TimeInBed
    fell_asleep_s: float  # since the start: the onset of persistent sleep, or NaN
    woke_up_s: float  # the end of the last sleep, or NaN
    statistics: Mapping[str, Estimate]
    scorer_statistics: Mapping[str, float] | None
    agreement: Agreement | None
    notices: Sequence[str]
    left_out: str | None  # why it does not count among the trends


@dataclass(frozen=True, kw_only=True, eq=False)
class ReportedNight:
    """A night's epochs and spectra, and the results that follow from them."""

    name: str
    start: datetime | None
    model: str
    epochs: Sequence[Epoch]  # the model's, from epoch 0, and "?" where they were rejected later
    spectra: Floats  # (epochs, frequencies) in µV²/Hz; NaN without usable EEG
    log: SignalLog
    corrections: Mapping[int, str] = field(default_factory=dict)  # a person's, by epoch
    scorer: Labels | None = None
    advice: Sequence[str] = ()  # reasons to trust the night less
    notes: Sequence[str] = ()  # what was assumed in reading it
    events: Sequence[Event] = ()
    lights: Lights = field(default_factory=dict)
    state: str = "finished"
    source: str = ""
    profile: str | None = None

    @classmethod
    def from_store(cls, night: StoredNight, scorer: Labels | None = None) -> "ReportedNight":
        info, state = night.info, night.state()
        if not (epochs := night.epochs()):
            raise EdgesleepError(
                f"{night.name} holds no whole {EPOCH_S} s epoch, so there is nothing to report. "
                "`edgesleep nights` lists the other nights."
            )
        summary = NightSummary(night.name, info.zoned_start, night.signal_log())
        events = night.events()
        summary.add_stored(epochs, (event.status for event in events))
        notes = [f"Source: {info.source}."]
        if scorer is None and (night.folder / SCORING).is_file():
            scorer = _kept_scoring(night, notes)
        model = f"profile {info.profile}" if info.profile else Path(info.model).name
        spectra = night.spectra()[: len(epochs)]  # a running night may have grown meanwhile
        reported = cls._of(summary, model, epochs, spectra, scorer, notes)
        return replace(
            reported,
            corrections={i: s for i, s in night.corrections().items() if i < len(epochs)},
            advice=[*filter(None, [_STATE_NOTICES.get(state)]), *reported.advice],
            lights=night.lights(),
            state=state,
            source=info.source,
            profile=info.profile,
            events=[e for e in events if e.status.text and e.status.topic not in ADVICE_TOPICS],
        )

    @classmethod
    def from_steps(
        cls,
        recording: Recording,
        pipeline: Pipeline,
        steps: Iterable[Step],
        scorer: Labels | None = None,
    ) -> "ReportedNight":
        """A recording, from the steps in which this pipeline stages it."""
        log = SignalLog(pipeline.channels, pipeline.montage)
        summary, epochs, spectra = NightSummary(recording.name, recording.start, log), [], []
        for step in steps:
            summary.on_step(step)
            if step.final:
                epochs.append(step.final)
            if step.signal and step.signal.eeg.usable:
                spectra.append(step.signal.spectrogram.mean)
            elif step.signal:
                spectra.append(np.full(len(FREQUENCIES_HZ), np.nan, np.float32))
        notes = recording.notes_on(pipeline.montage.electrodes)
        return cls._of(summary, pipeline.model.path.name, epochs, np.array(spectra), scorer, notes)

    @classmethod
    def _of(
        cls,
        summary: NightSummary,
        model: str,
        epochs: Sequence[Epoch],
        spectra: Floats,
        scorer: Labels | None,
        notes: Sequence[str],
    ) -> "ReportedNight":
        return cls(
            name=summary.title,
            start=summary.start,
            model=model,
            epochs=revised(epochs, summary.log.ledger),
            log=summary.log,
            spectra=spectra,
            scorer=scorer,
            advice=summary.advice(),
            notes=notes,
        )

    @cached_property
    def model_labels(self) -> Labels:
        return np.array([label_of(epoch.stage) for epoch in self.epochs])

    @cached_property
    def labels(self) -> Labels:
        """A person's where there is one, and otherwise the model's."""
        return self._corrected(self.model_labels)

    @cached_property
    def doubtful(self) -> np.ndarray:
        """Whether the model is unsure of an epoch that no person has scored."""
        doubtful = np.array([epoch.confidence < DOUBTFUL_BELOW for epoch in self.epochs])
        doubtful[list(self.corrections)] = False
        return doubtful

    @cached_property
    def bed(self) -> TimeInBed:
        return time_in_bed(self.labels, self.lights)

    @cached_property
    def statistics(self) -> dict[str, Estimate]:
        # A night that was resumed with another model may have ensembles of two sizes.
        sizes = [len(epoch.members) for epoch in self.epochs if epoch.members is not None]
        votes = np.tile(self.model_labels, (min(sizes, default=0), 1))
        for index, epoch in enumerate(self.epochs):
            if epoch.members is not None:
                votes[:, index] = epoch.members[: len(votes)].argmax(axis=1)
        in_bed = self.bed.epochs
        no_onset = self.doubtful & np.array(list(map(is_provisional, self.epochs)), bool)
        members = self._corrected(votes)[:, in_bed]
        return estimate_statistics(self.labels[in_bed], members, no_onset[in_bed])

    @cached_property
    def scorer_labels(self) -> Labels | None:
        """One for each of our epochs."""
        if self.scorer is None:
            return None
        return np.pad(self.scorer, (0, len(self.epochs)), constant_values=-1)[: len(self.epochs)]

    @cached_property
    def scorer_statistics(self) -> dict[str, float] | None:
        labels = self.scorer_labels
        return None if labels is None else sleep_statistics(labels[self.bed.epochs])

    @cached_property
    def agreement(self) -> Agreement | None:
        """Of the model alone, as corrections would flatter it."""
        return None if self.scorer is None else agreement_so_far(self.scorer, self.model_labels)

    @cached_property
    def overview(self) -> Overview:
        completeness = Completeness(self.labels, self.bed, self.start)
        left_out = completeness.why_left_out(interrupted=self.state == "interrupted")
        if self.state == "running":
            left_out = "it is still being recorded"
        elif self.source in _TEST_SOURCES:
            left_out = "it is a test signal"
        in_bed_s, latency = (
            self.bed.first * EPOCH_S,
            self.statistics["persistent_sleep_latency_min"],
        )
        asleep = np.flatnonzero(self.labels[self.bed.epochs] > 0)
        return Overview(
            name=self.name,
            start=self.start,
            montage=self.log.montage.describe(self.log.channels),
            model=self.model,
            profile=self.profile,
            epochs=len(self.epochs),
            doubtful_epochs=int(self.doubtful.sum()),
            corrected_epochs=len(self.corrections),
            bed=self.bed,
            fell_asleep_s=in_bed_s + 60 * latency.value,
            woke_up_s=in_bed_s + float(asleep[-1] + 1) * EPOCH_S if len(asleep) else math.nan,
            statistics=self.statistics,
            scorer_statistics=self.scorer_statistics,
            agreement=self.agreement,
            notices=[*self.advice, *completeness.notices()],
            left_out=left_out,
        )

    def _corrected(self, labels: Labels) -> Labels:
        labels = labels.copy()
        labels[..., list(self.corrections)] = [label_of(s) for s in self.corrections.values()]
        return labels


def _kept_scoring(night: StoredNight, notes: list[str]) -> Labels | None:
    try:
        return align(read_scoring(night.folder / SCORING).by_people(), night.recording()).labels
    except EdgesleepError as error:
        notes.append(f"Its scoring is not shown: {error}")
        return None

"""Cut a stream into clean 30 s epochs at 100 Hz, each with its spectrogram and its quality.

Samples only gather in ring buffers until an epoch is whole. Whole epochs are then processed in
blocks, one row each, so the size of the chunks cannot change the output.
"""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edgesleep.dsp.conditioning import MAX_RATE_HZ, MIN_RATE_HZ
from edgesleep.dsp.frontends import ConditionedEpoch
from edgesleep.dsp.multitaper import RollingMultitaper, SpectrogramColumns
from edgesleep.dsp.ring import RingBuffer
from edgesleep.errors import EdgesleepError
from edgesleep.montage.derivations import Derivation, Montage
from edgesleep.quality.changes import ChangeFinder, ElectrodeChange
from edgesleep.quality.checks import Quality
from edgesleep.quality.deriver import Derived, Deriver
from edgesleep.quality.ledger import Forget, Restart, Verdict
from edgesleep.quality.repair import replace_by_reflection
from edgesleep.quality.spares import Fallback
from edgesleep.quality.traces import (
    NO_TRACE,
    Electrode,
    Trace,
    electrode_quality,
    judge_block,
)
from edgesleep.signals import Channel, Chunk, Floats
from edgesleep.stages import EPOCH_S

# A block is large enough to spread the cost of each call, and small enough for the CPU's cache.
_BLOCK_EPOCHS, _BLOCK_SAMPLES = 32, 2**17


@dataclass(frozen=True, slots=True)
class EpochSignal:
    """One epoch of the signals that are staged, with the verdict on them."""

    verdict: Verdict
    eeg: Trace
    eog: Trace  # MISSING throughout if the montage has no EOG
    spectrogram: SpectrogramColumns  # of the EEG
    electrodes: Mapping[int, Quality]  # by channel index
    changes: tuple[ElectrodeChange, ...] = ()
    spikes: int = 0  # single samples that were bridged in the staged EEG's electrodes

    @property
    def index(self) -> int:
        return self.verdict.index

    @property
    def conditioned(self) -> ConditionedEpoch:
        """The epoch as a front end takes it."""
        eeg, eog = self.eeg, self.eog
        return ConditionedEpoch(
            eeg.samples_uv, eog.samples_uv, eeg.usable, eog.usable, self.spectrogram
        )


class EpochCutter:
    """Turns chunks of raw samples into judged epochs.

    Of the montage's spares, it uses those whose channels are in the first chunk.
    """

    def __init__(self, channels: Sequence[Channel], montage: Montage) -> None:
        _check_rate("EEG", channels, montage.eeg)
        if montage.eog:
            _check_rate("EOG", channels, montage.eog)
        self._channels, self._montage = channels, montage
        self._buffers: dict[int, _Buffer] = {}
        self._multitaper = RollingMultitaper()
        self._changes = ChangeFinder()
        self._next_index = 0

    def push(self, chunk: Chunk) -> Iterator[EpochSignal]:
        """The epochs that this chunk completes."""
        for block in self.push_blocks(chunk):
            yield from block

    def push_blocks(self, chunk: Chunk) -> Iterator[list[EpochSignal]]:
        """The same, a few at a time. Live, that is one at a time."""
        if not self._buffers:
            self._start(chunk)
        for index, buffer in self._buffers.items():
            buffer.queue(chunk[index])
        while count := min([buffer.fill() for buffer in self._buffers.values()]):
            with np.errstate(all="ignore"):  # absurd or flat samples end up with their fault
                block = self._cut(count)
            yield block

    def _start(self, chunk: Chunk) -> None:
        channels, montage = self._channels, self._montage
        if isinstance(chunk, Mapping):
            spares = tuple(s for s in montage.spares if chunk.keys() >= set(s.electrodes))
            montage = replace(montage, spares=spares)
        eegs = (montage.eeg, *montage.spares)
        on_the_head = {index for derivation in eegs for index in derivation.electrodes}
        self._buffers = {index: _Buffer(channels[index].rate_hz) for index in montage.with_spares}
        self._electrodes = {
            index: Electrode(channels[index], eye=index not in on_the_head)
            for index in self._buffers
        }
        self._eegs = [Deriver(derivation, self._electrodes, eye=False) for derivation in eegs]
        self._eog = montage.eog and Deriver(montage.eog, self._electrodes, eye=True)
        self._fallback = Fallback(len(montage.spares), switches=montage.falls_back)

    def _cut(self, count: int) -> list[EpochSignal]:
        first, self._next_index = self._next_index, self._next_index + count
        blocks, traces = {}, {}
        for index, electrode in self._electrodes.items():
            blocks[index] = electrode.condition(first, self._buffers[index].take(count))
            traces[index] = judge_block(blocks[index], electrode.judge, electrode.channel)
        offered = zip(*(deriver.derive(blocks, traces) for deriver in self._eegs), strict=True)
        choices = [self._fallback.choose(*numbered) for numbered in enumerate(offered, first)]
        eogs = self._eog.derive(blocks, traces) if self._eog else [None] * count
        spectrograms = self._multitaper.push_block([eeg.trace.samples_uv for eeg, _ in choices])

        signals = []
        for row, ((eeg, rescue), eog) in enumerate(zip(choices, eogs, strict=True)):
            now = {index: rows[row] for index, rows in traces.items()}
            qualities = _electrode_qualities(now, eeg, eog)
            changes = self._changes.find(first + row, qualities, now)
            verdict = self._verdict(first + row, eeg, eog, rescue)
            spikes = sum(blocks[index].spikes[row] for index in eeg.derivation.electrodes)
            eog_trace = _without_movement(eog.trace, eeg.trace) if eog else NO_TRACE
            signals.append(
                EpochSignal(
                    verdict, eeg.trace, eog_trace, spectrograms[row], qualities, changes, spikes
                )
            )
        return signals

    def _verdict(
        self, index: int, eeg: Derived, eog: Derived | None, rescue: Derivation | None
    ) -> Verdict:
        """An artefact in the EOG costs no stage: the model only forgets that EOG."""
        of_eog = eog.trace.commands if eog else ()
        forgotten = [Forget(c.epochs, only_eog=True) for c in of_eog if not isinstance(c, Restart)]
        montage = Montage(eeg.derivation, eog.derivation if eog else None)
        return Verdict(
            index,
            eeg.trace.quality,
            eog_usable=bool(eog and eog.trace.usable),
            commands=(*eeg.trace.commands, *forgotten),
            montage=None if montage == self._montage else montage,
            rescue=rescue,
        )


def _electrode_qualities(
    traces: Mapping[int, Trace], *staged: Derived | None
) -> dict[int, Quality]:
    """Noise that cancels in a usable derivation is no fault of its electrodes."""
    qualities = {index: electrode_quality(trace) for index, trace in traces.items()}
    for derived in staged:
        if derived and derived.trace.usable:
            qualities.update(dict.fromkeys(derived.common_mode, Quality.OK))
    return qualities


def _without_movement(eog: Trace, eeg: Trace) -> Trace:
    """An EOG cannot tell a movement of the body from one of the eyes, so it follows the EEG."""
    if eeg.replaced is None or not eog.usable:
        return eog
    samples_uv = eog.samples_uv.copy()
    replace_by_reflection(samples_uv, eeg.replaced)
    return replace(eog, samples_uv=samples_uv)


class _Buffer:
    """Gathers one channel's samples, and gives them out in whole epochs."""

    def __init__(self, rate_hz: float) -> None:
        self._epoch_samples = EPOCH_S * rate_hz
        # At an odd rate epochs differ in length by a sample, and cannot be rows of one array.
        fitting = _BLOCK_SAMPLES // self._epoch_samples if self._epoch_samples % 1 == 0 else 1
        self._block_epochs = int(min(max(fitting, 1), _BLOCK_EPOCHS))
        self._ring = RingBuffer(math.ceil(self._block_epochs * self._epoch_samples) + 1)
        self._waiting: deque[Floats] = deque()  # what lies beyond the block being filled
        self._epochs_taken = 0

    def queue(self, samples_uv: Floats) -> None:
        self._waiting.append(samples_uv)

    def fill(self) -> int:
        """Move samples into the ring, up to the end of a block. Gives the whole epochs in it."""
        end = self._boundary(self._block_epochs)
        while self._waiting and (room := end - self._ring.written):
            samples_uv = self._waiting.popleft()
            self._ring.write(samples_uv[:room])
            if len(samples_uv) > room:
                self._waiting.appendleft(samples_uv[room:])
        if self._ring.written == end:
            return self._block_epochs
        return (self._ring.written - self._boundary(0)) // math.ceil(self._epoch_samples)

    def take(self, count: int) -> Floats:
        """A copy of the next epochs, one per row."""
        samples_uv = self._ring.read(self._boundary(0), self._boundary(count))
        self._epochs_taken += count
        return samples_uv.reshape(count, -1)

    def _boundary(self, epochs_ahead: int) -> int:
        return round((self._epochs_taken + epochs_ahead) * self._epoch_samples)


def _check_rate(role: str, channels: Sequence[Channel], derivation: Derivation) -> None:
    name, option = derivation.describe(channels), f"--{role.lower()}"
    rate_hz, *others = {channels[index].rate_hz for index in derivation.electrodes}
    if others:
        raise EdgesleepError(
            f'"{name}" mixes channels at {rate_hz:g} and {others[0]:g} Hz. '
            f"Give {option} channels of one rate."
        )
    if not MIN_RATE_HZ[role] <= rate_hz <= MAX_RATE_HZ:
        raise EdgesleepError(
            f'"{name}" is sampled at {rate_hz:g} Hz, and staging needs {role} at a rate of '
            f"{MIN_RATE_HZ[role]:g} to {MAX_RATE_HZ:g} Hz. Choose another channel with {option}."
        )

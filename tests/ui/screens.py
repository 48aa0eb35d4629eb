"""Made-up nights for the screen, which owe nothing to a model, and a way to drive and read it."""

import asyncio
from dataclasses import replace
from datetime import datetime

import numpy as np

from edgesleep.dsp.multitaper import FREQUENCIES_HZ
from edgesleep.montage.derivations import Derivation, Montage
from edgesleep.nights.signal_log import SignalLog
from edgesleep.nights.view import NightView
from edgesleep.quality.checks import Quality
from edgesleep.signals import Channel
from edgesleep.stages import STAGES, UNKNOWN, label_of
from edgesleep.staging.epoch import EpochVotes, count_votes, unusable_epoch

RATE_HZ = 250
START = datetime(2025, 3, 1, 22, 45)
# Stage, epochs, and how many of the ten members agree.
BOUTS = (
    *(("W", 30, 10), ("N1", 16, 5), ("N2", 50, 9), ("N3", 80, 10), ("N2", 30, 8), ("REM", 40, 9)),
    *(("W", 2, 9), ("N2", 60, 9), ("?", 12, 0), ("N2", 24, 5), ("N3", 40, 9), ("N2", 25, 8)),
)
_PEAK_HZ = {"W": 10, "N1": 6, "N2": 13, "N3": 1, "REM": 5}


def epoch(index, stage, agreeing=9, *, unfamiliar=False):
    if stage == UNKNOWN:
        return unusable_epoch(index, Quality.FLAT)
    members = np.full((10, len(STAGES)), 0.02, np.float32)
    members[:agreeing, label_of(stage)] = 0.92
    for member in range(agreeing, 10):
        members[member, label_of(stage) - 1 - member % 4 // 3] = 0.92
    return voted(index, members, unfamiliar)


def voted(index, members, unfamiliar=False):
    return replace(
        count_votes([EpochVotes(index, members, Quality.OK)], 1.0, {})[0], unfamiliar=unfamiliar
    )


def empty_log():
    view = empty_view()
    return SignalLog(view.channels, view.montage)


def waves_uv(channels, duration_s=8):
    time_s = np.arange(duration_s * RATE_HZ) / RATE_HZ
    slow = 40 * np.sin(np.outer(3.1 + 1.7 * np.arange(channels), time_s))
    return (20_000 + slow + 9 * np.sin(41.3 * time_s)).astype(np.float32)


def empty_view(labels=("L1", "R1"), *, title="Made-up night", used=None, **options):
    channels = [Channel(label, RATE_HZ) for label in labels]
    half = (used or len(labels)) // 2
    montage = Montage(Derivation(tuple(range(half)), tuple(range(half, 2 * half))))
    return NightView(title, channels, montage, **{"start": START, **options})


def night_view(*, scored=False, **options):
    """Three and a half hours, with doubtful and unusable stretches."""
    verdicts = [(stage, agreeing) for stage, epochs, agreeing in BOUTS for _ in range(epochs)]
    scorer = np.roll([label_of(stage) for stage, _ in verdicts], -6) if scored else None
    view = empty_view(scorer=scorer, **options)
    for index, (stage, agreeing) in enumerate(verdicts):
        view.add_epoch(epoch(index, stage, agreeing))
        if stage != UNKNOWN:
            peak = 20 * np.exp(-((FREQUENCIES_HZ - _PEAK_HZ[stage]) ** 2) / 4)
            view.add_spectrum(index, (1 + peak) * 90 / (1 + FREQUENCIES_HZ) ** 2)
    view.on_samples(waves_uv(len(view.channels)))
    return view


def text_of(app):
    return "\n".join(strip.text for strip in app.screen._compositor.render_strips())


async def until(pilot, condition):
    for _ in range(1200):
        await pilot.pause(0.05)
        if condition():
            return
    raise AssertionError(f"It never happened. The screen shows:\n{text_of(pilot.app)}")


async def sees(pilot, *texts):
    """Wait until the screen holds all of these, and return it."""
    await until(pilot, lambda: all(text in text_of(pilot.app) for text in texts))
    return text_of(pilot.app)


async def settled(pilot):
    """The footer is the last thing to be drawn."""
    await sees(pilot, "edgesleep", "q quit")


def drive(app, scenario, size=(80, 24)):
    async def run():
        async with app.run_test(size=size) as pilot:
            await scenario(pilot)

    asyncio.run(run())

"""A stored night with the stages that a test asks for, whatever the model would say."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from edgesleep.nights.store import NightInfo, StoredNight, database, open_replayed_night
from edgesleep.stages import EPOCH_S, UNKNOWN
from edgesleep.staging.model import load_model
from edgesleep.staging.pipeline import Pipeline, Step
from tests.ui.screens import START, empty_view, epoch, waves_uv


def store_night(folder, stages):
    """`stages` holds each epoch's stage, and how many of ten members agree on it."""
    view = empty_view()
    pipeline = Pipeline(view.channels, view.montage, load_model())
    with closing(open_replayed_night(folder, pipeline, source="made up", start=START)) as writer:
        for index, (stage, agreeing) in enumerate(stages):
            writer.on_samples(waves_uv(2, EPOCH_S) * (1 + index) * (stage != UNKNOWN))
            writer.on_step(Step(None, None, epoch(index, stage, agreeing)))
    return StoredNight(folder)


def store_hypnogram(folder, *runs, start=START, source="made up", profile=None, finished=True):
    """A live night without signal, from pairs of a stage and its minutes."""
    view = empty_view()
    info = NightInfo(
        source=source,
        driver="",
        channels=view.channels,
        montage=view.montage,
        model="made-up.onnx",
        backend="cpu",
        lookahead_epochs=1,
        profile=profile,
        start=start,
        start_unix_s=start.timestamp(),
    )
    folder.mkdir(parents=True)
    database.create(folder, info)
    like = {stage: epoch(0, stage) for stage in runs[::2]}
    with database.opened(folder) as connection:
        connection.execute(*database.finished_statement(finished))
        for index, stage in enumerate(np.repeat(runs[::2], np.multiply(runs[1::2], 2)).tolist()):
            for change in database.step_statements(
                Step(None, None, replace(like[stage], index=index))
            ):
                connection.execute(*change)
    return folder

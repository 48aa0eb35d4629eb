"""What a column's heading says about it."""

import re
from enum import Enum, auto
from functools import lru_cache

from edgesleep.scorings.stage_names import folded, label_named
from edgesleep.stages import EPOCH_S


class Role(Enum):
    DURATION = auto()
    END = auto()
    ONSET = auto()
    DATE = auto()
    STAGE = auto()
    EVENT = auto()  # stages may be mixed with other events here
    EPOCH = auto()
    LAST_EPOCH = auto()  # of a run of one stage
    SCORER = auto()


# The first role with a word in the heading wins: "End time" is an end, "Stage onset" an onset.
_WORDS = {
    Role.DURATION: "duration dur duree dauer duracion durata length",
    Role.END: "end stop fin ende endtime",
    Role.ONSET: "onset start begin debut beginn anfang inicio elapsed time starttime timestamp "
    "datetime clock heure zeit uhrzeit startzeit hora",
    Role.DATE: "date datum fecha",
    Role.STAGE: "stage stages staging sleepstage stade stadium schlafstadium hypnogram hypno "
    "scoring score state",
    Role.EVENT: "event evenement ereignis evento annotation annotations description label labels "
    "type class instance value values eventconcept",
    Role.EPOCH: "epoch epochs epoque epoche page",
    Role.SCORER: "scorer source",
}
_UNITS_S = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "milliseconds"), 0.001),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
}
_PROGRAMS = {"edgesleep", "yasa", "gssc", "usleep", "ai", "auto", "automatic", "model", "live"}
_PROGRAMS |= {"pred", "predicted", "prediction"}
_COUNT_OF_EPOCHS = re.compile("(n|no|nr|num|number)( of)? epochs|(epochs? )?count")
_NIGHT = re.compile(
    "(subject|subj|participant|patient|night|session|recording|file) ?(id|name|no|nr|number)?"
)


@lru_cache(maxsize=1024)
def role_of(heading: str) -> Role | None:
    # "Start time: 22:00" is a line of the preamble, and "Sleep stage W" a row.
    if len(heading) > 60 or re.search(r":(\s|\d|$)", heading) or label_named(heading) is not None:
        return None
    words = _words(heading)
    if {"sample", "samples"} & set(words):
        return None
    if words[-1:] == ["epoch"]:
        return Role.LAST_EPOCH if {"end", "stop", "last", "to"} & set(words) else Role.EPOCH
    if _COUNT_OF_EPOCHS.fullmatch(" ".join(words)):
        return Role.DURATION
    for role, known in _WORDS.items():
        if set(words) & set(known.split()):
            return role
    is_unit = words and set(words) <= {"t", *_UNITS_S} and words != ["hr"]  # HR is heart rate
    return Role.ONSET if is_unit else None


def unit_s(heading: str, epoch_s: float = EPOCH_S) -> float:
    """The seconds in one unit of a column of times."""
    units_s = {**_UNITS_S, "epochs": epoch_s, "count": epoch_s}
    return next((units_s[word] for word in _words(heading) if word in units_s), 1.0)


def says(heading: str, *words: str) -> bool:
    return not set(words).isdisjoint(_words(heading))


def names_the_night(heading: str) -> bool:
    """Whether the column tells nights apart, as in a table of a whole study."""
    return bool(_NIGHT.fullmatch(" ".join(_words(heading))))


def program_named(text: str) -> str:
    """The program that a heading or a scorer's name points to, or "" for a person."""
    word = next((word for word in _words(text) if word in _PROGRAMS), "")
    return word if word in ("", "edgesleep") else text


def _words(heading: str) -> list[str]:
    return re.findall("[a-z]+", folded(re.sub("(?<=[a-z])(?=[A-Z])", " ", heading)))

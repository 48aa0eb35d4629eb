"""What scorers call the stages. A bare number is no name: it needs a coding."""

import re
import unicodedata
from functools import lru_cache

from edgesleep.stages import UNKNOWN, label_of

# Once case, accents, spaces and punctuation are gone. Stages 3 and 4 of Rechtschaffen and Kales
# are N3 together, and their movement time is no stage.
_SPELLINGS = {
    "W": "w wk wake awa awake waking wakefulness eveil veille wach vigilia veglia wakker s0 n0",
    "N1": "n1 s1 nrem1",
    "N2": "n2 s2 nrem2",
    "N3": "n3 s3 nrem3 n4 s4 nrem4 n34 s34 n3n4 s3s4 sws slowwave deep",
    "REM": "r rem rapideyemovement paradoxal paradoxical",
    UNKNOWN: "? u un uns unscored unscorable unstaged unknown undefined notscored nostage nd "
    "na nan none null a art artefact artifact artefakt m mt mvt movement movementtime "
    "mouvement bewegung l",
}
_LABELS = {name: label_of(stage) for stage, names in _SPELLINGS.items() for name in names.split()}
_AFTER_STAGE = {"0": "s0", "1": "s1", "2": "s2", "3": "s3", "4": "s4", "34": "s3"}
_AFTER_STAGE |= {"i": "s1", "ii": "s2", "iii": "s3", "iv": "s4"}
_STAGE_WORD = re.compile("(?:sleep|schlaf)?(?:stage|stade|stadium|stadio|fase|etapa)")
_OTHER_EVENT = re.compile(
    r"lights?[ _-]*(?:o[fnu])|arousal|apno?ea|hypopno?ea|desat|snor|spindle|complex|limb|plm|"
    r"posit|supine|prone|left|right|calib|imped|start|stop|end\b|record|marker|mcap|eyes"
)

_MAX_CHARACTERS = 80


@lru_cache(maxsize=4096)
def label_named(text: str) -> int | None:
    """The stage's label; -1 for a way to say "no stage"; None for any other text."""
    if len(text) > _MAX_CHARACTERS or re.search(r"\s-\d", text):  # "Stage -1" is not stage 1
        return None
    # EDF+ may link a channel with "@@"; the NSRR appends its code after "|".
    name = re.sub(r"[^\w?]|_", "", folded(re.split(r"@@|\|", text)[0]))
    name, stage_words = _STAGE_WORD.subn("", name.replace("nonrem", "nrem"), count=1)
    name = re.sub("^sleep|(?<!^a)sleep$", "", name)  # "A" is an artefact; "asleep" is not
    if stage_words:
        name = _AFTER_STAGE.get(name, name)
    return -1 if text in ("", "-", ".") else _LABELS.get(name)


def label_described(text: str) -> int | None:
    """Also from a sidecar's prose, such as "Light sleep (N2)", but not from "Arousal (REM)"."""
    if (label := label_named(text)) is not None:
        return label
    first, *rest = (part.strip() for part in re.split(r"[(),;:]", text))
    labels = {label_named(part) for part in (first, *rest) if part} - {None}
    about_a_stage = label_named(first) is not None or folded(first).endswith("sleep")
    return labels.pop() if about_a_stage and len(labels) == 1 else None


def names_a_stage(text: str) -> bool:
    return label_named(text) not in (None, -1)


def may_be_a_stage(text: str, starts_an_epoch: bool) -> bool:
    """Among other events, is this unknown text more likely a stage than an arousal or a note?"""
    if len(text) <= 3 or re.match(rf"{_STAGE_WORD.pattern}|sleep[ _-]", folded(text)):
        return True
    return starts_an_epoch and not _OTHER_EVENT.search(folded(text))


def folded(text: str) -> str:
    """The text in lower case, without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))

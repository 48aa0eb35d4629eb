"""What a channel's label and unit say about where its electrodes sit."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from edgesleep.signals import Channel


class ChannelKind(Enum):
    """What a channel records, as far as its label tells."""

    SCALP = auto()  # a site of the 10-10 system, or a mastoid
    EAR = auto()
    EYE = auto()
    EEG = auto()  # says that it is EEG, but not from where
    NUMBERED = auto()  # an amplifier's input, such as "Ch1", or no label at all
    UNKNOWN = auto()
    OTHER = auto()  # known to be neither EEG nor EOG


@dataclass(frozen=True)
class Placement:
    """Where a channel's electrode and its reference sit."""

    kind: ChannelKind
    site: str = ""  # in lower case; for an eye "left", "right", "horizontal" or "vertical"
    reference: str = ""  # empty for the amplifier's own, or if the label does not say
    pooled: str = ""  # a reference that is not a single site, such as "avg"


_OTHER_WORD = re.compile(
    r"imp|ohm|e[ck]g|emg|chin|menton|kinn|status|trig|dtrig|mark|event|annot|stim|count|time"
    r"|quality|contact|resp|flow|thor|therm?|abd|chest|snor|pleth|puls|ppg|heart|spo2|sao2"
    r"|temp(?!oral)|acc|gyro|imu|pos|batt|audio|photic|gsr|aux"
    r"|sat|sqi|(eye)?(gaze|track|pupil|blink)|(sp|sa|tc|fi)$"
    r"|delta|theta|alpha|beta|gamma|(leg|off|cq|hr|eda|mic|dc|lat|rat)\d*$"
)
_OTHER_UNIT = re.compile(
    r"(?!n/a$).*(ohm|ω|/).*|%|°.?|deg.*|bpm|boolean|m?g|[hsk]|hz|db|pa|.*(h2o|hg|bar)"
)

_SCALP_SITE = r"(?:fp|af|ft|fc|tp|cp|po|[ftcpo])(?:z|10|[1-9])|[am][12]"
_SCALP = re.compile(f"({_SCALP_SITE})({_SCALP_SITE})?")  # "C3A2" has no separator
_ZERO_FOR_O = ("01", "02")  # as in "C3-01"
_POOLED = re.compile(r"av|avg|avr|ave|average|car|c?le|ler|[lr]m|[am](12|x)")
_MASTOIDS = {"a1": "m1", "a2": "m2"}
# Kidmose's in-ear names (ELA, ERB1), the cEEGrid's (L1, R4b), and top and bottom (LT, RB).
_EAR = re.compile(r"e[lr][a-kt]\d?|[lr]\d\d?[ab]?|[lr][tb]")
_EAR_WORD = re.compile(r"(in|[lr]|left|right)?ear(eeg)?([lr]|left|right)?\d*")
_EYE_WORD = re.compile(r".*eog.*|(left|right|[lr])?eye.*|[lr]oc([am][12])?|e[12]([am][12])?")
_EYE_SIDES = {
    "horizontal": re.compile(r"h|hor.*"),
    "vertical": re.compile(r"[lru]?v|ver.*"),
    "left": re.compile(r"lh?|left|loc|e?1|li|links|g|gauche|sin|sx"),
    "right": re.compile(r"rh?|right|roc|e?2|re|rechts|d|droite?|dx"),
}
_ABOVE_OR_BELOW = re.compile(r"up|upper|down|lower|sup|inf")
_EEG_WORD = re.compile(r"eeg.*|forehead|frontal|central")
_NUMBERED = re.compile(r"(ch|chan|channel|exg|exgchannel|hb|e)?\d*")
_FILLERS = ("eeg", "psg", "pol", "raw")


def placements_of(channels: Sequence[Channel]) -> list[Placement]:
    """The placement of each channel. Beside "C4", a "C4 Res" is not that electrode's signal."""
    found = [
        (placement_of(channel), tuple(n for n in _names(_words(channel.label)) if n != "ref"))
        for channel in channels
    ]
    known = set(found)
    return [
        Placement(ChannelKind.OTHER)
        if any((at, names[:n]) in known for n in range(1, len(names)))
        else at
        for at, names in found
    ]


def placement_of(channel: Channel) -> Placement:
    """The placement that one channel's label and unit give."""
    words = _words(channel.label)
    is_marker = "$" in channel.label  # Nihon Kohden's "POL $A1" is not a mastoid
    if (
        is_marker
        or any(map(_OTHER_WORD.match, words))
        or _OTHER_UNIT.fullmatch(channel.unit.lower())
    ):
        return Placement(ChannelKind.OTHER)
    names = _names(words)

    if any(map(_EYE_WORD.fullmatch, names)):
        return _eye(names)
    if sites := _scalp_sites(names):
        pooled = "+".join(filter(_POOLED.fullmatch, names))
        return Placement(ChannelKind.SCALP, sites[0], "+".join(sites[1:]), pooled)
    if names and _EAR.fullmatch(names[0]):
        return Placement(ChannelKind.EAR, names[0], "+".join(filter(_EAR.fullmatch, names[1:])))
    if any(map(_EAR_WORD.fullmatch, names)):
        sides = [side for name in names for side in re.findall("^[lr]|(?<=ear)[lr]", name)]
        return Placement(ChannelKind.EAR, *sides[:2]) if sides else Placement(ChannelKind.EEG)
    if any(map(_EEG_WORD.fullmatch, words)) and "ref" not in words[:1]:
        return Placement(ChannelKind.EEG)
    return Placement(
        ChannelKind.NUMBERED if _NUMBERED.fullmatch("".join(names)) else ChannelKind.UNKNOWN
    )


def _words(label: str) -> list[str]:
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", label))  # accents
    return re.findall(r"[^\W_]+", plain.lower())


def _names(words: list[str]) -> list[str]:
    return [name for word in words if word not in _FILLERS and (name := word.removeprefix("eeg"))]


def _scalp_sites(names: list[str]) -> list[str]:
    if len(names) == 2 and any(map(_SCALP.fullmatch, names)):
        names = [f"o{name[1]}" if name in _ZERO_FOR_O else name for name in names]
    matches = filter(None, map(_SCALP.fullmatch, names))
    return [_MASTOIDS.get(site, site) for match in matches for site in match.groups() if site]


def _eye(names: list[str]) -> Placement:
    # Split "LEOG", "EOG1" or "E1M2" into the side, and the reference if there is one.
    parts = [part for name in names for part in re.split("eog|eye|([am][12])$", name) if part]
    sides = [side for part in parts for side, word in _EYE_SIDES.items() if word.fullmatch(part)]
    if "vertical" in sides or (not sides and any(map(_ABOVE_OR_BELOW.fullmatch, parts))):
        return Placement(ChannelKind.EYE, "vertical")
    if {"left", "right"} <= set(sides):
        return Placement(ChannelKind.EYE, "horizontal")
    # "HEOG left" is one electrode, so a side counts before a direction.
    site = next((side for side in sides if side != "horizontal"), sides[0] if sides else "")
    return Placement(ChannelKind.EYE, site, "+".join(_scalp_sites(parts)))

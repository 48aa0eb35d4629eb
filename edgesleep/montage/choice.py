"""Choose a montage from channel labels, where the user has not.

The shipped model learned from Fpz-Cz and a horizontal EOG, so the nearest thing to each wins.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

from edgesleep.dsp.conditioning import MAX_RATE_HZ, MIN_RATE_HZ
from edgesleep.errors import EdgesleepError
from edgesleep.montage.derivations import Derivation, Montage, parse_derivation
from edgesleep.montage.labels import ChannelKind, Placement, placements_of
from edgesleep.signals import Channel

# Best first. Within a line, a channel that the source holds beats one that must be derived.
_SCALP_PAIRS = (
    "fpz-cz",
    "c4-m1 c3-m2 f4-m1 f3-m2",
    "cz-m1 cz-m2 fz-m1 fz-m2 fpz-m1 fpz-m2 fp2-m1 fp1-m2 c4-m2 c3-m1 f4-m2 f3-m1",
    "fp2-cz fp1-cz fz-cz f4-cz f3-cz fp2-c4 fp1-c3",
    "af7-tp10 af8-tp9 af7-m2 af8-m1 f8-m1 f7-m2 c4-tp9 c3-tp10 c4-cz c3-cz o2-m1 o1-m2",
)
_SCALP_REGIONS = ("c", "f", "a", "p", "t", "o", "m")  # by a site's first letter, best first
# Caps that count their electrodes, known by a label that is no site: EGI's E1 is no eye, and
# BioSemi's A1 and C4 are neither a mastoid nor central.
_COUNTED_CAPS = {"E10": r"E\d+", "A10": r"A\d+", "C32": r"[B-H]\d+"}
# Each spare is checked all night, which takes time. Of numbered inputs, any may be the wired one.
_MAX_SPARES, _MAX_NUMBERED_SPARES = 3, 7


@dataclass(frozen=True)
class _Candidate:
    index: int
    rate_hz: float
    at: Placement


def choose_montage(
    channels: Sequence[Channel], eeg: str | None, eog: str | None, *, source: str
) -> Montage:
    """Follow the specs that are given and choose the rest. An `eog` of "none" means no EOG."""
    if eeg is None:
        eeg_derivation = _choose_eeg(channels, source)
    else:
        eeg_derivation = parse_derivation(eeg, channels, option="--eeg", source=source)
    if eog is None:
        eog_derivation = next(
            _eog_choices(_of_kind(_fit_for("EOG", channels), ChannelKind.EYE)), None
        )
    elif eog.casefold() == "none":
        eog_derivation = None
    else:
        eog_derivation = parse_derivation(eog, channels, option="--eog", source=source)
    return add_spares(Montage(eeg_derivation, eog_derivation, falls_back=eeg is None), channels)


def add_spares(chosen: Montage, channels: Sequence[Channel]) -> Montage:
    """Add the next best EEGs. Each brings a new electrode, or does without a shared one."""
    named = _names_its_eeg(_candidates(channels))
    eyes = set(chosen.eog.electrodes if chosen.eog else ()) - set(chosen.eeg.electrodes)
    taken = [set(chosen.eeg.electrodes)]
    spares: list[Derivation] = []
    for derivation in _eeg_choices(_fit_for("EEG", channels), named):
        electrodes = set(derivation.electrodes)
        adds = electrodes - set.union(*taken) or set.intersection(*taken) - electrodes
        if adds and not electrodes & eyes and channels[min(electrodes)].rate_hz <= MAX_RATE_HZ:
            taken.append(electrodes)
            spares.append(derivation)
        if len(spares) == (_MAX_SPARES if named else _MAX_NUMBERED_SPARES):
            break
    return replace(chosen, spares=tuple(spares))


def _choose_eeg(channels: Sequence[Channel], source: str) -> Derivation:
    everything = _candidates(channels)
    if len(everything) == 1 and everything[0].at.kind is ChannelKind.UNKNOWN:
        return Derivation((0,))
    # An EEG that is too slow, or flat, is still chosen last, so that the user hears what is wrong.
    for candidates in (_fit_for("EEG", channels), everything):
        if derivation := next(_eeg_choices(candidates, _names_its_eeg(everything)), None):
            return derivation
    labels = ", ".join(f'"{channel.label}"' for channel in channels[:8])
    more = f" and {len(channels) - 8} more" if len(channels) > 8 else ""
    raise EdgesleepError(
        f"No channel of {source} looks like EEG. It has {labels or 'none'}{more}.\n"
        "Choose with --eeg: a label, an index from 0, or a derivation such as A-B."
    )


def _candidates(channels: Sequence[Channel]) -> list[_Candidate]:
    placements = placements_of(channels)
    names = [re.sub(r"^(EEG |\d-)", "", channel.label.upper()) for channel in channels]
    for telltale in _COUNTED_CAPS.keys() & names:
        placements = [
            Placement(ChannelKind.NUMBERED)
            if re.fullmatch(_COUNTED_CAPS[telltale], name)
            else placement
            for name, placement in zip(names, placements, strict=True)
        ]
    return [_Candidate(i, channels[i].rate_hz, at) for i, at in enumerate(placements)]


def _fit_for(role: str, channels: Sequence[Channel]) -> list[_Candidate]:
    fast = [c for c in _candidates(channels) if c.rate_hz >= MIN_RATE_HZ[role]]
    return [candidate for candidate in fast if not channels[candidate.index].flat]


def _of_kind(candidates: Sequence[_Candidate], kind: ChannelKind) -> list[_Candidate]:
    return [candidate for candidate in candidates if candidate.at.kind is kind]


def _names_its_eeg(candidates: Sequence[_Candidate]) -> bool:
    """If it does, its numbered channels are something else, such as the chin's "1" and "2"."""
    return any(
        c.at.kind in (ChannelKind.SCALP, ChannelKind.EAR, ChannelKind.EEG) for c in candidates
    )


def _eeg_choices(candidates: Sequence[_Candidate], named: bool) -> Iterator[Derivation]:
    scalp = _of_kind(candidates, ChannelKind.SCALP)
    for line in _SCALP_PAIRS:
        pairs = [pair.split("-") for pair in line.split()]
        for sites in pairs:
            yield from _alone([c for c in scalp if {c.at.site, c.at.reference} == set(sites)])
        for sites in pairs:
            plus, minus = ([c for c in scalp if c.at.site == site] for site in sites)
            yield from _differences(plus, minus, same_reference=True)

    scalp.sort(key=lambda c: _SCALP_REGIONS.index(c.at.site[0]))
    mastoids = [c for c in scalp if c.at.site.startswith("m")]
    scalp = [c for c in scalp if c not in mastoids]
    yield from _alone([c for c in scalp if c.at.reference])
    yield from _differences(scalp, mastoids, same_reference=True)
    yield from _ear_choices(_of_kind(candidates, ChannelKind.EAR))
    # Where no mastoid is listed, it was usually the amplifier's reference.
    yield from _alone([*scalp, *_of_kind(candidates, ChannelKind.EEG)])
    yield from _differences(mastoids, mastoids, same_reference=True)
    yield from _alone(mastoids if named else _of_kind(candidates, ChannelKind.NUMBERED))


def _ear_choices(ears: Sequence[_Candidate]) -> Iterator[Derivation]:
    """From one ear to the other if possible: that signal is several times the larger."""

    def side(prefix: str) -> list[_Candidate]:
        return [c for c in ears if c.at.site.startswith(prefix) and not c.at.reference]

    for left, right in ((side("l"), side("r")), (side("el"), side("er"))):
        if left and right and len({c.rate_hz for c in left + right}) == 1:
            yield Derivation(tuple(c.index for c in left), tuple(c.index for c in right))
    yield from _alone([c for c in ears if c.at.reference])
    yield from _differences(ears, ears[::-1], same_reference=True)
    yield from _alone(ears)


def _eog_choices(eyes: Sequence[_Candidate]) -> Iterator[Derivation]:
    def at(site: str) -> list[_Candidate]:
        return [candidate for candidate in eyes if candidate.at.site == site]

    yield from _alone(at("horizontal"))
    yield from _differences(at("left"), at("right"), same_reference=True)
    yield from _differences(at("left"), at("right"), same_reference=False)
    # A vertical one would mislead the model.
    yield from _alone([*at("left"), *at("right"), *at("")])


def _alone(candidates: Sequence[_Candidate]) -> Iterator[Derivation]:
    return (Derivation((candidate.index,)) for candidate in candidates)


def _differences(
    plus: Sequence[_Candidate], minus: Sequence[_Candidate], *, same_reference: bool
) -> Iterator[Derivation]:
    for a, b in product(plus, minus):
        comparable = a.rate_hz == b.rate_hz and a.at.site != b.at.site
        cancels = (a.at.reference, a.at.pooled) == (b.at.reference, b.at.pooled)
        if comparable and (cancels or not same_reference):
            yield Derivation((a.index,), (b.index,))

"""Scorings in JSON and XML, laid out as tables."""

import io
import json
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from edgesleep.errors import EdgesleepError
from edgesleep.scorings.cells import key_of, number
from edgesleep.scorings.headings import Role, role_of
from edgesleep.scorings.scoring import NoStages
from edgesleep.scorings.stage_names import names_a_stage
from edgesleep.scorings.table import (
    MAX_COLUMNS,
    MAX_NESTING,
    MAX_ROWS,
    Row,
    Table,
    over_limit,
)
from edgesleep.stages import STAGES

_DREEM_CODES = {"-1", "0", "1", "2", "3", "4"}


def parse_json(text: str, name: str) -> Any:
    """A JSON document whose numbers stay text, as in any other table."""
    too_deep = over_limit(name, MAX_NESTING, "levels of nesting")
    try:
        document = json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except RecursionError:
        raise too_deep from None
    except json.JSONDecodeError as error:
        raise EdgesleepError(
            f"{name}, line {error.lineno}: this is not valid JSON ({error.msg}). Export it again."
        ) from None
    level = [document]
    for _ in range(MAX_NESTING + 1):
        level = [child for node in level for child in _children(node)]
    if level:
        raise too_deep
    return document


def json_table(text: str, name: str) -> Table:
    """A list of stages (Dreem) or of epochs (ScoringHero), bare or in an object (YASA)."""
    document, preamble = _as_lists(parse_json(text, name)), ""
    if isinstance(document, dict):
        preamble = "\n".join(f"{k}: {v}" for k, v in document.items() if isinstance(v, str))
        lists = {key: value for key, value in document.items() if isinstance(value, list) and value}
        if len(document) > 3:  # among other results, the five names in order are only a key
            lists = {key: value for key, value in lists.items() if value != list(STAGES)}
        columns = {key: value for key, value in lists.items() if not _children(value[0])}
        if any(role_of(key) in (Role.STAGE, Role.EVENT) for key in columns):
            length = max(map(len, columns.values()))
            columns = {key: value for key, value in columns.items() if len(value) == length}
            return _table(name, list(columns), zip(*columns.values(), strict=True), preamble)
        document = max(lists.values(), key=len, default=[])
    items = document if isinstance(document, list) else []
    if items and isinstance(items[0], list) and items[0] and isinstance(items[0][0], dict):
        items = items[0]  # ScoringHero's second list holds other events

    if items and all(isinstance(item, dict) for item in items):
        return _table_of_records(name, items, preamble)
    if items and all(isinstance(item, list) for item in items):
        return _table(name, [], items, preamble)
    codes = {key_of(cell) for cell in set(map(_cell, items)) if cell}
    coding = "dreem" if "0" in codes and codes <= _DREEM_CODES else None
    return _table(name, ["stage"], ([item] for item in items), preamble, coding)


def _as_lists(document: Any) -> Any:
    """pandas writes a list as an object with the keys "0", "1" and so on, or names its columns."""

    def as_list(node: Any) -> Any:
        counts = isinstance(node, dict) and all(key == str(at) for at, key in enumerate(node))
        return list(node.values()) if counts else node

    if not isinstance(document := as_list(document), dict):
        return document
    if {"columns", "data"} <= document.keys():
        header = [_cell(heading) for heading in _children(document["columns"])]
        return [dict(zip(header, _children(r), strict=False)) for r in _children(document["data"])]
    return {key: as_list(value) for key, value in document.items()}


def xml_table(text: str, name: str) -> Table:
    """Profusion's or Alice's list of stages, or else any elements with a stage in a field."""
    root = _parse_xml(text, name)
    preamble = f"Epoch length: {root.findtext('.//epochlength', '')}"
    if stages := root.findall(".//sleepstages/sleepstage"):
        return _table(name, ["stage"], ([stage.text] for stage in stages), preamble, "profusion")
    for staging, scorer in (("userstaging", ""), ("machinestaging", "scorer: automatic staging")):
        lists = (listed.findall("stage") for listed in root.findall(f".//{staging}/*"))
        if stages := next((found for found in lists if len(found) > 1), []):
            end_s = sum(number(e.text or "") or 0 for e in root.findall(".//session/duration"))
            starts = [stage.get("Start") for stage in stages]
            ends = [*starts[1:], str(end_s or "")]
            rows = zip((stage.get("Type") for stage in stages), starts, ends, strict=True)
            return _table(name, ["stage", "start", "end"], rows, scorer)
    tags = Counter(e.tag for e in root.iter() if any(map(names_a_stage, _fields(e).values())))
    if not tags:
        raise NoStages(f"{name} is XML, but names no sleep stages. Export them as text or CSV.")
    return _table_of_records(name, [*map(_fields, root.iter(tags.most_common(1)[0][0]))], preamble)


def _fields(element: Element) -> dict[str, str]:
    return {**element.attrib, **{child.tag: (child.text or "").strip() for child in element}}


def _table_of_records(name: str, records: Sequence[dict[str, Any]], preamble: str) -> Table:
    header = list(dict.fromkeys(key for record in records for key in record))
    if len(header) > MAX_COLUMNS:
        raise over_limit(name, MAX_COLUMNS, "columns")
    return _table(name, header, ([item.get(key) for key in header] for item in records), preamble)


def _parse_xml(text: str, name: str) -> Element:
    """The root element, with tags in lower case and without their namespace."""
    depth = 0
    try:
        for count, (event, element) in enumerate(iterparse(io.StringIO(text), ("start", "end"))):
            depth += 1 if event == "start" else -1
            if depth > MAX_NESTING:
                raise over_limit(name, MAX_NESTING, "levels of nesting")
            if count > 2 * MAX_ROWS:
                raise over_limit(name, MAX_ROWS, "elements")
            element.tag = element.tag.rpartition("}")[2].casefold()
    except DefusedXmlException:
        raise EdgesleepError(
            f"{name} declares XML entities, which are never expanded. Export it without them."
        ) from None
    except ParseError as error:
        raise EdgesleepError(f"{name} is not valid XML ({error}). Export it again.") from None
    return element


def _table(name: str, header: Sequence[str], items: Iterable[Sequence[Any]], *about: Any) -> Table:
    """`about` is the preamble, and the coding if the format fixes it."""
    rows = (Row(at, tuple(map(_cell, item)), "item") for at, item in enumerate(items, 1))
    return Table(name, tuple(map(str.strip, header)), tuple(islice(rows, MAX_ROWS + 1)), *about)


def _cell(value: Any) -> str:
    return value.strip() if isinstance(value, str) else ""


def _children(node: Any) -> list[Any]:
    return list(node.values()) if isinstance(node, dict) else node if isinstance(node, list) else []

"""Ranked lists: each row's partners by name, best first, from a table or from JSON."""

import json
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import checks
from ..storage import naming
from . import headers as h
from .cells import file_bytes
from .decoding import decode
from .options import ReadOptions, Source
from .outsiders import choose_columns
from .sheet import Sheet
from .table import Table, read_edge
from .values import is_missing, is_word, loose_number, name_key

# A partner's name, its rank and its place in the source.
Entry = tuple[str, int, str]


def _table(source: str, owners: dict[str, str], lists: Iterable[list[Entry]], side: int) -> Table:
    partners: dict[str, str] = {}
    ranks: list[dict[str, int]] = []
    for entries in lists:
        ranks.append({})
        for name, rank, place in entries:
            if name in ranks[-1]:
                raise ValueError(f"{place}: {name!r} is repeated in this ranked list")
            ranks[-1][name] = rank
            partners.setdefault(name, place)
    with naming(source):
        values = np.empty(checks.size(len(owners), len(partners)))
    for row, own in zip(values, ranks, strict=True):
        row[:] = [own.get(name, np.nan) for name in partners]
    places = list(owners.values())
    used = f"ranked lists of {('arms', 'players')[side]}, one for each {('player', 'arm')[side]}"
    table = Table(
        source,
        values,
        owners,
        partners,
        True,
        used,
        lambda i, _: places[i],
        oriented=True,
        partial=(False, True),
    )
    return table.transposed() if side else table


def _positions(sheet: Sheet) -> list[int | None]:
    return [h.list_position(header) for header in sheet.cells[0]]


def holds_lists(sheet: Sheet) -> bool:
    start = 1 + (sheet.is_frame and not sheet.has_index)
    choices = [n for n, position in enumerate(_positions(sheet)) if position is not None]
    if not choices:
        cells = [cell for row in sheet.cells[1:50] for cell in row[start:] if cell != ""]
        return bool(cells) and all(map(is_word, cells))
    # Arms may be called "Choice 1" too, but their means would not be distinct whole numbers.
    rows = [[cells[n] for n in choices if cells[n] != ""] for cells in sheet.cells[1:50]]
    whole = all((loose_number(cell) or 0.0).is_integer() for row in rows for cell in row)
    distinct = all(len(set(row)) == len(row) for row in rows)
    return (whole and distinct) or any(is_word(cell) for row in rows for cell in row)


def _has_header(sheet: Sheet, options: ReadOptions) -> bool:
    first = sheet.cells[0]
    if options.labels or sheet.is_frame:
        return sheet.is_frame or options.labels in ("both", "columns")
    if first[0] == "" or h.side_named(first[0]) is not None or h.is_only(first[0], h.ID_WORDS):
        return True
    below = {
        part.strip()
        for cells in sheet.cells[1:]
        for c in cells[1:]
        for part in (str(c), *re.split("[;>,|]", str(c)))
    }
    mentioned = [
        part.strip() for cell in first[1:] for part in re.split("[;>,|]", str(cell)) if part
    ]
    if any(_positions(sheet)) or len(sheet.cells) == 1 or not below.isdisjoint(mentioned):
        return any(_positions(sheet))
    raise ValueError(
        f"{sheet.where(0, 0)}: it is ambiguous whether the first row of these ranked lists is a "
        "header; set labels to both or rows"
    )


def list_table(sheet: Sheet, side: int, options: ReadOptions) -> Table:
    top = int(_has_header(sheet, options))
    if top:
        sheet = choose_columns(sheet, options, lists=True)
    order, positions = list(range(1, sheet.width)), _positions(sheet)
    if top and None not in positions[1:]:
        order.sort(key=lambda column: positions[column] or 0)

    def entries(row: int) -> list[Entry]:
        filled = [column for column in order if not is_missing(sheet.cells[row][column])]
        names = [(sheet.label(row, c), sheet.where(row, c)) for c in filled]
        if sheet.width == 2 and names:  # the whole list in one cell
            mark = next((mark for mark in ";>|," if mark in names[0][0]), "\0")
            names = [
                (name_key(part), names[0][1]) for part in names[0][0].split(mark) if part.strip()
            ]
        return [(name, rank, place) for rank, (name, place) in enumerate(names, 1)]

    rows = range(top, len(sheet.cells))
    return _table(
        sheet.source, read_edge(sheet, [(row, 0) for row in rows]), map(entries, rows), side
    )


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if name_key(key) in found:
            raise ValueError(f"the key {key!r} is repeated")
        found[name_key(key)] = value
    return found


def is_json(source: Source) -> bool:
    return str(source).lower().endswith(".json") and not hasattr(source, "columns")


def _json_entries(choices: Any, place: str) -> list[Entry]:
    if not isinstance(choices, list):
        raise ValueError(f"{place}: a ranked list is an array of names, best first")
    entries = []
    for rank, tier in enumerate(choices, 1):
        for name in tier if isinstance(tier, list) else [tier]:
            if isinstance(name, bool) or not isinstance(name, str | int | float):
                raise ValueError(f"{place}, entry {rank}: {name!r:.40} is not a name")
            entries.append((name_key(name), rank, f"{place}, entry {rank}"))
    return entries


def json_table(path: Source, side: int, options: ReadOptions, alone: bool = False) -> Table:
    """`{"name": [partners]}`, where an inner array is a tie; or one such object for each side."""
    text = decode(file_bytes(path), options.encoding, path)
    with naming(path):
        document = json.loads(text, object_pairs_hook=_distinct)
        if isinstance(document, dict) and document.get("format") == "matching-gym/market":
            raise ValueError("this is a saved market; open it with Market.load or --market")
        if not isinstance(document, dict) or not document:
            raise ValueError('ranked lists in JSON are an object, such as {"P": ["X", "Y"]}')
        parts = {
            n: part
            for key, part in document.items()
            for n in (0, 1)
            if isinstance(part, dict) and h.says(key, h.SIDE_WORDS[n])
        }
        if (parts or alone) and side not in parts:
            raise ValueError('one file for both sides needs the keys "players" and "arms"')
    lists = parts.get(side, document)
    owners = {name: f"{path}, key {name!r}" for name in lists}
    return _table(str(path), owners, (_json_entries(lists[n], owners[n]) for n in lists), side)

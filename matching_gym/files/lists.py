"""Ranked lists: each row's partners by name, best first, from a table or from JSON."""

import dataclasses
import json
import re
import warnings
from typing import Any

import numpy as np

from .. import checks
from ..storage import naming
from . import headers as h
from .cells import file_bytes
from .decoding import decode
from .known import Known
from .options import ReadOptions, Source
from .outsiders import choose_columns
from .sheet import Sheet
from .table import Table, read_edge
from .values import Cell, is_missing, is_word, loose_number, name_key

# A partner's name, its rank and its place in the source.
Entry = tuple[str, int, str]
Owners = dict[str, str]  # whose the lists are, each with its place
_DETAILS = h.ID_WORDS | h.TIME_WORDS | h.NOTE_WORDS
_EITHER = re.compile(r"\[\d+]|rank\w*\W*\d", re.I)  # the first choice, or the rank of partner 1


def _table(source: str, owners: Owners, lists: list[list[Entry]], side: int, known: Known) -> Table:
    # Spellings that differ in case are one name, unless the other table has them both.
    names = reversed(dict.fromkeys(name for entries in lists for name, _, _ in entries))
    usual = {name.casefold(): name for name in sorted(names, key=known.exact.__contains__)}
    partners, ranks, repeats = dict[str, str](), list[dict[str, int]](), []
    for entries in lists:
        ranks.append({})
        for name, rank, place in entries:
            name = name if name in known.exact else usual[name.casefold()]
            if name in ranks[-1]:
                repeats.append(f"{place}: {name!r} is repeated in this ranked list")
            ranks[-1].setdefault(name, rank)
            partners.setdefault(name, place)
    if repeats:
        more = f", as do {len(repeats) - 1} more repeats" * (len(repeats) > 1)
        warnings.warn(f"{repeats[0]}, and counts where it first stands{more}", stacklevel=2)
    with naming(source):
        values = np.empty(checks.size(len(owners), len(partners)))
    for row, own in zip(values, ranks, strict=True):
        row[:] = [own.get(name, np.nan) for name in partners]
    places = list(owners.values())
    table = Table(source, values, owners, partners, "names as keys", lambda i, _: places[i], True)
    table = dataclasses.replace(table, oriented=True, partial=(False, True))
    return table.transposed() if side else table


def holds_lists(sheet: Sheet, known: Known, by_words: bool) -> bool:
    """With `by_words`, lists of numbered partners do not count."""
    start, header = 1 + (sheet.is_frame and not sheet.has_index), sheet.cells[0]
    rows = [[c if _is_entry(c) else "" for c in cells] for cells in sheet.cells[1:50]]
    if choices := [n for n, cell in enumerate(header) if h.list_position(cell)]:
        lists = [[row[n] for n in choices if row[n]] for row in rows]
        # Arms may be called "Choice 1" too, but their means would not be distinct whole numbers.
        whole = all((loose_number(cell) or 0.0).is_integer() for own in lists for cell in own)
        are_ids = whole and all(len(set(own)) == len(own) for own in lists) and not by_words
        are_ids &= len(choices) >= min(2, sheet.width - start)
        has_names = any(is_word(cell) for own in lists for cell in own)
        if are_ids and not has_names and _EITHER.search(str(header[choices[0]])):
            warnings.warn(
                f"{sheet.source}: the cells may be partners or ranks, and are taken as partners; "
                "settle it with values= or --values, as lists or ranks",
                stacklevel=2,
            )
        return are_ids or has_names
    columns = {n: [row[n] for row in rows if row[n]] for n in range(start, sheet.width)}
    if all(is_word(cell) for own in columns.values() for cell in own):
        return any(columns.values())
    rated = (header[n] for n, own in columns.items() if own and not any(map(is_word, own)))
    packed = (c for c in columns.values() if any(known.split(w)[1:] for w in filter(is_word, c)))
    partners = (h.bracketed(str(cell)) for cell in rated if not h.is_only(cell, _DETAILS))
    return any(map(known.fills, packed)) and not known.count(partners)


def _is_entry(cell: Cell) -> bool:
    return cell not in ("0", 0) and not is_missing(cell)


def _has_header(sheet: Sheet, options: ReadOptions, known: Known) -> bool:
    first = sheet.cells[0]
    if options.labels or sheet.is_frame:
        return sheet.is_frame or options.labels in ("both", "columns")
    if first[0] == "" or h.side_named(first[0]) is not None or h.is_only(first[0], _DETAILS):
        return True
    entries = [name for cell in first[1:] for name in known.split(cell)]
    below = Known(
        n for c in {c for row in sheet.cells[1:] for c in row[1:]} for n in known.split(c)
    )
    is_data = below.count(entries) or (first[0] in known and known.count(entries))
    return any(map(h.list_position, first)) or not is_data


def _choices(sheet: Sheet, others: list[int], _: ReadOptions, known: Known) -> list[int]:
    """The columns whose headers give their places; or else those that hold partners."""
    header = sheet.cells[0]
    asked = [n for n in others if not h.is_only(header[n], _DETAILS)]
    places = {n: place for n in others if (place := h.list_position(header[n]))}
    filled = [n for n in places or asked if known.fills(sheet.body(n))]
    if places:  # "Why is it your first choice?" shares its place with the choice itself
        chosen = [n for n in places if n in filled or places[n] not in map(places.get, filled)]
        is_sure = len(set(map(places.get, chosen))) == len(chosen)
    else:
        shapes = {n: re.sub(r"\d+", "", str(header[n])) for n in others}
        chosen = [n for n in asked if shapes[n] in ("", *map(shapes.get, filled or asked))]
        worded = [n for n in chosen if h.says(header[n], h.LIST_WORDS)]  # as "Top choice" is
        chosen = chosen[chosen.index(worded[0]) :] if worded[1:] else chosen
        is_sure = len({shapes[n] for n in chosen} - {""}) <= 1
    rest = [n for n in asked if n not in chosen and known.count(sheet.body(n))]
    if rest or not is_sure:
        taken, left = (", ".join(map(sheet.column_name, own)) for own in (chosen, rest))
        warnings.warn(
            f"{sheet.source}: took the choices from {taken}{f', and not {left}' * bool(rest)}; if "
            "that is wrong, name them in order with columns= or --columns",
            stacklevel=2,
        )
    return chosen


def list_table(sheet: Sheet, side: int, options: ReadOptions, known: Known) -> Table:
    top = int(_has_header(sheet, options, known))
    if top:
        sheet = choose_columns(sheet, side, options, known, _choices)
    order, positions = list(range(1, sheet.width)), list(map(h.list_position, sheet.cells[0]))
    if top and None not in positions[1:]:
        order.sort(key=lambda column: positions[column] or 0)

    def entries(row: int) -> list[Entry]:
        filled = [column for column in order if not is_missing(sheet.cells[row][column])]
        names = [(sheet.label(row, c), sheet.where(row, c)) for c in filled]
        if names and (sheet.width == 2 or names[0][0][0] + names[-1][0][-1] == "[]"):
            whole = ",".join(name for name, _ in names)  # in one cell, or in unquoted brackets
            names = [(name, names[0][1]) for name in known.split(whole)]
        return [(name, rank, place) for rank, (name, place) in enumerate(names, 1)]

    rows, mark = range(top, len(sheet.cells)), options.unranked
    lists = list(map(entries, rows))
    # A single 0 may be a name, which the other table will show.
    if mark is None and any([name for name, _, _ in own].count("0") > 1 for own in lists):
        mark = 0
    columns = checks.listing((sheet.column_name(n, bool(top)) for n in order), 8)
    used = f"names from {sheet.column_name(0, bool(top))}, and choices from {columns}"
    if mark not in (None, "none") and (key := name_key(mark)) in {e[0] for o in lists for e in o}:
        lists = [[entry for entry in own if entry[0] != key] for own in lists]
        used += f", where {mark:g} is an empty place"
    owners = read_edge(sheet, [(row, 0) for row in rows]).items()
    table = _table(
        sheet.source,
        {n if n in known.exact else n.rstrip(":"): at for n, at in owners},
        lists,
        side,
        known,
    )
    return dataclasses.replace(table, used=sheet.with_rest(used))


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
        objects = {key: part for key, part in document.items() if isinstance(part, dict)}
        parts = {n: objects[key] for key in objects for n in (0, 1) if h.says(key, h.SIDE_WORDS[n])}
        if (parts or alone) and side not in parts:
            raise ValueError('one file for both sides needs the keys "players" and "arms"')
    lists = parts.get(side, document)
    owners = {name: f"{path}, key {name!r}" for name in lists}
    entries = [_json_entries(lists[name], owners[name]) for name in lists]
    own = Known(name for own in entries for name, _, _ in own)
    return _table(str(path), owners, entries, side, own)

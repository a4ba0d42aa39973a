"""Ranked lists: each row's partners by name, best first, from a table or from JSON."""

import dataclasses
import itertools
import json
import re
from typing import Any

import numpy as np

from .. import checks
from ..errors import TableError
from ..storage import naming
from . import headers
from .cells import file_bytes
from .first_rows import with_header
from .headers import bracketed, heads_details, is_total, list_position, says
from .known import Known
from .options import LABELS, ReadOptions, Source
from .outsiders import beside, name_column, names_first, warn_of_outsiders
from .sheet import WORDS_FOR_NUMBERS, LayoutError, Sheet, checked_shape, warn
from .table import Table, read_edge
from .text import decode
from .values import SAMPLED_ROWS, Cell, is_missing, is_number, is_word, loose_number, name_key

# A partner's name, its rank and its place in the source.
Entry = tuple[str, int, str]
Owners = dict[str, str]  # whose the lists are, each with its place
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
        warn(f"{repeats[0]}, and counts where it first stands{more}")
    values = np.empty(checked_shape(source, len(owners), len(partners)))
    for row, own in zip(values, ranks, strict=True):
        row[:] = [own.get(name, np.nan) for name in partners]
    places = list(owners.values())
    table = Table(source, values, owners, partners, "names as keys", lambda i, _: places[i], True)
    table = dataclasses.replace(table, oriented=True, partial=(False, True), ordinal=True)
    return table.transposed() if side else table


def holds_lists(sheet: Sheet, options: ReadOptions, known: Known, by_words: bool) -> bool:
    """With `by_words`, lists of numbered partners do not count."""
    start, header = sheet.start + 1, sheet.cells[0]
    rows = [[c if _is_entry(c) else "" for c in cells] for cells in sheet.cells[1:SAMPLED_ROWS]]
    if choices := [n for n, cell in enumerate(header) if list_position(cell)]:
        lists = [[row[n] for n in choices if row[n]] for row in rows]
        # Arms may be called "Choice 1" too, but their means would not be distinct whole numbers.
        whole = all((loose_number(cell) or 0.0).is_integer() for own in lists for cell in own)
        are_ids = whole and all(len(set(own)) == len(own) for own in lists) and not by_words
        are_ids &= len(choices) >= min(2, sheet.width - start)
        has_names = any(is_word(cell) for own in lists for cell in own)
        if are_ids and not has_names and _EITHER.search(str(header[choices[0]])):
            warn(
                f"{sheet.source}: the cells may be partners or ranks, and are taken as partners; "
                "settle it with values= or --values, as lists or ranks"
            )
        return are_ids or has_names
    columns = {n: [row[n] for row in rows if row[n]] for n in range(start, sheet.width)}
    if all(is_word(cell) for own in columns.values() for cell in own):
        return any(columns.values())
    names = [n for given in options.each("name_column")[:1] if given for n in sheet.lookup(given)]
    worded = [n for n, own in columns.items() if any(map(is_word, own)) and n not in names]
    choices = [n for n in worded if not heads_details(header[n]) and known.fills(columns[n])]
    rated = [header[n] for n, own in columns.items() if own and n not in worded]
    below = {cell for n in choices for cell in columns[n]} | known.participants
    if any(header[n] in below for n in choices):  # so there is no header, and a number names nobody
        rated = list(filter(is_word, rated))
    partners = (bracketed(str(cell)) for cell in rated if not heads_details(cell))
    return bool(choices) and not known.count(partners)


def _is_entry(cell: Cell) -> bool:
    return cell not in ("0", 0) and not is_missing(cell)


def _holds_partners(sheet: Sheet, column: int, choices: list[int], known: Known) -> bool:
    header, cells = sheet.cells[0][column], list(filter(_is_entry, sheet.body(column)))
    if not heads_details(header):
        return bool(known.count(cells))
    # A header like "last year" may have partners too, but the other table also knows dates and ids.
    chosen = {cell for n in choices for cell in sheet.body(n)}
    return not says(header, headers.ID_WORDS) and Known(known.participants | chosen).fills(cells)


def _choices(sheet: Sheet, others: list[int], known: Known) -> list[int]:
    """The columns whose headers give their places; or else those that hold partners."""
    header = sheet.cells[0]
    asked = [n for n in others if not heads_details(header[n])]
    stated = {n: place for n in others if (place := list_position(header[n]))}
    filled = [n for n in asked if known.fills(sheet.body(n))]
    if stated:  # "Why is it your first choice?" shares its place with the choice itself
        # Partners between the first and the third choice are the second, however that is spelt.
        between = [n for n in filled if stated.get(n + 1, 0) - 2 == stated.get(n - 1)]
        places = {n: stated[n - 1] + 1 for n in between} | stated
        chosen = [n for n in places if n in filled or places[n] not in map(places.get, filled)]
        chosen.sort(key=places.__getitem__)
        is_sure = places == stated and len(set(map(places.get, chosen))) == len(chosen)
    else:
        shapes = {n: re.sub(r"\d+", "", name_key(header[n])) for n in others}
        chosen = [n for n in asked if shapes[n] in ("", *map(shapes.get, filled or asked))]
        worded = [n for n in chosen if says(header[n], headers.LIST_WORDS)]  # as "Top choice" is
        chosen = chosen[chosen.index(worded[0]) :] if worded[1:] else chosen
        numbers = [loose_number(header[n]) or 0.0 for n in chosen if is_number(header[n])]
        is_sure = len({shapes[n] for n in chosen} - {""}) <= 1 and numbers == sorted(numbers)
        is_sure |= not filled and _rates_partners(sheet, known)  # which is refused later
    rest = [n for n in others if n not in chosen and _holds_partners(sheet, n, chosen, known)]
    if rest or not is_sure:
        taken, left = (", ".join(map(sheet.column_name, own)) for own in (chosen, rest))
        warn(
            f"{sheet.source}: took the choices from {taken}{f', and not {left}' * bool(rest)}; if "
            "that is wrong, name them in order with columns= or --columns"
        )
    return chosen


def _rates_partners(sheet: Sheet, known: Known) -> bool:
    top = [bracketed(str(cell)) for cell in sheet.cells[0][1:] if is_word(cell)]
    return 2 * known.count(top) > len(top) and not any(map(list_position, top))


def _unheaded_choices(sheet: Sheet, others: list[int], known: Known) -> list[int]:
    """All but the numbers, such as seats or a grade, that stand before partners who have names."""

    def is_detail(column: int) -> bool:
        cells = sheet.body(column)
        return all(map(is_number, cells)) and not set(map(name_key, cells)) <= known.participants

    rest = list(itertools.dropwhile(is_detail, others))
    return rest if rest and any(map(is_word, sheet.body(rest[0]))) else others


def _without_notes(sheet: Sheet, is_headed: bool, known: Known) -> Sheet:
    """Beyond a workbook's header, or behind an empty column, words that name nobody are notes."""
    if sheet.delimiter or sheet.is_frame or not known.exact:
        return sheet
    header, numbers, notes = sheet.cells[0], sheet.column_numbers, list[int]()
    for n in itertools.takewhile(lambda n: header[n] == "", reversed(range(1, sheet.width))):
        cells, is_beside = sheet.body(n), is_headed or numbers[n] > numbers[n - 1] + 1
        names_nobody = not (known.count(cells) or known.fills(cells))
        if is_beside and any(map(is_word, cells)) and names_nobody:
            notes.append(n)
    return sheet.without_notes(notes[::-1])


def list_sheet(sheet: Sheet, side: int, options: ReadOptions, known: Known) -> Sheet:
    """A header, which may be blank; the names, unless `labels` says none; and the choices."""
    labels, columns = options.each("labels")[side], options.use("columns", side)
    sheet, is_headed = with_header(sheet, side, options, known)
    sheet = _without_notes(sheet, is_headed, known)
    picked = sheet.find_all(columns) if columns else []
    if picked and all(places := [list_position(sheet.cells[0][n]) or 0 for n in picked]):
        picked = [n for _, n in sorted(zip(places, picked, strict=True))]
    if labels and not LABELS[labels][0]:
        return sheet.select(range(len(sheet.cells)), picked or range(sheet.width))
    is_chosen = options.name_column or sheet.is_frame or sum(map(is_word, sheet.cells[0])) > 1
    name = name_column(sheet, side, options, known) if is_chosen else 0
    pick = _choices if is_headed else _unheaded_choices
    return names_first(sheet, name, picked or pick(sheet, beside(sheet, name), known))


def _refuse_a_scale(sheet: Sheet, lists: list[list[Entry]], known: Known) -> None:
    """Words under the partners' names, of which none is a partner."""
    words = list(dict.fromkeys(name for own in lists for name, _, _ in own if is_word(name)))
    if words and _rates_partners(sheet, known) and not Known(known.participants).count(words):
        is_repeated = any(len({name for name, _, _ in own}) < len(own) for own in lists)
        if is_repeated or not known.count(words):
            raise LayoutError(
                f"{sheet.source}: the cells are words on a scale, such as "
                f"{checks.listing(map(repr, words[:3]))}, whose order is not known; "
                + WORDS_FOR_NUMBERS
            )


def _warn_of_doubtful_blanks(sheet: Sheet, start: int, known: Known) -> None:
    alike = Known(name for name in known.participants if is_missing(name))
    if not alike.exact:
        return
    for row, column in itertools.product(range(1, len(sheet.cells)), range(start, sheet.width)):
        if known.is_blank(cell := sheet.cells[row][column]) and cell in alike:
            return warn(
                f"{sheet.where(row, column)}: took {cell!r} for an empty place; if it is a "
                "participant, spell it as in the other table"
            )


def list_table(sheet: Sheet, side: int, options: ReadOptions, known: Known) -> Table:
    """Of what `list_sheet` gave."""
    start = LABELS[options.each("labels")[side] or "both"][0]
    order = range(start, sheet.width)
    _warn_of_doubtful_blanks(sheet, start, known)

    def entries(row: int) -> list[Entry]:
        filled = [column for column in order if not known.is_blank(sheet.cells[row][column])]
        names = [(sheet.label(row, c), sheet.where(row, c)) for c in filled]
        if names and (len(order) == 1 or names[0][0][0] + names[-1][0][-1] == "[]"):
            whole = ",".join(name for name, _ in names)  # in one cell, or in unquoted brackets
            names = [(name, names[0][1]) for name in known.split(whole)]
        return [(name, rank, place) for rank, (name, place) in enumerate(names, 1)]

    rows, mark = range(1, len(sheet.cells)), options.each("unranked")[side]
    lists = list(map(entries, rows))
    _refuse_a_scale(sheet, lists, known)
    while start and lists[1:] and not lists[-1]:  # a last row that lists nobody may be a footer
        name = sheet.cells[rows[-1]][0]
        is_odd = is_total(str(name)) or not headers.words(name)
        if not is_odd or name in known or name in ("", *options.keep):
            break
        warn_of_outsiders(sheet, "row", [repr(name)])
        rows, lists = rows[:-1], lists[:-1]
    if options.is_shared("unranked") and mark is not None and name_key(mark) in known.participants:
        mark = "none"  # it is a partner here, so it is meant for the other table
    else:
        options.obey("unranked", side)
    # A single 0 may be a name, which the other table will show.
    if mark is None and any([name for name, _, _ in own].count("0") > 1 for own in lists):
        mark = 0
    used = f"choices from {checks.listing(map(sheet.column_name, order), 8)}"
    used = f"names from {sheet.column_name(0)}, and {used}" if start else used
    if mark not in (None, "none") and (key := name_key(mark)) in {e[0] for o in lists for e in o}:
        lists = [[entry for entry in own if entry[0] != key] for own in lists]
        used += f", where {mark:g} is an empty place"
    if start:
        named = read_edge(sheet, [(row, 0) for row in rows]).items()
        owners = {name if name in known.exact else name.rstrip(":"): at for name, at in named}
    else:
        owners = {str(row): sheet.where(row, 0) for row in rows}
        if sheet.row_numbers[-1] - sheet.row_numbers[1] >= len(rows):
            warn(f"{sheet.source}: a blank row is not counted as a participant")
    table = _table(sheet.source, owners, lists, side, known)
    table = table if start else table.with_edge(side, None)
    return dataclasses.replace(table, used=sheet.with_rest(used), taken=sheet.column_numbers)


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if name_key(key) in found:
            raise TableError(f"the key {key!r} is repeated")
        found[name_key(key)] = value
    return found


def is_json(source: Source) -> bool:
    return str(source).lower().endswith(".json") and not hasattr(source, "columns")


def _json_entries(choices: object, place: str) -> list[Entry]:
    if not isinstance(choices, list):
        raise TableError(f"{place}: a ranked list is an array of names, best first")
    entries = []
    for rank, tier in enumerate(choices, 1):
        for name in tier if isinstance(tier, list) else [tier]:
            if isinstance(name, bool) or not isinstance(name, str | int | float):
                raise TableError(f"{place}, entry {rank}: {name!r:.40} is not a name")
            entries.append((name_key(name), rank, f"{place}, entry {rank}"))
    return entries


def json_table(path: Source, side: int, options: ReadOptions, alone: bool = False) -> Table:
    """`{"name": [partners]}`, where an inner array is a tie; or one such object for each side."""
    text = decode(file_bytes(path), options.encoding, path)
    with naming(path, TableError):
        document = json.loads(text, object_pairs_hook=_distinct)
        if isinstance(document, dict) and document.get("format") == "matching-gym/market":
            raise TableError("this is a saved market; open it with Market.load or --market")
        if not isinstance(document, dict) or not document:
            raise TableError('ranked lists in JSON are an object, such as {"P": ["X", "Y"]}')
        objects = [key for key, part in document.items() if isinstance(part, dict)]
        keys = {n: key for key in objects for n in (0, 1) if says(key, headers.SIDE_WORDS[n])}
        if (keys or alone) and side not in keys:
            raise TableError('one file for both sides needs the keys "players" and "arms"')
    lists = document[keys[side]] if keys else document
    rest = [repr(key) for key in document if key not in keys.values()]
    if keys and rest and not (side and alone):
        message = f"{path}: left out the keys {checks.listing(rest)}"
        warn(f"{message}; seats are given with capacities= or --capacities")
    owners = {name: f"{path}, key {name!r}" for name in lists}
    entries = [_json_entries(lists[name], owners[name]) for name in lists]
    own = Known(name for own in entries for name, _, _ in own)
    for name in set(options.keep) & {*owners, *own.exact}:
        options.obey("keep", name)
    return _table(str(path), owners, entries, side, own)

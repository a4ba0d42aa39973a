"""A wide table: a value for each pair, with names on its edges or without."""

import dataclasses
import itertools
import re

from .. import checks
from ..storage import naming
from . import headers as h
from .direction import suggests_ranks
from .labels import find_labels
from .options import LABELS, ReadOptions
from .outsiders import without_summaries
from .sheet import ALLOW_MISSING, LayoutError, Sheet
from .table import Table, read_edge
from .values import Cell, is_word, name_key

_LABELLED = re.compile(r"(\d+) ?[-–(=:] ?[^\W\d]\D*")  # "5 (great)"


def with_plain_ranks(sheet: Sheet) -> bool:
    """Rewrite a form's cells like "2nd choice" as numbers. True if they spell out places."""
    grid = [n for n, c in enumerate(sheet.cells[0]) if h.question(c) and not h.list_position(c)]
    for cells, n in itertools.product(sheet.cells[1:], grid):
        if match := _LABELLED.fullmatch(str(cells[n])):
            cells[n], sheet.remarks = match[1], match[0]
    first = {cell for cells in sheet.cells[1:3] for cell in cells[1:]}
    are_lists = any(h.list_position(cell) and not h.question(cell) for cell in sheet.cells[0])
    if are_lists or not any(map(_place, first)):
        return False
    places = {cell: _place(cell) for cell in {c for cells in sheet.cells[1:] for c in cells[1:]}}
    for cells in sheet.cells[1:]:
        cells[1:] = [str(places[cell]) if places[cell] else cell for cell in cells[1:]]
    return True


def _place(cell: Cell) -> int | None:
    return h.list_position(cell) if is_word(cell) and len(h.words(cell)) <= 3 else None


def _heading(headers: list[Cell]) -> str:
    if all(questions := list(map(h.question, headers))):
        return " ".join(dict.fromkeys(questions))
    return "rank" * all(h.says(header, {"rank", "ranking"}) for header in headers)


def wide_table(
    sheet: Sheet, side: int, other: Sheet | None, ordinal: bool, options: ReadOptions
) -> Table:
    """`ordinal` says that its cells spelled out their places."""
    if labels := options.each("labels")[side]:
        options.obey("labels", side)
    left, top = LABELS[labels or find_labels(sheet, other)]
    sheet = without_summaries(sheet, top, left, options.keep)
    rows, columns = range(top, len(sheet.cells)), range(left, sheet.width)
    if not rows or not columns:
        raise LayoutError(f"{sheet.where(0, 0)}: the table has labels but no numbers")
    with naming(sheet.source):
        checks.size(len(rows), len(columns))
    players = read_edge(sheet, [(row, 0) for row in rows]) if left else None
    arms = read_edge(sheet, [(0, column) for column in columns]) if top else None
    heading = _heading(sheet.cells[0][left:]) if top else ""
    # A form that asks for a ranking leaves the unranked blank, as a list does.
    gaps = options.allow_missing or ordinal or suggests_ranks(heading)
    values = sheet.numbers(rows, columns, gaps, ALLOW_MISSING)
    counted = list(map(name_key, sheet.cells[0][1:])) == list(map(str, range(len(columns))))
    used = f"names from {sheet.column_name(0, bool(top))}" if left else "no names for the rows"
    if top:
        used += f", and the columns {checks.listing(map(h.bracketed, arms or ()), 8)}"
    used, corner = sheet.with_rest(used), str(sheet.cells[0][0]) if left and top else ""

    def place(i: int, k: int) -> str:
        return sheet.where(rows[i], columns[k])

    table = Table(sheet.source, values, players, arms, used, place, ordinal or None, corner)
    numbered = sheet.is_frame and not sheet.has_index, sheet.is_frame and counted
    table = dataclasses.replace(table, ordinal=ordinal, taken=sheet.column_numbers)
    return dataclasses.replace(table, heading=heading, remarks=sheet.remarks, numbered=numbered)

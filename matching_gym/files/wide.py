"""A wide table: a value for each pair. Which edges hold names is worked out, never guessed."""

import dataclasses
import itertools
import re

from .. import checks
from . import headers
from .direction import suggests_ranks
from .headers import ID_WORDS, MEAN_WORDS, RANK_WORDS, SIDE_WORDS, list_position, question, says
from .options import LABELS, ReadOptions
from .outsiders import without_summaries
from .sheet import ALLOW_MISSING, LayoutError, Sheet, checked_shape
from .table import Table, read_edge
from .values import SAMPLED_ROWS, Cell, is_word, loose_number, name_key

_CORNER = re.compile(
    r"[\\/#]|(?<![a-z])(ids?|names?|index|no|nr|players?|arms?|students?)$|(?-i:I[Dd])$", re.I
)
_CORNER_WORDS = ID_WORDS.union(*SIDE_WORDS, RANK_WORDS, MEAN_WORDS)
_LABELLED = re.compile(r"(\d+) ?[-–(=:] ?[^\W\d]\D*")  # "5 (great)"
_REMEDY = f"set labels to one of {', '.join(LABELS)}"


def _whole_numbers(cells: list[Cell]) -> list[float] | None:
    values = [loose_number(cell) for cell in cells if cell != ""]
    whole = [value for value in values if value is not None and value.is_integer()]
    return whole if len(whole) == len(values) else None


def _counts_up(cells: list[Cell]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..., as default labels are."""
    values = _whole_numbers(cells) or []
    return len(values) > 2 and values in ([*range(len(cells))], [*range(1, len(cells) + 1)])


def _edges(sheet: Sheet) -> tuple[list[Cell], list[Cell]]:
    """The first column and the first row, without the corner."""
    return [cells[0] for cells in sheet.cells[1:]], sheet.cells[0][1:]


def _is_heading(corner: Cell) -> bool:
    """Whether a corner cell can hardly be a participant's name."""
    found = set(headers.words(corner))
    return "\\" in str(corner) or bool(found) and found <= _CORNER_WORDS


def _is_named(sheet: Sheet, axis: int, other: Sheet | None) -> bool | None:
    """Whether an edge holds labels, given a corner that is not a number; None if unclear."""
    corner, edge, across = sheet.cells[0][0], _edges(sheet)[axis], _edges(sheet)[1 - axis]
    if 2 * sum(map(is_word, edge)) >= len(edge):
        return True
    ids = _whole_numbers([cell for cell in edge if not is_word(cell)])
    if ids is not None and (corner == "" or _CORNER.search(str(corner))):
        return True
    keys = set(map(name_key, edge))
    if len(keys) < len(edge) or {headers.shape(cell) for cell in across} == {headers.shape(corner)}:
        return False
    if _is_heading(corner) or (corner == "" and all(map(is_word, across))):
        return True
    differs = other is not None and other.cells != sheet.cells
    alike = other and any(keys == set(map(name_key, own)) for own in _edges(other))
    if alike and differs and len(keys) > 1:
        return True
    if ids is not None:
        return None
    # Decimals on the edge of a table of whole numbers, with no other table to tell by.
    inside = [cell for cells in sheet.cells[1:SAMPLED_ROWS] for cell in cells[1:SAMPLED_ROWS]]
    stands_out = len(edge) > 1 and not any(_whole_numbers([cell]) for cell in edge)
    return None if stands_out and not differs and corner != "" and _whole_numbers(inside) else False


def _labelled_edges(sheet: Sheet, other: Sheet | None) -> str:
    corner, (left, top) = sheet.cells[0][0], _edges(sheet)
    if sheet.is_frame:
        return "both"
    if corner != "" and not is_word(corner):
        return "both" if top and left and all(map(is_word, top + left)) else "none"
    if not top or not left:
        return "rows" if top else "columns"
    rows, columns = _is_named(sheet, 0, other), _is_named(sheet, 1, other)
    if rows is None or columns is None:
        edge = "first column" if rows is None else "first row"
        raise LayoutError(
            f"{sheet.where(0, 0)}: it is ambiguous whether the {edge} holds labels or means; "
            + _REMEDY
        )
    named = next(name for name, edges in LABELS.items() if edges == (rows, columns))
    # Only a table labelled on both edges has a blank corner; otherwise that is a gap.
    return named if corner != "" or named == "both" else "none"


def _find_labels(sheet: Sheet, other: Sheet | None) -> str:
    """A key of `LABELS`. `other` is the other side's table, if that is wide too."""
    found = _labelled_edges(sheet, other)
    if found == "none" and other is not None and _labelled_edges(other, sheet) == "none":
        tops = all(_counts_up(s.cells[0]) for s in (sheet, other))
        if tops or all(_counts_up([row[0] for row in s.cells]) for s in (sheet, other)):
            raise LayoutError(
                f"{sheet.where(0, 0)}: it is ambiguous whether the first "
                f"{'row' if tops else 'column'}, which counts up, holds labels or means; {_REMEDY}"
            )
    return found


def with_plain_ranks(sheet: Sheet) -> bool:
    """Rewrite a form's cells like "2nd choice" as numbers. True if they spell out places."""
    grid = [n for n, c in enumerate(sheet.cells[0]) if question(c) and not list_position(c)]
    for cells, n in itertools.product(sheet.cells[1:], grid):
        if match := _LABELLED.fullmatch(str(cells[n])):
            cells[n], sheet.remarks = match[1], match[0]
    first = {cell for cells in sheet.cells[1:3] for cell in cells[1:]}
    are_lists = any(list_position(cell) and not question(cell) for cell in sheet.cells[0])
    if are_lists or not any(map(_place, first)):
        return False
    places = {cell: _place(cell) for cell in {c for cells in sheet.cells[1:] for c in cells[1:]}}
    for cells in sheet.cells[1:]:
        cells[1:] = [str(places[cell]) if places[cell] else cell for cell in cells[1:]]
    return True


def _place(cell: Cell) -> int | None:
    return list_position(cell) if is_word(cell) and len(headers.words(cell)) <= 3 else None


def _heading(top: list[Cell]) -> str:
    if all(questions := list(map(question, top))):
        return " ".join(dict.fromkeys(questions))
    return "rank" * all(says(header, {"rank", "ranking"}) for header in top)


def wide_table(
    sheet: Sheet, side: int, other: Sheet | None, ordinal: bool, options: ReadOptions
) -> Table:
    """`ordinal` says that its cells spelled out their places."""
    left, top = LABELS[options.use("labels", side) or _find_labels(sheet, other)]
    sheet = without_summaries(sheet, top, left, options.keep)
    rows, columns = range(top, len(sheet.cells)), range(left, sheet.width)
    if not rows or not columns:
        raise LayoutError(f"{sheet.where(0, 0)}: the table has labels but no numbers")
    checked_shape(sheet.source, len(rows), len(columns))
    players = read_edge(sheet, [(row, 0) for row in rows]) if left else None
    arms = read_edge(sheet, [(0, column) for column in columns]) if top else None
    heading = _heading(sheet.cells[0][left:]) if top else ""
    # A form that asks for a ranking leaves the unranked blank, as a list does.
    gaps = options.allow_missing or ordinal or suggests_ranks(heading)
    values = sheet.numbers(rows, columns, gaps, ALLOW_MISSING)
    counted = list(map(name_key, sheet.cells[0][1:])) == list(map(str, range(len(columns))))
    used = f"names from {sheet.column_name(0, bool(top))}" if left else "no names for the rows"
    if top:
        used += f", and the columns {checks.listing(map(headers.bracketed, arms or ()), 8)}"
    used, corner = sheet.with_rest(used), str(sheet.cells[0][0]) if left and top else ""

    def place(i: int, k: int) -> str:
        return sheet.where(rows[i], columns[k])

    table = Table(sheet.source, values, players, arms, used, place, ordinal or None, corner)
    numbered = bool(sheet.start), sheet.is_frame and counted
    table = dataclasses.replace(table, ordinal=ordinal, taken=sheet.column_numbers)
    return dataclasses.replace(table, heading=heading, remarks=sheet.remarks, numbered=numbered)

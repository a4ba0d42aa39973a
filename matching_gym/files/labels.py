"""Works out which edges of a table hold names, and refuses to guess."""

import re

from . import headers as h
from .options import LABELS
from .sheet import LayoutError, Sheet
from .values import Cell, is_word, loose_number, name_key

_CORNER = re.compile(
    r"[\\/#]|(?<![a-z])(ids?|names?|index|no|nr|players?|arms?|students?)$|(?-i:I[Dd])$", re.I
)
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
    found = set(h.words(corner))
    known = h.SIDE_WORDS[0] | h.SIDE_WORDS[1] | h.ID_WORDS | h.RANK_WORDS | h.MEAN_WORDS
    return "\\" in str(corner) or bool(found) and found <= known


def _is_named(sheet: Sheet, axis: int, other: Sheet | None) -> bool | None:
    """Whether an edge holds labels, given a corner that is not a number; None if unclear."""
    corner, edge, across = sheet.cells[0][0], _edges(sheet)[axis], _edges(sheet)[1 - axis]
    if 2 * sum(map(is_word, edge)) >= len(edge):
        return True
    ids = _whole_numbers([cell for cell in edge if not is_word(cell)])
    if ids is not None and (corner == "" or _CORNER.search(str(corner))):
        return True
    keys = set(map(name_key, edge))
    if len(keys) < len(edge) or {h.shape(cell) for cell in across} == {h.shape(corner)}:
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
    inside = [cell for cells in sheet.cells[1:50] for cell in cells[1:50]]
    stands_out = len(edge) > 1 and not any(_whole_numbers([cell]) for cell in edge)
    return None if stands_out and not differs and corner != "" and _whole_numbers(inside) else False


def _find_labels(sheet: Sheet, other: Sheet | None) -> str:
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


def find_labels(sheet: Sheet, other: Sheet | None) -> str:
    """A key of `LABELS`. `other` is the other side's table, if that is wide too."""
    found = _find_labels(sheet, other)
    if found == "none" and other is not None and _find_labels(other, sheet) == "none":
        tops = all(_counts_up(s.cells[0]) for s in (sheet, other))
        if tops or all(_counts_up([row[0] for row in s.cells]) for s in (sheet, other)):
            raise LayoutError(
                f"{sheet.where(0, 0)}: it is ambiguous whether the first "
                f"{'row' if tops else 'column'}, which counts up, holds labels or means; {_REMEDY}"
            )
    return found

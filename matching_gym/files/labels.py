"""Works out which edges of a table hold names, and refuses to guess."""

import re

from .cells import Sheet
from .values import Cell, is_word, parse

LABELS = {"both": (1, 1), "rows": (1, 0), "columns": (0, 1), "none": (0, 0)}
_CORNER = re.compile(
    r"[\\/#]|(?<![a-z])(ids?|names?|index|no|nr|players?|arms?|students?)$|(?-i:I[Dd])$", re.I
)


def _whole_numbers(cells: list[Cell]) -> list[float] | None:
    values = [parse(cell, "," if "," in str(cell) else ".") for cell in cells if cell != ""]
    whole = [value for value in values if value is not None and value.is_integer()]
    return whole if len(whole) == len(values) else None


def counts_up(cells: list[Cell]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..., as default labels are."""
    values = _whole_numbers(cells) or []
    return (
        len(values) > 2
        and values[0] in (0, 1)
        and values == [values[0] + step for step in range(len(cells))]
    )


def _shape(word: Cell) -> str:
    return re.sub(r"\d+|\b[^\W\d]$", "", str(word)).lower()


def _is_named(edge: list[Cell], corner: Cell, other_edge: list[Cell]) -> bool | None:
    """Whether an edge holds labels, given a corner that is not a number; None if unclear."""
    if not edge:
        return False
    if 2 * sum(map(is_word, edge)) >= len(edge):
        return True
    ids = _whole_numbers([cell for cell in edge if not is_word(cell)])
    if ids is None:
        return False
    if corner == "" or _CORNER.search(str(corner)):
        return True
    if len(set(ids)) < len(ids) or {_shape(cell) for cell in other_edge} == {_shape(corner)}:
        return False
    return None


def find_labels(sheet: Sheet) -> str:
    """A key of `LABELS`."""
    corner, top = sheet.cells[0][0], sheet.cells[0][1:]
    left = [cells[0] for cells in sheet.cells[1:]]
    if corner != "" and not is_word(corner):
        return "both" if top and left and all(map(is_word, top + left)) else "none"
    if not top or not left:
        return "rows" if top else "columns"
    rows, columns = _is_named(left, corner, top), _is_named(top, corner, left)
    if rows is None or columns is None:
        edge = "first column" if rows is None else "first row"
        raise ValueError(
            f"{sheet.where(0, 0)}: it is ambiguous whether the {edge} holds labels or means; "
            f"set labels to one of {', '.join(LABELS)}"
        )
    named = next(name for name, edges in LABELS.items() if edges == (rows, columns))
    # Only a table labelled on both edges has a blank corner; otherwise that is a gap.
    return named if corner != "" or named == "both" else "none"

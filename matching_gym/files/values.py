"""A cell as people write it: tidied text, or a number with either decimal mark."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-"})
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|\d+)(?:\{mark}\d*)?|\{mark}\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_GROUPS = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_MISSING = re.compile(r"|[-?.]+|[-+]?(nan|inf|infinity)|n/?a|null|none|#.*[!?]|#n/a", re.IGNORECASE)

Cell = str | float
Row = tuple[int, list[Cell]]  # with its number in the file


def clean(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    text = "" if value is None else str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", text))
    return " ".join(text.strip("\x1a").split())


def parse(cell: Cell, mark: str) -> float | None:
    if isinstance(cell, float):
        return cell
    text = cell if cell.isascii() else cell.translate(_SIGNS)
    return float(text.translate(_GROUPS[mark])) if _FORMS[mark].fullmatch(text) else None


def is_number(cell: Cell) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def is_word(cell: Cell) -> bool:
    """Whether a cell can only be a name: not a number, nor a way to say that one is missing."""
    return isinstance(cell, str) and not is_number(cell) and not _MISSING.fullmatch(cell)


def evident_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        with_point, with_comma = parse(cell, "."), parse(cell, ",")
        if (with_point is None) != (with_comma is None):
            return "." if with_comma is None else ","
    return None

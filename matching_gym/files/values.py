"""A cell as people write it: tidied text, or a number with either decimal mark."""

import numbers
import re
import unicodedata
from collections.abc import Iterable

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

UNCALCULATED = "#FORMULA?"  # stands for a formula whose value the workbook does not hold
SAMPLED_ROWS = 50  # enough to tell a layout by

Cell = str | float
Row = tuple[int, list[Cell]]  # with its number in the file


def clean(value: object) -> Cell:
    if isinstance(value, float):
        return float(value)
    if isinstance(value, numbers.Real) and type(value) is not bool and abs(float(value)) < 2**53:
        return float(value)  # a longer whole number is an id, and keeps its digits
    text = "" if value is None else str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", text))
    return " ".join(text.strip("\x1a").split())


def parse(cell: Cell, mark: str) -> float | None:
    if isinstance(cell, float):
        return cell
    text = cell if cell.isascii() else cell.translate(_SIGNS)
    if text.endswith("%") and "e" not in text.lower():
        text = text[:-1].rstrip() + "e-2"
    return float(text.translate(_GROUPS[mark])) if _FORMS[mark].fullmatch(text) else None


def is_number(cell: Cell) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def is_word(cell: Cell) -> bool:
    """Whether a cell can only be a name: not a number, nor a way to say that one is missing."""
    return isinstance(cell, str) and not is_number(cell) and not _MISSING.fullmatch(cell)


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell != UNCALCULATED and bool(_MISSING.fullmatch(cell))


def loose_number(cell: Cell) -> float | None:
    """The cell's value under whichever decimal mark it seems to use."""
    return parse(cell, "," if "," in str(cell) and "." not in str(cell) else ".")


def name_key(name: object) -> str:
    """What two spellings of one name share: 1.0, 1 and "1" have the same key."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", str(clean(name)))


def evident_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        with_point, with_comma = parse(cell, "."), parse(cell, ",")
        if (with_point is None) != (with_comma is None):
            return "." if with_comma is None else ","
    return None

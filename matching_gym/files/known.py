"""The names that another table mentions. They show which cells of this one are names."""

import copy
import re
from collections.abc import Iterable, Sequence
from typing import Self

from .headers import NOTE_WORDS, TIME_WORDS, bracketed, heads_names, is_only
from .sheet import Sheet
from .values import Cell, is_missing, is_word, name_key


class Known:
    """`exact` has whatever may be a name there, and `participants` those with their own row."""

    def __init__(self, names: Iterable[object] = ()) -> None:
        self.exact = set(map(name_key, names)) - {""}
        self._folded = {name.casefold() for name in self.exact}
        self.participants = self.exact

    @classmethod
    def of(cls, sheet: Sheet) -> Self:
        texts = [n for n in range(sheet.width) if any(is_word(r[n]) for r in sheet.cells[1:20])]
        cells = {str(cell) for n in {0, *texts} for cell in sheet.body(n)}
        cells |= {text for cell in sheet.cells[0] for text in (str(cell), bracketed(str(cell)))}
        parts = {part for cell in cells for part in cls().split(cell)}
        known = cls(cells | parts | {word for part in parts for word in part.split()})
        corner = sheet.cells[0][0]
        is_header = heads_names(corner) or is_only(corner, TIME_WORDS | NOTE_WORDS)
        return known.with_participants(sheet.body(0) + [corner] * (not is_header))

    def with_participants(self, names: Iterable[object]) -> Self:
        own = copy.copy(self)
        own.participants = set(map(name_key, names)) - {""}
        return own

    def is_blank(self, cell: Cell) -> bool:
        """A participant may be called Nan or None."""
        return is_missing(cell) and cell not in self.participants

    def __contains__(self, cell: Cell) -> bool:
        return name_key(cell).casefold() in self._folded

    def count(self, cells: Iterable[Cell]) -> int:
        return sum(cell in self for cell in set(cells))

    def split(self, cell: Cell) -> list[str]:
        """The names in a cell like `X;Y`, `X > Y`, `["X", "Y"]` or `X Y`."""
        text = re.sub(r"^[\[({](.*)[\])}]$", r"\1", str(cell))
        mark = next((mark for mark in ";>|," if mark in text), None)
        parts = [re.sub(r"""^(['"])(.*)\1$""", r"\2", part.strip()) for part in text.split(mark)]
        if mark is None and (text in self or cell in self or self.count(parts) < len(set(parts))):
            parts = [str(cell) if cell in self and text not in self else text.strip("'\"")]
        return [name_key(part) for part in parts if not self.is_blank(part)]

    def fills(self, cells: Sequence[Cell]) -> bool:
        """Whether most of the filled cells hold known names, by the first few."""
        filled = [cell for cell in cells if cell != ""][:20]
        lists = [names for cell in filled if (names := set(self.split(cell)) - {"0"})]
        return 2 * sum(2 * self.count(names) > len(names) for names in lists) > len(lists)

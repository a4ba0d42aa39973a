"""The names that another table mentions. They show which cells of this one are names."""

import copy
import re
from collections.abc import Iterable, Sequence
from typing import Self

from . import headers
from .headers import bracketed, heads_details, heads_names, is_only
from .sheet import Sheet
from .values import Cell, is_missing, is_word, name_key

_HEADER_WORDS = headers.DETAIL_WORDS.union(
    headers.LIST_WORDS, headers.MEAN_WORDS, *headers.SIDE_WORDS
)


class Known:
    """`exact` has whatever may be a name there, and `participants` those with their own row."""

    def __init__(self, names: Iterable[object] = ()) -> None:
        self.exact = set(map(name_key, names)) - {""}
        self._folded = {name.casefold() for name in self.exact}
        self.participants = self._outside_headers = self.exact

    @classmethod
    def of(cls, sheet: Sheet) -> Self:
        first, columns = sheet.cells[0], range(sheet.width)
        texts = {n for n in columns if not n or any(is_word(r[n]) for r in sheet.cells[1:20])}
        below = cls._parts(cell for n in texts for cell in sheet.body(n))
        top = cls._parts([*first, *(bracketed(str(cell)) for cell in first)])
        known = cls(below | top | {word for part in below | top for word in part.split()})
        if not any(map(is_word, below & top)):  # then what stands above words is a header
            top -= {str(first[n]) for n in texts}
        known._outside_headers = below | top
        is_header = heads_names(first[0]) or heads_details(first[0])
        is_header &= any(first[1:]) or sheet.width == 1  # someone called Day may list nobody
        return known.with_participants(sheet.body(0) + [first[0]] * (not is_header))

    @classmethod
    def _parts(cls, cells: Iterable[Cell]) -> set[str]:
        return {part for cell in set(map(str, cells)) for part in (cell, *cls().split(cell))}

    def with_participants(self, names: Iterable[object]) -> Self:
        own = copy.copy(self)
        own.participants = set(map(name_key, names)) - {""}
        return own

    def is_blank(self, cell: Cell) -> bool:
        """A participant may be called Nan or None."""
        return is_missing(cell) and cell not in self.participants

    def __contains__(self, cell: Cell) -> bool:
        return name_key(cell).casefold() in self._folded

    def names(self, cell: Cell) -> bool:
        """As `in`, but a word like Day or Preferences must stand there as a name."""
        return cell in self._outside_headers if is_only(cell, _HEADER_WORDS) else cell in self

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

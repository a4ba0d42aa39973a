"""What a user may say about tables that do not explain themselves."""

import dataclasses
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from .. import checks
from ..core.state import Floats
from ..errors import TableError
from .values import name_key

if TYPE_CHECKING:
    from pandas import DataFrame

    from .sheet import Sheet
else:  # pandas is optional, and slow to import
    DataFrame = type("DataFrame", (), {})

Source: TypeAlias = str | os.PathLike[str] | DataFrame
Column = str | int  # a header, or a position from 1
Columns = Mapping[str, Column] | Sequence[Column]

LABELS = {"both": (1, 1), "rows": (1, 0), "columns": (0, 1), "none": (0, 0)}
VALUES = ("means", "ranks", "lists")
# What each option needs. `encoding`, `decimal` and `allow_missing` hold for any table.
_NEEDS = {
    "labels": "a file with a wide table, ranked lists or names, whose first row it fits",
    "columns": "a table that has them all, which are given by role if it is a long table",
    "name_column": "a table with names in that column",
    "values": "a table that can hold that kind",
    "unranked": "a table of ranks or ranked lists",
    "seats_column": "a table of seats, or the arms' own table, with that column",
}


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """`Market.from_files` describes each. The last four fill up as tables are read."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | Sequence[str] | None = None
    labels: str | Sequence[str | None] | None = None
    columns: Columns | Sequence[Columns | None] | None = None
    name_column: Column | Sequence[Column] | None = None
    values: str | Sequence[str] | None = None
    keep: Sequence[str] = ()
    allow_missing: bool = False
    usual_values: str | None = None  # what the argument's own name says, as `arm_ranks` does
    holds_hints: bool = False
    known_players: Sequence[object] = ()  # which show the players' column of a long table
    unranked: float | str | Sequence[float | str] | None = None
    seats_column: Column | None = None
    notes: list[str] = dataclasses.field(default_factory=list)  # in words, what was read
    sheets_read: "list[Sheet]" = dataclasses.field(default_factory=list)
    ranks_read: list[Floats] = dataclasses.field(default_factory=list)  # of a study's arms
    obeyed: set[tuple[str, int | str]] = dataclasses.field(default_factory=set)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        for name in "columns", "keep":
            if isinstance(getattr(self, name), str):
                object.__setattr__(self, name, [getattr(self, name)])
        for edges in filter(None, self.each("labels")):
            checks.choice("labels", edges, LABELS)
        for kind in filter(None, self.each("values")):
            checks.choice("kind of values", kind, VALUES)
        for mark in self.each("unranked"):
            if mark not in (None, "none") and not isinstance(mark, numbers.Real):
                raise ValueError(f"unranked must be a number or 'none', not {mark!r}")

    def _given(self, name: str) -> list[Any]:
        given = getattr(self, name)
        if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
            return [given]
        is_one = name == "columns" and all(isinstance(c, str | numbers.Real) for c in given)
        return [given] if is_one else list(given)

    def is_shared(self, name: str) -> bool:
        """Whether an option is given once, and so does not say which table it is for."""
        return len(self._given(name)) == 1

    def each(self, name: str) -> list[Any]:
        """An option that may differ by table: for the players', the arms', and any further one."""
        own = self._given(name)
        if not 1 <= len(own) <= 2 + (name == "sheet"):
            raise ValueError(f"{name} takes one value, or the players' and then the arms'")
        return own * (1 + (len(own) == 1))

    def obey(self, name: str, which: int | str) -> None:
        """Record that a side's table took an option, or which sheet or name was read."""
        self.obeyed.add((name, which))

    def use(self, name: str, side: int) -> Any:
        """A side's option, for a caller that obeys it if it is given."""
        if given := self.each(name)[side]:
            self.obey(name, side)
        return given

    def check_obeyed(self) -> None:
        """Once every table is read, refuse any option that none of them took."""

        def refusal(name: str, given: object, need: str) -> TableError:
            flag = "--" + name.replace("_", "-")
            return TableError(f"{name}= or {flag} gives {given}, which needs {need}; none was read")

        for title in self.each("sheet"):
            if title and ("sheet", title) not in self.obeyed:
                raise refusal("sheet", repr(title), "a workbook with such a table on that sheet")
        for name, need in _NEEDS.items():
            for side, given in enumerate(self._given(name)):
                sides = (0, 1) if self.is_shared(name) else (side,)
                is_idle = given in (None, [], (), {}) or (name, given) == ("unranked", "none")
                if not is_idle and self.obeyed.isdisjoint((name, n) for n in sides):
                    whose = "" if sides[1:] else f" for the {('players', 'arms')[side]}"
                    raise refusal(name, f"{given!r}{whose}", need)
        for name in self.keep:
            cells = (cell for sheet in self.sheets_read for row in sheet.cells for cell in row)
            if ("keep", name) not in self.obeyed and name_key(name) not in map(name_key, cells):
                raise refusal("keep", repr(name), "a table with that name in a cell")

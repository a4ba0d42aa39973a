"""One side's preferences, as read: values with the names on their edges."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence

from ..core.state import Floats
from .sheet import Sheet

# Each name with the place where it stands; None for an edge without labels.
Edge = dict[str, str] | None


@dataclasses.dataclass(frozen=True)
class Table:
    """NaN marks a pair that the source leaves out.

    Attributes:
        ranked: The values are ranks, so lower is preferred. None until that is settled.
        used: In words, what was read.
        place: Where the value at a row and a column stands.
        heading: What stands above every value: a column's header, or a form's question.
        remarks: Titles above the table, and labels beside its numbers.
        oriented: The rows are known to be the players.
        partial: Which edges list only those who happen to be mentioned.
        numbered: Which edges are only a DataFrame's default numbers.
        ordinal: The cells were names or places, so no option makes them means.
        sheet, taken: The cells that it was read from, and the numbers of the columns in use. The
            names lead: a long table's players and then its arms.
    """

    source: str
    values: Floats
    rows: Edge
    columns: Edge
    used: str
    place: Callable[[int, int], str]
    ranked: bool | None
    corner: str = ""
    heading: str = ""
    remarks: str = ""
    oriented: bool = False
    partial: tuple[bool, bool] = (False, False)
    numbered: tuple[bool, bool] = (False, False)
    ordinal: bool = False
    sheet: Sheet | None = None
    taken: Sequence[int] = ()
    is_long: bool = False

    @property
    def edges(self) -> tuple[Edge, Edge]:
        return self.rows, self.columns

    @property
    def names(self) -> set[str]:
        return {*(self.rows or ()), *(self.columns or ())}

    def transposed(self) -> "Table":
        return dataclasses.replace(
            self,
            values=self.values.T,
            rows=self.columns,
            columns=self.rows,
            place=lambda i, k: self.place(k, i),
            partial=self.partial[::-1],
            numbered=self.numbered[::-1],
        )


def read_edge(sheet: Sheet, places: Iterable[tuple[int, int]]) -> dict[str, str]:
    names: dict[str, str] = {}
    for place in places:
        name = sheet.label(*place)
        if name in names:
            fault = f"the label {name!r} is repeated from {names[name]}"
            raise ValueError(f"{sheet.where(*place)}: {fault}; rename one, or remove it")
        names[name] = sheet.where(*place)
    return names

"""One side's preferences as read, and how they line up with the other side's."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..core.state import Floats
from ..errors import TableError
from .headers import bracketed, first_side, question, side_named
from .sheet import LayoutError, Sheet, warn
from .values import name_key

# Each name with the place where it stands; None for an edge without labels.
Edge = dict[str, str] | None


class MissingName(TableError):
    """A table lacks a participant that another has."""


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

    def by_owner(self, side: int) -> Floats:
        """The values, with a row for each member of a side."""
        return self.values.T if side else self.values

    def with_edge(self, axis: int, edge: Edge) -> "Table":
        rows, columns = (self.rows, edge) if axis else (edge, self.columns)
        return dataclasses.replace(self, rows=rows, columns=columns)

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
            raise TableError(f"{sheet.where(*place)}: {fault}; rename one, or remove it")
        names[name] = sheet.where(*place)
    return names


def says_arms_are_rows(table: Table) -> bool:
    labelled = table.rows and table.columns and not table.oriented
    return bool(labelled and re.match(r"arms?(\b|_|id)", table.corner, re.I))


def without_questions(table: Table) -> Table:
    """The columns "Rate [X]" and "Rate [Y]" as X and Y."""
    names = table.columns or {}
    short = {bracketed(name): place for name, place in names.items()}
    asked = set(map(question, names))
    if len(short) == len(names) and short.keys().isdisjoint(names) and len(asked) == 1:
        return dataclasses.replace(table, columns=short)
    return table


def _respelled(table: Table, model: Table) -> Table:
    """The table with its labels spelled as in `model`, unless spelling tells labels apart."""
    known, own = model.names, table.names
    for key in lambda name: name_key(name).casefold(), name_key:
        spelling = {key(name): name for name in known}
        if len(spelling) == len(known) and len(set(map(key, own))) == len(own):
            rows, columns = (
                edge and {spelling.get(key(name), name): place for name, place in edge.items()}
                for edge in table.edges
            )
            return dataclasses.replace(table, rows=rows, columns=columns)
    return table


def _overlap(first: Table, second: Table) -> int:
    pairs = zip(first.edges, second.edges, strict=True)
    return sum(len((a or {}).keys() & (b or {}).keys()) for a, b in pairs)


def _orient(model: Table, table: Table) -> Table:
    """The table with its rows where the model has them."""
    if table.oriented or any(table.numbered) or all(model.numbered):
        return table
    straight, turned = _overlap(model, table), _overlap(model, table.transposed())
    if straight != turned:
        return table if straight > turned else table.transposed()
    if says_arms_are_rows(table) or (side_named(table.corner) == 1 and not model.corner):
        return table.transposed()
    if straight and table.corner not in ("", model.corner) and first_side(table.corner) != 0:
        doubt = (
            f"{table.source}, row 1, column 1: the orientation is ambiguous, as players and arms "
            "have the same labels; start this cell with 'player' or 'arm', whichever the rows are"
        )
        if model.corner:
            raise LayoutError(doubt)
        warn(f"{doubt}. They are taken as the players")
    return table


def _counted(table: Table, lists: Table) -> Table:
    """With numbers for the participants that have no names, where ranked lists number them."""
    for axis in 0, 1:
        named, size = (lists.edges[axis] or {}).keys(), table.values.shape[axis]
        if table.edges[axis] is None and lists.partial[axis] and all(map(str.isdecimal, named)):
            start = int("0" not in named or str(size) in named)
            counted = f"the {('players', 'arms')[axis]} numbered from {start}"
            if named.isdisjoint(("0", str(size))):
                warn(
                    f"{table.source}: took {counted}, though {lists.source} may count from 0; "
                    "if it does, add the numbers as names"
                )
            table = table.with_edge(axis, {str(start + n): table.source for n in range(size)})
            table = dataclasses.replace(table, used=f"{counted}, {table.used}")
    return table


def _shared_edge(axis: int, first: Table, second: Table) -> tuple[Edge, bool]:
    """The names along an axis, and whether the tables line up by them rather than by position."""
    what, tables = ("player", "arm")[axis], (first, second)
    edges = first.edges[axis], second.edges[axis]
    if edges[0] is None and edges[1] is None:
        return None, False
    same = (edges[0] or {}).keys() == (edges[1] or {}).keys()
    bare = None in edges and not first.used  # names that were given, for a table that has none
    is_listed = first.partial[axis] or second.partial[axis]  # so in no order of its own
    if not same and not is_listed and (first.numbered[axis] or second.numbered[axis] or bare):
        named = int(first.numbered[axis] and edges[1] is not None)
        # An array is in order by its nature, but a DataFrame may have lost its labels.
        if second.used and None not in edges and first.numbered[axis] != second.numbered[axis]:
            warn(
                f"{tables[1 - named].source} has no {what} labels, so its {what}s are taken in "
                f"the order of {tables[named].source}"
            )
        return edges[named], False
    for own, other in (0, 1), (1, 0):
        if tables[other].partial[axis]:
            continue
        for name, place in (edges[own] or {}).items():
            is_padding = name == "0" and tables[own].partial[axis]
            if name not in (edges[other] or {}) and not (is_padding and edges[other]):
                reason = "" if edges[other] else f", which has no {what} labels"
                lists = [t for t in tables if t.ordinal and any(t.partial)]
                reason += f"; {lists[-1].source} is read as ranked lists" if lists else ""
                reason += "; --columns can leave a column out" * (", row 1," in place)
                raise MissingName(
                    f"{place}: {what} {name!r} is missing from {tables[other].source}{reason}"
                )
    if first.partial[axis] and second.partial[axis]:
        return (edges[0] or {}) | (edges[1] or {}), True
    return edges[first.partial[axis]], True


def _arranged(table: Table, edges: list[tuple[Edge, bool]]) -> Table:
    orders = []
    for axis, (edge, by_name) in enumerate(edges):
        own = {name: position for position, name in enumerate(table.edges[axis] or {})}
        order = [own.get(n, -1) for n in edge or ()] if by_name else range(table.values.shape[axis])
        orders.append(np.array(order, np.int64))
    values: Floats = table.values[np.ix_(*orders)]
    values[orders[0] < 0] = values[:, orders[1] < 0] = np.nan
    return dataclasses.replace(
        table,
        values=values,
        rows=edges[0][0],
        columns=edges[1][0],
        place=lambda i, k: table.place(orders[0][i], orders[1][k]),
    )


def align(first: Table, second: Table) -> list[Table]:
    """Both with the first's rows and columns."""
    second = _orient(first, _respelled(second, first))
    first, second = _counted(first, second), _counted(second, first)
    edges = [_shared_edge(axis, first, second) for axis in (0, 1)]
    first, second = _arranged(first, edges), _arranged(second, edges)
    if first.values.shape != second.values.shape:
        raise LayoutError(
            f"{first.source} has shape {first.values.shape} but {second.source} has shape "
            f"{second.values.shape}; without labels, both need a row a player and a column an arm"
        )
    return [first, second]

"""Long tables, with a row for each record: player, arm, the player's value, the arm's value."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from .. import checks
from ..checks import counted, listing
from ..core.state import Floats
from ..storage import naming
from .columns import find_columns, has_header
from .headers import is_total
from .known import Known
from .options import ReadOptions
from .sheet import ALLOW_MISSING, Sheet, warn
from .table import Table
from .values import Cell


@dataclasses.dataclass(frozen=True)
class Records:
    """`values` has a column for each side that was read, and `ranked` what the user called it."""

    players: list[str]
    arms: list[str]
    values: Floats
    ranked: list[bool | None]
    used: str
    sheet: Sheet
    rows: Sequence[int]
    columns: list[int]

    def where(self, record: int, field: int) -> str:
        return self.sheet.where(self.rows[record], self.columns[field])

    def heading(self, field: int) -> str:
        return str(self.sheet.cells[0][self.columns[field]]) * has_header(self.sheet)


def _names(sheet: Sheet, rows: Sequence[int], column: int) -> list[str]:
    """Each distinct cell is tidied once."""
    cells = [sheet.cells[row][column] for row in rows]
    first = dict(zip(reversed(cells), reversed(rows), strict=True))
    labels = {cell: sheet.label(row, column) for cell, row in first.items()}
    return [labels[cell] for cell in cells]


def read_records(
    sheet: Sheet,
    sides: list[int],
    options: ReadOptions,
    skip: Callable[[list[Cell]], bool] | None = None,
    why: str = "",
    players: Iterable[object] = (),
) -> Records:
    """`skip` picks rows to leave out by their cells in use, and `why` says what those are."""
    columns, ranked, used = find_columns(sheet, sides, options, Known(players))
    rows: Sequence[int] = range(has_header(sheet), len(sheet.cells))
    if skip and (skipped := {n for n in rows if skip([sheet.cells[n][c] for c in columns])}):
        numbers = listing(sheet.row_numbers[n] for n in sorted(skipped))
        count = counted(len(skipped), f"{why} row")
        warn(f"{sheet.source}: left out {count}: {numbers}")
        rows = [n for n in rows if n not in skipped]
    names = [_names(sheet, rows, column) for column in columns[:2]]
    remedy = "; skip_incomplete=True leaves such rows out" if why == "incomplete" else ALLOW_MISSING
    values = sheet.numbers(rows, columns[2:], options.allow_missing, remedy)
    return Records(names[0], names[1], values, ranked, used, sheet, rows, columns)


def _records(sheet: Sheet, sides: list[int], options: ReadOptions) -> Records:
    """The records, less totals and, if gaps are allowed, those with a name missing."""
    words = {c for cells in sheet.cells for c in cells if type(c) is str and c[:1] > "9"}
    totals = set(filter(is_total, words)) - set(options.keep)
    why = [f"summary ({checks.listing(sorted(totals))})"] * bool(totals)
    why += ["unnamed"] * options.allow_missing
    totals |= {""} if options.allow_missing else set()
    skip = (lambda cells: not totals.isdisjoint(cells[:2])) if totals else None
    return read_records(sheet, sides, options, skip, " or ".join(why))


def _one_spelling(names: list[str], partners: list[str], source: str) -> list[str]:
    """Names that differ only in case are one, unless they share a partner or are single letters."""
    usual = {name.casefold(): name for name in reversed(dict.fromkeys(names))}
    others = {name: usual[name.casefold()] for name in set(names) - {*usual.values()} if name[1:]}
    merged = [others.get(name, name) for name in names] if others else names
    if not others or len(set(zip(merged, partners, strict=True))) < len(names):
        return names
    warn(f"{source}: took {listing(sorted(others))} for other spellings")
    return merged


def long_tables(sheet: Sheet, sides: list[int], options: ReadOptions) -> list[Table]:
    records = _records(sheet, sides, options)
    edges, positions = [], []
    for field, both in enumerate(itertools.permutations((records.players, records.arms))):
        names = _one_spelling(both[0], both[1], sheet.source)
        order = {name: position for position, name in enumerate(dict.fromkeys(names))}
        positions.append(np.array([order[name] for name in names], np.int64))
        firsts = np.unique(positions[-1], return_index=True)[1].tolist()
        edges.append({names[record]: records.where(record, field) for record in firsts})
    with naming(sheet.source):
        shape = checks.size(*map(len, edges))
    found, numbers = np.full(shape, -1), np.arange(len(records.players))
    pairs, firsts = np.unique(positions[0] * shape[1] + positions[1], return_index=True)
    found.flat[pairs] = firsts
    for record in np.flatnonzero(found[*positions] != numbers)[:1].tolist():
        raise ValueError(
            f"{records.where(record, 0)}: the pair ({records.players[record]!r}, "
            f"{records.arms[record]!r}) is repeated from "
            f"{records.where(found[positions[0][record], positions[1][record]], 0)}"
        )
    for i, k in np.argwhere(found < 0)[: not options.allow_missing]:
        raise ValueError(
            f"{records.where(found[i].max(), 0)}: player {list(edges[0])[i]!r} has no row for arm "
            f"{list(edges[1])[k]!r}, which is named at {records.where(found[:, k].max(), 1)}"
            + ALLOW_MISSING
        )

    def table(field: int) -> Table:
        values = np.where(found < 0, np.nan, records.values[found, field])
        used, ranked = sheet.with_rest(records.used, records.columns), records.ranked[field]

        def place(i: int, k: int) -> str:
            return records.where(found[i, k], 2 + field)

        table = Table(sheet.source, values, edges[0], edges[1], used, place, ranked, oriented=True)
        taken = [sheet.column_numbers[n] for n in records.columns]
        table = dataclasses.replace(table, sheet=sheet, taken=taken, is_long=True)
        return dataclasses.replace(table, heading=records.heading(2 + field), remarks=sheet.remarks)

    return list(map(table, range(len(sides))))

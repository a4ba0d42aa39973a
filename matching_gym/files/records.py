"""Long tables, with a row for each record: player, arm, the player's value, the arm's value."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence

from ..checks import listing
from ..core.state import Floats
from .columns import find_columns, has_header
from .options import ReadOptions
from .sheet import ALLOW_MISSING, Sheet
from .values import Cell, is_missing


@dataclasses.dataclass(frozen=True)
class Records:
    """`values` has a column for each side that was read, and `ranked` says which hold ranks."""

    players: list[str]
    arms: list[str]
    values: Floats
    ranked: list[bool]
    used: str
    sheet: Sheet
    rows: Sequence[int]
    columns: list[int]

    def where(self, record: int, field: int) -> str:
        return self.sheet.where(self.rows[record], self.columns[field])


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
) -> Records:
    """`skip` picks rows to leave out by their cells in use, and `why` says what those are."""
    columns, ranked, used = find_columns(sheet, sides, options)
    rows: Sequence[int] = range(has_header(sheet), len(sheet.cells))
    if skip and (skipped := {n for n in rows if skip([sheet.cells[n][c] for c in columns])}):
        numbers = listing(sheet.row_numbers[n] for n in sorted(skipped))
        count = f"{len(skipped)} {why} row{'s' * (len(skipped) > 1)}"
        warnings.warn(f"{sheet.source}: left out {count}: {numbers}", stacklevel=2)
        rows = [n for n in rows if n not in skipped]
    players, arms = (_names(sheet, rows, column) for column in columns[:2])
    values = sheet.numbers(
        rows,
        columns[2:],
        options.allow_missing,
        "; skip_incomplete=True leaves such rows out" if why == "incomplete" else ALLOW_MISSING,
    )
    return Records(players, arms, values, ranked, used, sheet, rows, columns)


def is_incomplete(cells: list[Cell]) -> bool:
    return "" in cells[:2] or any(map(is_missing, cells[2:]))

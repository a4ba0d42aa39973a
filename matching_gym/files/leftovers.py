"""Warns of the parts of a table that were left out, where they could change the market."""

import warnings

from . import headers as h
from .columns import VALUE_WORDS
from .options import ReadOptions
from .outsiders import seat_columns
from .sheet import Sheet, title_text
from .table import Table
from .values import Row, is_number, is_word, loose_number

NO_SEATS = h.LOWER_WORDS | h.ID_WORDS - {"number", "no", "nr"} | VALUE_WORDS | h.TIME_WORDS


def warn_of_title(sheet: Sheet, row: Row) -> None:
    warnings.warn(
        f"{sheet.source}, row {row[0]}: took {title_text(row)!r:.60} for a title; if it is a "
        "participant's row, put a header above it, and none below",
        stacklevel=2,
    )


def _could_be_seats(table: Table, sheet: Sheet, column: int) -> bool:
    """Whole numbers that are not all 1, and that in a long table go with the arm."""
    header, cells = sheet.cells[0][column], sheet.body(column)
    numbers = {loose_number(cell) for cell in {*cells, header if is_number(header) else ""} - {""}}
    if not all(n is not None and n >= 0 and n.is_integer() for n in numbers) or numbers <= {1}:
        return False
    if h.is_only(header, NO_SEATS) or h.says(header, h.LOWER_WORDS):
        return False

    def goes_with(number: int) -> bool:
        names = sheet.body(list(sheet.column_numbers).index(number))
        return len(set(zip(names, cells, strict=True))) == len(set(names))

    return not table.is_long or (goes_with(table.taken[1]) and not goes_with(table.taken[0]))


def warn_of_unused_seats(table: Table, side: int, remedy: str) -> None:
    """For a market that was given no seats."""
    if (sheet := table.sheet) is None:
        return
    first, headed = int(sheet.is_frame and not sheet.has_index), seat_columns(sheet, ReadOptions())
    spare = [n for n in range(first, sheet.width) if sheet.column_numbers[n] not in table.taken]
    found = [n for n in spare if n in headed or (side and _could_be_seats(table, sheet, n))]
    if names := [sheet.column_name(n, is_word(sheet.cells[0][n])) for n in found]:
        warnings.warn(
            f"{sheet.source}: each arm has one seat; if {' or '.join(names)} holds the seats, "
            f"{remedy} with seats_column= or --seats-column",
            stacklevel=2,
        )

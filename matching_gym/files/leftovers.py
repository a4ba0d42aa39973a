"""Warns of a column that was left out, where it could hold the arms' seats."""

from collections.abc import Iterable

from . import headers as h
from .columns import VALUE_WORDS
from .known import Known
from .options import ReadOptions
from .outsiders import seat_columns
from .sheet import Sheet, warn
from .table import Table
from .values import is_word, loose_number

NO_SEATS = h.LOWER_WORDS | h.ID_WORDS - {"number", "no", "nr"} | VALUE_WORDS | h.TIME_WORDS
FEW_SEATS = 30  # so many are believable however few the players are, as a year or a postcode is not


def _could_be_seats(sheet: Sheet, column: int, players: int) -> bool:
    """Whole numbers that are not all 1, nor all far beyond the number of players."""
    header, cells = sheet.cells[0][column], sheet.body(column)
    first = loose_number(header)  # the first row may be an arm's
    numbers = {loose_number(cell) for cell in cells if cell != ""} | {first or 0.0}
    seats = {n for n in numbers if n is not None and n >= 0 and n.is_integer()}
    if seats != numbers or seats <= {0, 1} or min(seats - {0}) > max(players, FEW_SEATS):
        return False
    return not (h.is_only(header, NO_SEATS) or h.says(header, h.LOWER_WORDS))


def warn_of_seats(sheet: Sheet, columns: Iterable[int], players: int, remedy: str) -> bool:
    """Of those among the unused `columns` that could hold seats. True if there are any."""
    headed = seat_columns(sheet, ReadOptions())
    found = [n for n in columns if n in headed or _could_be_seats(sheet, n, players)]
    if names := [sheet.column_name(n, is_word(sheet.cells[0][n])) for n in found]:
        warn(
            f"{sheet.source}: each arm has one seat; if {' or '.join(names)} holds the seats, "
            f"{remedy} with seats_column= or --seats-column"
        )
    return bool(found)


def warn_of_unused_seats(table: Table, side: int, remedy: str) -> None:
    """For a table of preferences, by players and arms, whose market was given no seats."""
    if (sheet := table.sheet) is None:
        return
    names = [sheet.body(list(sheet.column_numbers).index(n)) for n in table.taken[:2]]
    players, arms = (Known(edge or ()).count(names[0]) for edge in table.edges)

    def goes_with_the_arms(column: int) -> bool:
        if not table.is_long:
            return players <= arms
        cells = sheet.body(column)
        fixes = [len(set(zip(own, cells, strict=True))) == len(set(own)) for own in names]
        return fixes == [False, True]

    first, headed = int(sheet.is_frame and not sheet.has_index), seat_columns(sheet, ReadOptions())
    spare = [n for n in range(first, sheet.width) if sheet.column_numbers[n] not in table.taken]
    spare = [n for n in spare if n in headed or (side and goes_with_the_arms(n))]
    warn_of_seats(sheet, spare, len(table.values), remedy)

"""Seats that come along with a market's tables, when no capacities are given."""

import dataclasses
import os
import warnings
from collections.abc import Iterable, Sequence

from ..checks import listing
from ..core.state import Ints
from ..files import headers
from ..files.cells import ALL_TABLES, sheet_titles
from ..files.constraints import read_capacities
from ..files.known import Known
from ..files.options import ReadOptions, Source
from ..files.outsiders import seat_columns


def seats_on_a_sheet(book: Source, arms: Sequence[object], options: ReadOptions) -> Ints | None:
    """Those of a workbook's third named sheet, or else of its one sheet with a title like Seats."""
    titles = sheet_titles(book)
    if titles and options.each("sheet")[2:]:
        return read_capacities(book, arms, options)
    titles = [title for title in titles if headers.says(title, headers.SEAT_WORDS)]
    fault = "only one can be used"
    if len(titles) == 1:
        try:
            return read_capacities(book, arms, dataclasses.replace(options, sheet=titles[0]))
        except ValueError as error:
            fault = str(error)
    if titles:
        warnings.warn(
            f"each arm has one seat, and not those of the sheet {listing(titles)}, since {fault}; "
            "name the seats' sheet third in sheet= or --sheet",
            stacklevel=3,
        )
    return None


def seats_in_a_column(arms: Sequence[object], options: ReadOptions) -> Ints | None:
    """Those of `seats_column`, in a table of preferences. Any other such column is only named."""
    for sheet in options.sheets_read:
        for column in seat_columns(sheet, options):
            if options.seats_column is not None:
                name = max(range(sheet.width), key=lambda n: Known(arms).count(sheet.body(n)))
                # A long table repeats an arm's seats in each of its rows.
                rows = {(cells[name], cells[column]): n for n, cells in enumerate(sheet.cells)}
                own = sheet.select(sorted(rows.values()), [name, column])
                own.left_out = ()
                return read_capacities(own, arms, options)
            if any(sheet.column_name(column) in n.partition("left out")[2] for n in options.notes):
                warnings.warn(
                    f"{sheet.source}: each arm has one seat; if {sheet.column_name(column)} holds "
                    "the seats, say so with seats_column= or --seats-column",
                    stacklevel=3,
                )
    if options.seats_column is not None:
        raise ValueError(
            f"no table has the column {options.seats_column!r} that is to hold the seats"
        )
    return None


def note_other_sheets(sources: Iterable[Source], options: ReadOptions) -> None:
    for book in dict.fromkeys(s for s in sources if isinstance(s, str | os.PathLike)):
        titles = sheet_titles(book, ALL_TABLES)
        rest = [t for t in titles if not any(f"{book} [{t}]" in note for note in options.notes)]
        if titles[1:] and rest != titles and rest:
            options.notes.append(f"{book}: left out the sheets {listing(map(repr, rest))}")

"""Seats that come along with a market's tables, when no capacities are given."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Iterable, Sequence

from ..checks import listing
from ..core.state import Ints
from ..files import headers
from ..files.cells import ALL_TABLES, plain_sheet, sheet_titles
from ..files.constraints import read_capacities
from ..files.known import Known
from ..files.leftovers import warn_of_unused_seats
from ..files.options import ReadOptions, Source
from ..files.sheet import warn
from ..files.table import Table
from ..files.template import TEMPLATE_SHEETS, Template
from ..files.values import is_word


def seat_sheets(book: Source, options: ReadOptions) -> list[str]:
    """A workbook's third named sheet, or else those with a title like Seats."""
    titles = sheet_titles(book)
    named = options.each("sheet")[2:] if titles else []
    return named or [title for title in titles if headers.says(title, headers.SEAT_WORDS)]


def seats_on_a_sheet(
    book: Source, arms: Sequence[object], options: ReadOptions, may_have_more: bool = False
) -> Ints | None:
    titles = seat_sheets(book, options)
    if Template.open(book, options) or (titles and options.each("sheet")[2:]):
        return read_capacities(book, arms, options, may_have_more=may_have_more)
    fault = "only one can be used"
    if len(titles) == 1:
        try:
            own = dataclasses.replace(options, sheet=titles[0])
            return read_capacities(book, arms, own, may_have_more=may_have_more)
        except ValueError as error:
            fault = str(error)
    if titles:
        warn(
            f"each arm has one seat, and not those of the sheet {listing(titles)}, since {fault}; "
            "name the seats' sheet third in sheet= or --sheet"
        )
    return None


def seats_in_a_column(
    tables: Sequence[Table], arms: Sequence[object], options: ReadOptions
) -> Ints | None:
    """Those of `seats_column`, in a table of preferences. Any other such column is only named."""
    wanted = options.seats_column
    for side in (1,) if tables[0].sheet is tables[1].sheet else (1, 0):
        sheet = tables[side].sheet
        if wanted is None:
            warn_of_unused_seats(tables[side], side, "say so")
        elif sheet and (sheet.lookup(wanted) if side else sheet.headed(wanted)):
            column = sheet.find(wanted)
            if sheet.column_numbers[column] in tables[side].taken:
                raise ValueError(
                    f"{sheet.where(0, column)}: seats_column= or --seats-column names a column "
                    "that holds names or preferences"
                )
            name = list(sheet.column_numbers).index(tables[side].taken[tables[side].is_long])
            # A long table repeats an arm's seats in each of its rows.
            rows = {(cells[name], cells[column]): n for n, cells in enumerate(sheet.cells)}
            own = sheet.select(sorted(rows.values()), [name, column])
            own.left_out, own.titles = (), ()
            return read_capacities(own, arms, options, name_column=0)
    return None


def note_other_sheets(
    sources: Iterable[Source], options: ReadOptions, names: Iterable[object] = ()
) -> None:
    """One that mentions any of the `names` gets a warning, unless the user chose the sheets."""
    known = Known(name for name in names if is_word(str(name)))
    for book in dict.fromkeys(s for s in sources if isinstance(s, str | os.PathLike)):
        titles = sheet_titles(book, ALL_TABLES)
        ours = TEMPLATE_SHEETS if Template.open(book, options) else ()
        rest = [t for t in titles if not any(f"{book} [{t}]" in note for note in options.notes)]
        rest = [t for t in rest if titles[1:] and t not in ours]
        if rest:
            options.notes.append(f"{book}: left out the sheets {listing(map(repr, rest))}")
        if options.sheet or not known.exact:
            continue
        for title in rest:
            cells = set()
            with warnings.catch_warnings(action="ignore"), contextlib.suppress(ValueError):
                cells = {cell for row in plain_sheet(book, title).cells for cell in row}
            if known.count(cells):
                warn(
                    f"{book}: left out the sheet {title!r}, which names participants; to choose "
                    "the sheets, give sheet= or --sheet"
                )

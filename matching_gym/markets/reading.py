"""Turns the tables that were read into a market's arguments: its means, names and seats."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import listing
from ..core.hints import SIDES as SIDES
from ..core.state import Floats, Ints
from ..errors import TableError
from ..files import headers
from ..files.cells import ALL_TABLES, is_frame, plain_sheet, sheet_titles
from ..files.constraints import read_acceptable, read_capacities
from ..files.direction import settled
from ..files.known import Known
from ..files.market_tables import given_table, read_market_tables, read_side
from ..files.options import DataFrame, ReadOptions, Source
from ..files.outsiders import warn_of_unused_seats
from ..files.sheet import warn
from ..files.table import Table, align
from ..files.template import TEMPLATE_SHEETS, Template
from ..files.values import is_word, name_key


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
                raise TableError(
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
    sources: Iterable[object], options: ReadOptions, names: Iterable[object] = ()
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


def _by_rank(table: Table, side: int, means: tuple[float, ...] | None) -> tuple[Floats, bool]:
    """A side's means, and whether they only stand in for its order."""
    missing = np.isnan(table.values)
    ahead = np.array([np.searchsorted(np.sort(row), row) for row in table.by_owner(side)])
    order = np.where(missing, 0, ahead.T if side else ahead)
    if means is not None and (side == 0 or order.max() < len(means)):
        checks.means_by_rank(means, int(order.max()) + 1)
        return np.where(missing, np.nan, np.take(means, order)), False
    return np.where(missing, np.nan, 1 - order / table.values.shape[1 - side]), True


def market_arguments(
    tables: Sequence[Table],
    support: tuple[str, checks.Bounds] | None,
    means: Sequence[float] | None = None,
    cutoff: float | None = None,
) -> dict[str, Any]:
    """A mean outside the `support`, a family and its bounds, is refused by its place."""
    if means is not None and not any(table.ranked for table in tables):
        raise TableError(
            f"means by rank are given, but {tables[0].source} is not read as ranks; "
            "if it holds them, say so with values= or --values"
        )
    by_rank = None if means is None else checks.means_by_rank(means, 1)
    read = [
        _by_rank(t, n, by_rank) if t.ranked else (t.values, False) for n, t in enumerate(tables)
    ]
    acceptable = ~np.isnan(read[0][0]) & ~np.isnan(read[1][0])
    real = [(tables[n], own) for n, (own, stands_in) in enumerate(read) if not stands_in]
    if cutoff is not None:
        checks.number("cutoff", cutoff, -checks.MAX_MAGNITUDE, checks.MAX_MAGNITUDE)
        if not real:
            raise TableError("a cutoff applies to means, and these tables hold only ranks")
        acceptable &= np.all([own > cutoff for _, own in real], axis=0)
    if support:
        family, bounds = support
        for table, own in real:
            for i, k in np.argwhere(checks.outside_support(family, own, bounds) & acceptable)[:1]:
                where = checks.support_text(family, bounds)
                raise TableError(f"{table.place(i, k)}: {own[i, k]:g} is outside {where}")
    player_names, arm_names = (edge and list(edge) or None for edge in tables[0].edges)
    return {
        "player_means": read[0][0],
        "arm_means": read[1][0],
        "player_names": player_names,
        "arm_names": arm_names,
        "ordinal": [side for side, (_, stands_in) in zip(SIDES, read, strict=True) if stands_in],
        "acceptable": acceptable,
    }


def from_frames(
    sides: list[DataFrame | Floats],
    names: list[Iterable[object] | None],
    acceptable: ArrayLike | Source | None,
    notes: list[str],
) -> dict[str, Any]:
    """The arguments of a market whose means are DataFrames, on one side or both."""
    options = ReadOptions(allow_missing=acceptable is not None, usual_values="means", notes=notes)
    if all(map(is_frame, sides)):
        tables = read_market_tables(sides[0], sides[1], options)
    else:
        framed = int(is_frame(sides[1]))
        array = given_table(sides[1 - framed], [None, None], f"{SIDES[1 - framed][:-1]}_means")
        own, array = align(read_side(sides[framed], framed, options), array)
        tables = [*settled({framed: own}, options), array][:: -1 if framed else 1]
    arguments = market_arguments(tables, None)
    if acceptable is not None:  # a gap among the acceptable pairs is then a fault
        labels = [arguments["player_names"], arguments["arm_names"]]
        arguments["acceptable"] = read_acceptable(
            acceptable, labels, tables[0].values.shape, ReadOptions(notes=notes)
        )
    elif not any(table.ranked for table in tables):
        arguments["acceptable"][:] = True
    for axis, (key, given) in enumerate(zip(("player_names", "arm_names"), names, strict=True)):
        if given is not None:
            keys, given = list(map(name_key, arguments[key] or ())), list(given)
            if sorted(keys) == sorted(map(name_key, given)):  # the same names set the order
                position = {label: n for n, label in enumerate(keys)}
                order = [position[name_key(name)] for name in given]
                for table in "player_means", "arm_means", "acceptable":
                    arguments[table] = np.take(arguments[table], order, axis)
            arguments[key] = given
    return arguments

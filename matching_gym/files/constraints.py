"""Capacities and acceptable pairs, from lists or from tables with labels."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..checks import listing
from ..core.state import Bools, Ints
from ..errors import TableError
from ..problem.seat_limits import check_acceptable, check_capacities, check_capacity
from . import headers
from .cells import is_frame, read_sheet, sheet_for
from .headers import HEAD_COUNT_WORDS, SEAT_WORDS, is_summary, says, side_named
from .known import Known
from .market_tables import given_table, read_side
from .options import ReadOptions, Source
from .outsiders import NO_SEATS, seat_columns
from .sheet import LayoutError, Sheet, blaming_the_table, warn
from .table import MissingName, Table, align, read_edge
from .template import Template, offering_the_template
from .values import is_number, name_key

Capacities: TypeAlias = ArrayLike | Mapping[Any, int] | Source | None


def is_table(source: object) -> bool:
    return is_frame(source) or isinstance(source, str | os.PathLike | Sheet)


def seats_sheet(source: Any, options: ReadOptions) -> Any:
    """The cells of a table of seats. Anything else, a template included, stays as it is."""
    if isinstance(source, Sheet) or not is_table(source) or Template.open(source, options):
        return source
    with offering_the_template():
        own = sheet_for(source, options, lambda title: says(title, SEAT_WORDS))
        options.sheets_read.append(read_sheet(source, own))
    return options.sheets_read[-1]


def _arm_column(sheet: Sheet, columns: Sequence[int], arms: Known, options: ReadOptions) -> int:
    """The one with most of the arms. Ids of two kinds may both fit, and then headers decide."""
    header, given = sheet.cells[0], options.each("name_column")[1]
    counts = {n: arms.count(cells[n] for cells in sheet.cells) for n in columns}
    fitting = [n for n in columns if counts[n] == max(counts.values())]
    named = [n for n in fitting if given is not None and n in sheet.lookup(given)]
    # A position that is given once may be another table's.
    if named and (not fitting[1:] or sheet.headed(given) or not options.is_shared("name_column")):
        options.obey("name_column", 1)
        return named[0]
    others = [other for other in options.sheets_read if other.source != sheet.source]

    def names_the_arms_elsewhere(column: int) -> bool:
        found = ((other, n) for other in others for n in other.headed(header[column]))
        return any(Known(set(other.body(n))).exact == arms.exact for other, n in found)

    if fitting[1:]:
        fitting = list(filter(names_the_arms_elsewhere, fitting)) or fitting
    column = max(fitting, key=lambda n: side_named(header[n]) == 1)
    if rivals := [n for n in fitting if counts[n] and sheet.body(n) != sheet.body(column)]:
        warn(
            f"{sheet.source}: took {sheet.column_name(column)} as the arm, though "
            f"{sheet.column_name(rivals[0])} fits too; name_column= or --name-column settles it"
        )
    return column


def _seat_rows(
    sheet: Sheet, arms: Known, options: ReadOptions, name: int | None
) -> list[tuple[str, float, str]]:
    """Each row's name, capacity and place."""
    header, seats = sheet.cells[0], seat_columns(sheet, options)
    start = sheet.start if sheet.width > 2 else 0
    others = [n for n in range(start, sheet.width) if n not in seats] or [0]
    if name is None:
        # With no header to say otherwise, seats that look like ids stand after the names.
        is_pair = not seats and len(others) == 2 and side_named(header[others[1]]) != 1
        is_plain = is_pair and arms.count(c[others[0]] for c in sheet.cells) == len(arms.exact)
        name = _arm_column(sheet, others[:1] if is_plain else others, arms, options)
    if not seats and options.seats_column is None:
        numeric = [n for n in others if n != name and is_number(sheet.cells[-1][n])]
        seats = [n for n in numeric if not says(header[n], NO_SEATS)]
    if len(seats) != 1 or seats == [name]:
        raise LayoutError(
            f"{sheet.where(0, 0)}: capacities need a column of arms, and one headed capacity; or "
            "name that with seats_column= or --seats-column"
        )
    options.obey("seats_column", 1)
    # The first row is an arm's, and no header, if it has one that is not named further down.
    top = int(sheet.is_frame or header[name] not in arms or header[name] in sheet.body(name))
    rows = range(top, len(sheet.cells))
    names, values = read_edge(sheet, [(row, name) for row in rows]), sheet.numbers(rows, seats)
    headed = sheet if top else sheet.with_blank_header()
    arm, number = map(headed.column_name, (name, *seats))
    used = headed.with_rest(f"{arm} as the arm, and {number} as its seats", [name, *seats])
    options.notes.append(f"{sheet.source}: {used}")
    is_plain = set(headers.words(header[seats[0]])) <= SEAT_WORDS | HEAD_COUNT_WORDS
    if sheet.width - start > 2 and not is_plain and options.seats_column is None:
        warn(f"{sheet.source}: took {used}; --seats-column picks another")
    return list(zip(names, values[:, 0], (sheet.where(n, seats[0]) for n in rows), strict=True))


@offering_the_template()
def read_capacities(
    given: Any,
    arms: Sequence[object],
    options: ReadOptions,
    name_column: int | None = None,
    may_have_more: bool = False,
) -> Ints:
    """A number, one for each arm, or by name: a mapping, a Series, a DataFrame or a file.

    With `may_have_more`, the arms are only those that somebody mentioned.
    """
    is_series = hasattr(given, "index") and hasattr(given, "items")
    if isinstance(given := seats_sheet(given, options), Sheet):
        source, rows = given.source, _seat_rows(given, Known(arms), options, name_column)
    elif template := Template.open(given, options):
        source, rows = str(given), template.seats()
    elif isinstance(given, Mapping) or (is_series and list(given.index) != list(range(len(arms)))):
        source, rows = "capacities", [(name, value, "capacities") for name, value in given.items()]
    else:
        return check_capacities(given, len(arms), arms)
    spellings: list[Callable[[object], str]] = [str, name_key, lambda n: name_key(n).casefold()]
    positions = [{spell(name): n for n, name in enumerate(arms)} for spell in spellings]
    seats, spare = np.full(len(arms), -1), {}
    for name, value, place in rows:
        found = (own.get(spell(name)) for own, spell in zip(positions, spellings, strict=True))
        position = next((n for n in found if n is not None), None)
        if position is None and is_summary(name):
            options.notes.append(f"{source}: left out the total {name!r}")
        elif position is None:
            spare[name] = place
        elif seats[position] >= 0:
            raise TableError(f"{place}: arm {name!r} is repeated")
        else:
            with blaming_the_table():
                seats[position] = check_capacity(f"{place}: the capacity of arm {name!r}", value)
    if spare and (not may_have_more or (seats < 0).any()):
        name, place = next(iter(spare.items()))
        raise TableError(f"{place}: the market has no arm {name!r}")
    for position in np.flatnonzero(seats < 0)[:1]:
        raise MissingName(f"arm {arms[position]!r} is missing from {source}")
    if spare:
        options.notes.append(f"{source}: left out {listing(map(repr, spare))}, which nobody chose")
    return seats


def _acceptable_table(given: Source, model: Table, options: ReadOptions) -> Table:
    """Of the options, it takes those that are not about the preferences."""
    if template := Template.open(given, options):
        return align(model, template.acceptable())[1]
    own = sheet_for(given, options, lambda title: says(title, {"acceptable", "allowed"}))
    name = options.each("name_column")[0]
    name = None if str(name).isdecimal() else name
    own = dataclasses.replace(own, columns=None, values="means", unranked=None, seats_column=None)
    if name is not None and not read_sheet(given, own, ragged=True).lookup(name):
        name = None
    return read_side(given, 0, dataclasses.replace(own, name_column=name), model)


def read_acceptable(
    given: ArrayLike | Source | None,
    names: Sequence[Sequence[object] | None],
    shape: tuple[int, int],
    options: ReadOptions,
) -> Bools:
    """A table of booleans; a DataFrame or a file is aligned by its labels."""
    if not is_table(given):
        return check_acceptable(given, shape)
    table = _acceptable_table(given, given_table(np.zeros(shape), names, "the market"), options)
    options.notes.append(f"{table.source}: the acceptable pairs, with {table.used}")
    values = np.nan_to_num(table.values) if options.allow_missing else table.values
    with blaming_the_table():
        return check_acceptable(values, shape)

"""Capacities and acceptable pairs, from lists or from tables with labels."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core.state import Bools, Ints
from ..problem.seat_limits import check_acceptable, check_capacities, check_capacity
from . import headers as h
from .cells import read_sheet, sheet_for
from .columns import VALUE_WORDS
from .frames import is_frame
from .known import Known
from .market_tables import given_table, read_side
from .options import ReadOptions
from .outsiders import seat_columns
from .sheet import Sheet
from .table import read_edge
from .values import is_number, is_word, name_key

_NO_SEATS = h.LOWER_WORDS | h.ID_WORDS - {"number", "no", "nr"} | VALUE_WORDS | h.TIME_WORDS


def is_table(source: Any) -> bool:
    return is_frame(source) or isinstance(source, str | os.PathLike | Sheet)


def _listed(sheet: Sheet, arms: Known, options: ReadOptions) -> list[tuple[str, Any, str]]:
    """Each row's name, capacity and place."""
    header, seats = sheet.cells[0], seat_columns(sheet, options)
    top = int(sheet.is_frame or all(is_word(cell) or cell == "" for cell in header))
    start = int(sheet.is_frame and not sheet.has_index and sheet.width > 2)
    others = [n for n in range(start, sheet.width) if n not in seats] or [0]
    name = max(others, key=lambda n: (arms.count(sheet.body(n)), h.side_named(header[n]) == 1))
    if not seats and options.seats_column is None:
        numeric = [n for n in others if n != name and is_number(sheet.cells[-1][n])]
        seats = [n for n in numeric if not h.says(header[n], _NO_SEATS)]
    if len(seats) != 1 or seats == [name]:
        raise ValueError(
            f"{sheet.where(0, 0)}: capacities need a column of arms, and one headed capacity; or "
            "name that with seats_column= or --seats-column"
        )
    rows = range(top, len(sheet.cells))
    names, values = read_edge(sheet, [(row, name) for row in rows]), sheet.numbers(rows, seats)
    arm, number = (sheet.column_name(n, bool(top)) for n in (name, *seats))
    used = sheet.with_rest(f"{arm} as the arm, and {number} as its seats", [name, *seats])
    options.notes.append(f"{sheet.source}: {used}")
    is_plain = set(h.words(header[seats[0]])) <= h.SEAT_WORDS | h.HEAD_COUNT_WORDS
    if sheet.width - start > 2 and not is_plain and options.seats_column is None:
        warnings.warn(f"{sheet.source}: took {used}; --seats-column picks another", stacklevel=2)
    return list(zip(names, values[:, 0], (sheet.where(n, seats[0]) for n in rows), strict=True))


def read_capacities(given: Any, arms: Sequence[object], options: ReadOptions) -> Ints:
    """A number, one for each arm, or by name: a mapping, a Series, a DataFrame or a file."""
    is_series = hasattr(given, "index") and hasattr(given, "items")
    if is_table(given):
        if not isinstance(given, Sheet):
            given = read_sheet(given, sheet_for(given, options, lambda t: h.says(t, h.SEAT_WORDS)))
        source, rows = given.source, _listed(given, Known(arms), options)
    elif isinstance(given, Mapping) or (is_series and list(given.index) != list(range(len(arms)))):
        source, rows = "capacities", [(name, value, "capacities") for name, value in given.items()]
    else:
        return check_capacities(given, len(arms), arms)
    exact, seats = {name_key(name): n for n, name in enumerate(arms)}, np.full(len(arms), -1)
    positions = {key.casefold(): n for key, n in exact.items()}
    for name, value, place in rows:
        position = exact.get(name_key(name), positions.get(name_key(name).casefold()))
        if position is None and not h.is_summary(name):
            raise ValueError(f"{place}: the market has no arm {name!r}")
        if position is None:
            options.notes.append(f"{source}: left out the total {name!r}")
        elif seats[position] >= 0:
            raise ValueError(f"{place}: arm {name!r} is repeated")
        else:
            seats[position] = check_capacity(f"{place}: the capacity of arm {name!r}", value)
    for position in np.flatnonzero(seats < 0)[:1]:
        raise ValueError(f"arm {arms[position]!r} is missing from {source}")
    return seats


def read_acceptable(given: Any, names: Any, shape: Any, options: ReadOptions) -> Bools:
    """A table of booleans; a DataFrame or a file is aligned by its labels."""
    if is_table(given):
        sheet = sheet_for(given, options, lambda t: h.says(t, {"acceptable", "allowed"})).sheet
        own = ReadOptions(options.encoding, options.decimal, sheet, options.labels, values="means")
        table = read_side(given, 0, own, given_table(np.zeros(shape), names, "the market"))
        options.notes.append(f"{table.source}: the acceptable pairs, with {table.used}")
        given = table.values
    return check_acceptable(given, shape)

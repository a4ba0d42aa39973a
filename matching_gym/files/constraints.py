"""Capacities and acceptable pairs, from lists or from tables with labels."""

import os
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
from .sheet import Sheet
from .table import read_edge
from .values import is_number, is_word, name_key

_LOWER = {"min", "minimum", "lower"}
_NO_SEATS = _LOWER | h.ID_WORDS - {"number", "no", "nr"} | VALUE_WORDS | h.TIME_WORDS
_HEAD_COUNT = h.SIDE_WORDS[0] | h.SIDE_WORDS[1] | set("max maximum number no of size group".split())


def is_table(source: Any) -> bool:
    return is_frame(source) or isinstance(source, str | os.PathLike | Sheet)


def numeric_columns(sheet: Sheet, names: int | None = None) -> list[int]:
    own = range(sheet.is_frame and not sheet.has_index, sheet.width)
    return [n for n in own if n != names and any(is_number(cells[n]) for cells in sheet.cells)]


def seat_columns(sheet: Sheet, options: ReadOptions) -> list[int]:
    """Those whose headers say that they hold seats."""
    if options.seats_column is not None:
        return sheet.lookup(options.seats_column)
    usable = {n: sheet.cells[0][n] for n in numeric_columns(sheet)}
    seats = [n for n, c in usable.items() if h.says(c, h.SEAT_WORDS) and not h.says(c, _LOWER)]
    most = [n for n, cell in usable.items() if h.says(cell, {"max", "maximum"})]
    return seats or [n for n in most if set(h.words(usable[n])) <= _HEAD_COUNT]


def _listed(sheet: Sheet, arms: Known, options: ReadOptions) -> list[tuple[str, Any, str]]:
    """Each row's name, capacity and place."""
    header, seats = sheet.cells[0], seat_columns(sheet, options)
    top = int(sheet.is_frame or all(is_word(cell) or cell == "" for cell in header))
    others = [n for n in range(sheet.width) if n not in seats] or [0]
    name = max(others, key=lambda n: (arms.count(sheet.body(n)), h.side_named(header[n]) == 1))
    if not seats and options.seats_column is None:
        seats = [n for n in numeric_columns(sheet, name) if not h.says(header[n], _NO_SEATS)]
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
    return list(zip(names, values[:, 0], (sheet.where(n, seats[0]) for n in rows), strict=True))


def read_capacities(given: Any, arms: Sequence[object], options: ReadOptions) -> Ints:
    """A number, one for each arm, or by name: a mapping, a Series, a DataFrame or a file."""
    if is_table(given):
        if not isinstance(given, Sheet):
            given = read_sheet(given, sheet_for(given, options, lambda t: h.says(t, h.SEAT_WORDS)))
        source, rows = given.source, _listed(given, Known(arms), options)
    elif isinstance(given, Mapping) or (
        hasattr(given, "index")
        and hasattr(given, "items")
        and list(given.index) != list(range(len(arms)))
    ):
        source, rows = "capacities", [(name, value, "capacities") for name, value in given.items()]
    else:
        return check_capacities(given, len(arms), arms)
    exact, seats = {name_key(name): n for n, name in enumerate(arms)}, np.full(len(arms), -1)
    positions = {key.casefold(): n for key, n in exact.items()}
    for name, value, place in rows:
        position = exact.get(name_key(name), positions.get(name_key(name).casefold()))
        if position is None and not h.is_summary(name):
            raise ValueError(f"{place}: the market has no arm {name!r}")
        if position is not None:
            if seats[position] >= 0:
                raise ValueError(f"{place}: arm {name!r} is repeated")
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

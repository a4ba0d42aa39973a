"""Capacities and acceptable pairs, from lists or from tables with labels."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..checks import listing
from ..core.state import Bools, Ints
from ..problem.seat_limits import check_acceptable, check_capacities, check_capacity
from . import headers as h
from .alignment import align
from .cells import read_sheet
from .frames import is_frame
from .market_tables import given_table, read_side
from .options import ReadOptions, Source
from .sheet import Sheet
from .table import read_edge
from .values import is_word, name_key

_SEAT_WORDS = {"capacity", "capacitie", "seat", "quota", "place", "slot", "cap", "spot", "opening"}


def is_table(source: Any) -> bool:
    return is_frame(source) or isinstance(source, str | os.PathLike)


def _listed(source: Source, options: ReadOptions) -> list[tuple[str, Any, str]]:
    """Each row's name, capacity and place."""
    sheet = read_sheet(source, options)
    if sheet.is_frame and not sheet.has_index and sheet.width > 2:
        sheet = sheet.select(range(len(sheet.cells)), range(1, sheet.width))
    header = sheet.cells[0]
    top = int(sheet.is_frame or all(is_word(cell) or cell == "" for cell in header))
    seats = [n for n, cell in enumerate(header) if top and h.says(cell, _SEAT_WORDS)]
    seats = [n for n in seats if not h.says(header[n], {"min", "minimum", "lower"})]
    other = h.ID_WORDS | h.MEAN_WORDS | h.RANK_WORDS | h.TIME_WORDS | {"min", "minimum", "lower"}
    if not seats and sheet.width == 2 and not h.says(header[1], other - {"number", "no", "nr"}):
        seats = [1]
    if len(seats) != 1 or sheet.width < 2:
        raise ValueError(
            f"{sheet.where(0, 0)}: capacities need a column of arms, and one headed capacity"
        )
    others = [n for n in range(sheet.width) if n != seats[0]]
    name = next((n for n in others if top and h.side_named(header[n]) == 1), others[0])
    rows = range(top, len(sheet.cells))
    names, values = read_edge(sheet, [(row, name) for row in rows]), sheet.numbers(rows, seats)
    return [
        (n, v, sheet.where(row, seats[0]))
        for n, v, row in zip(names, values[:, 0], rows, strict=True)
    ]


def read_capacities(given: Any, arms: Sequence[object], options: ReadOptions | None = None) -> Ints:
    """A number, one for each arm, or by name: a mapping, a Series, a DataFrame or a file."""
    if is_table(given):
        source = "the DataFrame" if is_frame(given) else str(given)
        rows = _listed(given, options or ReadOptions())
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


def read_acceptable(given: Any, names: Sequence[Any], shape: Any) -> Bools:
    """A table of booleans; a DataFrame or a file is aligned by its labels."""
    if is_table(given):
        table = read_side(given, 0, ReadOptions(values="means"))
        given = align(given_table(np.zeros(shape), names, "the market"), table)[1].values
    return check_acceptable(given, shape)


def _name_column(sheet: Sheet, side: int) -> int:
    header = sheet.cells[0]
    named = [n for n, cell in enumerate(header) if h.side_named(cell) == side]
    named = named or [n for n, cell in enumerate(header) if h.is_only(cell, h.ID_WORDS)]
    if not named:
        what = ("player", "arm")[side]
        raise ValueError(f"{sheet.where(0, 0)}: head the column of names with {what!r} or 'name'")
    return named[0]


def has_capacities(source: Source, options: ReadOptions) -> bool:
    sheet = read_sheet(source, options)
    names = _name_column(sheet, 1)
    return any(h.says(cell, _SEAT_WORDS) for n, cell in enumerate(sheet.cells[0]) if n != names)


def read_names(source: Source, side: int, options: ReadOptions) -> list[str]:
    """A side's names, from a table whose header says which column they are in."""
    sheet = read_sheet(source, options)
    column = _name_column(sheet, side)
    names = list(read_edge(sheet, [(row, column) for row in range(1, len(sheet.cells))]))
    # People are called Max and Min too.
    if totals := [n for n in names if h.is_summary(n) and n.lower() not in ("max", "min")]:
        warnings.warn(
            f"{sheet.source}: left out {listing(totals)}, as no participant", stacklevel=2
        )
    return [name for name in names if name not in totals]

"""Turns the tables that were read into a market's arguments."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks
from ..core.state import Floats
from ..files.alignment import align
from ..files.constraints import read_acceptable
from ..files.direction import settled
from ..files.frames import is_frame
from ..files.market_tables import given_table, read_market_tables, read_side
from ..files.options import ReadOptions
from ..files.table import Table
from ..files.values import name_key

SIDES = ("players", "arms")


def places(ranks: Floats) -> Floats:
    """For each entry, how many in its row are strictly lower."""
    return np.array([np.searchsorted(np.sort(row), row) for row in ranks])


def _by_rank(table: Table, side: int, means: tuple[float, ...] | None) -> tuple[Floats, bool]:
    """A side's means, and whether they only stand in for its order."""
    missing = np.isnan(table.values)
    order = np.where(missing, 0, places(table.values.T).T if side else places(table.values))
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
        raise ValueError(
            f"means by rank are given, but {tables[0].source} is not read as ranks; "
            "if it holds them, say so with values= or --values"
        )
    by_rank = None if means is None else checks.means_by_rank(means, 1)
    read = [
        _by_rank(t, n, by_rank) if t.ranked else (t.values, False) for n, t in enumerate(tables)
    ]
    acceptable = ~np.isnan(read[0][0]) & ~np.isnan(read[1][0])
    real = [
        (table, own) for table, (own, stands_in) in zip(tables, read, strict=True) if not stands_in
    ]
    if cutoff is not None:
        checks.number("cutoff", cutoff, -checks.MAX_MAGNITUDE, checks.MAX_MAGNITUDE)
        if not real:
            raise ValueError("a cutoff applies to means, and these tables hold only ranks")
        acceptable &= np.all([own > cutoff for _, own in real], axis=0)
    if support:
        family, bounds = support
        for table, own in real:
            for i, k in np.argwhere(checks.outside_support(family, own, bounds) & acceptable)[:1]:
                where = checks.support_text(family, bounds)
                raise ValueError(f"{table.place(i, k)}: {own[i, k]:g} is outside {where}")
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
    sides: list[Any], names: list[Any], acceptable: Any, notes: list[str]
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

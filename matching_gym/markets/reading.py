"""Turns the tables that were read into a market's arguments."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks
from ..core.state import Floats
from ..files.table import Table

SIDES = ("players", "arms")


def places(ranks: Floats) -> Floats:
    """For each entry, how many in its row are strictly lower."""
    return np.array([np.searchsorted(np.sort(row), row) for row in ranks])


def _by_rank(table: Table, side: int, means: tuple[float, ...] | None) -> tuple[Floats, bool]:
    """A side's means, and whether they only stand in for its order."""
    order = places(table.values.T).T if side else places(table.values)
    if means is not None and (side == 0 or order.max() < len(means)):
        checks.means_by_rank(means, int(order.max()) + 1)
        return np.take(means, order.astype(np.int64)), False
    return 1 - order / table.values.shape[1 - side], True


def market_arguments(
    tables: Sequence[Table], family: str, means: Sequence[float] | None = None
) -> dict[str, Any]:
    if means is not None and not any(table.ranked for table in tables):
        raise ValueError(
            f"means by rank are given, but {tables[0].source} is not read as ranks; "
            "if it holds them, say so with values= or --values"
        )
    by_rank = None if means is None else checks.means_by_rank(means, 1)
    values, ordinal = [], []
    for side, table in enumerate(tables):
        own, stands_in = _by_rank(table, side, by_rank) if table.ranked else (table.values, False)
        for i, k in np.argwhere(checks.outside_support(family, own))[:1]:
            support = checks.support_text(family)
            raise ValueError(f"{table.place(i, k)}: {own[i, k]:g} is outside {support}")
        values.append(own)
        ordinal += [SIDES[side]] * stands_in
    player_names, arm_names = (edge and list(edge) or None for edge in tables[0].edges)
    return {
        "player_means": values[0],
        "arm_means": values[1],
        "player_names": player_names,
        "arm_names": arm_names,
        "ordinal": ordinal,
    }

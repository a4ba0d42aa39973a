"""A long table's records as tables of players by arms."""

import numpy as np

from .. import checks
from ..storage import naming
from .headers import is_summary
from .options import ReadOptions
from .records import Records, read_records
from .sheet import ALLOW_MISSING, Sheet
from .table import Table


def _summaries(sheet: Sheet, sides: list[int], options: ReadOptions) -> Records:
    """The records, less totals."""
    words = {
        cell for cells in sheet.cells for cell in cells if type(cell) is str and cell[:1] > "9"
    }
    totals = {word for word in words if is_summary(word) and word.lower() not in ("min", "max")}
    totals -= set(options.keep)
    skip = (lambda cells: not totals.isdisjoint(cells[:2])) if totals else None
    return read_records(sheet, sides, options, skip, f"summary ({checks.listing(sorted(totals))})")


def long_tables(sheet: Sheet, sides: list[int], options: ReadOptions) -> list[Table]:
    records = _summaries(sheet, sides, options)
    edges, positions = [], []
    for field, names in enumerate((records.players, records.arms)):
        order = {name: position for position, name in enumerate(dict.fromkeys(names))}
        positions.append(np.array([order[name] for name in names], np.int64))
        firsts = np.unique(positions[-1], return_index=True)[1].tolist()
        edges.append({names[record]: records.where(record, field) for record in firsts})
    with naming(sheet.source):
        shape = checks.size(*map(len, edges))
    found, numbers = np.full(shape, -1), np.arange(len(records.players))
    pairs, firsts = np.unique(positions[0] * shape[1] + positions[1], return_index=True)
    found.flat[pairs] = firsts
    for record in np.flatnonzero(found[*positions] != numbers)[:1].tolist():
        raise ValueError(
            f"{records.where(record, 0)}: the pair ({records.players[record]!r}, "
            f"{records.arms[record]!r}) is repeated from "
            f"{records.where(found[positions[0][record], positions[1][record]], 0)}"
        )
    for i, k in np.argwhere(found < 0)[: not options.allow_missing]:
        raise ValueError(
            f"{records.where(found[i].max(), 0)}: player {list(edges[0])[i]!r} has no row for arm "
            f"{list(edges[1])[k]!r}, which is named at {records.where(found[:, k].max(), 1)}"
            + ALLOW_MISSING
        )

    def table(field: int, side: int) -> Table:
        kind = options.kinds[side]
        return Table(
            sheet.source,
            np.where(found < 0, np.nan, records.values[found, field]),
            edges[0],
            edges[1],
            records.ranked[field] if kind is None else kind != "means",
            records.used,
            lambda i, k: records.where(found[i, k], 2 + field),
            oriented=True,
        )

    return [table(field, side) for field, side in enumerate(sides)]

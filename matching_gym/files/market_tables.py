"""A market's means and names, from two tables of players by arms or from one long table."""

import dataclasses
import re

import numpy as np

from .. import checks
from ..core.state import Floats
from ..storage import PathLike, naming
from .cells import ReadOptions, Sheet, read_sheet
from .labels import LABELS, counts_up, find_labels
from .records import read_records

# Each name with the place where it stands; None for an edge without labels.
Edge = dict[str, str] | None
Tables = tuple[Floats, list[str] | None, list[str] | None]


@dataclasses.dataclass(frozen=True)
class _Table:
    source: str
    means: Floats
    rows: Edge
    columns: Edge
    corner: str

    def transposed(self) -> "_Table":
        return dataclasses.replace(self, means=self.means.T, rows=self.columns, columns=self.rows)

    def says_arms_are_rows(self) -> bool:
        return bool(self.rows and self.columns and re.match(r"arms?(\b|_|id)", self.corner, re.I))


def _edge(sheet: Sheet, places: list[tuple[int, int]]) -> Edge:
    names: dict[str, str] = {}
    for place in places:
        name = sheet.label(*place)
        if name in names:
            raise ValueError(
                f"{sheet.where(*place)}: the label {name!r} is repeated from {names[name]}"
            )
        names[name] = sheet.where(*place)
    return names


def _refuse_mean(place: str, mean: float, family: str) -> ValueError:
    return ValueError(f"{place}: {mean:g} is outside {checks.support_text(family)}")


def _table(sheet: Sheet, labels: str, family: str) -> _Table:
    left, top = LABELS[labels]
    rows, columns = range(top, len(sheet.cells)), range(left, len(sheet.cells[0]))
    if not rows or not columns:
        raise ValueError(f"{sheet.where(0, 0)}: the table has labels but no numbers")
    with naming(sheet.source):
        checks.size(len(rows), len(columns))
    row_names = _edge(sheet, [(row, 0) for row in rows]) if left else None
    column_names = _edge(sheet, [(0, column) for column in columns]) if top else None
    means = sheet.numbers(rows, columns)
    for i, k in np.argwhere(checks.outside_support(family, means))[:1]:
        raise _refuse_mean(sheet.where(rows[i], columns[k]), means[i, k], family)
    corner = str(sheet.cells[0][0]) if left and top else ""
    return _Table(sheet.source, means, row_names, column_names, corner)


def _respelled(table: _Table, model: _Table) -> _Table:
    """The table with its labels capitalised as in `model`, unless case tells labels apart."""
    known = {*(model.rows or ()), *(model.columns or ())}
    spelling = {name.casefold(): name for name in known}
    own = {*(table.rows or ()), *(table.columns or ())}
    if len(spelling) < len(known) or len(set(map(str.casefold, own))) < len(own):
        return table
    rows, columns = (
        edge and {spelling.get(name.casefold(), name): place for name, place in edge.items()}
        for edge in (table.rows, table.columns)
    )
    return dataclasses.replace(table, rows=rows, columns=columns)


def _overlap(first: _Table, second: _Table) -> int:
    edges = (first.rows, second.rows), (first.columns, second.columns)
    return sum(len((a or {}).keys() & (b or {}).keys()) for a, b in edges)


def _orient(players: _Table, arms: _Table) -> _Table:
    """The arms' table with its rows where the players' table has them."""
    straight, turned = _overlap(players, arms), _overlap(players, arms.transposed())
    if straight != turned:
        return arms if straight > turned else arms.transposed()
    if arms.says_arms_are_rows():
        return arms.transposed()
    if straight and players.corner and arms.corner and players.corner != arms.corner:
        if not re.match("player", arms.corner, re.I):
            raise ValueError(
                f"{arms.source}, row 1, column 1: the orientation is ambiguous, since players and "
                "arms have the same labels; start this cell with 'player' or 'arm', "
                "whichever the rows are"
            )
    return arms


def _order(what: str, first: Edge, second: Edge, sources: tuple[str, str]) -> list[int] | slice:
    """Where each of the first table's labels stands in the second."""
    if first is None and second is None:
        return slice(None)
    for own, other, other_source in (first, second, sources[1]), (second, first, sources[0]):
        for name, place in (own or {}).items():
            if name not in (other or {}):
                reason = "" if other else f", which has no {what} labels"
                raise ValueError(f"{place}: {what} {name!r} is missing from {other_source}{reason}")
    positions = {name: position for position, name in enumerate(second or {})}
    return [positions[name] for name in first or {}]


def _two_tables(sheets: list[Sheet], family: str, labels: str | None) -> Tables:
    found = [labels or find_labels(sheet) for sheet in sheets]
    if labels is None and found == ["none", "none"]:
        tops = all(counts_up(sheet.cells[0]) for sheet in sheets)
        if tops or all(counts_up([row[0] for row in sheet.cells]) for sheet in sheets):
            raise ValueError(
                f"{sheets[0].where(0, 0)}: it is ambiguous whether the first "
                f"{'row' if tops else 'column'}, which counts up, holds labels or means; "
                f"set labels to one of {', '.join(LABELS)}"
            )
    players, arms = (_table(s, edges, family) for s, edges in zip(sheets, found, strict=True))
    if players.says_arms_are_rows():
        players = players.transposed()
    arms, sources = _orient(players, _respelled(arms, players)), (players.source, arms.source)
    rows = _order("player", players.rows, arms.rows, sources)
    arm_means = arms.means[rows][:, _order("arm", players.columns, arms.columns, sources)]
    if arm_means.shape != players.means.shape:
        raise ValueError(
            f"{sources[0]} has shape {players.means.shape} but {sources[1]} has shape "
            f"{arm_means.shape}; without labels, both need a row a player and a column an arm"
        )
    player_names, arm_names = (
        edge and list(edge) or None for edge in (players.rows, players.columns)
    )
    return np.array([players.means, arm_means]), player_names, arm_names


def _long_table(path: PathLike, family: str, options: ReadOptions) -> Tables:
    records = read_records(path, 2, options)
    players, arms = (
        {name: position for position, name in enumerate(dict.fromkeys(names))}
        for names in (records.players, records.arms)
    )
    with naming(path):
        shape = checks.size(len(players), len(arms))
    for record, side in np.argwhere(checks.outside_support(family, records.values))[:1]:
        raise _refuse_mean(records.where(record, 2 + side), records.values[record, side], family)
    found = np.full(shape, -1)
    for record, (player, arm) in enumerate(zip(records.players, records.arms, strict=True)):
        if (earlier := found[players[player], arms[arm]]) >= 0:
            raise ValueError(
                f"{records.where(record, 0)}: the pair ({player!r}, {arm!r}) is repeated from "
                f"{records.where(earlier, 0)}"
            )
        found[players[player], arms[arm]] = record
    for i, k in np.argwhere(found < 0)[:1]:
        raise ValueError(
            f"{records.where(found[i].max(), 0)}: player {list(players)[i]!r} has no row for arm "
            f"{list(arms)[k]!r}, which is named at {records.where(found[:, k].max(), 1)}"
        )
    return records.values.T[:, found], list(players), list(arms)


def read_market_tables(
    players: PathLike, arms: PathLike | None, family: str, labels: str | None, options: ReadOptions
) -> Tables:
    if labels is not None:
        checks.choice("labels", labels, LABELS)
    if arms is None:
        return _long_table(players, family, options)
    # Labels add at most one cell for each pair.
    sheets = [read_sheet(path, options, 2 * checks.MAX_PAIRS + 1000) for path in (players, arms)]
    return _two_tables(sheets, family, labels)

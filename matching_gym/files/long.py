"""Long tables, with a row for each record: player, arm, the player's value, the arm's value.

Headers decide which column holds what, wherever they can.
"""

import dataclasses
import itertools
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..checks import counted, listing
from ..core.state import Floats
from ..errors import TableError
from . import headers
from .headers import is_total, says, side_named
from .known import Known
from .options import ReadOptions
from .sheet import ALLOW_MISSING, LayoutError, Sheet, checked_shape, warn
from .table import Table
from .values import Cell, is_word

_ROLES = ("the player", "the arm", "the player's value", "the arm's value")
_VALUE = "(means?|rewards?|values?|utility|scores?|ratings?)"
_EXACT = (
    "players?(id|name)?",
    "arms?(id|name)?",
    f"players?{_VALUE}|{_VALUE}players?|mu|rewards?",
    f"arms?{_VALUE}|{_VALUE}arms?|eta",
)
VALUE_WORDS = headers.MEAN_WORDS | headers.LIKING_WORDS | headers.RANK_WORDS
_REMEDY = "name the columns with columns= or --columns"


def _exact_role(header: Cell) -> int | None:
    letters = re.sub("[^a-z]", "", str(header).lower())
    return next((n for n, pattern in enumerate(_EXACT) if re.fullmatch(pattern, letters)), None)


def _has_header(sheet: Sheet) -> bool:
    first = sheet.cells[0]
    if sheet.is_frame or {0, 1} <= set(map(_exact_role, first)):
        return True
    return all(is_word(c) or c == "" for c in first[2:]) and any(map(is_word, first[2:]))


def _is_no_value(header: Cell) -> bool:
    """Whether a header says that its column holds something other than a side's value."""
    if says(header, headers.SPREAD_WORDS):
        return True
    return says(header, headers.DETAIL_WORDS) and not says(header, VALUE_WORDS)


class _Choice:
    """Gives out the columns, from the surest evidence to the weakest."""

    def __init__(self, sheet: Sheet, roles: list[int], headed: bool) -> None:
        self.sheet, self.roles, self.headed = sheet, roles, headed
        self.headers = sheet.cells[0] if headed else [""] * sheet.width
        self.taken: dict[int, int] = {}
        self.guessed = False

    def spare(self) -> list[int]:
        # A blank header among others is the index that pandas or R wrote.
        numbered = self.headed and self.headers[0] == "" and not self.sheet.has_index
        numbered &= self.sheet.is_frame or self.sheet.width > len(self.roles)
        return [n for n in range(numbered, self.sheet.width) if n not in self.taken.values()]

    def take(self, role: int, fitting: list[int], sure: bool = True) -> None:
        if role in self.taken or not fitting:
            return
        if len(fitting) > 1 and role in self.roles:
            raise LayoutError(
                f"{self.sheet.where(0, fitting[1])}: {_ROLES[role]} is repeated, as "
                f"{' and '.join(map(self.sheet.column_name, fitting[:2]))} both fit; {_REMEDY}"
            )
        self.taken[role] = fitting[0]
        self.guessed |= not sure and role in self.roles

    def refusal(self, role: int) -> TableError:
        found = listing(self.sheet.column_name(n, self.headed) for n in range(self.sheet.width))
        return LayoutError(
            f"{self.sheet.source}, row {self.sheet.row_numbers[0]}: a long table has the columns "
            f"{', '.join(_ROLES[n] for n in self.roles)}, but no header among {found} says which "
            f"is {_ROLES[role]}; {_REMEDY}"
        )

    def by_name(self, named: Mapping[str, str | int]) -> None:
        for key, column in named.items():
            role = _exact_role(re.sub("ranks?", "mean", key))
            if role is None:
                raise ValueError(
                    f"columns has the key {key!r}; choose from player, arm, and player_ or arm_ "
                    "with mean, rank or reward"
                )
            if (found := self.sheet.find(column)) in self.taken.values():
                raise TableError(f"{self.sheet.where(0, found)}: the column is named twice")
            self.taken[role] = found

    def name_columns(self) -> None:
        def could_name(n: int) -> bool:
            other = VALUE_WORDS | headers.TIME_WORDS | headers.NOTE_WORDS | headers.SPREAD_WORDS
            return not says(self.headers[n], other) or side_named(self.headers[n]) is not None

        named = [[n for n in self.spare() if side_named(self.headers[n]) == r] for r in (0, 1)]
        for role, fitting in enumerate(named):
            # With few columns, "school, teacher" may well be meant in that order.
            is_sure = fitting == [role] or all(named)
            if len(fitting) == 1 and (is_sure or self.sheet.width - self.sheet.is_frame > 4):
                self.take(role, fitting, is_sure)
        for role in 0, 1:
            spare = list(filter(could_name, self.spare()))
            if role not in self.taken and not 0 < len(spare) <= 4 - len(self.taken):
                raise self.refusal(role)
            self.take(role, spare[:1], sure=False)

    def _side(self, header: Cell) -> int | None:
        """Whose value a header speaks of, as in "arm_pref" or "rating of arm by student"."""
        own = [{("player", "arm")[n], *headers.words(self.headers[self.taken[n]])} for n in (0, 1)]
        marks = [own[0] - own[1] - headers.ID_WORDS, own[1] - own[0] - headers.ID_WORDS]
        found = headers.words(header)
        steps = itertools.pairwise(["", *found])
        for before, word in sorted(steps, key=lambda step: step[0] not in ("by", "from")):
            for side in 0, 1:
                if word in marks[side]:
                    return 1 - side if before in ("of", "for", "to") else side
        return None

    def value_columns(self) -> None:
        def usable(side: int | None, vocabulary: set[str] | None = None) -> list[int]:
            return [
                n
                for n in self.spare()
                if not _is_no_value(self.headers[n])
                and self._side(self.headers[n]) == side
                and (vocabulary is None or says(self.headers[n], vocabulary))
            ]

        for side in 0, 1:
            for vocabulary in headers.MEAN_WORDS, VALUE_WORDS:
                self.take(2 + side, usable(side, vocabulary))
        missing = [role for role in self.roles[2:] if role not in self.taken]
        if len(missing) == 1 and (len(self.roles) == 3 or len(usable(None)) > 1):
            for vocabulary in headers.MEAN_WORDS, VALUE_WORDS:
                self.take(missing[0], usable(None, vocabulary), sure=len(self.roles) == 3)
        for role in missing:
            if len(usable(0) + usable(1) + usable(None)) <= 4 - len(self.taken):
                self.take(role, usable(role - 2), sure=False)
        for role in missing:
            fitting = usable(None, VALUE_WORDS)
            if len(fitting) != sum(other not in self.taken for other in missing):
                fitting = usable(None)
            if role not in self.taken and not 0 < len(fitting) <= 4 - len(self.taken):
                raise self.refusal(role)
            self.take(role, fitting[:1], sure=False)


def _find_columns(
    sheet: Sheet, sides: list[int], options: ReadOptions
) -> tuple[list[int], list[bool | None], str]:
    """The columns of the names and of these sides' values; which are named ranks; and in words."""
    choice = _Choice(sheet, [0, 1, *(2 + side for side in sides)], _has_header(sheet))
    named = options.use("columns", sides[0]) or {}
    if not isinstance(named, Mapping):
        keys = ["player", "arm", *(("player_value", "arm_value")[side] for side in sides)]
        if len(named) != len(keys):
            raise TableError(
                f"columns must name {len(keys)} columns of {sheet.source}: {listing(keys)}"
            )
        named = dict(zip(keys, named, strict=True))
    choice.by_name(named)
    for side in sides[:1] if options.is_shared("name_column") else sides:
        name = options.each("name_column")[side]
        # Given once, it is the players'; for the arms' own table, it may be meant for another.
        if name is None or not sheet.lookup(name) or (side and options.is_shared("name_column")):
            continue
        if (column := sheet.find(name)) not in choice.taken.values():
            choice.take(side, [column])
        if choice.taken.get(side) == column:
            options.obey("name_column", side)
    for role in range(4):
        choice.take(role, [n for n in choice.spare() if _exact_role(choice.headers[n]) == role])
    choice.name_columns()
    players = Known(options.known_players)
    if players.exact and not named and _exact_role(choice.headers[choice.taken[0]]) is None:
        # A study's players may be the schools.
        has_players = [bool(players.count(sheet.body(choice.taken[n]))) for n in (0, 1)]
        if has_players == [False, True]:
            choice.taken[0], choice.taken[1] = choice.taken[1], choice.taken[0]
        choice.guessed &= not (options.holds_hints and sum(has_players) == 1)
    choice.value_columns()
    columns = [choice.taken[role] for role in choice.roles]
    used = ", ".join(
        f"{sheet.column_name(column, choice.headed)} as {_ROLES[role]}"
        for role, column in zip(choice.roles, columns, strict=True)
    )
    if choice.guessed:
        warn(f"{sheet.source}: took {used}; if that is wrong, {_REMEDY}")
    told = {sheet.find(c): "rank" in key for key, c in named.items() if "value" not in key}
    return columns, list(map(told.get, columns[2:])), used


@dataclasses.dataclass(frozen=True)
class Records:
    """`values` has a column for each side that was read, and `ranked` what the user called it."""

    players: list[str]
    arms: list[str]
    values: Floats
    ranked: list[bool | None]
    used: str
    sheet: Sheet
    rows: Sequence[int]
    columns: list[int]

    def where(self, record: int, field: int) -> str:
        return self.sheet.where(self.rows[record], self.columns[field])

    def heading(self, field: int) -> str:
        return str(self.sheet.cells[0][self.columns[field]]) * _has_header(self.sheet)


def _names(sheet: Sheet, rows: Sequence[int], column: int) -> list[str]:
    """Each distinct cell is tidied once."""
    cells = [sheet.cells[row][column] for row in rows]
    first = dict(zip(reversed(cells), reversed(rows), strict=True))
    labels = {cell: sheet.label(row, column) for cell, row in first.items()}
    return [labels[cell] for cell in cells]


def read_records(
    sheet: Sheet,
    sides: list[int],
    options: ReadOptions,
    skip: Callable[[list[Cell]], bool] | None = None,
    why: str = "",
) -> Records:
    """`skip` picks rows to leave out by their cells in use, and `why` says what those are."""
    columns, ranked, used = _find_columns(sheet, sides, options)
    rows: Sequence[int] = range(_has_header(sheet), len(sheet.cells))
    if skip and (skipped := {n for n in rows if skip([sheet.cells[n][c] for c in columns])}):
        numbers = listing(sheet.row_numbers[n] for n in sorted(skipped))
        count = counted(len(skipped), f"{why} row")
        warn(f"{sheet.source}: left out {count}: {numbers}")
        rows = [n for n in rows if n not in skipped]
    names = [_names(sheet, rows, column) for column in columns[:2]]
    remedy = "; skip_incomplete=True leaves such rows out" if why == "incomplete" else ALLOW_MISSING
    values = sheet.numbers(rows, columns[2:], options.allow_missing, remedy)
    return Records(names[0], names[1], values, ranked, used, sheet, rows, columns)


def _records(sheet: Sheet, sides: list[int], options: ReadOptions) -> Records:
    """The records, less totals and, if gaps are allowed, those with a name missing."""
    words = {c for cells in sheet.cells for c in cells if type(c) is str and c[:1] > "9"}
    totals = set(filter(is_total, words)) - set(options.keep)
    why = [f"summary ({listing(sorted(totals))})"] * bool(totals)
    why += ["unnamed"] * options.allow_missing
    totals |= {""} if options.allow_missing else set()
    skip = (lambda cells: not totals.isdisjoint(cells[:2])) if totals else None
    return read_records(sheet, sides, options, skip, " or ".join(why))


def _one_spelling(names: list[str], partners: list[str], source: str) -> list[str]:
    """Names that differ only in case are one, unless they share a partner or are single letters."""
    usual = {name.casefold(): name for name in reversed(dict.fromkeys(names))}
    others = {name: usual[name.casefold()] for name in set(names) - {*usual.values()} if name[1:]}
    merged = [others.get(name, name) for name in names] if others else names
    if not others or len(set(zip(merged, partners, strict=True))) < len(names):
        return names
    warn(f"{source}: took {listing(sorted(others))} for other spellings")
    return merged


def long_tables(sheet: Sheet, sides: list[int], options: ReadOptions) -> list[Table]:
    records = _records(sheet, sides, options)
    edges, positions = [], []
    for field, both in enumerate(itertools.permutations((records.players, records.arms))):
        names = _one_spelling(both[0], both[1], sheet.source)
        order = {name: position for position, name in enumerate(dict.fromkeys(names))}
        positions.append(np.array([order[name] for name in names], np.int64))
        firsts = np.unique(positions[-1], return_index=True)[1].tolist()
        edges.append({names[record]: records.where(record, field) for record in firsts})
    shape = checked_shape(sheet.source, *map(len, edges))
    found, numbers = np.full(shape, -1), np.arange(len(records.players))
    pairs, firsts = np.unique(positions[0] * shape[1] + positions[1], return_index=True)
    found.flat[pairs] = firsts
    for record in np.flatnonzero(found[*positions] != numbers)[:1].tolist():
        raise TableError(
            f"{records.where(record, 0)}: the pair ({records.players[record]!r}, "
            f"{records.arms[record]!r}) is repeated from "
            f"{records.where(found[positions[0][record], positions[1][record]], 0)}"
        )
    for i, k in np.argwhere(found < 0)[: not options.allow_missing]:
        raise TableError(
            f"{records.where(found[i].max(), 0)}: player {list(edges[0])[i]!r} has no row for arm "
            f"{list(edges[1])[k]!r}, which is named at {records.where(found[:, k].max(), 1)}"
            + ALLOW_MISSING
        )

    def table(field: int) -> Table:
        values = np.where(found < 0, np.nan, records.values[found, field])
        used, ranked = sheet.with_rest(records.used, records.columns), records.ranked[field]

        def place(i: int, k: int) -> str:
            return records.where(found[i, k], 2 + field)

        table = Table(sheet.source, values, edges[0], edges[1], used, place, ranked, oriented=True)
        taken = [sheet.column_numbers[n] for n in records.columns]
        table = dataclasses.replace(table, sheet=sheet, taken=taken, is_long=True)
        return dataclasses.replace(table, heading=records.heading(2 + field), remarks=sheet.remarks)

    return list(map(table, range(len(sides))))

"""Which column of a long table holds what. Headers decide wherever they can."""

import itertools
import re
from collections.abc import Mapping

from ..checks import listing
from . import headers as h
from .known import Known
from .options import ReadOptions
from .sheet import LayoutError, Sheet, warn
from .values import Cell, is_word

ROLES = ("the player", "the arm", "the player's value", "the arm's value")
_VALUE = "(means?|rewards?|values?|utility|scores?|ratings?)"
_EXACT = (
    "players?(id|name)?",
    "arms?(id|name)?",
    f"players?{_VALUE}|{_VALUE}players?|mu|rewards?",
    f"arms?{_VALUE}|{_VALUE}arms?|eta",
)
VALUE_WORDS = h.MEAN_WORDS | h.LIKING_WORDS | h.RANK_WORDS
_REMEDY = "name the columns with columns= or --columns"


def _exact_role(header: Cell) -> int | None:
    letters = re.sub("[^a-z]", "", str(header).lower())
    return next((n for n, pattern in enumerate(_EXACT) if re.fullmatch(pattern, letters)), None)


def has_header(sheet: Sheet) -> bool:
    first = sheet.cells[0]
    if sheet.is_frame or {0, 1} <= set(map(_exact_role, first)):
        return True
    return all(is_word(c) or c == "" for c in first[2:]) and any(map(is_word, first[2:]))


def _is_no_value(header: Cell) -> bool:
    """Whether a header says that its column holds something other than a side's value."""
    if h.says(header, h.SPREAD_WORDS):
        return True
    return h.says(header, h.DETAIL_WORDS) and not h.says(header, VALUE_WORDS)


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
                f"{self.sheet.where(0, fitting[1])}: {ROLES[role]} is repeated, as "
                f"{' and '.join(map(self.sheet.column_name, fitting[:2]))} both fit; {_REMEDY}"
            )
        self.taken[role] = fitting[0]
        self.guessed |= not sure and role in self.roles

    def refusal(self, role: int) -> ValueError:
        found = listing(self.sheet.column_name(n, self.headed) for n in range(self.sheet.width))
        return LayoutError(
            f"{self.sheet.source}, row {self.sheet.row_numbers[0]}: a long table has the columns "
            f"{', '.join(ROLES[n] for n in self.roles)}, but no header among {found} says which is "
            f"{ROLES[role]}; {_REMEDY}"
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
                raise ValueError(f"{self.sheet.where(0, found)}: the column is named twice")
            self.taken[role] = found

    def name_columns(self) -> None:
        def could_name(n: int) -> bool:
            other = VALUE_WORDS | h.TIME_WORDS | h.NOTE_WORDS | h.SPREAD_WORDS
            return not h.says(self.headers[n], other) or h.side_named(self.headers[n]) is not None

        named = [[n for n in self.spare() if h.side_named(self.headers[n]) == r] for r in (0, 1)]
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
        own = [{("player", "arm")[n], *h.words(self.headers[self.taken[n]])} for n in (0, 1)]
        marks = [own[0] - own[1] - h.ID_WORDS, own[1] - own[0] - h.ID_WORDS]
        found = h.words(header)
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
                and (vocabulary is None or h.says(self.headers[n], vocabulary))
            ]

        for side in 0, 1:
            for vocabulary in h.MEAN_WORDS, VALUE_WORDS:
                self.take(2 + side, usable(side, vocabulary))
        missing = [role for role in self.roles[2:] if role not in self.taken]
        if len(missing) == 1 and (len(self.roles) == 3 or len(usable(None)) > 1):
            for vocabulary in h.MEAN_WORDS, VALUE_WORDS:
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


def find_columns(
    sheet: Sheet, sides: list[int], options: ReadOptions, players: Known
) -> tuple[list[int], list[bool | None], str]:
    """The columns of the names and of these sides' values; which are named ranks; and in words."""
    choice = _Choice(sheet, [0, 1, *(2 + side for side in sides)], has_header(sheet))
    if named := options.each("columns")[sides[0]] or {}:
        options.obey("columns", sides[0])
    if not isinstance(named, Mapping):
        keys = ["player", "arm", *(("player_value", "arm_value")[side] for side in sides)]
        if len(named) != len(keys):
            raise ValueError(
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
    if players.exact and not named and _exact_role(choice.headers[choice.taken[0]]) is None:
        # A study's players may be the schools.
        if [bool(players.count(sheet.body(choice.taken[n]))) for n in (0, 1)] == [False, True]:
            choice.taken[0], choice.taken[1] = choice.taken[1], choice.taken[0]
    choice.value_columns()
    columns = [choice.taken[role] for role in choice.roles]
    used = ", ".join(
        f"{sheet.column_name(column, choice.headed)} as {ROLES[role]}"
        for role, column in zip(choice.roles, columns, strict=True)
    )
    if choice.guessed:
        warn(f"{sheet.source}: took {used}; if that is wrong, {_REMEDY}")
    told = {sheet.find(c): "rank" in key for key, c in named.items() if "value" not in key}
    return columns, list(map(told.get, columns[2:])), used

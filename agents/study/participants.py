"""A study's players and arms: their names, and the tables that list them."""

import dataclasses
import functools
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from matching_gym import checks
from matching_gym.core.state import Bools, Ints
from matching_gym.errors import StudyWarning
from matching_gym.files import headers
from matching_gym.files.cells import read_sheet, sheet_for
from matching_gym.files.constraints import read_capacities
from matching_gym.files.first_rows import warn_of_titles, with_header, with_short_rows
from matching_gym.files.known import Known
from matching_gym.files.market_tables import options_for
from matching_gym.files.options import ReadOptions, Source
from matching_gym.files.outsiders import (
    beside,
    name_column,
    seat_columns,
    warn_of_outsiders,
    warn_of_seats,
)
from matching_gym.files.sheet import Sheet, warn
from matching_gym.files.table import read_edge
from matching_gym.files.template import Template, offering_the_template
from matching_gym.files.values import name_key
from matching_gym.files.writing import as_text
from matching_gym.markets.market import check_names
from matching_gym.markets.reading import SIDES, seats_on_a_sheet

Name = int | str
Names = Name | Iterable[Name]  # one or several
_OURS = "usual_values holds_hints known_players notes sheets_read ranks_read obeyed".split()
USER_OPTIONS = [field.name for field in dataclasses.fields(ReadOptions) if field.name not in _OURS]


def _several(names: Names) -> list[Name]:
    return [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)


class Side:
    """The players or the arms: numbered from 0, or named. `absent` holds those who left."""

    def __init__(
        self, what: str, given: int | Sequence[object], absent: Iterable[int] = ()
    ) -> None:
        self.what, self.absent = what, frozenset(absent)
        self.saved: int | list[str]
        if isinstance(given, Sequence):
            self.saved = list(check_names(f"{what}s", given, len(given)))
            self.names: list[Name] = list(self.saved)
        else:
            self.saved, self.names = int(given), list(range(given))
        self._exact = {str(name): position for position, name in enumerate(self.names)}
        # A name also answers to its form in a table: tidied, or behind our apostrophe.
        self._loose: dict[str, int] = {}
        for spell in as_text, str:
            keys = {name_key(spell(name)): position for name, position in self._exact.items()}
            self._loose |= keys if len(keys) == len(self._exact) else {}

    @property
    def given_names(self) -> list[str] | None:
        return self.saved if isinstance(self.saved, list) else None

    @functools.cached_property
    def present(self) -> Bools:
        return ~np.isin(np.arange(len(self.names)), list(self.absent))

    def at(self, positions: Iterable[int]) -> list[Name]:
        return [self.names[position] for position in positions]

    def _find(self, name: object) -> int | None:
        exact = self._exact.get(str(name))
        return self._loose.get(name_key(name)) if exact is None else exact

    @functools.cached_property
    def _folded(self) -> dict[str, set[int]]:
        folded: dict[str, set[int]] = {}
        for key, position in self._loose.items():
            folded.setdefault(key.casefold(), set()).add(position)
        return folded

    def find(self, name: object) -> int:
        """Its position, or -1."""
        if (position := self._find(name)) is not None:
            return position
        alike = self._folded.get(name_key(name).casefold(), ())
        return min(alike) if len(alike) == 1 else -1

    def unknown(self, name: object) -> str:
        return f"unknown {self.what} {name!r}; choose from {checks.listing(self.names, 8)}"

    def position(self, name: object) -> int:
        if (position := self.find(name)) < 0:
            raise ValueError(self.unknown(name))
        return position

    def positions(self, names: Names) -> list[int]:
        return [self.position(name) for name in _several(names)]

    def place_of_member(self, name: object) -> int:
        if (position := self.position(name)) in self.absent:
            raise ValueError(f"the {self.what} {name!r} has left the study")
        return position

    def turnover(self, joining: Names, leaving: Names) -> dict[str, Any]:
        """The arguments of `after`. Someone who left may join again."""
        absent, new = set(self.absent), list[str]()
        for name in _several(joining):
            if (position := self._find(name)) in absent:
                absent.remove(position)
            elif position is not None:
                raise ValueError(f"the {self.what} {name!r} is in the study already")
            elif self.given_names is None and str(name) != str(len(self.names) + len(new)):
                number = len(self.names) + len(new)
                raise ValueError(f"the {self.what}s are numbered, so the next is {number}")
            elif not name_key(name):
                raise ValueError(f"a new {self.what} needs a name")
            else:
                for known in self.at(self._folded.get(name_key(name).casefold(), ())):
                    message = f"{name!r} joins as someone other than {known!r}"
                    warnings.warn(message, StudyWarning, stacklevel=4)
                new.append(str(name))
        absent.update(map(self.place_of_member, _several(leaving)))
        return {"new": new, "absent": sorted(absent)}

    def after(self, new: list[str], absent: list[int]) -> Self:
        names = self.given_names
        return type(self)(self.what, names + new if names else len(self.names) + len(new), absent)


@dataclasses.dataclass
class Members:
    """One side's names, and the table that they are a column of."""

    names: list[str]
    source: Source
    sheet: Sheet
    column: int
    options: ReadOptions


@offering_the_template()
def read_members(source: Source, side: int, options: ReadOptions) -> Members:
    if template := Template.open(source, options):
        sheet, places = template.roster(side)
        return Members(list(places), source, sheet, 0, options)
    if options.each("sheet")[side] is None:
        options = sheet_for(source, options, lambda title: headers.first_side(title) == side)
    sheet, nobody = read_sheet(source, options, side), Known()
    own = options_for(sheet, side, options, nobody)
    options.sheets_read.append(sheet := with_short_rows(sheet, side, own, nobody))
    sheet, is_headed = with_header(sheet, side, own, nobody)
    warn_of_titles(sheet)
    column = name_column(sheet, side, own, nobody) if is_headed or own.name_column else 0
    names = list(read_edge(sheet, [(row, column) for row in range(1, len(sheet.cells))]))
    totals = [name for name in names if headers.is_total(name) and name not in options.keep]
    warn_of_outsiders(sheet, "row", list(map(repr, totals)))
    names = [name for name in names if name not in totals]
    return Members(names, source, sheet, column, options)


def note_members(members: Members, side: int) -> None:
    sheet, column = members.sheet, members.column
    used = f"the {SIDES[side]} {checks.listing(members.names, 5)}, from {sheet.column_name(column)}"
    members.options.notes.append(f"{sheet.source}: {sheet.with_rest(used, [column])}")


def own_seats(arms: Members, players: int, has_ranks: bool) -> Ints | None:
    """Those in the arms' own table or workbook. The default of one each is never silent."""
    sheet, options = arms.sheet, arms.options
    if Template.open(arms.source, options):
        return read_capacities(arms.source, arms.names, options)
    if options.seats_column or set(seat_columns(sheet, options)) - {arms.column}:
        return read_capacities(sheet, arms.names, options, arms.column)
    note_members(arms, 1)
    if has_ranks:  # then a third sheet is theirs
        options = dataclasses.replace(options, sheet=None)
    if (seats := seats_on_a_sheet(arms.source, arms.names, options)) is not None:
        return seats
    is_warned = warn_of_seats(sheet, beside(sheet, arms.column), players, "say so")
    if not is_warned and len(arms.names) < players:
        warn(
            f"each arm has one seat, as no others were given, so {players} players share "
            f"{len(arms.names)} seats; give the seats with --capacities"
        )
    return None

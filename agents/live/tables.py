"""The tables that a study starts from: who takes part, and with how many seats."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from matching_gym import checks
from matching_gym.files import headers
from matching_gym.files.aiming import options_for
from matching_gym.files.cells import read_sheet, sheet_for
from matching_gym.files.constraints import read_capacities
from matching_gym.files.first_rows import warn_of_titles, with_header, with_short_rows
from matching_gym.files.known import Known
from matching_gym.files.leftovers import warn_of_seats
from matching_gym.files.options import ReadOptions, Source
from matching_gym.files.outsiders import beside, name_column, seat_columns, warn_of_outsiders
from matching_gym.files.sheet import Sheet, warn
from matching_gym.files.table import read_edge
from matching_gym.files.template import Template, offering_the_template
from matching_gym.markets.own_seats import seats_on_a_sheet
from matching_gym.markets.reading import SIDES

Reading = Mapping[str, Any] | ReadOptions | None
_OURS = "usual_values", "notes", "sheets_read", "ranks_read", "obeyed"
USER_OPTIONS = [field.name for field in dataclasses.fields(ReadOptions) if field.name not in _OURS]


def read_options(reading: Reading) -> ReadOptions:
    if isinstance(reading, ReadOptions):
        return reading
    for name in reading or ():
        checks.choice("option of reading", name, USER_OPTIONS)
    return ReadOptions(**reading or {})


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


def own_seats(arms: Members, players: int, has_ranks: bool) -> Any:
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

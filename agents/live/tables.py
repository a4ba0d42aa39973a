"""The tables that a study starts from: who takes part, and with how many seats."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

from matching_gym import checks
from matching_gym.files import headers
from matching_gym.files.aiming import options_for
from matching_gym.files.cells import read_sheet, sheet_for
from matching_gym.files.constraints import read_capacities
from matching_gym.files.known import Known
from matching_gym.files.leftovers import warn_of_title
from matching_gym.files.lists import with_short_rows
from matching_gym.files.options import ReadOptions, Source
from matching_gym.files.outsiders import name_column, seat_columns
from matching_gym.files.sheet import Sheet
from matching_gym.files.table import read_edge
from matching_gym.files.template import Template, offering_the_template
from matching_gym.files.values import is_number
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


def _has_header(sheet: Sheet, side: int, options: ReadOptions) -> bool:
    """A first row that may be a participant's is never taken for a header in silence."""
    first, (labels, _), (given, _) = sheet.cells[0], *map(options.each, ("labels", "name_column"))
    numbers = sum(map(is_number, first))
    if labels:
        options.obey("labels", side)
    if labels or sheet.is_frame or "" == first[0] or any(map(headers.heads_names, first)):
        return labels not in ("rows", "none")
    # One number, as in "North,2", is a participant's. More may head a wide table.
    has_header = numbers != 1
    if numbers or (sheet.width == 1 and str(given) == "1"):
        taken, other, edges = (
            ("header", "name", "rows") if has_header else ("name", "header", "both")
        )
        warnings.warn(
            f"{sheet.source}: took {sheet.column_name(0)} for a {taken}; if it is a {other}, give "
            f"--labels {edges}",
            stacklevel=2,
        )
    return has_header


@offering_the_template()
def read_members(source: Source, side: int, options: ReadOptions) -> Members:
    if template := Template.open(source, options):
        sheet, places = template.roster(side)
        names_only = sheet.select(range(len(sheet.cells)), [0])  # its seats are read by `own_seats`
        return Members(
            list(places),
            source,
            dataclasses.replace(names_only, left_out=sheet.left_out),
            0,
            options,
        )
    if options.each("sheet")[side] is None:
        options = sheet_for(source, options, lambda title: headers.first_side(title) == side)
    sheet = read_sheet(source, options, side)
    own = options_for(sheet, side, options)
    if not (top := _has_header(sheet, side, own)):
        sheet = with_short_rows(sheet, ReadOptions(labels="rows"), Known())
    options.sheets_read.append(sheet)
    column = name_column(sheet, side, own, Known()) if top or own.name_column else 0
    for row in () if top else sheet.titles:
        warn_of_title(sheet, row)
    sheet = sheet if top else sheet.with_blank_header()
    names = list(read_edge(sheet, [(row, column) for row in range(1, len(sheet.cells))]))
    totals = [name for name in names if headers.is_total(name) and name not in options.keep]
    if totals:
        message = f"{sheet.source}: left out {checks.listing(totals)}, as no participant"
        warnings.warn(f"{message}; if one is, name it with --keep", stacklevel=2)
    names = [name for name in names if name not in totals]
    return Members(names, source, sheet, column, options)


def note_members(members: Members, side: int) -> None:
    sheet, column = members.sheet, members.column
    used = f"the {SIDES[side]} {checks.listing(members.names, 5)}, from {sheet.column_name(column)}"
    members.options.notes.append(f"{sheet.source}: {sheet.with_rest(used, [column])}")


def own_seats(arms: Members, players: int, has_ranks: bool) -> Any:
    """Those in the arms' own table or workbook. The default of one each is never silent."""
    sheet, options = arms.sheet, arms.options
    if options.seats_column or set(seat_columns(sheet, options)) - {arms.column}:
        return read_capacities(sheet, arms.names, options, arms.column)
    note_members(arms, 1)
    if has_ranks:  # then a third sheet is theirs
        options = dataclasses.replace(options, sheet=None)
    if (seats := seats_on_a_sheet(arms.source, arms.names, options)) is not None:
        return seats
    numbers = [
        sheet.column_name(n)
        for n in range(sheet.width)
        if n != arms.column and any(map(is_number, sheet.body(n)))
    ]
    if numbers:
        warnings.warn(
            f"{sheet.source}: each arm has one seat, as no header says seats; if they are in "
            f"{checks.listing(numbers)}, name that column with --seats-column",
            stacklevel=2,
        )
    elif len(arms.names) < players:
        warnings.warn(
            f"each arm has one seat, as no others were given, so {players} players share "
            f"{len(arms.names)} seats; give the seats with --capacities",
            stacklevel=2,
        )
    return None

"""The rows and columns of a table that are no participants: ids, notes, totals and seats."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..checks import listing
from . import headers
from .headers import LOWER_WORDS, is_only, is_summary, list_position, question, says, side_named
from .known import Known
from .long import VALUE_WORDS
from .options import LABELS, ReadOptions
from .sheet import LayoutError, Sheet, warn
from .table import Table
from .values import UNCALCULATED, Cell, is_number, is_word, loose_number

_SUMMARIES = np.sum, np.mean, np.median, np.min, np.max, np.std
_NO_NAMES = headers.TIME_WORDS | headers.NOTE_WORDS
_STAFF = {"supervisor", "mentor", "department"}  # a side of their own, or a detail of the arms
_SURE_IDS = headers.ID_WORDS - {"number", "no", "nr"}  # which may be of seats
NO_SEATS = LOWER_WORDS | _SURE_IDS | VALUE_WORDS | headers.TIME_WORDS
FEW_SEATS = 30  # so many are believable however few the players are, as a year or a postcode is not


def _is_text(sheet: Sheet, column: int) -> bool:
    return not any(is_number(cell) or cell == UNCALCULATED for cell in sheet.body(column))


def _is_aside(sheet: Sheet, column: int) -> bool:
    """Whether a column holds ids, times, notes or other text."""
    header = sheet.cells[0][column]
    if is_only(header, _NO_NAMES):
        return True
    if is_only(header, headers.ID_WORDS) or header == "#":
        return all((loose_number(cell) or 0.0).is_integer() for cell in sheet.body(column))
    return _is_text(sheet, column) and any(map(is_word, sheet.body(column)))


def seat_columns(sheet: Sheet, options: ReadOptions) -> list[int]:
    """Those whose headers say that they hold seats."""
    if options.seats_column is not None:
        return sheet.lookup(options.seats_column)
    usable = {n: cell for n, cell in enumerate(sheet.cells[0]) if not says(cell, LOWER_WORDS)}
    seats = [n for n, c in usable.items() if says(c, headers.SEAT_WORDS) and not _is_text(sheet, n)]
    most = [n for n, cell in usable.items() if says(cell, {"max", "maximum"})]
    return seats or [n for n in most if set(headers.words(usable[n])) <= headers.HEAD_COUNT_WORDS]


def _name_candidates(sheet: Sheet, side: int, columns: Sequence[int], any_text: bool) -> list[int]:
    """The likeliest by their headers first. With `any_text`, other columns of text follow."""
    header = sheet.cells[0]
    columns = [n for n in columns if not says(header[n], _NO_NAMES | headers.LIST_WORDS)]
    columns = sorted(columns, key=lambda n: -len(set(sheet.body(n))))
    named = [n for n in columns if side_named(header[n]) == side]
    ids = [n for n in columns if is_only(header[n], headers.ID_WORDS)]
    texts = [n for n in columns if _is_text(sheet, n) and not says(header[n], {"id", "email"})]
    if any_text and texts and named and says(header[named[0]], _STAFF):
        return texts + named
    return named + ids + [n for n in texts if any_text and side_named(header[n]) is None]


def name_column(sheet: Sheet, side: int, options: ReadOptions, known: Known) -> int:
    """The first column, unless it cannot hold names or the other table knows those of another."""
    if (given := options.each("name_column")[side]) is not None and sheet.lookup(given):
        options.obey("name_column", side)
        return sheet.find(given)
    start, header = sheet.start, sheet.cells[0]
    first, is_form = header[start], headers.words(header[: start + 2][-1]) == ["start", "time"]
    is_counter = first in ("", "Unnamed: 0") and sheet.width > 2 and not _is_text(sheet, start)
    is_void = is_form or is_only(first, _NO_NAMES) or (is_counter and _is_aside(sheet, start + 1))
    place, *places = map(list_position, header[start:])
    # "First" may head first names, but not as one of a run of places.
    is_in_run = any(places) and place not in places
    is_void |= bool(place) and (says(first, headers.LIST_WORDS) or is_in_run)
    columns = [n for n in range(start + is_void, sheet.width) if not list_position(header[n])]
    is_seating = not known.exact and not all(_is_text(sheet, n) for n in columns)
    candidates = _name_candidates(sheet, side, columns, is_void or is_seating)
    if known.exact and not is_void:
        is_named = side_named(first) is not None or first == "Unnamed: 0"
        candidates.insert(0, start if is_named or _is_aside(sheet, start) else 0)
        return next((n for n in candidates if known.count(sheet.body(n))), candidates[0])
    if not candidates:
        raise LayoutError(
            f"{sheet.where(0, start)}: head the column of names with {('player', 'arm')[side]!r} "
            "or 'name', or choose it with name_column= or --name-column"
        )
    return max(candidates, key=lambda n: known.count(sheet.body(n)))


def warn_of_outsiders(sheet: Sheet, what: str, names: Sequence[str]) -> None:
    if names:
        warn(
            f"{sheet.source}: left out the {what}{'s' * (len(names) > 1)} {listing(names)}, as no "
            "participant; if one is, name it with keep= or --keep"
        )


def _participants(sheet: Sheet, others: list[int], options: ReadOptions, known: Known) -> list[int]:
    header = sheet.cells[0]
    # Beside a form's grid, as in "Rate [X]" and "Rate [Y]", other questions are no participants.
    grid = [n for n in others if question(header[n])]
    strays = set(others) - set(grid) if grid[1:] else set(seat_columns(sheet, options))
    if known.exact:  # a cell with nothing below it is a note beside the header
        strays |= {n for n in others if all(row[n] == "" for row in sheet.cells[1:])}
    aside = [n for n in others if _is_aside(sheet, n) or (n in strays and header[n] not in known)]
    aside = [n for n in aside if header[n] not in {*options.keep, *known.participants}]
    if len(aside) == len(others):
        return others  # so that the reader of numbers will name the fault
    warn_of_outsiders(sheet, "column", [sheet.column_name(n) for n in aside])
    return sorted(set(others) - set(aside))


def beside(sheet: Sheet, name: int) -> list[int]:
    """Every column but that of the names, and a DataFrame's default index."""
    return [n for n in range(sheet.start, sheet.width) if n != name]


def names_first(sheet: Sheet, name: int, columns: Sequence[int]) -> Sheet:
    chosen = sheet.select(range(len(sheet.cells)), [name, *(n for n in columns if n != name)])
    chosen.has_index |= name > 0
    return chosen


def choose_columns(sheet: Sheet, side: int, options: ReadOptions, known: Known) -> Sheet:
    """The name column first, and then those that hold a wide table's values."""
    header, columns = sheet.cells[0], options.use("columns", side)
    left, top = LABELS[options.labels] if isinstance(options.labels, str) else (1, 1)
    if columns:
        picked = (sheet if top else sheet.with_blank_header()).find_all(columns)
        is_bare = not (options.labels or options.name_column or sheet.is_frame)
        if not left or (is_bare and all(map(is_number, header))):
            return sheet.select(range(len(sheet.cells)), picked)
    elif not top and not (left and options.name_column):
        return sheet
    elif not (sheet.is_frame or sum(map(is_word, header)) > 1 or options.name_column):
        return sheet
    name = name_column(sheet, side, options, known) if top or options.name_column else 0
    if columns or not top:
        return names_first(sheet, name, picked if columns else beside(sheet, name))
    return names_first(sheet, name, _participants(sheet, beside(sheet, name), options, known))


def _summarises(line: Sequence[Cell], others: list[Sequence[Cell]], label: str) -> bool:
    """Whether a line is a statistic of the others, to about the rounding of a spreadsheet."""
    table = np.array([[loose_number(c) for c in cells] for cells in (line, *others)], np.float64)
    table = table[:, ~np.isnan(table).any(axis=0)]
    slack = 0.051 if np.abs(table).max(initial=0) > 1 else 0.0051
    kinds = [getattr(np, label)] if label in ("max", "min") else _SUMMARIES
    close = (np.allclose(kind(table[1:], axis=0), table[0], 0.01, slack) for kind in kinds)
    return table.size > 0 and any(close)


def _summary_lines(sheet: Sheet, what: str, top: int, left: int, keep: Sequence[str]) -> list[int]:
    by_row = what == "row"
    labels = [cells[0] for cells in sheet.cells] if by_row else sheet.cells[0]
    start, skip = (top, left) if by_row else (left, top)
    places = range(start, len(labels))
    named = [n for n in places if is_summary(labels[n]) and labels[n] not in keep]
    members = [n for n in places if n not in named]
    if not named or not members:
        return []
    lines = [line[skip:] for line in (sheet.cells if by_row else zip(*sheet.cells, strict=True))]
    found = []
    for n in named:
        since = max((earlier for earlier in named if earlier < n), default=-1)
        groups = members, [member for member in members if since < member < n] or members
        label = str(labels[n]).lower()
        verified = any(_summarises(lines[n], [lines[m] for m in own], label) for own in groups)
        is_last = n > members[-1]
        if label in ("max", "min"):  # people are called so too
            if verified and is_last and len(members) > 2:
                found.append(n)
        elif verified or is_last:
            found.append(n)
        else:
            warn(
                f"{sheet.source}: the {what} {labels[n]!r} does not sum up the others, so it is "
                "taken as a participant"
            )
    warn_of_outsiders(sheet, what, [repr(labels[n]) for n in found])
    return found


def without_summaries(sheet: Sheet, top: int, left: int, keep: Sequence[str]) -> Sheet:
    """`top` and `left` are 1 for an edge that holds labels."""
    rows = _summary_lines(sheet, "row", top, left, keep) if left else []
    columns = _summary_lines(sheet, "column", top, left, keep) if top else []
    kept = [n for n in range(sheet.width) if n not in columns]
    return sheet.select([n for n in range(len(sheet.cells)) if n not in rows], kept)


def _could_be_seats(sheet: Sheet, column: int, players: int) -> bool:
    """Whole numbers that are not all 1, nor all far beyond the number of players."""
    header, cells = sheet.cells[0][column], sheet.body(column)
    first = loose_number(header)  # the first row may be an arm's
    numbers = {loose_number(cell) for cell in cells if cell != ""} | {first or 0.0}
    seats = {n for n in numbers if n is not None and n >= 0 and n.is_integer()}
    if seats != numbers or seats <= {0, 1} or min(seats - {0}) > max(players, FEW_SEATS):
        return False
    return not (is_only(header, NO_SEATS) or says(header, LOWER_WORDS))


def warn_of_seats(sheet: Sheet, columns: Iterable[int], players: int, remedy: str) -> bool:
    """Of those among the unused `columns` that could hold seats. True if there are any."""
    headed = seat_columns(sheet, ReadOptions())
    found = [n for n in columns if n in headed or _could_be_seats(sheet, n, players)]
    if names := [sheet.column_name(n, is_word(sheet.cells[0][n])) for n in found]:
        warn(
            f"{sheet.source}: each arm has one seat; if {' or '.join(names)} holds the seats, "
            f"{remedy} with seats_column= or --seats-column"
        )
    return bool(found)


def warn_of_unused_seats(table: Table, side: int, remedy: str) -> None:
    """For a table of preferences, by players and arms, whose market was given no seats."""
    if (sheet := table.sheet) is None:
        return
    names = [sheet.body(list(sheet.column_numbers).index(n)) for n in table.taken[:2]]
    players, arms = (Known(edge or ()).count(names[0]) for edge in table.edges)

    def goes_with_the_arms(column: int) -> bool:
        if not table.is_long:
            return players <= arms
        cells = sheet.body(column)
        fixes = [len(set(zip(own, cells, strict=True))) == len(set(own)) for own in names]
        return fixes == [False, True]

    columns, headed = range(sheet.start, sheet.width), seat_columns(sheet, ReadOptions())
    spare = [n for n in columns if sheet.column_numbers[n] not in table.taken]
    spare = [n for n in spare if n in headed or (side and goes_with_the_arms(n))]
    warn_of_seats(sheet, spare, len(table.values), remedy)

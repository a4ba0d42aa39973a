"""A market's two tables, from whatever sources hold them.

An option that is given once goes to both, unless a table's own cells show that it cannot be meant.
One that no table takes is refused in the end, by `ReadOptions.check_obeyed`.
"""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence

from .. import checks
from ..checks import listing
from ..core.state import Floats
from . import headers
from .cells import ALL_TABLES, MAX_CELLS, is_frame, read_sheet, sheet_for, sheet_titles
from .direction import settled
from .first_rows import judge_header, warn_of_titles, with_short_rows
from .headers import first_side, heads_details, heads_names, list_position, says, side_named
from .known import Known
from .lists import holds_lists, is_json, json_table, list_sheet, list_table
from .long import long_tables
from .options import LABELS, Column, Columns, ReadOptions, Source
from .outsiders import choose_columns, warn_of_unused_seats
from .sheet import LayoutError, Sheet, warn
from .table import Table, align, says_arms_are_rows, without_questions
from .template import Template, offering_the_template
from .values import is_number, is_word, name_key
from .wide import wide_table, with_plain_ranks

_TWICE = "give it twice, for the players' table and then for the arms'"


def _labels(sheet: Sheet, side: int, options: ReadOptions) -> str | None:
    labels, (corner, *top) = options.each("labels")[side], sheet.cells[0]
    if labels and sheet.is_frame:  # its edges are its index and its columns, whatever is said
        has_names = sheet.has_index, list(map(name_key, top)) != list(map(str, range(len(top))))
        if all(said or not has for said, has in zip(LABELS[labels], has_names, strict=True)):
            options.obey("labels", side)
        return None
    if labels in ("rows", "none") and options.is_shared("labels") and heads_names(corner):
        warn(
            f"{sheet.where(0, 0)}: {corner!r} is not taken as a header, as labels= or --labels "
            f"says; if that is only for the other table, {_TWICE}"
        )
    return labels


def _name_column(sheet: Sheet, side: int, options: ReadOptions, known: Known) -> str | int | None:
    given, header = options.each("name_column")[side], sheet.cells[0]
    if given is None or not sheet.lookup(given):
        return None
    column = sheet.find(given)
    if not options.is_shared("name_column") or not sheet.placed(given) or not column:
        return given
    if list_position(header[column]) or says(header[column], headers.SEAT_WORDS):
        return None
    # With no header, known names that never recur as choices do are the table's own.
    if not judge_header(sheet, side, options, known)[0]:
        first = [cells[0] for cells in sheet.cells]
        choices = {cell for cells in sheet.cells for cell in cells[1:] if is_word(cell)}
        if known.count(first) and len(set(first) - choices) == len(first):
            return None
    if side_named(header[0]) == side and not heads_names(header[column]):
        warn(
            f"{sheet.source}: name_column= or --name-column picks {sheet.column_name(column)}, and "
            f"not {sheet.column_name(0)}; if it is only for the other table, {_TWICE}"
        )
    return given


def options_for(sheet: Sheet, side: int, options: ReadOptions, known: Known) -> ReadOptions:
    """With this table's own labels and column of names."""
    labels, column = _labels(sheet, side, options), _name_column(sheet, side, options, known)
    return dataclasses.replace(options, labels=labels, name_column=column)


def _lacks(sheet: Sheet, columns: Columns) -> list[Column]:
    wanted = columns.values() if isinstance(columns, Mapping) else columns
    return [column for column in wanted if not sheet.lookup(column)]


def _columns_for(
    sheets: dict[int, Sheet], known: dict[int, Known], options: ReadOptions
) -> dict[int, Columns | None]:
    """By side. `known` has the names that each side's table may mention."""
    given = options.each("columns")
    own = {n: None if _lacks(sheet, given[n] or ()) else given[n] for n, sheet in sheets.items()}
    is_for_both = options.is_shared("columns") and sum(map(bool, own.values())) == 2
    if not is_for_both or isinstance(given[0], Mapping):
        return own
    headed = {n: judge_header(sheet, n, options, known[n])[0] for n, sheet in sheets.items()}
    bare = [n for n in sheets if not headed[n] and all(map(sheets[n].placed, given[0]))]
    sheets = sheets | {n: sheets[n].with_blank_header() for n in bare}
    picked = {n: sheet.find_all(given[0]) for n, sheet in sheets.items()}
    chosen = {n: [sheet.cells[0][c] for c in picked[n]] for n, sheet in sheets.items()}
    are_alike = chosen[0] == chosen[1]
    lost: dict[int, list[int]] = {0: [], 1: []}  # columns of preferences that would be left out
    is_cut = [False, False]
    for side, sheet in sheets.items():
        used = picked[side] + sheet.lookup(options.each("name_column")[side] or 1)
        for column in sorted(set(range(1, sheet.width)) - set(used)):
            header, partners = sheet.cells[0][column], known[side]
            is_partner = is_word(header) and headers.bracketed(str(header)) in partners.participants
            is_stated = bool(list_position(header)) or (is_partner and not are_alike)
            has_partners = partners.fills(sheet.body(column)) and side_named(header) != side
            if is_stated or (has_partners and not heads_details(header)):
                lost[side].append(column)
                # Partners under a header unlike the rest may be no choices, as last year's are not.
                shapes = map(headers.shape, chosen[side])
                is_cut[side] |= is_stated or headers.shape(header) in shapes
    for side in filter(lost.get, lost):
        is_for_other = not is_cut[1 - side] or bare == [side]
        is_spared = is_cut[side] and is_for_other and not are_alike
        own[side] = None if is_spared else own[side]
        how = "is not applied here, as it would leave" if is_spared else "applies here, and leaves"
        warn(
            f"{sheets[side].source}: columns= or --columns {how} out "
            f"{listing(map(sheets[side].column_name, lost[side]))}; if that is wrong, {_TWICE}"
        )
    return own


def _sheet_for_each_side(path: Source, options: ReadOptions, alone: bool) -> list[str] | None:
    """The two sheets of one workbook that is to give both sides; None if it has a single table."""
    if not isinstance(options.sheet, str) and len(options.sheet or ()) > 1:
        return options.each("sheet")
    if alone and options.sheet:
        return None
    for wanted in 2, ALL_TABLES:  # first the sheets with numbers, and then ranked lists too
        titles = sheet_titles(path, wanted)
        named = [[title for title in titles if first_side(title) == side] for side in (0, 1)]
        if options.sheet is None and len(named[0]) == len(named[1]) == 1:
            return named[0] + named[1]
    if alone or len(sheet_titles(path, 1)) < 2:
        return None
    raise LayoutError(
        f"{path} has several sheets ({', '.join(titles)}) and is to give both sides; name two, the "
        "players' and then the arms', with sheet=(A, B) or --sheet A B"
    )


def check_named_columns(sheets: Sequence[Sheet], options: ReadOptions) -> None:
    """They apply to each table that has them, so some table must."""
    names = [[column] for column in options.each("name_column") if column is not None]
    for wanted in filter(None, [*options.each("columns"), *names]):
        if sheets and all(_lacks(sheet, wanted) for sheet in sheets):
            sheets[0].find(_lacks(sheets[0], wanted)[0])  # which names the columns that it has


@dataclasses.dataclass
class _Opened:
    """A side's names and preferences, which the other side's will help to read."""

    sheet: Sheet
    options: ReadOptions
    are_lists: bool
    ordinal: bool = False


def _without_seats(sheet: Sheet, side: int, options: ReadOptions) -> Sheet:
    seats = sheet.lookup(options.seats_column) if side and options.seats_column is not None else []
    own = sheet.select(range(len(sheet.cells)), [n for n in range(sheet.width) if n not in seats])
    return dataclasses.replace(own, left_out=sheet.left_out) if seats and own.width > 1 else sheet


def _open(sheet: Sheet, side: int, options: ReadOptions, known: Known) -> Table | _Opened:
    kind, has_roles = options.each("values")[side], isinstance(options.columns, Mapping)
    may_be_sparse = options.holds_hints and kind != "lists"
    if has_roles or _is_long(sheet) or (may_be_sparse and _scores_single_pairs(sheet, known)):
        own = options if has_roles else dataclasses.replace(options, columns=None)
        return long_tables(sheet.squared(), [side], own)[0]
    sheet = _without_seats(sheet, side, options)
    options = dataclasses.replace(options_for(sheet, side, options, known), seats_column=None)
    ordinal = kind != "lists" and with_plain_ranks(sheet)
    if kind == "lists" or (not ordinal and holds_lists(sheet, options, known, kind is not None)):
        return _Opened(list_sheet(sheet, side, options, known), options, True)
    return _Opened(choose_columns(sheet.squared(), side, options, known), options, False, ordinal)


def _is_long(sheet: Sheet) -> bool:
    """It names both sides and repeats a name, as a wide one with the arm "Hospital" does not."""
    sides = list(map(side_named, sheet.cells[0]))
    if not {0, 1} <= set(sides):
        return False
    first = sheet.body(min(sides.index(0), sides.index(1)))
    return len(set(first)) < len(first)


def _scores_single_pairs(sheet: Sheet, known: Known) -> bool:
    """Two columns of names beside numbers. A long table of hints need not repeat a name."""
    named, has_numbers = [], False
    for column, header in enumerate(sheet.cells[0]):
        body = sheet.body(column)
        says_side = side_named(header) is not None and header not in known
        if says_side or any(is_word(cell) and cell in known for cell in body):
            named.append(header)
        elif header in known:  # a participant's column, so the table is wide
            return False
        else:
            has_numbers |= any(map(is_number, body))
    return len(named) == 2 and has_numbers and not any(map(list_position, named))


def _self_describing(source: Source, side: int, options: ReadOptions) -> Table | None:
    if is_json(source):
        return json_table(source, side, options)
    template = Template.open(source, options)
    return template.table(side) if template else None


def _participants(own: Table | _Opened) -> list[object]:
    """Those who have a row or a column of their own."""
    if isinstance(own, Table):
        whole = (edge for edge, partial in zip(own.edges, own.partial, strict=True) if not partial)
        return [name for edge in whole for name in edge or ()]
    names: list[object] = [] if own.options.labels in ("none", "columns") else [*own.sheet.body(0)]
    return (
        names
        if own.are_lists
        else [*names, *(headers.bracketed(str(c)) for c in own.sheet.cells[0])]
    )


def _side_tables(
    sources: dict[int, Source], options: ReadOptions, names: Iterable[object] = ()
) -> list[Table]:
    """`names` are known beforehand, for a table that comes alone."""
    # A table at the limit has four cells a pair if it is long, and fewer if it is wide.
    cells = MAX_CELLS if options.columns or options.name_column else 4 * checks.MAX_PAIRS + 1000
    ready = {n: t for n, source in sources.items() if (t := _self_describing(source, n, options))}
    limits = checks.MAX_PAIRS, cells
    sheets = {n: read_sheet(sources[n], options, n, limits, True) for n in {*sources} - {*ready}}
    options.sheets_read.extend(sheets.values())
    check_named_columns(options.sheets_read, options)
    known = dict.fromkeys((0, 1), Known(names))  # what each side's table may mention
    known |= {1 - n: Known.of(sheet) for n, sheet in sheets.items()}
    for n, table in ready.items():
        known[1 - n] = Known(table.names).with_participants(_participants(table))
    sheets = {n: with_short_rows(sheet, n, options, known[n]) for n, sheet in sheets.items()}
    known |= {1 - n: Known.of(sheet) for n, sheet in sheets.items()}
    columns = _columns_for(sheets, known, options)
    opened = {
        n: ready.get(n)
        or _open(sheets[n], n, dataclasses.replace(options, columns=columns[n]), known[n])
        for n in sources
    }
    wide = {
        n: own.sheet for n, own in opened.items() if isinstance(own, _Opened) and not own.are_lists
    }

    def finished(side: int, own: Table | _Opened) -> Table:
        if isinstance(own, Table):
            return own
        if own.are_lists:
            other = opened.get(1 - side)
            partners = known[side].with_participants(_participants(other) if other else names)
            table = list_table(own.sheet, side, own.options, partners)
        else:
            table = wide_table(own.sheet, side, wide.get(1 - side), own.ordinal, own.options)
        warn_of_titles(own.sheet, table.names)
        return dataclasses.replace(table, sheet=sheets[side])

    tables = [finished(side, own) for side, own in opened.items()]
    trimmed = any(list(s.column_numbers) != list(range(1, s.width + 1)) for s in wide.values())
    alike = tables[1:] and (tables[0].columns or {}).keys() == (tables[1].columns or {}).keys()
    return tables if alike and not trimmed else list(map(without_questions, tables))


@offering_the_template()
def read_market_tables(players: Source, arms: Source | None, options: ReadOptions) -> list[Table]:
    """The players' and the arms' table, aligned. With `arms` None, `players` holds both."""
    alone, arms = arms is None, players if arms is None else arms
    is_path = not is_frame(players) and not is_frame(arms)
    is_one = alone or (is_path and os.path.realpath(players) == os.path.realpath(arms))
    if is_one and is_json(players):
        tables = align(*(json_table(players, side, options, alone) for side in (0, 1)))
    elif is_one and (template := Template.open(players, options)):
        tables = [template.table(0), template.table(1)]
    elif (sheets := is_one and _sheet_for_each_side(players, options, alone)) or not alone:
        own = dataclasses.replace(options, sheet=sheets or options.sheet)
        first, second = _side_tables({0: players, 1: arms}, own)
        tables = align(first.transposed() if says_arms_are_rows(first) else first, second)
    else:
        options.sheets_read.append(sheet := read_sheet(players, options))
        check_named_columns(options.sheets_read, options)
        tables = long_tables(sheet, [0, 1], options)
    return settled(dict(enumerate(tables)), options)


def given_table(values: Floats, names: Sequence[Sequence[object] | None], source: str) -> Table:
    """An array as a table. An edge without names is numbered, and lines up by position."""
    edges = [
        dict.fromkeys(map(str, range(size) if own is None else own), source)
        for own, size in zip(names, values.shape, strict=True)
    ]
    table = Table(source, values, edges[0], edges[1], "", lambda i, k: f"{source}[{i}, {k}]", False)
    return dataclasses.replace(table, oriented=True, numbered=(names[0] is None, names[1] is None))


@offering_the_template()
def read_side(source: Source, side: int, options: ReadOptions, model: Table | None = None) -> Table:
    """One side's table by itself, in the order of `model` if there is one."""
    table = _side_tables({side: source}, options, model.names if model else ())[0]
    if model and options.holds_hints:  # these may leave out anyone who has a name
        is_named = table.edges[0] and table.edges[1] and not any(model.numbered + table.numbered)
        some = dataclasses.replace(table, partial=(True, True)) if is_named else table
        return dataclasses.replace(align(model, some)[1], partial=table.partial)
    return align(model, table)[1] if model else table


def read_arm_ranks(
    source: Source, model: Table, options: ReadOptions, has_seats: bool = True
) -> Floats:
    """The arms' ranks of the players, in the order of `model`. Lower is preferred."""
    if not Template.open(source, options):
        vocabulary = headers.LIST_WORDS | headers.MEAN_WORDS
        own = sheet_for(source, options, lambda t: says(t, vocabulary) and first_side(t) != 0)
        options = own if own.sheet else sheet_for(source, options, lambda t: first_side(t) == 1)
    # A position is that of the seats in the arms' own table, which this need not be.
    label = f"{source} [{options.sheet}]" if options.sheet else str(source)
    is_own = any(sheet.source in (label, str(source)) for sheet in options.sheets_read)
    seats = options.seats_column if is_own or not str(options.seats_column).isdecimal() else None
    options = dataclasses.replace(options, usual_values="ranks", seats_column=seats)
    if not options.is_shared("values"):
        options.obey("values", 0)  # a study has no table of the players' for it to fit
    (table,) = settled({1: read_side(source, 1, options, model)}, options)
    if not has_seats:
        warn_of_unused_seats(table, 1, "give this table as the capacities too, and name it")
    return table.values if table.ranked else -table.values

"""A market's two tables, from whatever sources hold them."""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence

from .. import checks
from ..core.state import Floats
from . import headers as h
from .alignment import align, says_arms_are_rows, without_questions
from .cells import ALL_TABLES, MAX_CELLS, read_sheet, sheet_for, sheet_titles
from .columns import names_both_sides
from .direction import settled
from .frames import is_frame
from .known import Known
from .lists import holds_lists, is_json, json_table, list_table
from .long import long_tables
from .options import ReadOptions, Source
from .outsiders import choose_columns
from .sheet import Sheet
from .table import Table
from .wide import wide_table, with_plain_ranks


def _sheet_for_each_side(path: Source, options: ReadOptions, alone: bool) -> list[str] | None:
    """The two sheets of one workbook that is to give both sides; None if it has a single table."""
    if not isinstance(options.sheet, str) and len(options.sheet or ()) > 1:
        return options.each("sheet")
    if alone and options.sheet:
        return None
    for wanted in 2, ALL_TABLES:  # first the sheets with numbers, and then ranked lists too
        titles = sheet_titles(path, wanted)
        named = [[title for title in titles if h.first_side(title) == side] for side in (0, 1)]
        if options.sheet is None and len(named[0]) == len(named[1]) == 1:
            return named[0] + named[1]
    if alone or len(sheet_titles(path, 1)) < 2:
        return None
    raise ValueError(
        f"{path} has several sheets ({', '.join(titles)}) and is to give both sides; name two, the "
        "players' and then the arms', with sheet=(A, B) or --sheet A B"
    )


def check_named_columns(sheets: Sequence[Sheet], options: ReadOptions) -> None:
    """They apply to each table that has them, so some table must."""
    named = options.columns.values() if isinstance(options.columns, Mapping) else options.columns
    for wanted in list(named or ()), *([c] for c in options.each("name_column") if c is not None):
        if sheets and not any(all(map(sheet.lookup, wanted)) for sheet in sheets):
            for column in wanted:
                sheets[0].find(column)


def _open(sheet: Sheet, side: int, options: ReadOptions, known: Known) -> Table | tuple:
    """A side's table; or a wide one's cells, whose labels the other may settle, and `ordinal`."""
    kind = options.each("values")[side]
    named = options.columns if isinstance(options.columns, Mapping) else None
    is_long = named is not None and all(map(sheet.lookup, named.values()))
    if is_long or (names_both_sides(sheet) and _repeats_a_name(sheet)):
        own = options if is_long else dataclasses.replace(options, columns=None)
        return long_tables(sheet, [side], own)[0]
    if named is not None:
        options = dataclasses.replace(options, columns=None)
    ordinal = kind != "lists" and with_plain_ranks(sheet)
    if kind == "lists" or (not ordinal and holds_lists(sheet, known, kind is not None)):
        return list_table(sheet, side, options, known)
    return choose_columns(sheet, side, options, known), ordinal


def _repeats_a_name(sheet: Sheet) -> bool:
    """Tells a long table from a wide one that has an arm called "Hospital"."""
    columns = [n for n, header in enumerate(sheet.cells[0]) if h.side_named(header) is not None]
    first = [cells[columns[0]] for cells in sheet.cells[1:]]
    return len(set(first)) < len(first)


def _side_tables(
    sources: dict[int, Source], options: ReadOptions, names: Iterable[object] = ()
) -> list[Table]:
    """`names` are known beforehand, for a table that comes alone."""
    # A table at the limit has four cells a pair if it is long, and fewer if it is wide.
    cells = MAX_CELLS if options.columns or options.name_column else 4 * checks.MAX_PAIRS + 1000
    lists = {n: json_table(source, n, options) for n, source in sources.items() if is_json(source)}
    limits = checks.MAX_PAIRS, cells
    sheets = {n: read_sheet(sources[n], options, n, limits) for n in {*sources} - {*lists}}
    options.sheets_read.extend(sheets.values())
    check_named_columns(options.sheets_read, options)
    known = {n: Known.of(sheet) for n, sheet in sheets.items()}
    known |= {n: Known([*(t.rows or ()), *(t.columns or ())]) for n, t in lists.items()}
    opened = {
        n: lists.get(n) or _open(sheets[n], n, options, known.get(1 - n) or Known(names))
        for n in sources
    }
    wide = {side: found for side, found in opened.items() if isinstance(found, tuple)}
    tables = [
        wide_table(own[0], wide[1 - side][0] if 1 - side in wide else None, own[1], options)
        if isinstance(own, tuple)
        else own
        for side, own in opened.items()
    ]
    trimmed = any(list(s.column_numbers) != list(range(1, s.width + 1)) for s, _ in wide.values())
    alike = tables[1:] and (tables[0].columns or {}).keys() == (tables[1].columns or {}).keys()
    return tables if alike and not trimmed else list(map(without_questions, tables))


def read_market_tables(players: Source, arms: Source, options: ReadOptions) -> list[Table]:
    """The players' and the arms' table, aligned. With `arms` None, `players` holds both."""
    alone, is_path = arms is None, not is_frame(players) and not is_frame(arms)
    is_one = alone or (is_path and os.path.realpath(players) == os.path.realpath(arms))
    if is_one and is_json(players):
        tables = align(*(json_table(players, side, options, alone) for side in (0, 1)))
    elif (sheets := is_one and _sheet_for_each_side(players, options, alone)) or not alone:
        own = dataclasses.replace(options, sheet=sheets or options.sheet)
        first, second = _side_tables({0: players, 1: players if alone else arms}, own)
        tables = align(first.transposed() if says_arms_are_rows(first) else first, second)
    else:
        options.sheets_read.append(read_sheet(players, options))
        check_named_columns(options.sheets_read, options)
        tables = long_tables(options.sheets_read[-1], [0, 1], options)
    return settled(dict(enumerate(tables)), options)


def given_table(values: Floats, names: Sequence[Sequence[object] | None], source: str) -> Table:
    """An array as a table. An edge without names is numbered, and lines up by position."""
    edges = [
        dict.fromkeys(map(str, range(size) if own is None else own), source)
        for own, size in zip(names, values.shape, strict=True)
    ]
    table = Table(source, values, edges[0], edges[1], "", lambda i, k: f"{source}[{i}, {k}]", False)
    return dataclasses.replace(table, oriented=True, numbered=(names[0] is None, names[1] is None))


def read_side(source: Source, side: int, options: ReadOptions, model: Table | None = None) -> Table:
    """One side's table by itself, in the order of `model` if there is one."""
    names = [*(model.rows or ()), *(model.columns or ())] if model else ()
    table = _side_tables({side: source}, options, names)[0]
    return align(model, table)[1] if model else table


def read_arm_ranks(source: Source, model: Table, options: ReadOptions) -> Floats:
    """The arms' ranks of the players, in the order of `model`. Lower is preferred."""
    vocabulary = h.LIST_WORDS | h.MEAN_WORDS
    own = sheet_for(source, options, lambda t: h.says(t, vocabulary) and h.first_side(t) != 0)
    own = own if own.sheet else sheet_for(source, options, lambda t: h.first_side(t) == 1)
    options = dataclasses.replace(own, usual_values="ranks")
    (table,) = settled({1: read_side(source, 1, options, model)}, options)
    return table.values if table.ranked else -table.values

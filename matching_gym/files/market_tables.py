"""A market's two tables, from whatever sources hold them."""

import dataclasses
import os
from collections.abc import Mapping, Sequence

from .. import checks
from ..core.state import Floats
from . import headers as h
from .alignment import align, says_arms_are_rows, without_questions
from .cells import MAX_CELLS, file_bytes, read_sheet
from .columns import names_both_sides
from .formats import is_workbook
from .frames import is_frame
from .lists import holds_lists, is_json, json_table, list_table
from .long import long_tables
from .options import ReadOptions, Source
from .outsiders import choose_columns
from .sheet import Sheet
from .table import Table
from .wide import wide_table, with_plain_ranks
from .workbooks import table_titles


def _sheet_for_each_side(path: Source, options: ReadOptions, alone: bool) -> list[str] | None:
    """The two sheets of one workbook that is to give both sides; None if it has a single table."""
    if options.sheet is not None and not isinstance(options.sheet, str) and len(options.sheet) == 2:
        return list(options.sheet)
    if (
        is_frame(path)
        or (alone and options.sheet)
        or not is_workbook(data := file_bytes(path), str(path))
    ):
        return None
    titles = table_titles(data, str(path), 2)
    named = [[title for title in titles if h.first_side(title) == side] for side in (0, 1)]
    if options.sheet is None and len(named[0]) == len(named[1]) == 1:
        return named[0] + named[1]
    if alone or len(table_titles(data, str(path), 1)) < 2:
        return None
    raise ValueError(
        f"{path} has several sheets ({', '.join(titles)}) and is to give both sides; name two, the "
        "players' and then the arms', with sheet=(A, B) or --sheet A B"
    )


def _check_named_columns(sheets: list[Sheet], options: ReadOptions) -> None:
    """They apply to each table that has them, so some table must."""
    named = options.columns.values() if isinstance(options.columns, Mapping) else options.columns
    for wanted in list(named or ()), [c for c in [options.name_column] if c is not None]:
        if sheets and not any(all(map(sheet.lookup, wanted)) for sheet in sheets):
            for column in wanted:
                sheets[0].find(column)


def _open(sheet: Sheet, side: int, options: ReadOptions) -> Table | tuple[Sheet, str | None]:
    """A side's table; or a wide table's cells and kind, whose labels the other table may settle."""
    kind = options.kinds[side]
    is_long = isinstance(options.columns, Mapping) and all(
        map(sheet.lookup, options.columns.values())
    )
    if is_long or (names_both_sides(sheet) and _repeats_a_name(sheet)):
        own = options if is_long else dataclasses.replace(options, columns=None)
        return long_tables(sheet, [side], own)[0]
    if isinstance(options.columns, Mapping):
        options = dataclasses.replace(options, columns=None)
    if with_plain_ranks(sheet):
        kind = kind or "ranks"
    if kind == "lists" or (kind is None and holds_lists(sheet)):
        return list_table(sheet, side, options)
    return choose_columns(sheet, options), kind


def _repeats_a_name(sheet: Sheet) -> bool:
    """Tells a long table from a wide one that has an arm called "Hospital"."""
    columns = [n for n, header in enumerate(sheet.cells[0]) if h.side_named(header) is not None]
    first = [cells[columns[0]] for cells in sheet.cells[1:]]
    return len(set(first)) < len(first)


def _side_tables(sources: dict[int, Source], options: ReadOptions) -> list[Table]:
    # A table at the limit has four cells a pair if it is long, and fewer if it is wide.
    cells = MAX_CELLS if options.columns or options.name_column else 4 * checks.MAX_PAIRS + 1000
    sheets = {
        side: read_sheet(source, options, side, max_cells=cells)
        for side, source in sources.items()
        if not is_json(source)
    }
    _check_named_columns(list(sheets.values()), options)
    opened = {
        side: _open(sheets[side], side, options)
        if side in sheets
        else json_table(source, side, options)
        for side, source in sources.items()
    }
    wide = {side: found for side, found in opened.items() if isinstance(found, tuple)}
    tables = []
    for side, found in opened.items():
        if isinstance(found, tuple):
            other = wide[1 - side][0] if 1 - side in wide else None
            found = wide_table(found[0], other, found[1], options)
        tables.append(found)
    trimmed = any(
        list(sheet.column_numbers) != list(range(1, sheet.width + 1)) for sheet, _ in wide.values()
    )
    if (
        trimmed
        or (tables[0].columns or {}).keys() != (tables[-1].columns or {}).keys()
        or len(tables) == 1
    ):
        tables = list(map(without_questions, tables))
    return tables


def read_market_tables(players: Source, arms: Source, options: ReadOptions) -> tuple[Table, Table]:
    """The players' and the arms' table, aligned. With `arms` None, `players` holds both."""
    is_path = not is_frame(players) and not is_frame(arms)
    if arms is None or (is_path and os.path.realpath(players) == os.path.realpath(arms)):
        if is_json(players):
            tables = [json_table(players, side, options, arms is None) for side in (0, 1)]
            return align(*tables)
        if sheets := _sheet_for_each_side(players, options, arms is None):
            arms, options = players, dataclasses.replace(options, sheet=sheets)
    if arms is None:
        first, second = long_tables(read_sheet(players, options), [0, 1], options)
        return first, second
    first, second = _side_tables({0: players, 1: arms}, options)
    return align(first.transposed() if says_arms_are_rows(first) else first, second)


def given_table(values: Floats, names: Sequence[Sequence[object] | None], source: str) -> Table:
    """An array as a table. An edge without names is numbered, and lines up by position."""
    edges = [
        dict.fromkeys(map(str, range(size) if own is None else own), source)
        for own, size in zip(names, values.shape, strict=True)
    ]
    numbered = names[0] is None, names[1] is None
    return Table(
        source,
        values,
        edges[0],
        edges[1],
        False,
        "",
        lambda i, k: f"{source}[{i}, {k}]",
        oriented=True,
        numbered=numbered,
    )


def read_side(source: Source, side: int, options: ReadOptions) -> Table:
    """One side's table by itself."""
    return _side_tables({side: source}, options)[0]


def read_arm_ranks(source: Source, model: Table, options: ReadOptions) -> Floats:
    """The arms' ranks of the players, in the order of `model`. Lower is preferred."""
    table = read_side(source, 1, dataclasses.replace(options, usual_values="ranks"))
    table = align(model, table)[1]
    return table.values if table.ranked else -table.values

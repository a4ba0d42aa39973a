"""Reads a text table, an xlsx workbook or a DataFrame into a `Sheet`."""

import dataclasses
import itertools
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from .. import checks
from ..errors import TableError
from .headers import ID_WORDS, SIDE_WORDS, first_side, heads_names, is_only
from .options import DataFrame, ReadOptions, Source
from .sheet import EmptyTable, Sheet, title_text, warn
from .text import decode, find_delimiter, text_rows
from .values import SAMPLED_ROWS, Cell, Row, clean, is_word
from .workbooks import is_workbook, only_table, workbook_rows, workbook_titles

MAX_FILE_BYTES, MAX_CELLS = 500_000_000, 40_000_000
ALL_TABLES = sys.maxsize
_HEADER_ROWS = 1000  # allowed beyond the limit on rows
_NAME_WORDS = ID_WORDS.union(*SIDE_WORDS, {"title"})
_NUMBERED_NAMES = re.compile(r"\s*([^\W\d]+) \w+(?:\s*\n\1 \w+)+\s*")  # a line each: Room 1, Room 2
_UNTIDY = re.compile(r"[^!-~]")


def is_frame(table: object) -> bool:
    return "pandas" in sys.modules and isinstance(table, sys.modules["pandas"].DataFrame)


def _cells(column: Any) -> list[Cell]:
    if column.dtype.kind in "fb" and not column.hasnans:
        return column.astype(float).tolist()
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    return ["" if missing else clean(value) for value, missing in pairs]


def _frame_sheet(frame: DataFrame, decimal: str | None) -> Sheet:
    """The header is row 1, and each level of the index is a column, as in its CSV."""
    if frame.columns.nlevels > 1:
        # A pivot puts the values' own name above the arms.
        if any(len(level) > 1 for level in frame.columns.remove_unused_levels().levels[:-1]):
            raise TableError("the DataFrame has several rows of headers; keep one")
        frame = frame.set_axis(frame.columns.get_level_values(-1), axis=1)
    if not len(frame.columns):
        raise EmptyTable("the DataFrame is empty")
    levels = [frame.index.get_level_values(n) for n in range(frame.index.nlevels)]
    header = [*(level.name for level in levels), *frame.columns]
    columns = [*map(_cells, levels), *(_cells(column) for _, column in frame.items())]
    cells = [list(map(clean, header)), *map(list, zip(*columns, strict=True))]
    # An unnamed index of whole numbers is what pandas gives a frame that has no labels of its own.
    has_index = len(levels) > 1 or levels[0].name is not None or levels[0].dtype.kind not in "iu"
    numbers = range(1, len(cells) + 1), range(1, len(header) + 1)
    return Sheet("the DataFrame", cells, *numbers, None, decimal, True, has_index)


def sheet_titles(source: Source, tables: int = 0) -> list[str]:
    """A workbook's visible sheets or, if so many `tables` are wanted, those that hold one."""
    if is_frame(source) or not is_workbook(data := file_bytes(source), str(source)):
        return []
    return workbook_titles(data, str(source), tables)


def sheet_for(source: Source, options: ReadOptions, fits: Callable[[str], bool]) -> ReadOptions:
    """For a further table: the sheet that the user named for it, or else the one that fits."""
    titles, (players, *later) = sheet_titles(source, ALL_TABLES), options.each("sheet")
    is_spare = later[1:] or (players == later[0] and first_side(str(players)) is None)
    found = [title for title in later[-1:] if is_spare and title in titles]
    found = found or list(filter(fits, titles)) or [title for title in later if title in titles]
    return dataclasses.replace(options, sheet=found[0] if len(found) == 1 else None)


def file_bytes(path: Source) -> bytes:
    if not isinstance(path, str) and not hasattr(path, "__fspath__"):
        raise ValueError(f"a table is a file's path or a DataFrame, not {type(path).__name__}")
    if Path(path).stat().st_size > MAX_FILE_BYTES:
        raise TableError(f"{path} is too large: the limit is {MAX_FILE_BYTES:,} bytes")
    return Path(path).read_bytes()


def _too_large(source: str, row: int) -> TableError:
    return TableError(
        f"{source}, row {row}: the table is too large: the limit is {checks.MAX_PAIRS:,} pairs, "
        f"or {MAX_CELLS:,} cells with those that are not used"
    )


def _check_length(text: str, source: str, max_rows: int) -> None:
    """Refuse a long table before any of it is kept."""
    if max(text.count("\n"), text.count("\r")) > max_rows + _HEADER_ROWS:
        filled = re.finditer(r"[^\s,;|][^\r\n]*", text)
        for line in itertools.islice(filled, max_rows + _HEADER_ROWS, None):
            raise _too_large(source, text.count("\n", 0, line.start()) + 1)


def _filled_rows(raw: Iterator[Row], source: str, is_text: bool, max_cells: int) -> list[Row]:
    rows, count, gaps = [], 0, 0
    for number, cells in raw:
        if not is_text or _UNTIDY.search("".join(cells)):  # type: ignore[arg-type]
            cells = list(map(clean, cells))
        while cells and cells[-1] == "":
            cells.pop()
        blanks = cells.count("")
        count, gaps = count + len(cells) - blanks, gaps + blanks
        if count > max_cells or gaps > MAX_CELLS:
            raise _too_large(source, number)
        if cells:
            rows.append((number, cells))
    if not rows:
        raise EmptyTable(f"{source} is empty")
    return rows


def _without_titles(rows: list[Row]) -> list[Row]:
    """Drop lines of text above the table, but never a row that could be data with gaps."""
    widths = Counter(len(cells) for _, cells in rows[-SAMPLED_ROWS:])
    width = max(widths, key=lambda size: (widths[size], size))
    margin = min(next(n for n, cell in enumerate(cells) if cell != "") for _, cells in rows)

    def is_header(cells: list[Cell]) -> bool:
        return len(cells) >= width - 1 and (cells[margin] == "" or all(map(is_word, cells[-2:])))

    def is_short_text(row: Row) -> bool:
        return margin < len(row[1]) < width and is_word(row[1][margin])

    short = len(list(itertools.takewhile(is_short_text, rows[:-1])))
    if is_header(rows[short][1]):
        return rows[short:]
    lone = len(list(itertools.takewhile(lambda row: len(row[1]) == margin + 1, rows[:short])))
    return rows[lone:]


def _rectangle(rows: list[Row], source: str, delimiter: str | None, hidden: set[int]) -> Sheet:
    """Of the visible columns that hold something."""
    table = [cells for _, cells in rows]
    width = max(map(len, table))
    # R writes no corner cell above the row names.
    if len(table[0]) == width - 1 and all(map(is_word, table[0])):
        if all(len(cells) == width and is_word(cells[0]) for cells in table[1:]):
            if not any(is_word(cell) for cell in table[1][1:]) and delimiter in (" ", "\t"):
                table[0].insert(0, "")
    usual = max(Counter(map(len, table)).most_common(1)[0][0], len(table[0]))
    full = max((len(cells) for cells in table if "" not in cells), default=0)
    rest = {n for cells in table for n in range(full, len(cells)) if cells[n] != ""}
    used = [*range(full), *sorted(rest)]
    if unseen := [n for n in used if n + 1 in hidden]:
        header = table[0] + [""] * width
        names = (repr(header[n]) if header[n] != "" else f"column {n + 1}" for n in unseen)
        warn(f"{source}: left out the hidden columns {checks.listing(names)}")
    if not any(map(is_word, table[0])):  # with no header, a blank column may be lost data
        used = sorted({*used, *range(used[0], usual)})
    if not (used := [n for n in used if n + 1 not in hidden]):
        raise EmptyTable(f"{source} is empty")
    if len(used) * len(table) > 2 * MAX_CELLS:
        raise _too_large(source, rows[-1][0])
    for cells in table:
        if len(used) == width:
            cells += [""] * (width - len(cells))
        else:
            cells[:] = [cells[n] if n < len(cells) else "" for n in used]
    sheet = Sheet(source, table, [number for number, _ in rows], [n + 1 for n in used], delimiter)
    sheet.overhang = sum(n >= usual for n in used) * (used[0] < usual)
    return sheet


def plain_sheet(path: Source, title: str) -> Sheet:
    """A worksheet as it stands, for a layout that is known."""
    source, hidden = f"{path} [{title}]", set[int]()
    raw = workbook_rows(file_bytes(path), title, str(path), hidden)
    return _rectangle(_filled_rows(raw, source, False, MAX_CELLS), source, None, hidden)


def read_sheet(
    table: Source,
    options: ReadOptions,
    side: int = 0,
    limits: tuple[int, int] = (checks.MAX_PAIRS, MAX_CELLS),
    ragged: bool = False,
) -> Sheet:
    """`side` says which of two tables this is, and `limits` has the most rows and cells.

    With `ragged`, overlong rows are left for the caller to judge.
    """
    if is_frame(table):
        return _frame_sheet(table, options.decimal)
    source, data, delimiter, hidden = str(table), file_bytes(table), None, set[int]()
    if is_workbook(data, source):
        given = options.each("sheet")[side]
        name, is_one_of_several = (given, True) if given else only_table(data, source)
        options.obey("sheet", name)
        raw = workbook_rows(data, name, source, hidden)
        source += f" [{name}]" * is_one_of_several
    else:
        text = decode(data, options.encoding, source).rstrip("\0")
        if "\0" in text:
            raise TableError(f"{source} is neither a text table nor an xlsx workbook")
        _check_length(text, source, limits[0])
        delimiter = find_delimiter(text, options.decimal)
        is_headed = is_only(text.lstrip()[:200].partition("\n")[0], _NAME_WORDS)
        if delimiter == " " and (is_headed or _NUMBERED_NAMES.fullmatch(text)):
            delimiter = "\x1f"  # one column of names, such as "Room 1"
        raw = text_rows(text, delimiter, source)
    rows = _filled_rows(raw, source, delimiter is not None, limits[1])
    # Ranked lists differ in length, and their short rows are no titles.
    ends, every_row = (cell for _, cells in rows[-SAMPLED_ROWS:] for cell in cells), rows
    told = options.each("values")[side] == "lists"
    lists = told or all(map(is_word, ends))
    wide_rows = sum(len(cells) > 1 for _, cells in rows)
    if lists and (wide_rows if ragged else 2 * wide_rows >= len(rows)):
        rows = list(itertools.dropwhile(lambda row: len(row[1]) == 1, rows))
        if rows[1:] and len(rows[0][1]) < len(rows[1][1]):
            if heads_names(rows[1][1][0]) and not heads_names(rows[0][1][0]):
                rows = rows[1:]  # a title with a comma in it
    else:
        rows = _without_titles(rows)
    sheet = _rectangle(rows, source, delimiter, hidden)
    sheet.decimal, sheet.titles = options.decimal, every_row[: -len(rows)]
    sheet.remarks = " ".join(map(title_text, sheet.titles))
    return sheet if ragged or told or (lists and delimiter) else sheet.squared()

"""Reads a CSV-like or xlsx file into rows of cells that remember where they stood."""

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from .. import checks
from ..core.state import Floats
from ..storage import PathLike
from .decoding import decode
from .delimited import find_delimiter, text_rows
from .values import Cell, Row, clean, evident_mark, is_number, is_word, parse
from .workbooks import workbook_rows

MAX_FILE_BYTES = 500_000_000


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")


@dataclasses.dataclass
class Sheet:
    """A rectangle of cells, with each one's row and column number in the file."""

    source: str
    cells: list[list[Cell]]
    row_numbers: list[int]
    column_numbers: list[int]
    delimiter: str | None
    decimal: str | None

    def where(self, row: int, column: int) -> str:
        return f"{self.source}, row {self.row_numbers[row]}, column {self.column_numbers[column]}"

    def label(self, row: int, column: int) -> str:
        cell = self.cells[row][column]
        if cell == "":
            raise ValueError(f"{self.where(row, column)}: the label is missing")
        # Spreadsheets and data frames write the id 7 as 7.0.
        return re.sub(r"^(-?\d+)[.,]0$", r"\1", str(cell))

    def numbers(self, rows: Sequence[int], columns: Sequence[int]) -> Floats:
        def block() -> Iterator[tuple[int, int, Cell]]:
            return ((r, c, self.cells[r][c]) for r in rows for c in columns)

        known = self.decimal or evident_mark(cell for _, _, cell in block())
        mark = known or ("," if self.delimiter == ";" else ".")
        group = "." if mark == "," else ","
        values = []
        for row, column, cell in block():
            value = parse(cell, mark)
            if cell == "":
                raise ValueError(f"{self.where(row, column)}: the cell is empty")
            if value is None:
                hint = f" with the decimal mark {mark!r}" if is_number(cell) else ""
                raise ValueError(f"{self.where(row, column)}: {cell!r:.60} is not a number{hint}")
            if not known and isinstance(cell, str) and group in cell:
                raise ValueError(
                    f"{self.where(row, column)}: {cell!r} is ambiguous, as {group!r} may mark "
                    "decimals or thousands; give the decimal mark"
                )
            values.append(value)
        return np.reshape(values, (len(rows), len(columns)))


def _filled_rows(raw: Iterator[Row], source: str, max_cells: int) -> list[Row]:
    kept, count = [], 0
    for number, row in raw:
        count += len(row) - row.count("") - row.count(None)  # type: ignore[arg-type]
        if count > max_cells:
            raise ValueError(f"{source} is too large: the limit is {checks.MAX_PAIRS:,} pairs")
        kept.append((number, row))
    rows = []
    for number, row in kept:
        cells = list(map(clean, row))
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append((number, cells))
    return rows


def _without_titles(rows: list[Row]) -> list[Row]:
    """Drop lines of text above the table, but never a row that could be data with gaps."""
    widths = Counter(len(cells) for _, cells in rows[-50:])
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


def read_sheet(path: PathLike, options: ReadOptions, max_cells: int) -> Sheet:
    source = str(path)
    if Path(path).stat().st_size > MAX_FILE_BYTES:
        raise ValueError(f"{source} is too large: the limit is {MAX_FILE_BYTES:,} bytes")
    data, delimiter = Path(path).read_bytes(), None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{source} is an old or encrypted Excel file; save it as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        raw = workbook_rows(data, options.sheet, source)
    else:
        text = decode(data, options.encoding, source)
        if "\0" in text.rstrip("\0"):
            raise ValueError(f"{source} is neither a text table nor an xlsx workbook")
        delimiter = find_delimiter(text, options.decimal)
        raw = text_rows(text.rstrip("\0"), delimiter, source)
    rows = _filled_rows(raw, source, max_cells)
    if not rows:
        raise ValueError(f"{source} is empty")
    rows = _without_titles(rows)
    table = [cells for _, cells in rows]
    width = max(map(len, table))
    # R writes no corner cell above the row names.
    if len(table[0]) == width - 1 and all(map(is_word, table[0])):
        if all(len(cells) == width and is_word(cells[0]) for cells in table[1:]):
            if not any(is_word(cell) for cell in table[1][1:]) and delimiter in (" ", "\t"):
                table[0].insert(0, "")
    usual = Counter(map(len, table)).most_common(1)[0][0]
    for number, cells in rows[1:]:
        if len(cells) > max(usual, len(table[0])):
            raise ValueError(f"{source}, row {number}, column {len(cells)}: the row is too long")
    for cells in table:
        cells += [""] * (width - len(cells))
    used = [column for column in range(width) if any(cells[column] != "" for cells in table)]
    if not any(map(is_word, table[0])):  # with no header, a blank column may be lost data
        used = list(range(used[0], width))
    if len(used) < width:
        table = [[cells[column] for column in used] for cells in table]
    numbers = [number for number, _ in rows]
    return Sheet(source, table, numbers, [c + 1 for c in used], delimiter, options.decimal)

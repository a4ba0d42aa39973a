"""A rectangle of cells that remember where they stood."""

import contextlib
import dataclasses
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..checks import listing
from ..core.state import Floats
from .headers import bracketed
from .options import Column
from .values import UNCALCULATED, Cell, evident_mark, is_missing, is_number, name_key, parse

ALLOW_MISSING = "; to make such pairs unacceptable, give allow_missing=True or --allow-missing"
_PLAIN = re.compile(r"[0-9.eE+-]*")


@dataclasses.dataclass
class Sheet:
    """`cells`, with each row's and column's number in the source.

    A DataFrame's first row is its header, and `has_index` says that its first column is its index.
    """

    source: str
    cells: list[list[Cell]]
    row_numbers: Sequence[int]
    column_numbers: Sequence[int]
    delimiter: str | None = None
    decimal: str | None = None
    is_frame: bool = False
    has_index: bool = False
    left_out: tuple[str, ...] = ()
    remarks: str = ""

    @property
    def width(self) -> int:
        return len(self.cells[0])

    def where(self, row: int, column: int) -> str:
        return f"{self.source}, row {self.row_numbers[row]}, column {self.column_numbers[column]}"

    def column_name(self, column: int, has_header: bool = True) -> str:
        header = self.cells[0][column] if has_header else ""
        shown = f"{str(header)[:40]}…" if str(header)[40:] else header
        return repr(shown) if header != "" else f"column {self.column_numbers[column]}"

    def body(self, column: int) -> list[Cell]:
        return [cells[column] for cells in self.cells[1:]]

    def others(self, columns: Iterable[int]) -> tuple[str, ...]:
        """The names of all that is left out, if only these columns are used."""
        first = int(self.is_frame and not self.has_index)
        rest = sorted(set(range(first, self.width)) - set(columns))
        filled = [n for n in rest if any(cells[n] != "" for cells in self.cells)]
        return *self.left_out, *map(self.column_name, filled)

    def with_rest(self, used: str, columns: Iterable[int] | None = None) -> str:
        rest = self.left_out if columns is None else self.others(columns)
        return used + f"; left out {', '.join(rest)}" * bool(rest)

    def select(self, rows: Sequence[int], columns: Sequence[int]) -> "Sheet":
        cells = [self.cells[row] for row in rows]
        if list(columns) != list(range(self.width)):
            cells = [[row[column] for column in columns] for row in cells]
        numbers = [self.row_numbers[n] for n in rows], [self.column_numbers[n] for n in columns]
        own = dataclasses.replace(self, cells=cells, left_out=self.others(columns))
        return dataclasses.replace(own, row_numbers=numbers[0], column_numbers=numbers[1])

    def lookup(self, wanted: Column) -> list[int]:
        """The columns that answer to a header, or else to a position from 1."""
        headers, key = [name_key(cell) for cell in self.cells[0]], name_key(wanted)
        for spell in str, str.casefold, lambda text: bracketed(text).casefold():
            if found := [n for n, header in enumerate(headers) if spell(header) == spell(key)]:
                return found
        return [n for n, number in enumerate(self.column_numbers) if str(number) == key]

    def find(self, wanted: Column) -> int:
        found = self.lookup(wanted)
        if len(found) != 1:
            raise ValueError(
                f"{self.source}, row {self.row_numbers[0]}: there is "
                f"{'more than one' if found else 'no'} column {wanted!r} among "
                + listing(map(self.column_name, range(self.width)))
            )
        return found[0]

    def _refuse_gap(self, row: int, column: int, fault: str) -> None:
        if self.cells[row][column] == UNCALCULATED:
            fault = "the formula has no stored value; open the workbook, and save it again"
        elif self.cells[row][column] != "":
            return
        raise ValueError(f"{self.where(row, column)}: {fault}")

    def label(self, row: int, column: int) -> str:
        self._refuse_gap(row, column, "the label is missing")
        # Spreadsheets and data frames write the id 7 as 7.0.
        return re.sub(r"^(-?\d+)[.,]0$", r"\1", str(self.cells[row][column]))

    def _plain_numbers(self, rows: Sequence[int], columns: Sequence[int]) -> Floats | None:
        """The usual block, in which no cell needs a second look."""
        block = [[cells[c] for c in columns] for cells in map(self.cells.__getitem__, rows)]
        comma_marks = self.decimal == "," if self.decimal else self.delimiter == ";"
        for cells in block:
            text = "".join([cell for cell in cells if type(cell) is str])
            if not _PLAIN.fullmatch(text) or (comma_marks and "." in text):
                return None
        with contextlib.suppress(ValueError):
            return np.array(block, np.float64).reshape(len(rows), len(columns))
        return None

    def numbers(
        self, rows: Sequence[int], columns: Sequence[int], gaps: bool = False, remedy: str = ""
    ) -> Floats:
        """The block's values. With `gaps`, a missing one is NaN and no fault."""

        def block() -> Iterator[tuple[int, int, Cell]]:
            return ((r, c, self.cells[r][c]) for r in rows for c in columns)

        if (plain := self._plain_numbers(rows, columns)) is not None:
            return plain
        known = self.decimal or evident_mark(cell for _, _, cell in block())
        mark = known or ("," if self.delimiter == ";" else ".")
        group = "." if mark == "," else ","
        values, in_percent, above_one = [], set(), {}
        for row, column, cell in block():
            value = parse(cell, mark)
            if value is None and gaps and is_missing(cell):
                value = np.nan
            elif value is None:
                self._refuse_gap(row, column, "the cell is empty" + remedy)
                hint = f" with the decimal mark {mark!r}" if is_number(cell) else ""
                raise ValueError(f"{self.where(row, column)}: {cell!r:.60} is not a number{hint}")
            elif not known and isinstance(cell, str) and group in cell:
                raise ValueError(
                    f"{self.where(row, column)}: {cell!r} is ambiguous, as {group!r} may mark "
                    "decimals or thousands; give the decimal mark"
                )
            elif isinstance(cell, str) and cell[-1] == "%":
                in_percent.add(column)
            elif abs(value) > 1:
                above_one[column] = row
            values.append(value)
        for column in in_percent & above_one.keys():
            raise ValueError(
                f"{self.where(above_one[column], column)}: it is ambiguous whether this is a "
                "percentage, like others in its column; write them all in one way"
            )
        return np.reshape(values, (len(rows), len(columns)))

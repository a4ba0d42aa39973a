"""A rectangle of cells that remember where they stood."""

import contextlib
import dataclasses
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .. import checks, storage
from ..checks import listing
from ..core.state import Floats
from ..errors import TableError, TableWarning
from .headers import bracketed
from .options import Column
from .values import (
    UNCALCULATED,
    Cell,
    Row,
    evident_mark,
    is_missing,
    is_number,
    is_word,
    name_key,
    parse,
)

ALLOW_MISSING = "; to make such pairs unacceptable, give allow_missing=True or --allow-missing"
WORDS_FOR_NUMBERS = "replace each with a number, and the best with the highest"
_PLAIN = re.compile(r"[0-9.eE+-]*")


class LayoutError(TableError):
    """A table's layout is not understood, so that the template may help."""


class EmptyTable(TableError):
    """A file, a worksheet or a DataFrame has no cell to read."""


def warn(message: str) -> None:
    """Of a doubt about a table. The message has the place, so the line of code hardly matters."""
    warnings.warn(message, TableWarning, stacklevel=3)


@contextlib.contextmanager
def blaming_the_table() -> Iterator[None]:
    """Around a check of arguments, when their values came from a table."""
    try:
        yield
    except ValueError as error:
        raise TableError(str(error)) from None


def checked_shape(source: object, players: int, arms: int) -> tuple[int, int]:
    with storage.naming(source, TableError):
        return checks.size(players, arms)


def title_text(row: Row) -> str:
    return " ".join(str(cell) for cell in row[1] if cell != "")


@dataclasses.dataclass
class Sheet:
    """`cells`, with each row's and column's number in the source.

    A DataFrame's first row is its header, and `has_index` says that its first column is its index.
    `titles` are the rows above the table, and `overhang` counts the columns that only overlong rows
    reach.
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
    titles: Sequence[Row] = ()
    overhang: int = 0

    @property
    def width(self) -> int:
        return len(self.cells[0])

    @property
    def start(self) -> int:
        """The first column that the user wrote, which a DataFrame's default index is not."""
        return int(self.is_frame and not self.has_index)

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
        rest = sorted(set(range(self.start, self.width)) - set(columns))
        filled = [n for n in rest if any(cells[n] != "" for cells in self.cells)]
        return *self.left_out, *map(self.column_name, filled)

    def with_rest(self, used: str, columns: Iterable[int] | None = None) -> str:
        rest = self.others(range(self.width) if columns is None else columns)
        rest = *(f"the title {title_text(row)[:40]!r}" for row in self.titles), *rest
        return used + f"; left out {', '.join(rest)}" * bool(rest)

    def with_blank_header(self) -> "Sheet":
        """For a table that has none, so that its first row is never taken for one."""
        blank: list[Cell] = [""] * self.width
        numbers = [self.row_numbers[0], *self.row_numbers]
        return dataclasses.replace(self, cells=[blank, *self.cells], row_numbers=numbers)

    def with_titles_as_rows(self, first: int) -> "Sheet":
        """The titles from the `first` on were rows of the table after all."""
        titles, rows = self.titles[:first], self.titles[first:]
        own = [{n: c for n, c in enumerate(cells, 1) if c != ""} for _, cells in rows]
        own += [dict(zip(self.column_numbers, cells, strict=True)) for cells in self.cells]
        columns = sorted(set().union(*own))
        return dataclasses.replace(
            self,
            cells=[[cells.get(n, "") for n in columns] for cells in own],
            row_numbers=[*(number for number, _ in rows), *self.row_numbers],
            column_numbers=columns,
            titles=titles,
            remarks=" ".join(map(title_text, titles)),
        )

    def squared(self) -> "Sheet":
        """Without a workbook's stray notes. Any other overlong row may have shifted its cells."""
        width = self.width - self.overhang
        for row, column in self._filled(range(width, self.width)):
            is_apart = self.column_numbers[column] > self.column_numbers[width - 1] + 1
            if self.delimiter or not (is_apart or is_word(self.cells[row][column])):
                raise LayoutError(f"{self.where(row, column)}: the row is too long")
        return self.without_notes(range(width, self.width))

    def _filled(self, columns: Sequence[int]) -> list[tuple[int, int]]:
        rows = range(len(self.cells))
        return sorted((r, c) for c in columns for r in rows if self.cells[r][c] != "")

    def without_notes(self, columns: Sequence[int]) -> "Sheet":
        """These columns hold stray notes, which a warning names."""
        if not (notes := self._filled(columns)):
            return self
        more = f", and {len(notes) - 1} more cells like it" * (len(notes) > 1)
        warn(f"{self.where(*notes[0])}: left out this cell beside the table{more}")
        own = self.only([n for n in range(self.width) if n not in columns])
        return dataclasses.replace(own, overhang=0, left_out=self.left_out)

    def only(self, columns: Sequence[int]) -> "Sheet":
        """The first row, and any other that has something in these columns."""
        filled = (n for n, row in enumerate(self.cells) if any(row[c] != "" for c in columns))
        return self.select(sorted({0, *filled}), columns)

    def select(self, rows: Sequence[int], columns: Sequence[int]) -> "Sheet":
        cells = [self.cells[row] for row in rows]
        if list(columns) != list(range(self.width)):
            cells = [[row[column] for column in columns] for row in cells]
        numbers = [self.row_numbers[n] for n in rows], [self.column_numbers[n] for n in columns]
        own = dataclasses.replace(self, cells=cells, left_out=self.others(columns))
        return dataclasses.replace(own, row_numbers=numbers[0], column_numbers=numbers[1])

    def headed(self, wanted: Column | Cell) -> list[int]:
        """The columns that answer to a header."""
        headers, key = [name_key(cell) for cell in self.cells[0]], name_key(wanted)
        for spell in str, str.casefold, lambda text: bracketed(text).casefold():
            if found := [n for n, header in enumerate(headers) if spell(header) == spell(key)]:
                return found
        return []

    def placed(self, wanted: Column) -> list[int]:
        """The column that answers to a position from 1."""
        key = name_key(wanted)
        return [n for n, number in enumerate(self.column_numbers) if str(number) == key]

    def lookup(self, wanted: Column) -> list[int]:
        """By position or by header. A file's first row may be data, so positions lead."""
        placed, headed = self.placed(wanted), self.headed(wanted)
        return (headed or placed) if self.is_frame else (placed or headed)

    def find_all(self, wanted: Sequence[Column]) -> list[int]:
        """Unlike a lone number, a list of them is headers if all can be, as in "name,1,2,3"."""
        are_headers = all(len(self.headed(column)) == 1 for column in wanted)
        return [self.headed(column)[0] if are_headers else self.find(column) for column in wanted]

    def find(self, wanted: Column) -> int:
        found = self.lookup(wanted)
        if len(found) != 1:
            raise TableError(
                f"{self.source}, row {self.row_numbers[0]}: there is "
                f"{'more than one' if found else 'no'} column {wanted!r} among "
                + listing(map(self.column_name, range(self.width)))
            )
        return found[0]

    def _refuse_gap(self, row: int, column: int, fault: str) -> None:
        if self.cells[row][column] == UNCALCULATED:
            fault = (
                "the formula has no stored value; open the workbook, and save it again (in "
                "LibreOffice, first choose Data, Calculate, Recalculate Hard)"
            )
        elif self.cells[row][column] != "":
            return
        raise TableError(f"{self.where(row, column)}: {fault}")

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
                if all(is_word(self.cells[r][column]) for r in rows):
                    hint = f"; if the cells are words on a scale, {WORDS_FOR_NUMBERS}"
                fault = f"{self.where(row, column)}: {cell!r:.60} is not a number{hint}"
                raise (LayoutError if is_word(cell) else TableError)(fault)
            elif not known and isinstance(cell, str) and group in cell:
                raise TableError(
                    f"{self.where(row, column)}: {cell!r} is ambiguous, as {group!r} may mark "
                    "decimals or thousands; give the decimal mark"
                )
            elif isinstance(cell, str) and cell[-1] == "%":
                in_percent.add(column)
            elif abs(value) > 1:
                above_one[column] = row
            values.append(value)
        for column in in_percent & above_one.keys():
            raise TableError(
                f"{self.where(above_one[column], column)}: it is ambiguous whether this is a "
                "percentage, like others in its column; write them all in one way"
            )
        return np.reshape(values, (len(rows), len(columns)))

"""The one layout that needs no guess: a blank workbook, and its reading once it is filled in."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Self

import numpy as np

from .. import storage
from ..core.state import Ints
from ..errors import TableError
from ..problem.seat_limits import check_capacity
from .cells import file_bytes, plain_sheet, sheet_titles
from .options import ReadOptions, Source
from .sheet import LayoutError, Sheet, blaming_the_table, checked_shape, warn
from .table import Table
from .values import name_key
from .workbooks import workbook_index

_SIDES = "player", "arm"
_ROSTERS, _PAIRS, _HELP = ("Players", "Arms"), "Pairs", "How to fill in"
_VALUES = ("player_rating", "player_rank"), ("arm_rating", "arm_rank")
_HEADERS = {
    _ROSTERS[0]: ["player"],
    _ROSTERS[1]: ["arm", "seats"],
    _PAIRS: [*_SIDES, *_VALUES[0], *_VALUES[1]],
}
_REQUIRED = *_SIDES, "seats"  # a column of values that is not used may be deleted
TEMPLATE_SHEETS = _HELP, *_HEADERS
_COLUMN_WIDTH = 22
_INSTRUCTIONS = """\
Fill in the three other sheets. Keep their titles and their first rows as they are.

Players: write a name in each row. Players are those who look for a place, such as students.
Arms: write a name and its number of seats in each row. Arms offer places, as projects do.
If the column of seats is left empty, each arm has one seat.

Pairs: write a row for each player and arm who may be matched, with what they think of each other.
For what players think of arms, fill in either player_rating or player_rank.
For what arms think of players, fill in either arm_rating or arm_rank.
A higher rating is better. A lower rank is better, so 1 is the first choice. Ties are allowed.
A pair that has no row, or a blank in a column that you use, is never matched.

For example, Ann rates North 8 and South 3. She is North's second choice, and South's first:
player\tarm\tplayer_rating\tplayer_rank\tarm_rating\tarm_rank
Ann\tNorth\t8\t\t\t2
Ann\tSouth\t3\t\t\t1

To see the market and a stable matching:
matching-gym market --table {0}

A study learns what the players think, so it reads only the arms' column in Pairs:
matching-gym experiment create study.json --players {0} --arms {0} --arm-ranks {0} --bounds 1 10
If both sides are to learn, give --side two in place of --arm-ranks. Such a study may try any pair,
and does not read Pairs. To allow only the pairs that you wrote there, add --acceptable {0}"""


def write_template(path: storage.PathLike) -> None:
    import openpyxl
    from openpyxl.styles import Font

    if Path(path).suffix.lower() != ".xlsx":
        raise ValueError(f"the template is a workbook, so {path} must end in .xlsx")
    book = openpyxl.Workbook()
    book.active.title = _HELP
    for line in _INSTRUCTIONS.format(Path(path).name).splitlines():
        book.active.append(line.split("\t"))
    for title, headers in _HEADERS.items():
        sheet = book.create_sheet(title)
        sheet.append(headers)
        sheet.freeze_panes = "A2"
        for cell in sheet[1]:
            cell.font = Font(bold=True)
            if cell.value in _SIDES:  # so that 007 and 1-2 stay as they are typed
                sheet.column_dimensions[cell.column_letter].number_format = "@"
    for sheet in book.worksheets:
        for cell in book[_PAIRS][1]:
            sheet.column_dimensions[cell.column_letter].width = _COLUMN_WIDTH
    with storage.replacing(path) as scratch:
        book.save(scratch)


@contextlib.contextmanager
def offering_the_template() -> Iterator[None]:
    try:
        yield
    except LayoutError as error:
        raise TableError(
            f"{error}. `matching-gym template FILE.xlsx` writes a blank workbook in a layout that "
            "needs no guess"
        ) from None


def _name(sheet: Sheet, row: int, column: int) -> str:
    label, cell = sheet.label(row, column), sheet.cells[row][column]
    return cell if isinstance(cell, str) else label


def _used_values(pairs: Sheet) -> list[int]:
    return [n for n in range(len(_SIDES), pairs.width) if set(pairs.body(n)) - {""}]


@dataclasses.dataclass
class Template:
    """A filled template. Every name in it is a participant, whatever it looks like."""

    path: Source
    options: ReadOptions

    @classmethod
    def open(cls, path: Source, options: ReadOptions) -> Self | None:
        """None for any other source, and where the user picks among our sheets."""
        if not isinstance(path, str | os.PathLike):
            return None
        if f'name="{_PAIRS}"'.encode() not in workbook_index(file_bytes(path)):
            return None
        titles = sheet_titles(path)
        if not _HEADERS.keys() <= set(titles) or _HEADERS.keys() & options.each("sheet"):
            return None
        is_ours = _HELP in titles or {*_HEADERS[_PAIRS]} <= {*plain_sheet(path, _PAIRS).cells[0]}
        return cls(path, options) if is_ours else None

    def _sheet(self, title: str) -> Sheet:
        """Our columns alone, in our order."""
        sheet = plain_sheet(self.path, title)
        self.options.sheets_read.append(sheet)
        sheet.decimal = self.options.decimal
        kept = [name for name in _HEADERS[title] if name in _REQUIRED or sheet.headed(name)]
        return sheet.only(list(map(sheet.find, kept)))

    def roster(self, side: int) -> tuple[Sheet, dict[str, str]]:
        """A side's sheet, and its names with their places."""
        sheet, names = self._sheet(_ROSTERS[side]), dict[str, str]()
        for row in range(1, len(sheet.cells)):
            if (name := _name(sheet, row, 0)) in names:
                raise TableError(f"{sheet.where(row, 0)}: {name!r} is repeated from {names[name]}")
            names[name] = sheet.where(row, 0)
        if not names:
            raise TableError(f"{sheet.source} has no names yet; write one in each row")
        return sheet, names

    def seats(self) -> list[tuple[str, float, str]]:
        """Each arm's name, capacity and place."""
        sheet, names = self.roster(1)
        rows, seats = range(1, len(sheet.cells)), [1] * len(names)
        if self.options.seats_column and sheet.lookup(self.options.seats_column) == [1]:
            self.options.obey("seats_column", 1)
        if any(cell != "" for cell in sheet.body(1)):
            given = zip(rows, sheet.numbers(rows, [1])[:, 0], strict=True)
            with blaming_the_table():
                seats = [check_capacity(f"{sheet.where(n, 1)}: this", seat) for n, seat in given]
            self.options.notes.append(f"{sheet.source}: {sheet.with_rest('the seats')}")
        return list(zip(names, seats, names.values(), strict=True))

    def _positions(self, pairs: Sheet, side: int, names: dict[str, str]) -> Iterator[int]:
        loose = {name_key(name).casefold(): n for n, name in enumerate(names)}
        exact = {name: n for n, name in enumerate(names)}
        for row in range(1, len(pairs.cells)):
            name = _name(pairs, row, side)
            key = name_key(name).casefold()
            if name not in exact and (key not in loose or len(loose) < len(exact)):
                fault = f"{name!r} is not on the sheet {_ROSTERS[side]}"
                raise TableError(f"{pairs.where(row, side)}: {fault}; add it there, or mend it")
            yield exact[name] if name in exact else loose[key]

    def _grid(self) -> tuple[Sheet, Ints, list[dict[str, str]]]:
        """The sheet of pairs; the row of each pair, or 0; and both sides' names."""
        pairs, edges = self._sheet(_PAIRS), [self.roster(side)[1] for side in (0, 1)]
        found = np.zeros(checked_shape(self.path, *map(len, edges)), np.int64)
        positions = (self._positions(pairs, side, edges[side]) for side in (0, 1))
        for row, pair in enumerate(zip(*positions, strict=True), 1):
            if found[pair]:
                earlier = pairs.row_numbers[found[pair]]
                raise TableError(f"{pairs.where(row, 0)}: the pair is repeated from row {earlier}")
            found[pair] = row
        return pairs, found, edges

    def acceptable(self) -> Table:
        """1 for each pair that has a row, with no blank in a column that is used."""
        pairs, found, edges = self._grid()
        numbers = pairs.numbers(range(1, len(pairs.cells)), _used_values(pairs), gaps=True)
        values, used = np.append(0.0, ~np.isnan(numbers).any(axis=1))[found], "a full row for each"
        return Table(
            pairs.source, values, edges[0], edges[1], used, lambda *_: "", False, oriented=True
        )

    def warn_of_unread_pairs(self) -> None:
        if (pairs := self._sheet(_PAIRS)).cells[1:]:
            warn(
                f"{pairs.source}: this sheet is not read, so a pair with no row may be matched; to "
                f"allow only its pairs, give --acceptable {self.path}"
            )

    def table(self, side: int) -> Table:
        pairs, found, edges = self._grid()
        header = [str(cell).lower() for cell in pairs.cells[0]]
        columns = [n for n in _used_values(pairs) if header[n] in _VALUES[side]]
        if len(columns) != 1:
            raise TableError(
                f"{pairs.source}: fill in one of the columns {' and '.join(_VALUES[side])}"
                + ", and not both" * bool(columns)
            )
        column, rows = columns[0], range(1, len(pairs.cells))
        values = np.append(np.nan, pairs.numbers(rows, columns, gaps=True))[found]
        used = pairs.with_rest(f"the column {pairs.column_name(column)}")
        ranked = [column] == pairs.headed(_VALUES[side][1])

        def place(i: int, k: int) -> str:
            return pairs.where(found[i, k], column)

        return Table(pairs.source, values, edges[0], edges[1], used, place, ranked, oriented=True)

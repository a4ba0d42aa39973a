"""Long tables, with a row for each record: player, arm, the player's value, the arm's value."""

import dataclasses
import re

from .. import checks
from ..core.state import Floats
from ..storage import PathLike
from .cells import ReadOptions, Sheet, read_sheet
from .values import is_word

_VALUE = "(means?|rewards?|values?|utility|scores?|ratings?)"
_HEADERS = (
    "players?(id|name)?",
    "arms?(id|name)?",
    f"players?{_VALUE}|{_VALUE}players?|mu|rewards?",
    f"arms?{_VALUE}|{_VALUE}arms?|eta",
)


@dataclasses.dataclass(frozen=True)
class Records:
    players: list[str]
    arms: list[str]
    values: Floats
    sheet: Sheet
    rows: range
    columns: list[int]

    def where(self, record: int, field: int) -> str:
        return self.sheet.where(self.rows[record], self.columns[field])


def _find_columns(sheet: Sheet, has_header: bool, fields: int) -> list[int]:
    """Columns with a known header keep its meaning, and the rest take the others in order."""
    width, named = len(sheet.cells[0]), dict[int, int]()
    for column, header in enumerate(sheet.cells[0] if has_header else ()):
        word = re.sub("[^a-z]", "", str(header).lower())
        for field in (n for n, pattern in enumerate(_HEADERS) if re.fullmatch(pattern, word)):
            if named.setdefault(field, column) != column:
                raise ValueError(f"{sheet.where(0, column)}: the header {header!r} is repeated")
    spare = [column for column in range(width) if column not in named.values()]
    missing = [field for field in range(fields) if field not in named]
    if missing and not len(missing) <= len(spare) <= len(_HEADERS) - len(named):
        wanted = ["player", "arm", "the player's value", "the arm's value"][:fields]
        raise ValueError(
            f"{sheet.source}, row {sheet.row_numbers[0]}: a long table has the columns "
            f"{', '.join(wanted)}, but this one has {width} columns whose headers do not say which"
        )
    named |= zip(missing, spare, strict=False)
    return [named[field] for field in range(fields)]


def read_records(path: PathLike, values: int, options: ReadOptions) -> Records:
    sheet = read_sheet(path, options, 4 * checks.MAX_PAIRS + 1000)
    has_header = all(is_word(cell) or cell == "" for cell in sheet.cells[0][2:])
    has_header &= any(map(is_word, sheet.cells[0][2:]))
    columns = _find_columns(sheet, has_header, 2 + values)
    rows = range(has_header, len(sheet.cells))
    players, arms = ([sheet.label(row, column) for row in rows] for column in columns[:2])
    return Records(players, arms, sheet.numbers(rows, columns[2:]), sheet, rows, columns)

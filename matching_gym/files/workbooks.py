"""The sheets and rows of an xlsx workbook."""

import contextlib
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from .. import checks
from ..checks import listing
from .values import UNCALCULATED, Row, clean, is_number

_HIDDEN = re.compile(rb'<(?:\w+:)?(row|col)\s([^>]*\bhidden="(?:1|true)"[^>]*)>')
_NO_VALUE = re.compile(
    rb"<(?:\w+:)?c\s([^>]*)>\s*<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</[\w:]+>)\s*"
    rb"(?:<(?:\w+:)?v\s*/>|<(?:\w+:)?v></[\w:]+>)?\s*</"
)


@contextlib.contextmanager
def _opened(data: bytes, source: str) -> Iterator[Any]:
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers record a wrong size
        yield book
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError(f"{source} is not a readable xlsx workbook: {error}") from None


def _table_titles(book: Any, wanted: int) -> list[str]:
    """The visible sheets with numbers and, if those are too few, those with a grid of text."""

    def has_numbers(sheet: Any) -> bool:
        return any(is_number(clean(c)) for row in sheet.iter_rows(values_only=True) for c in row)

    def has_grid(sheet: Any) -> bool:
        rows = itertools.islice(sheet.iter_rows(values_only=True), 50)
        return sum(len(row) - row.count(None) > 1 for row in rows) > 1

    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    titles = [sheet.title for sheet in visible if not wanted or has_numbers(sheet)]
    if len(titles) < wanted:
        titles = [sheet.title for sheet in visible if sheet.title in titles or has_grid(sheet)]
    return titles


def workbook_titles(data: bytes, source: str, wanted: int) -> list[str]:
    with _opened(data, source) as book:
        return _table_titles(book, wanted)


def _attributes(text: bytes) -> dict[str, str]:
    return dict(re.findall(r'(\w+)="([^"]*)"', text.decode()))


def _markup(sheet: Any) -> tuple[set[int], set[int], dict[int, list[int]]]:
    """Hidden rows, hidden columns, and formulas with no value. openpyxl's fast mode drops these."""
    from openpyxl.utils import coordinate_to_tuple

    with sheet._get_source() as file:
        xml = file.read()
    rows, columns, formulas = set[int](), set[int](), dict[int, list[int]]()
    for tag, text in _HIDDEN.findall(xml) if b"hidden=" in xml else ():
        found = _attributes(text)
        if tag == b"row":
            rows.add(int(found["r"]))
        else:
            columns.update(range(int(found["min"]), int(found["max"]) + 1))
    for text in _NO_VALUE.findall(xml) if re.search(rb"[<:]f[ >]", xml) else ():
        if (found := _attributes(text)).get("t") != "str":  # which is a stored empty text
            row, column = coordinate_to_tuple(found["r"])
            formulas.setdefault(row, []).append(column)
    return rows, columns, formulas


def workbook_rows(
    data: bytes, name: str | None, source: str, hidden_columns: set[int]
) -> Iterator[Row]:
    """The visible rows. Adds the numbers of the hidden columns to `hidden_columns`."""
    with _opened(data, source) as book:
        if name is None:
            titles = _table_titles(book, 1) or book.sheetnames[:1]
            if len(titles) > 1:
                choose = f"give one of {', '.join(titles)}, with sheet= or --sheet"
                raise ValueError(f"{source} has several sheets; {choose}")
            name = titles[0]
        sheet = book[checks.choice(f"sheet of {source}", name, book.sheetnames)]
        hidden_rows, columns, formulas = _markup(sheet)
        hidden_columns |= columns
        left_out = []
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            row = list(values)
            for column in formulas.get(number, ()):
                row[column - 1] = UNCALCULATED
            if number not in hidden_rows:
                yield number, row
            elif filled := [cell for cell in row if cell is not None]:
                left_out.append(f"{number} ({filled[0]!s:.30})")
        if left_out:
            warnings.warn(f"{source}: left out the hidden rows {listing(left_out)}", stacklevel=2)

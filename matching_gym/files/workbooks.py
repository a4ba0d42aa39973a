"""The rows of an xlsx workbook."""

import io
import zipfile
from collections.abc import Iterator
from typing import Any

from .. import checks
from .values import Row, clean, is_number


def workbook_rows(data: bytes, name: str | None, source: str) -> Iterator[Row]:
    import openpyxl

    def has_numbers(sheet: Any) -> bool:
        return any(is_number(clean(c)) for row in sheet.iter_rows(values_only=True) for c in row)

    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers record a wrong size
        filled = [s.title for s in book.worksheets if s.sheet_state == "visible" and has_numbers(s)]
        if name is not None:
            filled = [checks.choice(f"sheet of {source}", name, book.sheetnames)]
        if len(filled) > 1:
            raise ValueError(f"{source} has several sheets; give one of {', '.join(filled)}")
        for title in filled or book.sheetnames[:1]:
            yield from enumerate(map(list, book[title].iter_rows(values_only=True)), 1)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError(f"{source} is not a readable xlsx workbook: {error}") from None

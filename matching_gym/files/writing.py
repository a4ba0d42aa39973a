"""Writes tables, as CSV or as workbooks, in which names stay text."""

import csv
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .. import storage

# A spreadsheet would run these as formulas, or change them: 007, 1e5, 1-2, Mar 3, TRUE.
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_FRAGILE = re.compile(
    rf"[=+\-@'#\s].*|.*\s|true|false|[\d\s.,:/%$€£()e+-]*\d[\d\s.,:/%$€£()+-]*([ap]m?)?"
    rf"|\d+[ /-]*{_MONTH}[\d ,/-]*|{_MONTH}[ ./-]*\d[\d ,/-]*",
    re.IGNORECASE | re.DOTALL,
)
_SAFE_NUMBER = re.compile(r"0|[1-9]\d{0,10}")
_MOST_ROWS, _WIDEST_COLUMN = 2**20, 80
_LINE_HEIGHT, _TALLEST_ROW, _LONGEST_TEXT = 15, 409, 256  # in points, and in characters
_OTHER_FORMATS = """xls xlsm xlsb xlt xltx xltm ods ots fods numbers gsheet json jsonl yaml yml xml
    htm html md tex pdf rtf doc docx odt parquet feather arrow h5 hdf5 npy npz pkl pickle mat rds
    sav dta db sqlite zip gz bz2 xz png jpg svg""".split()

Rows = Sequence[Sequence[object]]
Limits = Mapping[str, tuple[float, float]]  # by header


def as_text(name: object) -> str:
    """The name, behind an apostrophe if a spreadsheet would not leave it alone."""
    text = str(name)
    return f"'{text}" if _FRAGILE.fullmatch(text) and not _SAFE_NUMBER.fullmatch(text) else text


def _write_text(path: Path, rows: Rows, delimiter: str) -> None:
    """Excel needs the byte-order mark to read any name beyond ASCII."""
    cells = [[as_text(c) if isinstance(c, str) else c for c in row] for row in rows]
    plain = all(str(cell).isascii() for row in cells for cell in row)
    with path.open("w", newline="", encoding="utf-8" if plain else "utf-8-sig") as file:
        csv.writer(file, delimiter=delimiter).writerows(cells)


def _lines_of(cell: object) -> int:
    return sum(1 + len(line) // (_WIDEST_COLUMN - 3) for line in str(cell).split("\n"))


def _fill_worksheet(sheet: Any, rows: Rows, limits: Limits) -> None:
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils.exceptions import IllegalCharacterError
    from openpyxl.worksheet.datavalidation import DataValidation

    if len(rows) > _MOST_ROWS:
        raise ValueError(f"a workbook holds at most {_MOST_ROWS:,} rows; write a .csv file")
    try:
        for row in rows:
            sheet.append(list(row))
    except IllegalCharacterError:
        raise ValueError(f"a workbook cannot hold {row!r}; write a .csv file") from None
    aligned = Alignment("left", "top", wrap_text=True)
    for number, row in enumerate(rows, 1):  # a spreadsheet does not fit a row to its wrapped text
        if (lines := max(map(_lines_of, row), default=1)) > 1:
            sheet.row_dimensions[number].height = min(lines * _LINE_HEIGHT, _TALLEST_ROW)
    for cells in sheet.columns:
        letter, width = cells[0].column_letter, max(len(str(c.value)) for c in cells)
        sheet.column_dimensions[letter].width = min(width + 3, _WIDEST_COLUMN)
        cells[0].font = Font(name=cells[0].font.name, size=cells[0].font.sz, bold=True)
        for cell in cells:
            cell.alignment = aligned
            if isinstance(cell.value, str):
                cell.data_type = "s"  # never a formula
                # Excel shows a long cell of the text format as ####.
                cell.number_format = "@" if len(cell.value) < _LONGEST_TEXT else "General"
        if cells[0].value in limits and len(rows) > 1:
            low, high = limits[cells[0].value]
            check = DataValidation("decimal", low, high, operator="between", allow_blank=True)
            check.showErrorMessage, check.error = True, f"Give a number from {low:g} to {high:g}."
            check.add(f"{letter}2:{letter}{len(rows)}")
            sheet.add_data_validation(check)
    sheet.freeze_panes, sheet.page_setup.orientation = "A2", "landscape"
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0


def write_workbook(
    path: storage.PathLike, worksheets: Mapping[str, Rows], limits: Limits | None = None
) -> None:
    """The first row of each is its header. Cells under those of the `limits` check their range."""
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in worksheets.items():
        _fill_worksheet(book.create_sheet(title), rows, limits or {})
    with storage.replacing(path) as scratch:
        book.save(scratch)


def check_table_name(path: storage.PathLike | None) -> None:
    """Refuse a name that promises a format which we do not write. Any other name gets CSV."""
    if path is not None and (suffix := Path(path).suffix.lower())[1:] in _OTHER_FORMATS:
        raise ValueError(
            f"cannot write {path}: tables are not written as {suffix}; end the name in .xlsx, .csv "
            "or .tsv"
        )


def write_table(path: storage.PathLike, rows: Rows, limits: Limits | None = None) -> None:
    """Strings are names. A name that ends in .xlsx gets a workbook, which checks the `limits`."""
    check_table_name(path)
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        return write_workbook(path, {"Sheet": rows}, limits)
    with storage.replacing(path) as scratch:
        _write_text(scratch, rows, "\t" if suffix == ".tsv" else ",")

"""Reads xlsx workbooks, and refuses by name the binary formats that we do not read."""

import contextlib
import io
import itertools
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from .. import checks
from ..checks import listing
from ..errors import TableError
from .sheet import LayoutError, blaming_the_table, warn
from .values import SAMPLED_ROWS, UNCALCULATED, Row, clean, is_number

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet

_OPENINGS = {
    "an old or encrypted Excel file": rb"\xd0\xcf\x11\xe0",
    "a PDF": rb"%PDF-",
    "a Parquet file": rb"PAR1\x15",
    "a Feather file": rb"ARROW1\0",
    "a gzip archive": rb"\x1f\x8b",
    "a NumPy array": rb"\x93NUMPY",
    "a pickle": rb"\x80[\x04\x05]\x95",
    "an HDF5 file": rb"\x89HDF",
    "an SQLite database": rb"SQLite format",
    "an SPSS or Stata file": rb"\$FL2|<stata_dta>",
    "an RTF document": rb"{\\rtf",
    "a PrefLib file": rb"# (FILE NAME|DATA TYPE|NUMBER ALTERNATIVES):",
    "an XML file": rb"<\?xml",
    "a web page": rb"<(!doctype html|html|table)",
}
_MEMBERS = {
    "content.xml": "an OpenDocument file",
    "xl/workbook.bin": "a binary Excel workbook",
    "word/document.xml": "a Word document",
    "Index/Document.iwa": "an Apple Numbers file",
}
_STRICT = b"purl.oclc.org/ooxml/spreadsheetml"
_HIDDEN = re.compile(rb'<(?:\w+:)?(row|col)\s([^>]*\bhidden="(?:1|true)"[^>]*)>')
_FORMULA = re.compile(
    rb"<(?:\w+:)?c\s([^>]*)>\s*<(?:\w+:)?f\b([^>]*?)(?:/>|>[^<]*</[\w:]+>)\s*"
    rb"(?:<(?:\w+:)?v\s*/>|<(?:\w+:)?v>(0?)</[\w:]+>)?\s*</"
)
# XlsxWriter stores 0 for each formula. It asks for a recalculation, unless that is set to manual.
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"|calcId="124519"[^>]*calcOnSave="0"')
_DAMAGE = zipfile.BadZipFile, zlib.error, LookupError, OSError, SyntaxError, TypeError


def workbook_index(data: bytes) -> bytes:
    """The part of a workbook that lists its sheets and settings, or else nothing."""
    try:
        return zipfile.ZipFile(io.BytesIO(data)).read("xl/workbook.xml")
    except (zipfile.BadZipFile, KeyError, zlib.error):
        return b""


def is_workbook(data: bytes, source: str) -> bool:
    """Whether this is xlsx rather than text. Any other format that we know is refused."""
    start = data[:64].removeprefix(b"\xef\xbb\xbf").lstrip()
    kind = next((k for k, opening in _OPENINGS.items() if re.match(opening, start, re.I)), None)
    if source.lower().endswith((".soc", ".soi", ".toc", ".toi", ".wmd")):  # the older kind too
        kind = "a PrefLib file"
    if data.startswith(b"PK\x03\x04"):
        try:
            names = zipfile.ZipFile(io.BytesIO(data)).namelist()
        except zipfile.BadZipFile as error:
            raise TableError(f"{source} is not a readable xlsx workbook: {error}") from None
        kind = next((k for member, k in _MEMBERS.items() if member in names), None)
        if _STRICT in workbook_index(data):
            raise TableError(
                f"{source} is a Strict Open XML workbook, which is not read; save it with the "
                "type Excel Workbook, or as CSV"
            )
        if kind is None and "[Content_Types].xml" in names:
            return True
        kind = kind or "a zip archive"
    if kind:
        raise TableError(f"{source} is {kind}, which is not read; save it as xlsx or CSV")
    return False


@contextlib.contextmanager
def _opened(data: bytes, source: str) -> Iterator["Workbook"]:
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers record a wrong size
        yield book
    except _DAMAGE as error:
        raise TableError(f"{source} is not a readable xlsx workbook: {error}") from None


def _table_titles(book: "Workbook", wanted: int) -> list[str]:
    """The visible sheets with numbers and, if those are too few, those with a grid of text."""

    def has_numbers(sheet: "Worksheet") -> bool:
        return any(is_number(clean(c)) for row in sheet.iter_rows(values_only=True) for c in row)

    def has_grid(sheet: "Worksheet") -> bool:
        rows = itertools.islice(sheet.iter_rows(values_only=True), SAMPLED_ROWS)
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


def _markup(sheet: "Worksheet", is_stale: bool) -> tuple[set[int], set[int], dict[int, list[int]]]:
    """Hidden rows, hidden columns, and formulas with no value. openpyxl's fast mode drops these."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as file:
        xml = file.read()
    rows, columns, formulas = set[int](), set[int](), dict[int, list[int]]()
    if b"hidden=" in xml:
        for tag, text in _HIDDEN.findall(xml):
            found = _attributes(text)
            if tag == b"row":
                rows.add(int(found["r"]))
            else:
                columns.update(range(int(found["min"]), int(found["max"]) + 1))
    if not re.search(rb"[<:]f[ >]", xml):
        return rows, columns, formulas
    for cell, formula, zero in _FORMULA.findall(xml):
        found, own = _attributes(cell), _attributes(formula)
        if is_stale if zero else found.get("t") != "str":  # which is a stored empty text
            cells = own["ref"] if own.get("t") == "array" else found["r"]
            left, top, right, bottom = range_boundaries(cells)
            for row in range(top, bottom + 1):
                formulas.setdefault(row, []).extend(range(left, right + 1))
    return rows, columns, formulas


def only_table(data: bytes, source: str) -> tuple[str, bool]:
    """The sheet to read where none is named, and whether another holds a table of text."""
    with _opened(data, source) as book:
        titles = _table_titles(book, 1) or [book.worksheets[0].title]
        if len(titles) > 1:
            choose = f"give one of {', '.join(titles)}, with sheet= or --sheet"
            raise LayoutError(f"{source} has several sheets; {choose}")
        return titles[0], len(book.worksheets) > 1 and len(_table_titles(book, 2)) > 1


def workbook_rows(data: bytes, name: str, source: str, hidden_columns: set[int]) -> Iterator[Row]:
    """The visible rows. Adds the numbers of the hidden columns to `hidden_columns`."""
    with _opened(data, source) as book:
        titles = [sheet.title for sheet in book.worksheets]
        with blaming_the_table():
            sheet = book[checks.choice(f"sheet of {source}", name, titles)]
        is_stale = bool(_NEVER_CALCULATED.search(workbook_index(data)))
        hidden_rows, columns, formulas = _markup(sheet, is_stale)
        hidden_columns |= columns
        left_out = []
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            row = list(values)
            for column in formulas.get(number, ()):
                row += [None] * (column - len(row))
                row[column - 1] = UNCALCULATED
            if number not in hidden_rows:
                yield number, row
            elif filled := [cell for cell in row if cell is not None]:
                left_out.append(f"{number} ({filled[0]!s:.30})")
        if left_out:
            warn(f"{source}: left out the hidden rows {listing(left_out)}")

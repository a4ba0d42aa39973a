"""Names the file formats that we do not read."""

import io
import re
import zipfile
import zlib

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
            raise ValueError(f"{source} is not a readable xlsx workbook: {error}") from None
        kind = next((k for member, k in _MEMBERS.items() if member in names), None)
        if _STRICT in workbook_index(data):
            raise ValueError(
                f"{source} is a Strict Open XML workbook, which is not read; save it with the "
                "type Excel Workbook, or as CSV"
            )
        if kind is None and "[Content_Types].xml" in names:
            return True
        kind = kind or "a zip archive"
    if kind:
        raise ValueError(f"{source} is {kind}, which is not read; save it as xlsx or CSV")
    return False

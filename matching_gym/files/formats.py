"""Names the file formats that we do not read."""

import io
import zipfile

_OPENINGS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    b"%PDF-": "a PDF",
    b"PAR1\x15": "a Parquet file",
    b"ARROW1\0": "a Feather file",
    b"\x1f\x8b": "a gzip archive",
    b"\x93NUMPY": "a NumPy array",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
    b"\x89HDF": "an HDF5 file",
    b"SQLite format": "an SQLite database",
    b"$FL2": "an SPSS file",
    b"<stata_dta>": "a Stata file",
    b"{\\rtf": "an RTF document",
    b"<?xml": "an XML file",
    b"<!doctype html": "a web page",
    b"<html": "a web page",
    b"<table": "a web page",
}
_MEMBERS = {
    "content.xml": "an OpenDocument file",
    "xl/workbook.bin": "a binary Excel workbook",
    "word/document.xml": "a Word document",
    "Index/Document.iwa": "an Apple Numbers file",
}


def is_workbook(data: bytes, source: str) -> bool:
    """Whether this is xlsx rather than text. Any other format that we know is refused."""
    start = data[:64].removeprefix(b"\xef\xbb\xbf").lstrip().lower()
    kind = next((k for opening, k in _OPENINGS.items() if start.startswith(opening.lower())), None)
    if data.startswith(b"PK\x03\x04"):
        try:
            names = zipfile.ZipFile(io.BytesIO(data)).namelist()
        except zipfile.BadZipFile as error:
            raise ValueError(f"{source} is not a readable xlsx workbook: {error}") from None
        kind = next((k for member, k in _MEMBERS.items() if member in names), None)
        if kind is None and "[Content_Types].xml" in names:
            return True
        kind = kind or "a zip archive"
    if kind:
        raise ValueError(f"{source} is {kind}, which is not read; save it as xlsx or CSV")
    return False

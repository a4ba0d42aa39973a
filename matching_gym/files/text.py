"""The rows of a saved text file, whatever its encoding and its separator."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator
from typing import Any

from charset_normalizer import from_bytes

from ..errors import TableError
from .sheet import warn
from .values import SAMPLED_ROWS, Row, clean, is_number

_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_CODE_PAGES = (
    "cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp932 gb18030 cp949 big5 cp850 mac_roman".split()
)
# Signs that Western European text was read in the wrong code page.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{3}|[a-z][À-ÞŠŽŸŒ]|[^\W\d][¡-©«-¬®-±³¶¸¹¼-¿×÷†‡ˆ‰‹›˜‚„ƒ][^\W\d]|[£¥ƒ][^\W\d]"
)


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _code_page(data: bytes) -> str | None:
    words = b" ".join(re.findall(rb"[A-Za-z]*[\x80-\xff][\x40-\xff]*", data[:1_000_000]))
    western = words.decode("cp1252", "replace")
    if "\ufffd" not in western and not _NOT_WESTERN.search(western):
        return "cp1252"
    guess = from_bytes(words * 4, cp_isolation=_OTHER_CODE_PAGES).best()
    return guess.encoding if guess and guess.coherence > 0 else None


def decode(data: bytes, encoding: str | None, source: object) -> str:
    chosen = encoding or _unicode_encoding(data)
    try:
        return data.decode(chosen).lstrip("\ufeff")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    # Valid UTF-8 beside the fault means a damaged or mixed file, and no code page reads that.
    mixed = len(re.findall(r"[^\x00-\x7f]", data.decode("utf-8", "ignore")))
    faults = data.decode("utf-8", "replace").count("\ufffd")
    page = _code_page(data) if encoding is None and chosen == "utf-8" and mixed < faults else None
    text = data.decode(page, "replace") if page else "\ufffd"
    if "\ufffd" in text:
        raise TableError(
            f"{source}, row {line}: the text is not {chosen}, and its encoding is unclear; "
            "give the encoding, or save the file as UTF-8"
        )
    example = text.split("\n")[line - 1].strip()[:60]
    warn(
        f"{source} is not UTF-8 and was read as {page}, which makes row {line} {example!r}; "
        "if a name looks wrong, give the encoding"
    )
    return text


def _split(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def find_delimiter(text: str, decimal: str | None) -> str:
    """The first candidate that splits most of the opening lines, with a number among the parts."""
    lines = [line[:5000] for line in text[:1_000_000].splitlines() if line.strip(" \t,;|")][
        :SAMPLED_ROWS
    ]
    if len(lines) == 1 and not any(map(str.isdigit, lines[0])):  # a header and nothing else
        return max("\t;|,", key=lines[0].count)
    widths = {len(next(_split([line], ","))) for line in lines}
    if len(widths) == 1 and widths != {1} and not re.search(r"[\t;|]|\d,\d", lines[0]):
        return ","  # whatever separates the names within a cell
    best, most = " ", 0
    for candidate in "\t;|, ":
        if candidate == "," == decimal and '"' not in text:
            continue
        if candidate == " " and most == 0:  # names alone, as in ranked lists
            splits = {c: sum(len(next(_split([n], c))) > 1 for n in lines) for c in "\t;|,"}
            split, spaced = max(splits.values()), sum(" " in line.strip() for line in lines)
            # Those who list nobody have lines that nothing splits.
            if split == len(lines) > 0 or 2 * split > len(lines) + 1 or split > spaced + 1:
                ends = (line.split()[-1] for line in lines[1:])
                if not all(is_number(clean(end)) and "," in end for end in ends):
                    return max(splits, key=splits.__getitem__)
        rows = (next(_split([line], candidate)) for line in lines)
        fitting = sum(len(row) > 1 and any(is_number(clean(c)) for c in row) for row in rows)
        if 2 * fitting > len(lines):
            return candidate
        if fitting > most and (candidate != " " or most == 0):
            best, most = candidate, fitting
    return best


def text_rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    reader, start = _split((line[0] for line in _LINE.finditer(text)), delimiter), 1
    try:
        for row in reader:
            if reader.line_num > start and any(c.count(delimiter) > 1 and "\n" in c for c in row):
                raise TableError(f"{source}, row {start}: a quote is opened and not closed")
            if start > 1 or text[:4].lower() != "sep=":
                yield start, row
            start = reader.line_num + 1
    except csv.Error as error:
        raise TableError(f"{source}, row {start}: {error}") from None

"""The rows of a text table, whatever separates its cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import Any

from .values import Row, clean, is_number

_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")


def _split(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def find_delimiter(text: str, decimal: str | None) -> str:
    """The first candidate that splits most of the opening lines, with a number among the parts."""
    lines = [line[:5000] for line in text[:1_000_000].splitlines() if line.strip(" \t,;|")][:50]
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
                if not all(
                    is_number(clean(line.split()[-1])) and "," in line.split()[-1]
                    for line in lines[1:]
                ):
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
                raise ValueError(f"{source}, row {start}: a quote is opened and not closed")
            if start > 1 or text[:4].lower() != "sep=":
                yield start, row
            start = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{source}, row {start}: {error}") from None

"""Writes CSV files in which names stay text."""

import csv
import re
from collections.abc import Iterable, Sequence

from .. import storage

# A spreadsheet would run these as formulas, or change them: 007, 1e5, 1-2, Mar 3, TRUE.
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_FRAGILE = re.compile(
    rf"[=+\-@'#\s].*|.*\s|true|false|[\d\s.,:/%$€£()e+-]*\d[\d\s.,:/%$€£()+-]*([ap]m?)?"
    rf"|\d+[ /-]*{_MONTH}[\d ,/-]*|{_MONTH}[ ./-]*\d[\d ,/-]*",
    re.IGNORECASE | re.DOTALL,
)
_SAFE_NUMBER = re.compile(r"0|[1-9]\d{0,10}")


def as_text(name: object) -> str:
    """The name, behind an apostrophe if a spreadsheet would not leave it alone."""
    text = str(name)
    return f"'{text}" if _FRAGILE.fullmatch(text) and not _SAFE_NUMBER.fullmatch(text) else text


def write_csv(path: storage.PathLike, rows: Iterable[Sequence[object]]) -> None:
    """Strings are names. Excel needs the byte-order mark to read any beyond ASCII."""
    cells = [[as_text(c) if isinstance(c, str) else c for c in row] for row in rows]
    plain = all(str(cell).isascii() for row in cells for cell in row)
    with storage.replacing(path) as scratch:
        with scratch.open("w", newline="", encoding="utf-8" if plain else "utf-8-sig") as file:
            csv.writer(file).writerows(cells)


def write_matching(
    path: storage.PathLike,
    players: Sequence[object],
    arms: Sequence[object],
    matching: Iterable[int],
) -> None:
    """A row for each player. An unmatched player's arm is blank."""
    partners = (arms[k] if k >= 0 else None for k in matching)
    write_csv(path, [("player", "arm"), *zip(players, partners, strict=True)])

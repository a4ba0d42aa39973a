"""The rows and columns of a wide table that are no participants."""

import warnings
from collections.abc import Sequence

import numpy as np

from ..checks import listing
from . import headers as h
from .options import ReadOptions
from .sheet import Sheet
from .values import UNCALCULATED, Cell, is_number, is_word, loose_number

_SUMMARIES = np.sum, np.mean, np.median, np.min, np.max, np.std


def _body(sheet: Sheet, column: int) -> list[Cell]:
    return [cells[column] for cells in sheet.cells[1:]]


def _is_text(sheet: Sheet, column: int) -> bool:
    body = (cells[column] for cells in sheet.cells[1:])
    return not any(is_number(cell) or cell == UNCALCULATED for cell in body)


def _is_aside(sheet: Sheet, column: int) -> bool:
    """Whether a column holds ids, times, notes or other text."""
    header = sheet.cells[0][column]
    if h.is_only(header, h.TIME_WORDS | h.NOTE_WORDS):
        return True
    if h.is_only(header, h.ID_WORDS) or header == "#":
        return all((loose_number(cell) or 0.0).is_integer() for cell in _body(sheet, column))
    return _is_text(sheet, column) and any(map(is_word, _body(sheet, column)))


def _name_column(sheet: Sheet, options: ReadOptions) -> int:
    if options.name_column is not None and sheet.lookup(options.name_column):
        return sheet.find(options.name_column)
    start = int(sheet.is_frame and not sheet.has_index)
    first = sheet.cells[0][start]
    is_counter = first in ("", "Unnamed: 0") and sheet.width > 2 and not _is_text(sheet, start)
    if h.is_only(first, h.TIME_WORDS | h.NOTE_WORDS) or (
        is_counter and _is_aside(sheet, start + 1)
    ):
        named = [
            n
            for n in range(start + 1, sheet.width)
            if _is_aside(sheet, n) and not h.is_only(sheet.cells[0][n], h.TIME_WORDS | h.NOTE_WORDS)
        ]
        if len(named) != 1:
            raise ValueError(
                f"{sheet.where(0, start)}: {first!r} cannot hold the names; choose the column that "
                "does with name_column= or --name-column"
            )
        return named[0]
    is_named = h.side_named(first) is not None or first == "Unnamed: 0" or _is_aside(sheet, start)
    return start if is_named else 0


def _warn(sheet: Sheet, what: str, names: Sequence[str]) -> None:
    if names:
        warnings.warn(
            f"{sheet.source}: left out the {what}{'s' * (len(names) > 1)} {listing(names)}, as no "
            "participant; if one is, name it with keep= or --keep",
            stacklevel=2,
        )


def choose_columns(sheet: Sheet, options: ReadOptions, lists: bool = False) -> Sheet:
    """The name column first, and then the columns that hold preferences."""
    has_header = sheet.is_frame or sum(map(is_word, sheet.cells[0])) > 1 or options.name_column
    if options.labels in ("rows", "none") or not (has_header or options.columns):
        return sheet
    name = _name_column(sheet, options)
    if options.columns and all(map(sheet.lookup, options.columns)):
        return sheet.select(range(len(sheet.cells)), [name, *map(sheet.find, options.columns)])
    start = int(sheet.is_frame and not sheet.has_index)
    others = [n for n in range(start, sheet.width) if n != name]
    if lists:
        aside = [n for n in others if h.list_position(sheet.cells[0][n]) is None]
    else:
        aside = [n for n in others if _is_aside(sheet, n) and sheet.cells[0][n] not in options.keep]
    if len(aside) == len(others):
        aside = []  # no column is left, so the reader of numbers will name the fault
    _warn(sheet, "column", [sheet.column_name(n) for n in aside])
    chosen = sheet.select(range(len(sheet.cells)), [name, *(n for n in others if n not in aside)])
    chosen.has_index |= name > 0
    return chosen


def _summarises(line: Sequence[Cell], others: list[Sequence[Cell]]) -> bool:
    """Whether a line is a statistic of the others, to about the rounding of a spreadsheet."""
    table = np.array([[loose_number(c) for c in cells] for cells in (line, *others)], np.float64)
    table = table[:, ~np.isnan(table).any(axis=0)]
    slack = 0.051 if np.abs(table).max(initial=0) > 1 else 0.0051
    statistics = (statistic(table[1:], axis=0) for statistic in _SUMMARIES)
    return any(np.allclose(values, table[0], 0.01, slack) for values in statistics)


def _summary_lines(sheet: Sheet, what: str, top: int, left: int, keep: Sequence[str]) -> list[int]:
    by_row = what == "row"
    labels = [cells[0] for cells in sheet.cells] if by_row else sheet.cells[0]
    start, skip = (top, left) if by_row else (left, top)
    named = [
        n for n in range(start, len(labels)) if h.is_summary(labels[n]) and labels[n] not in keep
    ]
    members = [n for n in range(start, len(labels)) if n not in named]
    if not named or not members:
        return []
    lines = [line[skip:] for line in (sheet.cells if by_row else zip(*sheet.cells, strict=True))]
    found = []
    for n in named:
        since = max((earlier for earlier in named if earlier < n), default=-1)
        groups = members, [member for member in members if since < member < n] or members
        verified = any(_summarises(lines[n], [lines[m] for m in group]) for group in groups)
        # People are called Max and Min too.
        if str(labels[n]).lower() in ("max", "min"):
            if verified and len(members) > 2 and n > members[-1]:
                found.append(n)
        elif verified or n > members[-1]:
            found.append(n)
        else:
            warnings.warn(
                f"{sheet.source}: the {what} {labels[n]!r} does not sum up the others, so it is "
                "taken as a participant",
                stacklevel=2,
            )
    _warn(sheet, what, [repr(labels[n]) for n in found])
    return found


def without_summaries(sheet: Sheet, top: int, left: int, keep: Sequence[str]) -> Sheet:
    """`top` and `left` are 1 for an edge that holds labels."""
    rows = _summary_lines(sheet, "row", top, left, keep) if left else []
    columns = _summary_lines(sheet, "column", top, left, keep) if top else []
    if not rows and not columns:
        return sheet
    return sheet.select(
        [n for n in range(len(sheet.cells)) if n not in rows],
        [n for n in range(sheet.width) if n not in columns],
    )

"""A wide table: a value for each pair, with names on its edges or without."""

import re
import warnings
from pathlib import PurePath

import numpy as np

from .. import checks
from ..core.state import Floats
from ..storage import naming
from . import headers as h
from .labels import find_labels
from .options import LABELS, ReadOptions
from .outsiders import without_summaries
from .sheet import ALLOW_MISSING, Sheet
from .table import Table, read_edge
from .values import name_key

_ORDINAL = re.compile(r"(\d+)(?:st|nd|rd|th)(?: (?:choice|preference))?", re.I)


def with_plain_ranks(sheet: Sheet) -> bool:
    """Rewrite a survey's cells like "2nd choice" as numbers. True if it has any."""
    if not any(
        type(c) is str and _ORDINAL.fullmatch(c) for row in sheet.cells[1:3] for c in row[1:]
    ):
        return False
    for cells in sheet.cells[1:]:
        for n, cell in enumerate(cells):
            if n and (match := _ORDINAL.fullmatch(str(cell))):
                cells[n] = match[1]
    return True


def _counts_places(values: Floats) -> bool:
    """Whether each row numbers its pairs 1, 2, 3, ..."""
    ordered = np.sort(values, axis=1)
    expected = np.arange(1, values.shape[1] + 1)
    return min(values.shape) > 1 and bool(((ordered == expected) | np.isnan(ordered)).all())


def _holds_ranks(sheet: Sheet, values: Floats, top: int, left: int) -> bool:
    questions = [str(cell).replace(h.bracketed(str(cell)), "") for cell in sheet.cells[0][left:]]
    if top and left and h.says(sheet.cells[0][0], {"rank", "ranking"}):
        return True
    if top and all(h.says(question, h.RANK_WORDS) for question in questions):
        return True
    headed = top and all(h.says(cell, {"rank", "ranking"}) for cell in sheet.cells[0][left:])
    if headed or _counts_places(values) or _counts_places(values.T):
        ranks = bool(headed or h.says(PurePath(sheet.source).name, {"rank", "ranking"}))
        taken = "ranks, with 1 the best" if ranks else "means, with higher better"
        warnings.warn(
            f"{sheet.source}: the values look like ranks, and are taken as {taken}; "
            "settle it with values= or --values, as ranks or means",
            stacklevel=2,
        )
        return ranks
    return False


def wide_table(sheet: Sheet, other: Sheet | None, kind: str | None, options: ReadOptions) -> Table:
    labels = None if sheet.is_frame else options.labels
    left, top = LABELS[labels or find_labels(sheet, other)]
    sheet = without_summaries(sheet, top, left, options.keep)
    rows, columns = range(top, len(sheet.cells)), range(left, sheet.width)
    if not rows or not columns:
        raise ValueError(f"{sheet.where(0, 0)}: the table has labels but no numbers")
    with naming(sheet.source):
        checks.size(len(rows), len(columns))
    row_names = read_edge(sheet, [(row, 0) for row in rows]) if left else None
    column_names = read_edge(sheet, [(0, column) for column in columns]) if top else None
    values = sheet.numbers(rows, columns, options.allow_missing, ALLOW_MISSING)
    if kind is None and options.usual_values == "ranks":
        kind = "means" if top and left and h.says(sheet.cells[0][0], h.MEAN_WORDS) else "ranks"
    ranked = _holds_ranks(sheet, values, top, left) if kind is None else kind == "ranks"
    counted = list(map(name_key, sheet.cells[0][1:])) == list(map(str, range(len(columns))))
    used = f"names from {sheet.column_name(0, bool(top))}" if left else "no names for the rows"
    if top:
        used += f", and the columns {checks.listing(column_names or (), 8)}"
    return Table(
        sheet.source,
        values,
        row_names,
        column_names,
        ranked,
        f"{'ranks' if ranked else 'means'}, with {used}",
        lambda i, k: sheet.where(rows[i], columns[k]),
        str(sheet.cells[0][0]) if left and top else "",
        numbered=(sheet.is_frame and not sheet.has_index, sheet.is_frame and counted),
    )

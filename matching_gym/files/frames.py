"""A pandas DataFrame as a `Sheet`."""

import sys
from typing import Any

from .sheet import Sheet
from .values import Cell, clean


def is_frame(table: Any) -> bool:
    return "pandas" in sys.modules and isinstance(table, sys.modules["pandas"].DataFrame)


def _cells(column: Any) -> list[Cell]:
    if column.dtype.kind in "fb" and not column.hasnans:
        return column.astype(float).tolist()
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    return ["" if missing else clean(value) for value, missing in pairs]


def frame_sheet(frame: Any, decimal: str | None) -> Sheet:
    """The header is row 1, and each level of the index is a column, as in its CSV."""
    if frame.columns.nlevels > 1:
        # A pivot puts the values' own name above the arms.
        if any(len(level) > 1 for level in frame.columns.remove_unused_levels().levels[:-1]):
            raise ValueError("the DataFrame has several rows of headers; keep one")
        frame = frame.set_axis(frame.columns.get_level_values(-1), axis=1)
    if not len(frame.columns):
        raise ValueError("the DataFrame is empty")
    levels = [frame.index.get_level_values(n) for n in range(frame.index.nlevels)]
    header = [*(level.name for level in levels), *frame.columns]
    columns = [*map(_cells, levels), *(_cells(column) for _, column in frame.items())]
    cells = [list(map(clean, header)), *map(list, zip(*columns, strict=True))]
    # An unnamed index of whole numbers is what pandas gives a frame that has no labels of its own.
    has_index = len(levels) > 1 or levels[0].name is not None or levels[0].dtype.kind not in "iu"
    numbers = range(1, len(cells) + 1), range(1, len(header) + 1)
    return Sheet("the DataFrame", cells, *numbers, None, decimal, True, has_index)

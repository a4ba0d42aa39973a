"""Which of two tables an option is for, when it is given once.

It goes to both, unless a table's own headers show that it cannot be meant. An option that no table
takes is refused in the end, by `ReadOptions.check_obeyed`.
"""

import dataclasses
import warnings
from collections.abc import Mapping

from ..checks import listing
from . import headers as h
from .known import Known
from .options import Columns, ReadOptions
from .sheet import Sheet
from .values import is_word

_TWICE = "give it twice, for the players' table and then for the arms'"


def _labels(sheet: Sheet, side: int, options: ReadOptions) -> str | None:
    labels, corner = options.each("labels")[side], sheet.cells[0][0]
    if sheet.is_frame:  # its edges are its index and its columns
        return labels if labels == "both" else None
    if labels in ("rows", "none") and options.is_shared("labels") and h.heads_names(corner):
        warnings.warn(
            f"{sheet.where(0, 0)}: {corner!r} is taken as a header, in spite of labels= or "
            f"--labels; if it is a name, {_TWICE}",
            stacklevel=2,
        )
        return None
    return labels


def _name_column(sheet: Sheet, side: int, options: ReadOptions) -> str | int | None:
    given, header = options.each("name_column")[side], sheet.cells[0]
    if given is None or not sheet.lookup(given):
        return None
    column = sheet.find(given)
    if not options.is_shared("name_column") or sheet.headed(given) or not column:
        return given
    if h.list_position(header[column]) or h.says(header[column], h.SEAT_WORDS):
        return None
    if h.side_named(header[0]) == side and not h.heads_names(header[column]):
        warnings.warn(
            f"{sheet.source}: name_column= or --name-column picks {sheet.column_name(column)}, and "
            f"not {sheet.column_name(0)}; if it is only for the other table, {_TWICE}",
            stacklevel=2,
        )
    return given


def options_for(sheet: Sheet, side: int, options: ReadOptions) -> ReadOptions:
    """With this table's own labels and column of names."""
    return dataclasses.replace(
        options,
        labels=_labels(sheet, side, options),
        name_column=_name_column(sheet, side, options),
    )


def has_columns(sheet: Sheet, columns: Columns | None) -> bool:
    wanted = columns.values() if isinstance(columns, Mapping) else columns or ()
    return bool(columns) and all(map(sheet.lookup, wanted))


def columns_for(
    sheets: dict[int, Sheet], known: dict[int, Known], options: ReadOptions
) -> dict[int, Columns | None]:
    """By side. `known` has the names that each side's table may mention."""
    given = options.each("columns")
    own = {n: given[n] if has_columns(sheet, given[n]) else None for n, sheet in sheets.items()}
    is_for_both = options.is_shared("columns") and sum(map(bool, own.values())) == 2
    if not is_for_both or isinstance(given[0], Mapping):
        return own
    picked = {n: sheet.find_all(given[0]) for n, sheet in sheets.items()}
    are_alike = len({tuple(sheets[n].cells[0][c] for c in picked[n]) for n in sheets}) == 1

    def is_preference(side: int, column: int) -> bool:
        header = sheets[side].cells[0][column]
        is_partner = is_word(header) and h.bracketed(str(header)) in known[side].participants
        return bool(h.list_position(header)) or (is_partner and not are_alike)

    lost = {
        n: [c for c in range(1, sheet.width) if c not in picked[n] and is_preference(n, c)]
        for n, sheet in sheets.items()
    }
    for side in filter(lost.get, lost):
        is_spared = not are_alike and not lost[1 - side]
        own[side] = None if is_spared else own[side]
        how = "is not applied here, as it would leave" if is_spared else "applies here, and leaves"
        warnings.warn(
            f"{sheets[side].source}: columns= or --columns {how} out "
            f"{listing(map(sheets[side].column_name, lost[side]))}; if that is wrong, {_TWICE}",
            stacklevel=2,
        )
    return own

"""Which of two tables an option is for, when it is given once.

It goes to both, unless a table's own cells show that it cannot be meant. An option that no table
takes is refused in the end, by `ReadOptions.check_obeyed`.
"""

import dataclasses
from collections.abc import Mapping

from ..checks import listing
from . import headers as h
from .first_rows import judge_header
from .known import Known
from .options import LABELS, Column, Columns, ReadOptions
from .sheet import Sheet, warn
from .values import is_word, name_key

_TWICE = "give it twice, for the players' table and then for the arms'"


def _labels(sheet: Sheet, side: int, options: ReadOptions) -> str | None:
    labels, (corner, *top) = options.each("labels")[side], sheet.cells[0]
    if labels and sheet.is_frame:  # its edges are its index and its columns, whatever is said
        has_names = sheet.has_index, list(map(name_key, top)) != list(map(str, range(len(top))))
        if all(said or not has for said, has in zip(LABELS[labels], has_names, strict=True)):
            options.obey("labels", side)
        return None
    if labels in ("rows", "none") and options.is_shared("labels") and h.heads_names(corner):
        warn(
            f"{sheet.where(0, 0)}: {corner!r} is not taken as a header, as labels= or --labels "
            f"says; if that is only for the other table, {_TWICE}"
        )
    return labels


def _name_column(sheet: Sheet, side: int, options: ReadOptions, known: Known) -> str | int | None:
    given, header = options.each("name_column")[side], sheet.cells[0]
    if given is None or not sheet.lookup(given):
        return None
    column = sheet.find(given)
    if not options.is_shared("name_column") or not sheet.placed(given) or not column:
        return given
    if h.list_position(header[column]) or h.says(header[column], h.SEAT_WORDS):
        return None
    # With no header, known names that never recur as choices do are the table's own.
    if not judge_header(sheet, side, options, known)[0]:
        first = [cells[0] for cells in sheet.cells]
        choices = {cell for cells in sheet.cells for cell in cells[1:] if is_word(cell)}
        if known.count(first) and len(set(first) - choices) == len(first):
            return None
    if h.side_named(header[0]) == side and not h.heads_names(header[column]):
        warn(
            f"{sheet.source}: name_column= or --name-column picks {sheet.column_name(column)}, and "
            f"not {sheet.column_name(0)}; if it is only for the other table, {_TWICE}"
        )
    return given


def options_for(sheet: Sheet, side: int, options: ReadOptions, known: Known) -> ReadOptions:
    """With this table's own labels and column of names."""
    labels, column = _labels(sheet, side, options), _name_column(sheet, side, options, known)
    return dataclasses.replace(options, labels=labels, name_column=column)


def lacks(sheet: Sheet, columns: Columns) -> list[Column]:
    wanted = columns.values() if isinstance(columns, Mapping) else columns
    return [column for column in wanted if not sheet.lookup(column)]


def columns_for(
    sheets: dict[int, Sheet], known: dict[int, Known], options: ReadOptions
) -> dict[int, Columns | None]:
    """By side. `known` has the names that each side's table may mention."""
    given = options.each("columns")
    own = {n: None if lacks(sheet, given[n] or ()) else given[n] for n, sheet in sheets.items()}
    is_for_both = options.is_shared("columns") and sum(map(bool, own.values())) == 2
    if not is_for_both or isinstance(given[0], Mapping):
        return own
    headed = {n: judge_header(sheet, n, options, known[n])[0] for n, sheet in sheets.items()}
    bare = [n for n in sheets if not headed[n] and all(map(sheets[n].placed, given[0]))]
    sheets = sheets | {n: sheets[n].with_blank_header() for n in bare}
    picked = {n: sheet.find_all(given[0]) for n, sheet in sheets.items()}
    headers = {n: [sheet.cells[0][c] for c in picked[n]] for n, sheet in sheets.items()}
    are_alike = headers[0] == headers[1]
    lost: dict[int, list[int]] = {0: [], 1: []}  # columns of preferences that would be left out
    is_cut = [False, False]
    for side, sheet in sheets.items():
        used = picked[side] + sheet.lookup(options.each("name_column")[side] or 1)
        for column in sorted(set(range(1, sheet.width)) - set(used)):
            header, partners = sheet.cells[0][column], known[side]
            is_partner = is_word(header) and h.bracketed(str(header)) in partners.participants
            is_stated = bool(h.list_position(header)) or (is_partner and not are_alike)
            has_partners = partners.fills(sheet.body(column)) and h.side_named(header) != side
            if is_stated or (has_partners and not h.is_only(header, h.DETAIL_WORDS)):
                lost[side].append(column)
                # Partners under a header unlike the rest may be no choices, as last year's are not.
                is_cut[side] |= is_stated or h.shape(header) in map(h.shape, headers[side])
    for side in filter(lost.get, lost):
        is_for_other = not is_cut[1 - side] or bare == [side]
        is_spared = is_cut[side] and is_for_other and not are_alike
        own[side] = None if is_spared else own[side]
        how = "is not applied here, as it would leave" if is_spared else "applies here, and leaves"
        warn(
            f"{sheets[side].source}: columns= or --columns {how} out "
            f"{listing(map(sheets[side].column_name, lost[side]))}; if that is wrong, {_TWICE}"
        )
    return own

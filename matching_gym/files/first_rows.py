"""What the first rows of a table of names or ranked lists are: titles, a header or participants."""

from collections.abc import Collection

from .headers import heads_details, heads_names, list_position
from .known import Known
from .options import LABELS, ReadOptions
from .outsiders import FEW_SEATS
from .sheet import Sheet, title_text, warn
from .values import is_number, is_word, loose_number, name_key


def _entries_below(sheet: Sheet, known: Known) -> Known:
    cells = {cell for row in sheet.cells[1:] for cell in row[1:]}
    return Known(name for cell in cells for name in known.split(cell))


def _has_own_seats(sheet: Sheet, options: ReadOptions) -> bool:
    """Whether the first row is like "North,2", and not like "Lab,2025" or "Lab,seats,2"."""
    first = sheet.cells[0]
    numeric = [n for n in range(1, sheet.width) if is_number(sheet.cells[-1][n])]
    asked = [] if options.seats_column is None else sheet.lookup(options.seats_column)
    sizes = {n: loose_number(first[n]) for n in numeric}
    is_few = len(numeric) == 1 and (sizes[numeric[0]] or 0) <= FEW_SEATS
    return None not in sizes.values() and (is_few or not sizes.keys().isdisjoint(asked))


def judge_header(sheet: Sheet, side: int, options: ReadOptions, known: Known) -> tuple[bool, bool]:
    """Whether the first row is a header, and whether that is in doubt."""
    first, labels = sheet.cells[0], options.each("labels")[side]
    if labels or sheet.is_frame:
        return sheet.is_frame or bool(LABELS[labels][1]), False
    name = options.each("name_column")[side]
    asked = [column for column in (name, options.seats_column) if column is not None]
    is_asked_for = any(sheet.headed(c) and not sheet.placed(c) for c in asked)
    if is_asked_for or first[0] == "" or any(map(list_position, first)):
        return True, False
    entries = [name for cell in first[1:] for name in known.split(cell)]
    below, worded = _entries_below(sheet, known), set(filter(is_word, entries))
    if heads_names(first[0]) or heads_details(first[0]):
        # Someone may be called Day or Mentor.
        lists_partners = bool(worded) and worded <= known.participants & below.exact
        return not (lists_partners if entries else known.names(first[0])), False
    counts_up = entries[1:] and entries == [*map(str, range(1, sheet.width))]
    if counts_up and is_word(first[0]) and first[0] not in known:
        return True, bool(below.count(entries))
    if known.exact:
        is_named = first[0] in known and (known.count(entries) or not entries)
        is_listed = is_named or (worded and worded <= known.participants)
        is_wide = is_word(first[-1]) and all(map(loose_number, sheet.body(-1) or [""]))
        return not (below.count(entries) or (is_listed and not is_wide)), False
    # A study's names have no other table to go by, so a header is presumed.
    if any(map(heads_names, first)):
        return True, False
    is_data = bool(below.count(worded)) or _has_own_seats(sheet, options)
    return not is_data, is_data or any(map(is_number, first)) or (not entries and str(name) == "1")


def with_header(sheet: Sheet, side: int, options: ReadOptions, known: Known) -> tuple[Sheet, bool]:
    """The table, under a blank header if it has none, and whether it has its own."""
    is_headed, is_in_doubt = judge_header(sheet, side, options, known)
    options.use("labels", side)
    if is_in_doubt:
        taken, other = ("header", "name") if is_headed else ("name", "header")
        warn(
            f"{sheet.where(0, 0)}: took {sheet.column_name(0)} for a {taken}; if it is a {other}, "
            f"give labels= or --labels as {'rows' if is_headed else 'both'}"
        )
    return (sheet if is_headed else sheet.with_blank_header()), is_headed


def with_short_rows(sheet: Sheet, side: int, options: ReadOptions, known: Known) -> Sheet:
    """A row with a participant's name is no title, unless a header stands below it."""
    if not sheet.titles or judge_header(sheet, side, options, known)[0]:
        return sheet
    partners = _entries_below(sheet, known).exact | known.participants
    for number, row in enumerate(sheet.titles):
        name, *entries = (cell for cell in row[1] if cell != "")
        is_entry = options.each("labels")[side] == "none" and is_number(name)
        if is_entry or known.names(name) or any(name_key(cell) in partners for cell in entries):
            return sheet.with_titles_as_rows(number)
    return sheet


def warn_of_titles(sheet: Sheet, participants: Collection[str] = ()) -> None:
    """Any title may be a participant's row where no header follows, as may one that names any."""
    is_bare = all(cell == "" for cell in sheet.cells[0])
    for row in sheet.titles:
        if is_bare or any(is_word(cell) and cell in participants for cell in row[1]):
            warn(
                f"{sheet.source}, row {row[0]}: took {title_text(row)!r:.60} for a title; if it is "
                "a participant's row, put a header above it, and none below"
            )

"""Reads tables of trials: logs, the sheets of rounds, and workbooks of either."""

import dataclasses
import functools
import os
import warnings
import zlib
from collections.abc import Sequence
from itertools import compress

import numpy as np

from matching_gym.checks import counted, listing
from matching_gym.core.state import Bools, Floats
from matching_gym.errors import TableError, TableWarning
from matching_gym.files.cells import MAX_CELLS, read_sheet, sheet_titles
from matching_gym.files.direction import suggests_ranks
from matching_gym.files.long import Records, read_records
from matching_gym.files.market_tables import check_named_columns
from matching_gym.files.options import Column, ReadOptions, Source
from matching_gym.files.sheet import EmptyTable, Sheet
from matching_gym.files.values import Cell, is_missing, loose_number, name_key

from .record import PAST, SHEET, Trials, id_text, new_trials
from .repeats import FEW_ROWS, FRAME
from .roster import Roster

_MAX_LOG_ROWS = 5_000_000
SHEET_COLUMNS = "trial", "player", "arm"
STUDY_PREFIX = "study-"


def read_table(table: Source, options: ReadOptions) -> Sheet:
    return read_sheet(table, options, limits=(_MAX_LOG_ROWS, MAX_CELLS))


def our_columns(sheet: Sheet) -> list[int]:
    """Those that `ask` writes beside the names and the rewards."""
    return [column for name in ("trial", "study", "state") for column in sheet.lookup(name)]


def studies_in(sheet: Sheet) -> set[str]:
    """The marks that `ask` wrote. A user's own column of that name has none."""
    cells = (str(cell).lower() for column in sheet.lookup("study") for cell in sheet.body(column))
    return {cell for cell in cells if cell.startswith(STUDY_PREFIX)}


def tables_in(
    path: Source, options: ReadOptions, columns: Sequence[str], study: str | None
) -> list[Sheet]:
    """This study's worksheets with these columns, or else the file's one table."""
    own, titles = list[ReadOptions](), [] if options.sheet else sheet_titles(path)
    for title in titles if titles[1:] else ():
        try:
            with warnings.catch_warnings(action="ignore"):
                table = read_table(path, chosen := dataclasses.replace(options, sheet=title))
            if all(map(table.lookup, columns)) and studies_in(table) <= {study}:
                own.append(chosen)
            elif {str(cell).lower() for row in table.cells for cell in row} & {*SHEET_COLUMNS}:
                raise TableError(f"it is another study's, or lacks one of {listing(columns)}")
            else:
                options.notes.append(f"no trials in {table.source}")
        except EmptyTable:
            pass
        except ValueError as error:
            message = f"{path}: left out the sheet {title!r}: {error}"
            warnings.warn(message, TableWarning, stacklevel=2)
    return [read_table(path, chosen) for chosen in own or [options]]


@dataclasses.dataclass(frozen=True)
class Log:
    """A table's rows as trials, with whatever says which trials they are."""

    name: str  # of its file
    records: Records
    rows: Trials
    ids: list[str] | None  # the user's own
    numbers: Floats  # in its column `trial`, and 0 for none
    remarks: int  # a hash of its first rows' other cells, which may tell alike trials apart
    is_half: Bools  # which rows have only one side's rating


def _is_incomplete(may_be_half: bool, cells: list[Cell]) -> bool:
    return "" in cells[:2] or (all if may_be_half else any)(map(is_missing, cells[2:]))


def read_log(
    table: Sheet, roster: Roster, options: ReadOptions, skip: bool, source: int, key: Column | None
) -> Log:
    """`key` is the column of ids. `skip` leaves out incomplete rows, and strangers in a log."""
    if set(options.each("values")) - {None, "means"}:
        raise ValueError("values can only be means here, since trials give rewards and not ranks")
    sheet, ids, learning = table, None, [0, 1][: 1 + roster.problem.two_sided]
    if key is not None and ((own := table.find(key)) or not table.is_frame):  # not an index
        sheet = table.select(range(len(table.cells)), sorted({*range(table.width)} - {own}))
        sheet.left_out = table.left_out
    check_named_columns([sheet], options)
    if studies_in(sheet) and sheet.width - len(our_columns(sheet)) < 2 + len(learning):
        raise TableError(f"{sheet.source} lacks a column of its sheet; keep each, even if blank")
    # Without a number or an id, one side's rating could be joined to the wrong trial.
    may_be_half = skip and (key is not None or (source != PAST and bool(table.lookup("trial"))))
    skipped = functools.partial(_is_incomplete, may_be_half) if skip else None
    has_gaps, players = options.allow_missing or may_be_half, roster.players.names
    reading = dataclasses.replace(options, allow_missing=has_gaps, known_players=players)
    log = read_records(sheet, learning, reading, skipped, "incomplete")
    for field, ranked in enumerate(log.ranked if options.values is None else [], 2):
        if ranked or (ranked is None and suggests_ranks(log.heading(field))):
            raise TableError(
                f"{sheet.where(0, log.columns[field])}: the header says ranks, and a log needs "
                "rewards; if higher is better, say so with values='means' or --values means"
            )
    sides, names = (roster.players, roster.arms), (log.players, log.arms)
    pairs = np.array([[*map(functools.cache(sides[n].find), names[n])] for n in (0, 1)], int).T
    kept, unknown = (pairs >= 0).all(axis=1), np.argwhere(pairs < 0).tolist()
    if strangers := {names[field][row] for row, field in unknown}:
        is_wrong_column = len(strangers) > 1 and kept.mean() < 0.5
        if not skip or source == SHEET or is_wrong_column:
            (row, field), remedy = unknown[0], "; skip_incomplete=True leaves such rows out"
            fault = sides[field].unknown(names[field][row])
            raise TableError(f"{log.where(row, field)}: {fault}{'' if skip else remedy}")
        left = f"{counted((~kept).sum(), 'row')} of {listing(sorted(strangers))}"
        warnings.warn(
            f"{sheet.source}: left out {left}, not in the study", TableWarning, stacklevel=3
        )
    log = dataclasses.replace(log, values=log.values[kept], rows=[*compress(log.rows, kept.flat)])
    used, numbers = log.used, np.zeros(len(log.rows))
    if key is not None:
        for blank in (row for row in log.rows if is_missing(table.cells[row][own])):
            raise TableError(f"{table.where(blank, own)}: the row has no id; give it one")
        ids = [id_text(table.label(row, own)) for row in log.rows]
        used += f", {table.column_name(own)} as the id"
    for column in table.lookup("trial")[:1]:
        numbers[:] = [loose_number(table.cells[row][column]) or 0 for row in log.rows]
    used = sheet.with_rest(used, [*log.columns, *our_columns(sheet)])
    options.obey("values", 0)
    options.notes.append(f"{sheet.source}: rewards, where higher is better, with {used}")
    name = FRAME if table.is_frame else os.path.basename(table.source)
    headers = ["", *(sheet.cells[0][column] for column in log.columns)]
    others = [n for n, header in enumerate(table.cells[0]) if header not in headers]
    remarks = sorted(name_key(table.cells[row][n]) for row in log.rows[:FEW_ROWS] for n in others)
    rows = new_trials(pairs[kept], log.values, source)
    is_half = np.asarray(np.isnan(log.values).any(axis=1) & may_be_half)
    return Log(name, log, rows, ids, numbers, zlib.crc32(repr(remarks).encode()), is_half)

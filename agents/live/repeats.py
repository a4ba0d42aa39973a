"""Knows a table's rows by their study and their trial numbers, so that none counts twice."""

import dataclasses
import warnings

import numpy as np

from matching_gym.checks import listing
from matching_gym.core.state import Bools, Floats, Ints
from matching_gym.files.long import Records
from matching_gym.files.sheet import Sheet
from matching_gym.files.values import loose_number

from .flight import InFlight
from .logs import row_hashes
from .record import PAST, SHEET, TrialRecord, Trials, places_of


def trial_numbers(records: Records) -> Floats:
    """Each record's number in the `trial` column of a round's sheet; 0 where there is none."""
    for column in records.sheet.lookup("trial")[:1]:
        cells = (records.sheet.cells[row][column] for row in records.rows)
        return np.array([loose_number(cell) or 0 for cell in cells], np.float64)
    return np.zeros(len(records.rows))


STUDY_PREFIX = "study-"


def studies_in(sheet: Sheet) -> set[str]:
    """The marks that `ask` wrote. A user's own column of that name has none."""
    cells = (
        str(row[column]).lower() for column in sheet.lookup("study") for row in sheet.cells[1:]
    )
    return {cell for cell in cells if cell.startswith(STUDY_PREFIX)}


def refuse_another_study(sheet: Sheet, own: str | None) -> None:
    for other in sorted(studies_in(sheet) - {own}):
        raise ValueError(
            f"{sheet.source} is a sheet of another study, {other}, and this one "
            + (f"is {own}" if own else "has marked no sheet yet")
        )


@dataclasses.dataclass(frozen=True)
class Comparison:
    """Of a table's rows with the told trials that have their numbers."""

    told: Trials  # each row's, or zeros where the record has none
    is_told: Bools
    is_same: Bools

    @classmethod
    def of(cls, record: TrialRecord, numbers: Floats, rows: Trials) -> "Comparison":
        trials, told = record.all() if numbers.any() else rows[:0], np.zeros_like(rows)
        places = places_of(numbers, trials)
        is_told, hashes = places >= 0, row_hashes(rows)
        told[is_told] = trials[places[is_told]]
        is_same = is_told.copy()
        is_same[is_told] = row_hashes(told[is_told]) == hashes[is_told]
        earlier = {number: row for sheet in record.sheets for number, row in sheet}
        for row in np.flatnonzero(np.isin(numbers, list(earlier))):
            is_told[row], is_same[row] = True, earlier[numbers[row]] == int(hashes[row])
        return cls(told, is_told, is_same)


def _is_a_told_sheet(record: TrialRecord, rows: Trials) -> bool:
    trials, own = record.all(), sorted(row_hashes(rows).tolist())
    trials = trials[trials["source"] == SHEET]
    sheets = [[row for _, row in sheet] for sheet in record.sheets]
    times, sizes = np.unique(trials["told_at"], return_counts=True)
    sheets += [
        row_hashes(trials[trials["told_at"] == t]).tolist() for t in times[sizes == len(own)]
    ]
    return any(own == sorted(sheet) for sheet in sheets)


@dataclasses.dataclass(frozen=True)
class Screening:
    """Of a log's rows. Its trial numbers may be the user's own, which mean nothing here."""

    is_repeat: Bools  # of a trial that was told
    numbers: Ints  # of the trials that the study asked for, and otherwise 0
    doubt: str | None  # why other rows may be repeats too


def screen_log(
    record: TrialRecord, flight: InFlight, records: Records, rows: Trials, study: str | None
) -> Screening:
    """Ratings repeat by chance, so a row is a repeat only if its number says so too."""
    table, marks = records.sheet, studies_in(records.sheet)
    numbers = np.zeros(len(rows)) if marks - {study} else trial_numbers(records)
    found, is_past = Comparison.of(record, numbers, rows), (rows["source"] == PAST).any()
    is_asked = (numbers >= 1) & (numbers <= flight.issued) & (numbers % 1 == 0)
    # An earlier release kept no record of most of the numbers that it closed.
    is_old = is_asked & (numbers <= record.earlier) & ~np.isin(numbers, list(flight.planned))
    is_export = all(map(table.lookup, ("source", "note")))
    is_from_sheet = found.is_told & (is_export | is_old | (found.told["source"] == SHEET))
    fits = found.is_same | (found.told["number"] > 0) & (found.told["pair"] == rows["pair"]).all(
        axis=1
    )
    if study in marks:
        is_repeat = found.is_told
    elif is_past or 2 * fits[is_from_sheet].sum() < is_from_sheet.sum():
        is_repeat = is_from_sheet & found.is_same
    else:
        is_repeat = is_from_sheet
    if is_repeat.any():
        message = f"{is_repeat.sum()} rows of {table.source} were already told, and are left out"
        if len(changed := numbers[is_repeat & ~found.is_same].astype(np.int64)):
            message += f". The trials {listing(changed)} differ from what was told; see correct"
        warnings.warn(message, stacklevel=4)
    doubt = None
    if alike := (~is_repeat & (is_old | found.is_same | is_from_sheet & (not is_past))).sum():
        doubt = (
            f"{alike} rows of {table.source} look like trials that were already told or cancelled"
        )
    elif not numbers.any() and _is_a_told_sheet(record, rows):
        doubt = f"the rows of {table.source} are those of a sheet that was already told"
    own = np.where(is_asked & (study in marks), numbers, 0).astype(np.int64)
    if len(set(own[own > 0])) < (own > 0).sum():
        raise ValueError(f"{table.source} has a trial's number twice")
    return Screening(is_repeat, own, doubt)

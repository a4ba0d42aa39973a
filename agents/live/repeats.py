"""Knows a table's rows by their study and their trial numbers, so that none counts twice."""

import dataclasses
import warnings

import numpy as np

from matching_gym.checks import listing
from matching_gym.core.state import Bools, Floats
from matching_gym.files.records import Records
from matching_gym.files.sheet import Sheet
from matching_gym.files.values import loose_number

from .logs import row_hashes
from .record import SHEET, TrialRecord, Trials, places_of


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


def told_already(
    record: TrialRecord, records: Records, rows: Trials, is_marked: bool, only_new: bool
) -> Bools:
    """The rows of a log to leave out. Its numbers may be the user's own, and mean nothing here.

    Ratings repeat by chance, so they never decide this for a single row.
    """
    numbers, source = trial_numbers(records), records.sheet.source
    if not numbers.any():
        is_repeat = _is_a_told_sheet(record, rows)
        if is_repeat:
            fate = (
                "left out" if only_new else "recorded, and void the certificate if they count twice"
            )
            message = (
                f"the rows of {source} are those of a sheet that was already told; they are {fate}"
            )
            warnings.warn(message, stacklevel=3)
        return np.full(len(rows), is_repeat and only_new)
    found = Comparison.of(record, numbers, rows)
    is_kept, is_export = (
        found.told["number"] > 0,
        all(map(records.sheet.lookup, ("source", "note"))),
    )
    known = found.is_told & (is_marked | is_export | ~is_kept | (found.told["source"] == SHEET))
    fits = found.is_same | is_kept & (found.told["pair"] == rows["pair"]).all(axis=1)
    if not known.any():
        return known
    if not is_marked and 2 * (fits & known).sum() < known.sum():
        warnings.warn(
            f"{known.sum()} rows of {source} have the numbers of trials that were already told, "
            "but other pairs. They are recorded as new ones, and any that counts twice voids the "
            "certificate",
            stacklevel=3,
        )
        return np.zeros_like(known)
    message = f"{known.sum()} rows of {source} were already told, and are left out"
    if len(changed := numbers[known & ~found.is_same].astype(np.int64)):
        message += f". The trials {listing(changed)} differ from what was told; see correct"
    warnings.warn(message, stacklevel=3)
    return known

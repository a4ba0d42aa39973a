"""Remembers the sheets that the command took, so that a log does not bring their trials again."""

import warnings
from typing import Any

import numpy as np

from matching_gym.core.state import Bools, Floats
from matching_gym.files.records import Records
from matching_gym.files.values import loose_number

from .logs import Log


def trial_numbers(records: Records) -> Floats:
    """Each record's number in the `trial` column of a round's sheet; 0 where there is none."""
    for column in records.sheet.lookup("trial")[:1]:
        cells = (records.sheet.cells[row][column] for row in records.rows)
        return np.array([loose_number(cell) or 0 for cell in cells], np.float64)
    return np.zeros(len(records.rows))


class TakenSheets:
    """For each sheet, the number and the hash of each row that was recorded.

    Ratings repeat by chance, so a row is left out only if its number matches too.
    """

    def __init__(self, saved: list[list[list[int]]]) -> None:
        self._sheets = [{(int(number), int(row)) for number, row in sheet} for sheet in saved]

    def saved(self) -> list[Any]:
        return list(map(sorted, self._sheets))

    def add(self, numbers: Floats, log: Log) -> None:
        if len(numbers):
            self._sheets.append(set(zip(map(int, numbers), log.rows.tolist(), strict=True)))

    def repeated_in(self, log: Log, numbers: Floats, closed: Bools) -> Bools:
        """The rows to leave out. `closed` marks numbers of trials that are no longer pending."""
        taken, repeated = set[Any]().union(*self._sheets), np.zeros(len(numbers), np.bool_)
        for place in np.flatnonzero(closed):
            repeated[place] = (numbers[place], int(log.rows[place])) in taken
        suspect = closed & ~repeated
        if self._sheets and not numbers.any():
            own = sorted(log.rows.tolist())
            suspect |= any(own == sorted(row for _, row in sheet) for sheet in self._sheets)
        if repeated.any():
            message = f"{repeated.sum()} rows of {log.name} were already told, and are left out"
            warnings.warn(message, stacklevel=3)
        if suspect.any():
            warnings.warn(
                f"{suspect.sum()} rows of {log.name} look like trials that were already told or "
                "cancelled. They are recorded as new ones, and any that counts twice voids the "
                "certificate",
                stacklevel=3,
            )
        return repeated

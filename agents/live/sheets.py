"""An experiment's rounds as sheets to fill in. Each trial has a number, so none counts twice."""

import dataclasses
import secrets
import string
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from matching_gym.checks import listing
from matching_gym.core.state import Bools
from matching_gym.envs.spaces import reward_range
from matching_gym.files.long import Records
from matching_gym.files.options import ReadOptions
from matching_gym.files.writing import write_table

from .experiment import Experiment
from .listing import in_words
from .logs import Log, read_log
from .record import PAST, SHEET, Trials
from .repeats import (
    STUDY_PREFIX,
    Comparison,
    refuse_another_study,
    screen_log,
    studies_in,
    trial_numbers,
)
from .tabs import SHEET_COLUMNS, tables_in
from .unrecorded import Typed, typed_in
from .validating import REWARD_NAMES

_MARK_LETTERS, _MOST_SHOWN = 7, 5


@dataclasses.dataclass
class Tally:
    """What became of the filled rows."""

    recorded: int = 0
    repeated: int = 0
    corrected: int = 0
    differing: int = 0


class SheetExperiment(Experiment):
    """What the command adds to an experiment. The file is the same."""

    @property
    def kept_as_totals(self) -> int:
        return self._ledger.record.kept_as_totals

    @property
    def claims(self) -> int:
        """Each has its own chance of delta to be wrong."""
        return 1 + sum(change.get("new_claim", False) for _, change in self._ledger.record.changes)

    def mark_sheets(self) -> None:
        letters = (secrets.choice(string.ascii_lowercase) for _ in range(_MARK_LETTERS))
        self._ledger.study = self._ledger.study or STUDY_PREFIX + "".join(letters)

    def typed_in(self, path: Path, options: ReadOptions) -> Typed:
        return typed_in(path, options, self._ledger)

    def write_sheet(self, path: Path, filled: dict[int, list[Any]]) -> None:
        """A row for each pending trial. Those in `filled` have these names and rewards."""
        rewards = REWARD_NAMES[: 1 + self.problem.two_sided]
        rows = [
            (number, *filled.get(number, [*pair, *[None] * len(rewards)]), self._ledger.study)
            for number, pair in zip(self._ledger.flight.planned, self.pending, strict=True)
        ]
        limits = dict.fromkeys(rewards, reward_range(self.problem))
        write_table(path, [(*SHEET_COLUMNS, *rewards, "study"), *rows], limits)

    def take_past(self, path: Path, options: ReadOptions, as_new: bool) -> Tally:
        """Record a table of trials that this study did not ask for."""
        ledger = self._ledger
        table, *others = tables_in(path, self._read(options), SHEET_COLUMNS[1:], ledger.study)
        if others:
            raise ValueError(f"{table.source} and {others[0].source} have trials; give --sheet")
        if ledger.study in (marks := studies_in(table)):
            raise ValueError(f"{table.source} is a sheet of this study, so tell it without --past")
        if marks:
            warnings.warn(f"{table.source} is a sheet of another study", stacklevel=2)
        records, rows = read_log(table, self._roster, options, True, PAST)
        log = Log.of(table.source, rows)
        if as_new:
            ledger.take_rows(records, rows, np.ones(len(rows), np.bool_))
            ledger.logs.add(log)
            return Tally(len(rows))
        found = screen_log(ledger.record, ledger.flight, records, rows, ledger.study)
        if doubt := found.doubt or self._doubt_of_past(log, rows):
            raise ValueError(f"{doubt}. If they are other trials all the same, add --as-new")
        recorded = ledger.take_log(records, rows, table.source, found, only_new=True)
        return Tally(recorded, len(rows) - recorded)

    def _doubt_of_past(self, log: Log, rows: Trials) -> str | None:
        if name := self._ledger.logs.nearly_repeated(log):
            return (
                f"{log.name} looks like {name} with some rows edited; mend told trials with correct"
            )
        pairs, pending = set(map(tuple, rows["pair"].tolist())), self._ledger.flight.pending
        if pairs <= pending.keys() and len(rows) == len(pairs) > len(pending) / 2:
            return f"{log.name} has the pending trials' pairs; tell the round's own sheet"
        return None

    def take_sheets(
        self, path: Path, options: ReadOptions, correct: bool, unplanned: bool
    ) -> Tally:
        """Record the filled rows of each of the study's sheets in this file, a sheet at a time."""
        tally, seen = Tally(), dict[float, tuple[bytes, str]]()
        for table in tables_in(path, self._read(options), SHEET_COLUMNS, self._ledger.study):
            refuse_another_study(table, self._ledger.study)
            if not table.lookup("trial"):
                raise ValueError(
                    f"{table.source} has no column 'trial', so it is no round's sheet; to record "
                    "trials that the study did not ask for, add --past"
                )
            records, rows = read_log(table, self._roster, options, True, SHEET)
            for number, row in zip(trial_numbers(records), rows, strict=True):
                first, place = seen.setdefault(number, (row.tobytes(), table.source))
                if first != row.tobytes() and place != table.source:
                    raise ValueError(
                        f"{place} and {table.source} differ on trial {number:g}; give --sheet"
                    )
            self._take_sheet(records, rows, tally, correct, unplanned)
        return tally

    def _number(self, records: Records, rows: Trials, unplanned: bool) -> None:
        """Give the rows their trials' numbers."""
        sheet, column, seen = records.sheet, records.sheet.find("trial"), set()
        planned, numbers = self._ledger.flight.planned, trial_numbers(records).tolist()
        for row, number, pair in zip(records.rows, numbers, rows["pair"].tolist(), strict=True):
            if number in seen or not (
                1 <= number <= self._ledger.flight.issued and number % 1 == 0
            ):
                fault = (
                    "the number is repeated" if number in seen else "no such trial was asked for"
                )
                raise ValueError(
                    f"{sheet.where(row, column)}: {fault}; move an extra trial to a table of its "
                    "own, and tell that with --past"
                )
            if planned.get(number, tuple(pair)) != tuple(pair) and not unplanned:
                asked, ran = self._roster.names([planned[number], pair])
                raise ValueError(
                    f"{sheet.where(row, column)}: trial {number:g} was planned as {asked}, not "
                    f"{ran}; if that is what ran, add --unplanned"
                )
            seen.add(number)
        rows["number"] = numbers

    def _take_sheet(
        self, records: Records, rows: Trials, tally: Tally, correct: bool, unplanned: bool
    ) -> None:
        self._number(records, rows, unplanned)
        numbers, source = rows["number"], records.sheet.source
        ledger = self._ledger
        is_pending = np.isin(numbers, list(ledger.flight.planned))
        found = Comparison.of(ledger.record, np.where(is_pending, 0, numbers), rows)
        # Of the numbers that an earlier release closed, it is not known which were cancelled.
        is_cancelled = ~(is_pending | found.is_told) & (numbers > ledger.record.earlier)
        chosen = is_pending | is_cancelled & (unplanned | self._roster.has_left(rows["pair"]))
        differs = found.is_told & ~found.is_same
        mended = differs & correct & (found.told["number"] > 0)
        if mended.any():
            rows["is_discarded"] = found.told["is_discarded"]
            ledger.correct(rows, records.where, mended)
        ledger.take_rows(records, rows, chosen)
        self._say_what_differs(source, rows, found, differs & ~mended)
        if len(left := numbers[is_cancelled & ~chosen]):
            message = f"left out the cancelled trials {listing(left)}; if they ran, add --unplanned"
            warnings.warn(f"{source}: {message}", stacklevel=2)
        tally.recorded += int(chosen.sum())
        tally.corrected += int(mended.sum())
        tally.differing += int((differs & ~mended).sum())
        tally.repeated += int((~chosen & ~differs).sum())

    def _say_what_differs(
        self, source: str, rows: Trials, found: Comparison, differs: Bools
    ) -> None:
        for row, told in zip(rows[differs][:_MOST_SHOWN], found.told[differs], strict=False):
            now = in_words(self._roster, row["pair"], row["rewards"])
            rest = (
                "It is from an earlier release, which kept only totals, so it cannot be corrected"
            )
            if told["number"]:
                before = in_words(self._roster, told["pair"], told["rewards"])
                before += ", and discarded" if told["is_discarded"] else ""
                rest = f"It stays as {before}. To take the sheet's values, tell it with --correct"
            message = f"{source}: trial {row['number']} differs from what was told: it has {now}."
            warnings.warn(f"{message} {rest}", stacklevel=2)
        if len(more := rows["number"][differs][_MOST_SHOWN:]):
            warnings.warn(f"{source}: the trials {listing(more)} differ too", stacklevel=2)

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
from matching_gym.files.options import ReadOptions
from matching_gym.files.records import Records
from matching_gym.files.writing import write_table

from .experiment import Experiment
from .listing import in_words
from .logs import Log, read_log
from .record import PAST, SHEET, Trials
from .repeats import STUDY_PREFIX, Comparison, refuse_another_study, trial_numbers
from .tabs import SHEET_COLUMNS, tables_in
from .unrecorded import Typed, typed_in
from .validating import REWARD_NAMES, check_trials

_MARK_LETTERS, _MOST_SHOWN = 7, 5


@dataclasses.dataclass
class Tally:
    """What became of the filled rows."""

    recorded: int = 0
    repeated: int = 0
    corrected: int = 0


class SheetExperiment(Experiment):
    """What the command adds to an experiment. The file is the same."""

    @property
    def kept_as_totals(self) -> int:
        return self._record.kept_as_totals

    @property
    def claims(self) -> int:
        """Each has its own chance of delta to be wrong."""
        return 1 + sum(change.get("new_claim", False) for _, change in self._record.changes)

    def mark_sheets(self) -> None:
        letters = (secrets.choice(string.ascii_lowercase) for _ in range(_MARK_LETTERS))
        self._study = self._study or STUDY_PREFIX + "".join(letters)

    def typed_in(self, path: Path, options: ReadOptions) -> Typed:
        return typed_in(
            path, options, self._roster, self._record, self._flight.planned, self._study
        )

    def write_sheet(self, path: Path, filled: dict[int, list[Any]]) -> None:
        """A row for each pending trial. Those in `filled` have these names and rewards."""
        rewards = REWARD_NAMES[: 1 + self.problem.two_sided]
        rows = [
            (number, *filled.get(number, [*pair, *[None] * len(rewards)]), self._study)
            for number, pair in zip(self._flight.planned, self.pending, strict=True)
        ]
        limits = dict.fromkeys(rewards, reward_range(self.problem))
        write_table(path, [(*SHEET_COLUMNS, *rewards, "study"), *rows], limits)

    def take_past(self, path: Path, options: ReadOptions, repeats: bool) -> Tally:
        """Record a table of trials that this study did not ask for."""
        tables = tables_in(path, options, SHEET_COLUMNS[1:], self._study)
        if len(tables) > 1:
            raise ValueError(f"{listing(t.source for t in tables)} all have trials; give --sheet")
        name = path if len(tables[0].source) == len(str(path)) else tables[0].source
        recorded, filled = self._take_log(tables[0], name, options, not repeats, True, PAST)
        return Tally(recorded, filled - recorded)

    def take_sheets(
        self, path: Path, options: ReadOptions, correct: bool, unplanned: bool
    ) -> Tally:
        """Record the filled rows of each of the study's sheets in this file, as one round."""
        tally, seen = Tally(), dict[float, tuple[bytes, str]]()
        for table in tables_in(path, options, SHEET_COLUMNS, self._study):
            refuse_another_study(table, self._study)
            if not table.lookup("trial"):
                raise ValueError(
                    f"{table.source} has no column 'trial', so it is no round's sheet; to record "
                    "trials that the study did not ask for, add --past"
                )
            records, rows = read_log(table, self._roster, options, True, SHEET)
            for number, row in zip(trial_numbers(records), rows, strict=True):
                first, place = seen.setdefault(number, (row.tobytes(), table.source))
                if number and first != row.tobytes() and place != table.source:
                    raise ValueError(
                        f"{place} and {table.source} differ on trial {number:g}; give --sheet"
                    )
            self._take_sheet(records, rows, tally, correct, unplanned)
        return tally

    def _number(self, records: Records, rows: Trials, unplanned: bool) -> None:
        """Give the rows their trials' numbers, or 0 for an extra trial."""
        sheet, column, seen = records.sheet, records.sheet.find("trial"), {0.0}
        planned, numbers = self._flight.planned, trial_numbers(records).tolist()
        for row, number, pair in zip(records.rows, numbers, rows["pair"].tolist(), strict=True):
            fault = ""
            if sheet.cells[row][column] == "":
                fault = "" if unplanned else "the trial has no number"
            elif number in seen or not (1 <= number <= self._flight.issued and number % 1 == 0):
                place = sheet.where(row, column)
                raise ValueError(f"{place}: no such trial was asked for, or it is repeated")
            elif planned.get(number, tuple(pair)) != tuple(pair) and not unplanned:
                asked, ran = self._roster.names([planned[number], pair])
                fault = f"trial {number:g} was planned as {asked}, not {ran}"
            if fault:
                place = sheet.where(row, column)
                raise ValueError(f"{place}: {fault}; if that is what ran, add --unplanned")
            seen.add(number)
        rows["number"] = numbers

    def _take_sheet(
        self, records: Records, rows: Trials, tally: Tally, correct: bool, unplanned: bool
    ) -> None:
        self._number(records, rows, unplanned)
        numbers, source = rows["number"], records.sheet.source
        is_pending, is_extra = np.isin(numbers, list(self._flight.planned)), numbers == 0
        found = Comparison.of(self._record, numbers * ~is_pending, rows)
        # Of the numbers that an earlier release closed, it is not known which were cancelled.
        is_closed = ~(is_pending | is_extra | found.is_told)
        is_cancelled = is_closed & (numbers > self._record.earlier)
        can_run = self.problem.allowed[*rows["pair"].T]
        chosen = is_pending | is_extra | is_cancelled & can_run & unplanned
        check_trials(self._roster, rows, records.where, chosen)
        if is_extra.any():
            # These are known again by their content, within the round that the sheet starts with.
            log = Log.of(
                f"the sheet from trial {min(numbers[~is_extra], default=0)}", rows[is_extra]
            )
            chosen[is_extra], rows["source"][is_extra] = self._logs.new_rows(log), PAST
        differs = found.is_told & ~found.is_same
        mended = differs & correct & (found.told["number"] > 0)
        if mended.any():
            self._correct(rows, records.where, mended)
        self._say_what_differs(source, rows, found, differs & ~mended)
        if len(left := numbers[is_cancelled & ~chosen]):
            may_help = not unplanned and can_run[is_cancelled].any()
            remedy = "; if they ran, add --unplanned" if may_help else ""
            message = f"{source}: left out the cancelled trials {listing(left)}{remedy}"
            warnings.warn(message, stacklevel=2)
        self._take(rows[chosen])
        tally.recorded += int(chosen.sum())
        tally.corrected += int(mended.sum())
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
                rest = f"It stays as {before}. To take the sheet's values, tell it with --correct"
            message = f"{source}: trial {row['number']} differs from what was told: it has {now}."
            warnings.warn(f"{message} {rest}", stacklevel=2)
        if len(more := rows["number"][differs][_MOST_SHOWN:]):
            warnings.warn(f"{source}: the trials {listing(more)} differ too", stacklevel=2)

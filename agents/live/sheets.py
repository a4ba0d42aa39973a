"""An experiment's rounds as sheets to fill in. Each trial has a number, so none counts twice."""

import secrets
import string
import warnings
from pathlib import Path
from typing import Any

from matching_gym.envs.spaces import reward_range
from matching_gym.files.options import Column, ReadOptions
from matching_gym.files.writing import write_table

from .experiment import Experiment
from .intake import Intake
from .logs import SHEET_COLUMNS, STUDY_PREFIX, read_log, studies_in, tables_in
from .record import LOG, PAST, SHEET
from .unrecorded import Typed, typed_in
from .validating import REWARD_NAMES

_MARK_LETTERS = 7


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

    def take_file(
        self, path: Path, options: ReadOptions, past: bool, id_column: Column | None, **how: Any
    ) -> Intake:
        """Record the filled rows of each of the file's tables. `how` is as for `Intake`."""
        ledger, are_rounds = self._ledger, not past and id_column is None
        intake = Intake(ledger, only_new=not (are_rounds or how["as_new"]), **how)
        tables = tables_in(path, self._read(options), SHEET_COLUMNS[not are_rounds :], ledger.study)
        if tables[1:] and past and id_column is None:  # one may be derived from another
            raise ValueError(f"{tables[0].source} and {tables[1].source} have trials; give --sheet")
        for table in tables:
            if are_rounds and not table.lookup("trial"):
                raise ValueError(
                    f"{table.source} has no column 'trial', so it is no round's sheet; to record "
                    "trials that the study did not ask for, add --past"
                )
            if past and ledger.study in studies_in(table):
                raise ValueError(f"{table.source} is this study's sheet, so tell it without --past")
            if past and studies_in(table):
                warnings.warn(f"{table.source} is a sheet of another study", stacklevel=2)
            source = PAST if past else SHEET if are_rounds else LOG
            intake.take_log(read_log(table, self._roster, options, True, source, id_column))
        options.check_obeyed()
        return intake

"""A study's rounds as sheets to fill in, and the care that replacing a file loses nothing typed."""

import dataclasses
import itertools
import re
import secrets
import shutil
import string
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from matching_gym import storage
from matching_gym.envs.spaces import reward_range
from matching_gym.errors import StudyWarning, TableError
from matching_gym.files.options import Column, ReadOptions
from matching_gym.files.values import is_number, name_key
from matching_gym.files.writing import Rows, write_table, write_workbook

from .estimate import Estimate, estimate_of
from .experiment import Experiment
from .intake import Intake
from .logs import (
    SHEET_COLUMNS,
    STUDY_PREFIX,
    our_columns,
    read_log,
    read_table,
    studies_in,
    tables_in,
)
from .programme import Programme
from .record import LOG, PAST, SHEET
from .report import Report
from .saving import FORMAT_VERSION
from .trials import REWARD_NAMES

_MARK_LETTERS = 7


@dataclasses.dataclass
class Typed:
    pending: dict[int, list[object]]  # by trial: the names and rewards, with None for a blank
    has_more: bool  # anything else that the study has not recorded, or that could not be read


def _as_typed(rating: float | None) -> float | None:
    return (
        None if rating is None or np.isnan(rating) else int(rating) if rating % 1 == 0 else rating
    )


def keep_copy(path: Path) -> Path:
    names = (path.with_name(f"{path.stem}.kept-{n}{path.suffix}") for n in itertools.count(1))
    with storage.replacing(copy := next(name for name in names if not name.exists())) as scratch:
        shutil.copy2(path, scratch)
    return copy


def _is_one_table(path: Path) -> bool:
    """A workbook may also hold other sheets, comments and pictures."""
    if not zipfile.is_zipfile(path):
        return True
    with zipfile.ZipFile(path) as book:
        parts = " ".join(book.namelist()).lower()
    return parts.count("worksheets/sheet") == 1 and not re.search("comment|drawing", parts)


def holds_more_than(path: Path, rows: Rows, any_rows: bool) -> bool:
    """Whether the file has another header or, unless `any_rows`, another row."""

    def key(row: Iterable[object]) -> str:
        return "\t".join(name_key(cell).lstrip("'") for cell in row).rstrip()

    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        if not path.exists():
            return False
        old = read_table(path, ReadOptions(values="lists")).cells[: 1 if any_rows else None]
        return not (set(map(key, old)) <= set(map(key, rows)) and _is_one_table(path))
    return True


def holds_trials(path: Path) -> bool:
    """Whether the file is anything but a study that was told nothing."""
    with suppress(ValueError, KeyError, TypeError):
        document = path.exists() and storage.read_json(path, "experiment", FORMAT_VERSION)
        return bool(document and (any(document["counts"]) or document.get("clock")))
    return True


class SheetExperiment(Experiment):
    """What the command adds to an experiment. The file is the same."""

    @property
    def kept_as_totals(self) -> int:
        start = self._ledger.record.start
        return int(sum(start["counts"])) if start else 0

    @property
    def claims(self) -> int:
        """Each has its own chance of delta to be wrong."""
        return 1 + sum(change.get("new_claim", False) for _, change in self._ledger.record.changes)

    @property
    def programme(self) -> Programme:
        return self._ledger.programme

    @property
    def rounds_asked(self) -> int:
        return round(self._ledger.flight.rounds)

    @property
    def lone_ratings(self) -> int:
        return int(self._ledger.flight.lone_ratings(self.problem.shape)[:, 0].sum())

    @property
    def running(self) -> int:
        """The pending trials that still hold a seat."""
        return sum(not own.has_ended for own in self._ledger.flight.pending)

    def estimate(self) -> Estimate:
        """With no warning of the unplaced, since the status and the report name them."""
        return estimate_of(self._ledger, self.certified)

    def close(self, which: Sequence[str], has_ended: bool) -> int:
        """End or cancel a pair's pending trial, that of a number, or all. Returns how many."""
        flight = self._ledger.flight
        if len(which) == 2:
            (self.end if has_ended else self.cancel)(*which)
            return 1
        chosen = [own for own in flight.pending if not which or [str(own.number)] == which]
        if which and not chosen:
            raise ValueError(
                "give a player and an arm, the number of a pending trial, or nothing for them all"
            )
        (flight.end if has_ended else flight.cancel)(chosen)
        return len(chosen)

    def write_report(self, path: Path, guess: Estimate, summary: Iterable[str]) -> None:
        write_workbook(path, Report(self._ledger, guess, self.certified).worksheets(summary))

    def mark_sheets(self) -> None:
        letters = (secrets.choice(string.ascii_lowercase) for _ in range(_MARK_LETTERS))
        self._ledger.study = self._ledger.study or STUDY_PREFIX + "".join(letters)

    def typed_in(self, path: Path, options: ReadOptions) -> Typed:
        """What an earlier sheet at this path holds that the study lacks."""
        roster, study = self._roster, self._ledger.study
        planned = {own.number: own for own in self._ledger.flight.pending}
        typed, options = Typed({}, path.exists()), dataclasses.replace(options, allow_missing=True)
        with suppress(ValueError, OSError), warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            (table,) = tables_in(path, options, SHEET_COLUMNS, study)
            if studies_in(table) - {study}:
                return typed
            rated = [column for name in REWARD_NAMES for column in table.lookup(name)]
            for row, column in itertools.product(table.cells[1:], rated):
                if row[column] != "" and not is_number(row[column]):
                    row[column] = "?"  # so that the other cells are still read
            log = read_log(table, roster, options, False, SHEET, None)
            records, rows, numbers = log.records, log.rows, log.numbers
            given = np.nan_to_num(records.values, nan=np.inf)  # a blank matches no told reward
            rows["rewards"][:, : given.shape[1]] = given
            is_kept = self._ledger.record.compare(numbers, rows)[2]
            for n, (number, row) in enumerate(zip(numbers.tolist(), rows, strict=True)):
                cells = [table.cells[records.rows[n]][column] for column in records.columns[2:]]
                rewards = list(map(_as_typed, records.values[n].tolist()))
                if number in planned and number not in typed.pending:
                    given_and_kept = zip(rewards, planned[number].ratings, strict=False)
                    is_new = any(x not in (None, kept) for x, kept in given_and_kept)
                    if is_new or planned[number].pair != tuple(row["pair"]):
                        typed.pending[int(number)] = [*roster.names([row["pair"]])[0], *rewards]
                    is_kept[n] = cells.count("") == rewards.count(None)  # or one says "absent"
                is_kept[n] |= cells.count("") == len(cells) and number > 0
            used = len(records.columns) + len(our_columns(table))
            is_bare = table.row_numbers[0] == 1 and table.width == used and _is_one_table(path)
            typed.has_more = bool(warned or not is_kept.all() or not is_bare)
        return typed

    def write_sheet(self, path: Path, filled: dict[int, list[object]]) -> None:
        """A row for each pending trial. Those in `filled` have these names and rewards."""
        rewards = REWARD_NAMES[: 1 + self.problem.two_sided]
        pending, rows = self._ledger.flight.pending, []
        states = ["state"] * any(own.has_ended for own in pending)
        for own, pair in zip(pending, self.pending, strict=True):
            cells = filled.get(own.number, [*pair, *map(_as_typed, own.ratings[: len(rewards)])])
            state = ["ended" if own.has_ended else "to run"][: len(states)]
            rows.append((own.number, *cells, self._ledger.study, *state))
        limits = dict.fromkeys(rewards, reward_range(self.problem))
        write_table(path, [(*SHEET_COLUMNS, *rewards, "study", *states), *rows], limits)

    def take_file(
        self, path: Path, options: ReadOptions, past: bool, id_column: Column | None, **how: Any
    ) -> Intake:
        """Record the filled rows of each of the file's tables. `how` is as for `Intake`."""
        ledger, are_rounds = self._ledger, not past and id_column is None
        intake = Intake(ledger, only_new=not (are_rounds or how["as_new"]), **how)
        tables = tables_in(path, self._read(options), SHEET_COLUMNS[not are_rounds :], ledger.study)
        if tables[1:] and past and id_column is None:  # one may be derived from another
            raise TableError(f"{tables[0].source} and {tables[1].source} have trials; give --sheet")
        for table in tables:
            if are_rounds and not table.lookup("trial"):
                raise TableError(
                    f"{table.source} has no column 'trial', so it is no round's sheet; to record "
                    "trials that the study did not ask for, add --past"
                )
            if past and ledger.study in studies_in(table):
                raise TableError(f"{table.source} is this study's sheet, so tell it without --past")
            if past and studies_in(table):
                message = f"{table.source} is a sheet of another study"
                warnings.warn(message, StudyWarning, stacklevel=2)
            source = PAST if past else SHEET if are_rounds else LOG
            intake.take_log(read_log(table, self._roster, options, True, source, id_column))
        options.check_obeyed()
        return intake

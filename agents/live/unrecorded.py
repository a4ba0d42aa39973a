"""What people typed into a file that is about to be replaced, so that none of it is lost."""

import contextlib
import dataclasses
import itertools
import re
import shutil
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from matching_gym import storage
from matching_gym.files.options import ReadOptions
from matching_gym.files.values import is_number, name_key
from matching_gym.files.writing import Rows

from .ledger import Ledger
from .logs import SHEET_COLUMNS, read_log, read_table, studies_in, tables_in
from .record import SHEET
from .saving import FORMAT_VERSION
from .validating import REWARD_NAMES


@dataclasses.dataclass
class Typed:
    pending: dict[int, list[Any]]  # by trial: the names and rewards, with None for a blank
    has_more: bool  # anything else that the study has not recorded, or that could not be read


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


def typed_in(path: Path, options: ReadOptions, ledger: Ledger) -> Typed:
    roster, planned, study = ledger.roster, ledger.flight.planned, ledger.study
    typed, options = Typed({}, path.exists()), dataclasses.replace(options, allow_missing=True)
    with contextlib.suppress(ValueError, OSError), warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        (table,) = tables_in(path, options, SHEET_COLUMNS, study)
        if studies_in(table) - {study}:
            return typed
        for row, column in itertools.product(
            table.cells[1:], sum(map(table.lookup, REWARD_NAMES), [])
        ):
            if row[column] != "" and not is_number(row[column]):
                row[column] = "?"  # so that the other cells are still read
        log = read_log(table, roster, options, False, SHEET, None)
        records, rows, numbers = log.records, log.rows, log.numbers
        rows["rewards"][:, : records.values.shape[1]] = np.nan_to_num(records.values, nan=np.inf)
        is_kept = ledger.record.compare(numbers, rows)[2]
        for n, (number, row) in enumerate(zip(numbers.tolist(), rows, strict=True)):
            cells = [table.cells[records.rows[n]][column] for column in records.columns[2:]]
            rewards = [
                None if np.isnan(x) else int(x) if x % 1 == 0 else x
                for x in records.values[n].tolist()
            ]
            if number in planned and number not in typed.pending:
                if any(x is not None for x in rewards) or planned[number] != tuple(row["pair"]):
                    typed.pending[int(number)] = [*roster.names([row["pair"]])[0], *rewards]
                is_kept[n] = cells.count("") == rewards.count(None)  # or one says "absent"
            is_kept[n] |= cells.count("") == len(cells) and number > 0
        used = len(records.columns) + len(table.lookup("trial") + table.lookup("study"))
        is_bare = table.row_numbers[0] == 1 and table.width == used and _is_one_table(path)
        typed.has_more = bool(warned or not is_kept.all() or not is_bare)
    return typed


def holds_more_than(path: Path, rows: Rows, any_rows: bool) -> bool:
    """Whether the file has another header or, unless `any_rows`, another row."""

    def key(row: Any) -> str:
        return "\t".join(name_key(cell).lstrip("'") for cell in row).rstrip()

    with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
        if not path.exists():
            return False
        old = read_table(path, ReadOptions(values="lists")).cells[: 1 if any_rows else None]
        return not (set(map(key, old)) <= set(map(key, rows)) and _is_one_table(path))
    return True


def holds_trials(path: Path) -> bool:
    """Whether the file is anything but a study that was told nothing."""
    with contextlib.suppress(ValueError, KeyError, TypeError):
        document = path.exists() and storage.read_json(path, "experiment", FORMAT_VERSION)
        return bool(document and (any(document["counts"]) or document.get("clock")))
    return True

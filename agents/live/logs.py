"""Reads logs of trials, and remembers them, so that none is counted twice in silence."""

import base64
import dataclasses
import hashlib
import os
import warnings
from collections import Counter
from typing import Any

import numpy as np

from matching_gym.core.state import Bools, Ints
from matching_gym.files.cells import MAX_CELLS, read_sheet
from matching_gym.files.direction import suggests_ranks
from matching_gym.files.frames import is_frame
from matching_gym.files.long import Records, read_records
from matching_gym.files.market_tables import check_named_columns
from matching_gym.files.options import ReadOptions, Source
from matching_gym.files.sheet import Sheet
from matching_gym.files.values import Cell, is_missing

from .record import Trials, new_trials
from .roster import Roster

MAX_LOG_ROWS = 5_000_000


def read_table(table: Source, options: ReadOptions) -> Sheet:
    return read_sheet(table, options, limits=(MAX_LOG_ROWS, MAX_CELLS))


def _is_incomplete(cells: list[Cell]) -> bool:
    return "" in cells[:2] or any(map(is_missing, cells[2:]))


def read_log(
    sheet: Sheet, roster: Roster, options: ReadOptions, skip: bool, source: int
) -> tuple[Records, Trials]:
    """The records, and the same as trials that have no numbers yet."""
    if set(options.each("values")) - {None, "means"}:
        raise ValueError("values can only be means here, since trials give rewards and not ranks")
    skipped, learning = _is_incomplete if skip else None, [0, 1][: 1 + roster.problem.two_sided]
    sides = roster.players, roster.arms
    check_named_columns([sheet], options)
    log = read_records(sheet, learning, options, skipped, "incomplete", roster.players.names)
    for field, ranked in enumerate(log.ranked if options.values is None else [], 2):
        if ranked or (ranked is None and suggests_ranks(log.heading(field))):
            raise ValueError(
                f"{sheet.where(0, log.columns[field])}: the header says ranks, and a log needs "
                "rewards; if higher is better, say so with values='means' or --values means"
            )
    ours = [n for header in ("trial", "study") for n in sheet.lookup(header)]
    used = sheet.with_rest(log.used, [*log.columns, *ours])
    options.notes.append(f"{sheet.source}: rewards, where higher is better, with {used}")
    pairs = np.empty((len(log.players), 2), np.int64)
    for field, (side, names) in enumerate(zip(sides, (log.players, log.arms), strict=True)):
        positions = {}
        for name in dict.fromkeys(names):
            try:
                positions[name] = side.position(name)
            except ValueError as error:
                raise ValueError(f"{log.where(names.index(name), field)}: {error}") from None
        pairs[:, field] = [positions[name] for name in names]
    return log, new_trials(pairs, log.values, source)


def row_hashes(trials: Trials) -> Ints:
    # Rounded, since another export of the same trials may differ in the last digits.
    rewards = trials["rewards"][:, : 2 - np.isnan(trials["rewards"][:, 1]).any()]
    rows = np.column_stack([trials["pair"], rewards.astype(np.float32) + 0.0]).astype("<f8")
    digests = b"".join(hashlib.blake2b(row.tobytes(), digest_size=8).digest() for row in rows)
    return np.frombuffer(digests, "<i8")


@dataclasses.dataclass(frozen=True, eq=False)
class Log:
    """A log's file name, and a hash of each of its rows."""

    name: str
    rows: Ints

    @classmethod
    def of(cls, table: Source, trials: Trials) -> "Log":
        return cls(
            "a DataFrame" if is_frame(table) else os.path.basename(table), row_hashes(trials)
        )

    def within(self, later: "Log", fresh: Bools) -> Bools | None:
        """A later log's `fresh` rows that repeat this log; None unless all of it is there."""
        size, places = len(self.rows), np.flatnonzero(fresh)
        found, own = np.zeros_like(fresh), np.sort(self.rows)
        for part in places[:size], places[-size:]:
            if np.array_equal(np.sort(later.rows[part]), own):
                found[part] = True
                return found
        # Scattered rows may agree by chance, unless the file is the same or no two are alike.
        if self.name != later.name and (size < 2 or not np.diff(own).all()):
            return None
        waiting = Counter(self.rows.tolist())
        for place, row in zip(places.tolist(), later.rows[places].tolist(), strict=True):
            found[place] = waiting[row] > 0
            waiting[row] -= 1
        return found if found.sum() == size else None


class ToldLogs:
    def __init__(self, saved: list[dict[str, str]]) -> None:
        self._logs = [
            Log(log["name"], np.frombuffer(base64.b64decode(log["rows"]), "<i8")) for log in saved
        ]

    def saved(self) -> list[dict[str, Any]]:
        return [
            {"name": n.name, "rows": base64.b64encode(n.rows.tobytes()).decode()}
            for n in self._logs
        ]

    def _repeats(self, log: Log) -> tuple[Bools, list[Log]]:
        fresh, repeated = np.ones(len(log.rows), np.bool_), []
        rows = set(log.rows.tolist())  # one row rules out nearly all, however many were told
        likely = (told for told in self._logs if told.rows[0] in rows)
        for told in sorted(likely, key=lambda told: told.name != log.name):
            if (found := told.within(log, fresh)) is not None:
                fresh &= ~found
                repeated.append(told)
        return fresh, repeated

    def rows_to_tell(self, log: Log, only_new: bool) -> Bools:
        fresh, repeated = self._repeats(log)
        if not repeated and len(log.rows):
            # An earlier, shorter export of a log that was told.
            longer = [
                t for t in self._logs if len(t.rows) > len(log.rows) and log.rows[0] in t.rows
            ]
            pairs = ((told, np.ones(len(told.rows), np.bool_)) for told in longer)
            repeated = [told for told, rows in pairs if log.within(told, rows) is not None]
            fresh &= not repeated
        if only_new and not repeated and any(told.name == log.name for told in self._logs):
            raise ValueError(
                f"{log.name} has not just grown: rows that were told are changed or gone, so its "
                "new rows cannot be told from its old ones. Mend a told trial with correct first, "
                "or give another log a name of its own"
            )
        if repeated and not only_new:
            warnings.warn(
                f"{np.sum(~fresh)} rows of {log.name} repeat {repeated[0].name}, which was already "
                "told. Trials that count twice void the certificate; use only_new=True",
                stacklevel=3,
            )
        return fresh | (not only_new)

    def add(self, log: Log) -> None:
        if len(log.rows):
            repeated = self._repeats(log)[1]
            self._logs = [told for told in self._logs if told not in repeated] + [log]

    def nearly_repeated(self, log: Log) -> str | None:
        """The name of a told log that this looks to be, with some rows edited."""
        if self._repeats(log)[1]:
            return None
        for told in self._logs:
            size = min(len(told.rows), len(log.rows))
            if size <= 2 * np.sum(told.rows[:size] == log.rows[:size]) < 2 * size:
                return told.name
        return None

    def note_correction(self, old: Trials, new: Trials) -> None:
        """So that a log is known again whether or not its file is corrected too."""
        for before, after in zip(row_hashes(old), row_hashes(new), strict=True):
            for log in [log for log in self._logs if before in log.rows][-1:]:
                rows = log.rows.copy()
                rows[(rows == before).argmax()] = after
                self._logs.append(Log(log.name, rows))

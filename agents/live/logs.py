"""Reads logs of trials, and remembers them, so that none is counted twice in silence."""

import base64
import dataclasses
import hashlib
import os
import warnings
from collections import Counter
from typing import Any

import numpy as np

from matching_gym.core.state import Bools, Floats, Ints
from matching_gym.files.cells import read_sheet
from matching_gym.files.frames import is_frame
from matching_gym.files.options import ReadOptions, Source
from matching_gym.files.records import Records, is_incomplete, read_records

from .names import Side

MAX_LOG_ROWS = 5_000_000


def read_log(
    table: Source, sides: tuple[Side, Side], two_sided: bool, options: ReadOptions, skip: bool
) -> tuple[Records, Ints]:
    """The records, and each one's (player, arm) as positions."""
    sheet = read_sheet(table, options, max_rows=MAX_LOG_ROWS)
    skipped = is_incomplete if skip else None
    log = read_records(sheet, [0, 1][: 1 + two_sided], options, skipped, "incomplete")
    if any(log.ranked):
        place = sheet.where(0, log.columns[2 + log.ranked.index(True)])
        raise ValueError(f"{place}: the header says ranks, and a log needs rewards")
    pairs = np.empty((len(log.players), 2), np.int64)
    for field, (side, names) in enumerate(zip(sides, (log.players, log.arms), strict=True)):
        positions = {}
        for name in dict.fromkeys(names):
            try:
                positions[name] = side.position(name)
            except ValueError as error:
                raise ValueError(f"{log.where(names.index(name), field)}: {error}") from None
        pairs[:, field] = [positions[name] for name in names]
    return log, pairs


@dataclasses.dataclass(frozen=True, eq=False)
class Log:
    """A log's file name, and a hash of each of its rows."""

    name: str
    rows: Ints

    @classmethod
    def of(cls, table: Source, pairs: Ints, rewards: Floats) -> "Log":
        # Rounded, since another export of the same trials may differ in the last digits.
        rows = np.column_stack([pairs, rewards.astype(np.float32) + 0.0]).astype("<f8")
        digests = b"".join(hashlib.blake2b(row.tobytes(), digest_size=8).digest() for row in rows)
        name = "a DataFrame" if is_frame(table) else os.path.basename(table)
        return cls(name, np.frombuffer(digests, "<i8"))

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
        for told in sorted(self._logs, key=lambda told: told.name != log.name):
            if (found := told.within(log, fresh)) is not None:
                fresh &= ~found
                repeated.append(told)
        return fresh, repeated

    def rows_to_tell(self, log: Log, only_new: bool) -> Bools:
        fresh, repeated = self._repeats(log)
        if not repeated and len(log.rows):
            # An earlier, shorter export of a log that was told.
            everything = [np.ones(len(told.rows), np.bool_) for told in self._logs]
            pairs = zip(self._logs, everything, strict=True)
            repeated = [told for told, rows in pairs if log.within(told, rows) is not None]
            fresh &= not repeated
        if only_new and not repeated and any(told.name == log.name for told in self._logs):
            raise ValueError(
                f"{log.name} has not just grown: rows that were told are changed or gone, so its "
                "new rows cannot be told from its old ones"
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

"""Finds told logs in one that has grown. A study keeps a hash of each row of its logs."""

import base64
import dataclasses
from collections import Counter
from typing import Any

import numpy as np

from matching_gym.core.state import Bools, Ints

Corrections = list[tuple[int, int]]  # a row's hash before, and now
FRAME = "a DataFrame"  # in place of a file's name
_MOST_ALIKE = 1.25


@dataclasses.dataclass(frozen=True, eq=False)
class ToldLog:
    name: str
    rows: Ints
    remarks: int | None  # as in `Log`, unless an earlier release took it
    has_ids: bool

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "ToldLog":
        rows = np.frombuffer(base64.b64decode(saved["rows"]), "<i8")
        return cls(saved["name"], rows, saved.get("remarks"), saved.get("has_ids", False))

    def saved(self) -> dict[str, Any]:
        return vars(self) | {"rows": base64.b64encode(self.rows.tobytes()).decode()}

    def within(self, later: "ToldLog", free: Bools, corrections: Corrections) -> Bools | None:
        """A later log's `free` rows that are all of this log, as it was told or as corrected."""
        size, places, told = len(self.rows), np.flatnonzero(free), Counter(self.rows.tolist())
        corrected = told.copy()
        for before, now in corrections:
            if corrected[before]:
                corrected.update({before: -1, now: 1})
        # Scattered rows of another file may agree by chance, if it has many more that are alike.
        alike = np.isin(later.rows[places], list(told | corrected)).sum()
        may_scatter = self.name == later.name or size > 1 and alike <= _MOST_ALIKE * size + 1
        for part in (places[:size], places[-size:], places)[: 2 + may_scatter]:
            for waiting in told.copy(), corrected.copy():
                found = np.zeros_like(free)
                for place, row in zip(part.tolist(), later.rows[part].tolist(), strict=True):
                    found[place] = waiting[row] > 0
                    waiting[row] -= 1
                if found.sum() == size:
                    return found
        return None

    def parts(self, logs: list["ToldLog"], corrections: Corrections) -> dict["ToldLog", Bools]:
        """The told logs that this one holds, or else one that holds it, each with its rows here."""
        free, found = np.ones(len(self.rows), np.bool_), {}
        rows = {*self.rows.tolist(), *dict(corrections)}  # one row rules out nearly every log
        likely = [told for told in logs if told.rows[0] in rows]
        for told in sorted(likely, key=lambda told: (told.name != self.name, -len(told.rows))):
            if (places := told.within(self, free, corrections)) is not None:
                free, found[told] = free & ~places, places
        # One DataFrame is no sign that another is the same log, and a long one holds any few rows.
        own = dataclasses.replace(self, name="") if self.name == FRAME else self
        for told in () if found else (log for log in logs if len(log.rows) > len(self.rows)):
            every = np.ones(len(told.rows), np.bool_)
            if own.rows[0] in told.rows and own.within(told, every, corrections) is not None:
                return {told: free}
        return found

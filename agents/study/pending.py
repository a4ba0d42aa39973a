"""The trials that were asked for and are not yet told, and the numbering of all trials.

They have no rewards. Once told, a trial leaves here for the record.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .record import NEVER_FRESH, PAST, Trials

Pair = tuple[int, int]
NONE_IN_FLIGHT: dict[str, Any] = {"issued": 0, "pending": [], "cancelled": []}


class InFlight:
    """By pair: each trial's number, and the study's clock when it was asked for."""

    def __init__(self, saved: dict[str, Any], arms: int) -> None:
        self.issued = int(saved["issued"])
        self.pending, self._cancelled = (
            {divmod(int(pair), arms): (int(n), int(clock)) for pair, n, clock in saved[name]}
            for name in ("pending", "cancelled")
        )

    def saved(self, arms: int) -> dict[str, Any]:
        return {"issued": self.issued} | {
            name: [[i * arms + k, *about] for (i, k), about in trials.items()]
            for name, trials in (("pending", self.pending), ("cancelled", self._cancelled))
        }

    @property
    def planned(self) -> dict[int, Pair]:
        """The pending pairs, by number."""
        return {number: pair for pair, (number, _) in self.pending.items()}

    def send(self, pairs: Iterable[Pair], clock: int) -> None:
        for pair in pairs:
            self.issued += 1
            self.pending[pair] = self.issued, clock
            self._cancelled.pop(pair, None)

    def cancel(self, pair: Pair) -> None:
        self._cancelled[pair] = self.pending.pop(pair)  # its result may turn up after all

    def land(self, trials: Trials, clock: int) -> None:
        """Fill in when each was asked for, and the number of each that has none.

        One with no number is its pair's pending or cancelled trial, if there is one.
        """
        is_past = trials["source"] == PAST
        trials["asked_at"] = np.where(is_past | (trials["number"] > 0), NEVER_FRESH, clock)
        for waiting in filter(None, (self.pending, self._cancelled)):
            pairs = {number: pair for pair, (number, _) in waiting.items()}
            for row in np.argsort(trials["number"] == 0, kind="stable"):  # a number goes first
                trial = trials[row]
                own = None if is_past[row] else tuple(trial["pair"].tolist())
                if (pair := pairs.get(trial["number"]) if trial["number"] else own) in waiting:
                    trial["number"], trial["asked_at"] = waiting.pop(pair)
        is_new = trials["number"] == 0
        trials["number"][is_new] = self.issued + 1 + np.arange(is_new.sum())
        self.issued += int(is_new.sum())

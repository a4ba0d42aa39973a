"""The trials that were asked for in a batch and are not yet told."""

from typing import Any

import numpy as np

from matching_gym.core.state import Bools, Floats, Ints


class InFlight:
    """By pair: each trial's number, and how many candidates had been adopted when it was asked."""

    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        saved = saved or {"issued": 0, "pending": [], "cancelled": []}
        self.issued = int(saved["issued"])
        self.pending = {int(pair): (int(number), int(r)) for pair, number, r in saved["pending"]}
        self._cancelled = {int(pair): int(r) for pair, r in saved["cancelled"]}

    def saved(self) -> dict[str, Any]:
        pending = [[pair, *about] for pair, about in self.pending.items()]
        return {
            "issued": self.issued,
            "pending": pending,
            "cancelled": list(self._cancelled.items()),
        }

    def send(self, pairs: list[int], adoptions: int) -> None:
        for pair in pairs:
            self.issued += 1
            self.pending[pair] = self.issued, adoptions
            self._cancelled.pop(pair, None)

    def cancel(self, pair: int) -> None:
        self._cancelled[pair] = self.pending.pop(pair)[1]  # its result may turn up after all

    def closed(self, numbers: Floats) -> Bools:
        """Which of these number a trial that was asked for, and is no longer pending."""
        pending = [number for number, _ in self.pending.values()]
        return (numbers >= 1) & (numbers <= self.issued) & ~np.isin(numbers, pending)

    def land(self, pairs: Ints, adoptions: int) -> Bools:
        """Which of these results are fresh: all but those asked for before the last adoption."""
        fresh = np.ones(len(pairs), np.bool_)
        for row, pair in enumerate(pairs.tolist() if self.pending or self._cancelled else ()):
            if pair in self.pending:
                fresh[row] = self.pending.pop(pair)[1] == adoptions
            elif pair in self._cancelled:
                fresh[row] = self._cancelled.pop(pair) == adoptions
        return fresh

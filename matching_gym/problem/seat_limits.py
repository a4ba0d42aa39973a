"""Who may be matched with whom, and how many an arm takes."""

import dataclasses
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.state import Bools, Ints

MAX_CAPACITY = 10**9


def check_capacity(what: str, value: Any) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and 0 <= value <= MAX_CAPACITY and float(value).is_integer()):
        shown = f"{value:g}" if is_number else repr(value)
        raise ValueError(
            f"{what} is {shown}; a capacity must be a whole number from 0 to {MAX_CAPACITY:,}"
        )
    return int(value)


def check_capacities(capacities: Any, arms: int, names: Sequence[object] | None = None) -> Ints:
    """One number for all arms, or one for each."""
    if capacities is None:
        return np.ones(arms, np.int64)
    values = [capacities] * arms if np.ndim(capacities) == 0 else list(capacities)
    if len(values) != arms:
        raise ValueError(f"capacities has {len(values)} entries for {arms} arms")
    pairs = zip(names or range(arms), values, strict=True)
    return np.array(
        [check_capacity(f"the capacity of arm {name!r}", value) for name, value in pairs]
    )


def check_acceptable(acceptable: object, shape: tuple[int, int]) -> Bools:
    if acceptable is None:
        return np.broadcast_to(np.True_, shape)
    try:
        table = np.array(acceptable)
    except ValueError:
        table = np.empty(0)
    if table.shape != shape or not np.isin(table, (0, 1)).all():
        raise ValueError(f"acceptable must be a table of True and False, of shape {shape}")
    table = table.astype(np.bool_)
    table.flags.writeable = False
    return table


@dataclasses.dataclass(frozen=True)
class Seating:
    """Each arm's capacity, and the pairs that are acceptable at an arm with a seat."""

    capacities: Ints
    allowed: Bools

    @classmethod
    def of(
        cls, capacities: ArrayLike | None, acceptable: Bools | None, shape: tuple[int, int]
    ) -> "Seating":
        seats = (
            np.ones(shape[1], np.int64) if capacities is None else np.array(capacities, np.int64)
        )
        return cls(
            seats, np.broadcast_to(seats > 0, shape) & (True if acceptable is None else acceptable)
        )

    @property
    def most_seated(self) -> int:
        """No matching has more players."""
        seats = self.capacities[self.allowed.any(axis=0)].sum()
        return int(min(self.allowed.any(axis=1).sum(), seats))

    @property
    def compiled(self) -> tuple[int, Ints, Ints]:
        return 1, self.capacities.copy(), self.allowed.astype(np.int64).ravel()

    def check(self, matchings: Ints) -> None:
        """Of a row for each matching, whose arms are in range."""
        players, arms = self.allowed.shape
        seats = matchings + 1 + (arms + 1) * np.arange(len(matchings))[:, None]
        taken = np.bincount(seats.ravel(), minlength=len(matchings) * (arms + 1)).reshape(
            -1, arms + 1
        )
        if (over := taken[:, 1:] > self.capacities).any():
            k = int(over.any(axis=0).argmax())
            many = (
                "one arm to two players"
                if self.capacities[k] == 1
                else f"arm {k} more than {self.capacities[k]} players"
            )
            raise ValueError(f"a matching cannot give {many}")
        if (barred := (matchings >= 0) & ~self.allowed[np.arange(players), matchings]).any():
            row, i = np.argwhere(barred)[0]
            raise ValueError(
                f"a matching cannot hold the unacceptable pair ({i}, {matchings[row, i]})"
            )

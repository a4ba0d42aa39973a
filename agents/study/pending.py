"""The trials that were asked for and are not yet told, and the numbering of all trials.

They have at most one side's rating. Once it has all, a trial leaves here for the record.
"""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from matching_gym.core.state import Floats

from .record import NEVER_FRESH, PAST, Trials

Pair = tuple[int, int]
NONE_IN_FLIGHT: dict[str, Any] = {"issued": 0, "rounds": 0.0, "awaited": []}


@dataclasses.dataclass(eq=False)
class Awaited:
    """A trial is *pending* unless it is cancelled, and holds its seat until it has ended."""

    number: int
    pair: Pair
    asked_at: int  # by the study's clock
    share: float = 0.0  # of its round
    is_cancelled: bool = False  # its result may turn up after all
    has_ended: bool = False
    ratings: tuple[float | None, float | None] = (None, None)
    has_id: bool = False  # then only that id or its number finds it

    @property
    def is_void(self) -> bool:
        """Whether it was cancelled with no sign that it took place."""
        return self.is_cancelled and not self.has_ended and self.ratings == (None, None)


class InFlight:
    """`rounds` counts those that were asked for, and a part of one as a fraction."""

    def __init__(self, saved: dict[str, Any]) -> None:
        self.issued, self.rounds = int(saved["issued"]), float(saved["rounds"])
        self._by_pair: dict[Pair, list[Awaited]] = {}
        for own in saved["awaited"]:
            self._add(
                Awaited(**own | {key: tuple(own[key]) for key in {"pair", "ratings"} & {*own}})
            )

    def saved(self) -> dict[str, Any]:
        return {"issued": self.issued, "rounds": self.rounds, "awaited": [*map(vars, self)]}

    def __iter__(self) -> Iterator[Awaited]:
        return iter(sorted(itertools.chain(*self._by_pair.values()), key=lambda own: own.number))

    def _add(self, own: Awaited) -> None:
        self._by_pair.setdefault(own.pair, []).append(own)

    def _remove(self, own: Awaited) -> None:
        self._by_pair[own.pair].remove(own)
        if not self._by_pair[own.pair]:
            del self._by_pair[own.pair]

    def _next_number(self) -> int:
        self.issued += 1
        return self.issued

    @property
    def pending(self) -> list[Awaited]:
        return [own for own in self if not own.is_cancelled]

    @property
    def planned(self) -> dict[int, Pair]:
        """The pending pairs, by number."""
        return {own.number: own.pair for own in self.pending}

    def of_pair(self, pair: Pair) -> list[Awaited]:
        """Oldest first."""
        return sorted(self._by_pair.get(pair, ()), key=lambda own: own.number)

    def lone_ratings(self, shape: tuple[int, int]) -> Floats:
        """For each side, a table of their counts and one of their sums."""
        totals = np.zeros((2, 2, *shape))
        for own, side in itertools.product(self, (0, 1)):
            if (rating := own.ratings[side]) is not None:
                totals[side, :, *own.pair] += 1.0, rating
        return totals

    def end(self, trials: Iterable[Awaited]) -> None:
        for own in trials:
            own.has_ended = True

    def cancel(self, trials: Iterable[Awaited]) -> None:
        for own in trials:
            own.is_cancelled = True
            self.rounds -= own.share * own.is_void

    def send(self, pairs: Iterable[Pair], clock: int, share: float) -> None:
        for pair in pairs:
            for own in [own for own in self.of_pair(pair) if own.is_void]:
                self._remove(own)
            self._add(Awaited(self._next_number(), pair, clock, share))
            self.rounds += share

    def _finder(self, trials: Trials) -> Iterator[tuple[Trials, Awaited | None]]:
        """Each with its awaited trial. With no number, that is its pair's oldest that lacks these
        ratings. The choice never depends on their values, or it could bias the fresh evidence.
        """
        numbered = {own.number: own for own in self if own.number} if trials["number"].any() else {}
        for row in np.argsort(trials["number"] == 0, kind="stable"):  # a number goes first
            trial = trials[row]
            if trial["number"] or trial["source"] == PAST:
                yield trial, numbered.get(trial["number"])
                continue
            sides = np.flatnonzero(~np.isnan(trial["rewards"]))
            yield (
                trial,
                min(
                    (own for own in self.of_pair(tuple(trial["pair"].tolist())) if not own.has_id),
                    key=lambda own: (
                        own.is_cancelled,
                        any(own.ratings[n] is not None for n in sides),
                    ),
                    default=None,
                ),
            )

    def land(self, trials: Trials, clock: int) -> None:
        """Fill in when each was asked for, and the number of each that has none."""
        is_old = (trials["source"] == PAST) | (trials["number"] > 0)
        trials["asked_at"] = np.where(is_old, NEVER_FRESH, clock)
        for trial, own in self._finder(trials) if self._by_pair else ():
            if own:
                trial["number"], trial["asked_at"] = own.number, own.asked_at
                self._remove(own)
        is_new = trials["number"] == 0
        trials["number"][is_new] = self.issued + 1 + np.arange(is_new.sum())
        self.issued += int(is_new.sum())

    def rate(self, half: Trials, has_id: bool) -> Awaited:
        """Keep one side's rating of one trial, and fill in its number and any earlier rating."""
        ((trial, own),) = self._finder(half)
        pair = tuple(trial["pair"].tolist())
        if own:
            self._remove(own)
        own = own or Awaited(int(trial["number"]), pair, NEVER_FRESH, is_cancelled=True)
        earlier = own.ratings if own.pair == pair else (None, None)  # or it had another partner
        given = zip(trial["rewards"].tolist(), earlier, strict=True)
        first, second = (kept if np.isnan(new) else new for new, kept in given)
        own.number, own.pair, own.ratings = own.number or self._next_number(), pair, (first, second)
        own.has_id |= has_id
        self._add(own)
        trial["number"], trial["rewards"] = own.number, np.array(own.ratings, float)
        return own

"""The trials that were asked for and are not yet told, and the numbering of all trials.

They have at most one side's rating. Once it has all, a trial leaves here for the record.
"""

import dataclasses
import itertools
import operator
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from matching_gym.core.state import Floats

from .record import BY_HAND, NEVER_FRESH, PAST, Trials, new_trials

Pair = tuple[int, int]
NONE_IN_FLIGHT: dict[str, Any] = {"issued": 0, "rounds": 0.0, "owed": 0.0, "awaited": []}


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

    def as_trial(self) -> Trials:
        trial = new_trials(np.array([self.pair]), np.array([self.ratings], float), BY_HAND)
        trial["number"] = self.number
        return trial

    @property
    def is_rated(self) -> bool:
        return self.ratings != (None, None)

    @property
    def is_void(self) -> bool:
        """Whether it was cancelled with no sign that it took place."""
        return self.is_cancelled and not (self.has_ended or self.is_rated)


class InFlight:
    """`rounds` counts those that were asked for, and a part of one as a fraction.

    `owed` is the part for a single `ask`, which counts once something is told.
    """

    def __init__(self, saved: dict[str, Any]) -> None:
        self.issued, self.rounds = int(saved["issued"]), float(saved["rounds"])
        self.owed = float(saved["owed"])
        self._by_pair: dict[Pair, list[Awaited]] = {}
        for own in saved["awaited"]:
            self._add(
                Awaited(**own | {key: tuple(own[key]) for key in {"pair", "ratings"} & {*own}})
            )

    def saved(self) -> dict[str, Any]:
        counts = {"issued": self.issued, "rounds": self.rounds, "owed": self.owed}
        return counts | {"awaited": [*map(vars, self)]}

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

    @property
    def rated(self) -> dict[int, Awaited]:
        """Those with one side's rating, by number."""
        return {own.number: own for own in self if own.is_rated}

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

    def oldest_for(self, trial: Trials) -> Awaited | None:
        """For a trial with no number. Its ratings' values have no say, or that could bias them."""
        found = [own for own in self.of_pair(tuple(trial["pair"].tolist())) if not own.has_id]
        if len(sides := np.flatnonzero(~np.isnan(trial["rewards"]))) == 1:
            found = [own for own in found if own.ratings[sides[0]] is None]
        else:
            found = [own for own in found if not (own.is_cancelled and own.is_rated)]
            found.sort(key=lambda own: own.is_rated)
        return min(found, key=lambda own: own.is_cancelled, default=None)

    def _finder(self, trials: Trials) -> Iterator[tuple[Trials, Awaited | None]]:
        numbered = {own.number: own for own in self if own.number} if trials["number"].any() else {}
        for row in np.argsort(trials["number"] == 0, kind="stable"):  # a number goes first
            is_by_number = (trial := trials[row])["number"] or trial["source"] == PAST
            yield trial, numbered.get(trial["number"]) if is_by_number else self.oldest_for(trial)

    def land(self, trials: Trials, clock: int) -> list[str]:
        """Fill in when each was asked for, and the number of each that has none.

        Returns any doubts about lone ratings.
        """
        is_old, doubts = (trials["source"] == PAST) | (trials["number"] > 0), []
        trials["asked_at"] = np.where(is_old, NEVER_FRESH, clock)
        self.rounds, self.owed = self.rounds + self.owed, 0.0
        for trial, own in self._finder(trials) if self._by_pair else ():
            given = trial["rewards"].tolist()
            is_by_pair = not trial["number"] and trial["source"] != PAST
            if own:
                trial["number"], trial["asked_at"] = own.number, own.asked_at
                self._remove(own)
                if own.is_rated and not any(map(operator.eq, own.ratings, given)):
                    doubts.append(f"trial {own.number} had another lone rating, which is replaced")
            for other in self.of_pair(tuple(trial["pair"].tolist())) if is_by_pair else ():
                if any(map(operator.eq, other.ratings, given)):
                    doubts.append(
                        f"trial {other.number} of that pair has the same lone rating. If it was "
                        f"told again here, discard {other.number}, or it may count twice"
                    )
        is_new = trials["number"] == 0
        trials["number"][is_new] = self.issued + 1 + np.arange(is_new.sum())
        self.issued += int(is_new.sum())
        return doubts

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

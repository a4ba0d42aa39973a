"""Who is in a study, and with which seats, as people join and leave."""

import dataclasses
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from matching_gym import Problem
from matching_gym.checks import listing
from matching_gym.core.state import Bools, Floats, Ints
from matching_gym.envs.episodes import Observation
from matching_gym.errors import StudyWarning
from matching_gym.files.constraints import is_table, read_acceptable, read_capacities
from matching_gym.files.market_tables import given_table, read_arm_ranks
from matching_gym.files.options import ReadOptions, Source
from matching_gym.markets.account import account
from matching_gym.problem import settings_in
from matching_gym.problem.seat_limits import check_acceptable, check_capacity

from .participants import Name, Names, Side

Table: TypeAlias = ArrayLike | Source | None  # as a user gives it
_Labels = list[list[Any] | None]  # each side's names, if it has any
Change = dict[str, Any]  # in its JSON form
DISPUTE: Change = {"dispute": True}  # only gives up a candidate that the trials contradict


def enlarged(table: NDArray[Any], shape: tuple[int, ...], filling: float) -> NDArray[Any]:
    """The table with more rows and columns."""
    margins = [(0, size - own) for size, own in zip(shape, np.shape(table), strict=True)]
    return np.pad(table, margins, constant_values=filling)


def _read_ranks(
    arm_ranks: Table,
    acceptable: Bools,
    names: _Labels,
    reading: ReadOptions,
    has_seats: bool = True,
) -> Floats:
    """NaN where an arm's ranked list leaves a player out."""
    shape = acceptable.shape
    if arm_ranks is None and shape[0] == 1:
        return np.zeros(shape)
    if is_table(arm_ranks):
        model = given_table(np.zeros(shape), names, "the experiment")
        gaps = reading.allow_missing or not acceptable.all()
        own = dataclasses.replace(reading, allow_missing=gaps)
        reading.ranks_read.append(read_arm_ranks(arm_ranks, model, own, has_seats))
        return reading.ranks_read[-1]
    try:
        ranks = np.asarray(arm_ranks, np.float64)
    except (TypeError, ValueError):
        ranks = np.empty(0)
    fits = ranks.shape in (shape, (acceptable.size,))
    if not (fits and np.isfinite(ranks.reshape(shape)[acceptable]).all()):
        raise ValueError(f"a one-sided experiment needs arm_ranks: finite numbers, {shape}")
    return ranks.reshape(shape)


def _refuse_ranks(problem: Problem, arm_ranks: Table) -> None:
    if problem.two_sided and arm_ranks is not None:
        raise ValueError("arm_ranks is for one-sided experiments; two-sided ones learn them")


@dataclasses.dataclass(frozen=True, eq=False)
class Roster:
    """Everyone who was ever in the study. Whoever left keeps a position, with no allowed pair."""

    players: Side
    arms: Side
    problem: Problem
    acceptable: Bools  # as if nobody had left
    ranks: Floats | None  # one-sided; NaN for a pair that was not allowed when they were given
    covered: Bools  # the pairs that were ever allowed, over which delta is shared
    first_sigma: float | None = None  # once anything has changed

    @classmethod
    def of(
        cls,
        sides: tuple[Side, Side],
        problem: Problem,
        arm_ranks: Table,
        seats: Table | Mapping[Name, int],
        acceptable: Table,
        reading: ReadOptions,
    ) -> Self:
        names, ranks = [side.given_names for side in sides], None
        mask = read_acceptable(acceptable, names, problem.shape, reading)
        _refuse_ranks(problem, arm_ranks)
        if not problem.two_sided:
            ranks = _read_ranks(arm_ranks, mask, names, reading, seats is not None)
            mask = mask & ~np.isnan(ranks)
        seats = read_capacities(seats, sides[1].names, reading).tolist()
        problem = dataclasses.replace(problem, capacities=seats, acceptable=mask)
        ranks = None if ranks is None else np.where(problem.allowed, ranks, np.nan)
        return cls(*sides, problem, mask, ranks, problem.allowed)

    def settings(self) -> dict[str, Any]:
        """The arguments of an `Experiment` that starts with this roster."""
        problem, own = self.problem, ("family", "sigma", "bounds", "capacities")
        return settings_in(vars(problem)) | {
            **{name: getattr(problem, name) for name in own},
            "acceptable": None if problem.acceptable is None else problem.acceptable.tolist(),
            "players": self.players.saved,
            "arms": self.arms.saved,
            "arm_ranks": None if self.ranks is None else np.nan_to_num(self.ranks).ravel().tolist(),
        }

    @property
    def widest(self) -> Problem:
        """What delta is shared by, so that no change can hand a spent share out again.

        Who leaves may depend on the trials, so the union bound never shrinks. And sigma chooses
        the table of shares, so the first one stays.
        """
        problem = self.problem
        if self.first_sigma and self.first_sigma != problem.sigma:
            problem = dataclasses.replace(problem, sigma=self.first_sigma)
        if np.array_equal(self.covered, problem.allowed):
            return problem
        return dataclasses.replace(problem, capacities=None, acceptable=self.covered)

    def is_like(self, other: Self) -> bool:
        def people(roster: Self) -> list[object]:
            return [(side.names, side.absent) for side in (roster.players, roster.arms)]

        tables: Any = (self.acceptable, other.acceptable), (self.ranks, other.ranks)
        return (self.problem, people(self)) == (other.problem, people(other)) and all(
            a is None or np.array_equal(a, b, equal_nan=True) for a, b in tables
        )

    def pair(self, player: Name, arm: Name) -> tuple[int, int]:
        return self.players.position(player), self.arms.position(arm)

    def is_closed(self, pairs: Ints) -> Bools:
        """Whether each has someone who has left, or was allowed and no longer is."""
        is_present = self.players.present[pairs[:, 0]] & self.arms.present[pairs[:, 1]]
        return ~is_present | self.covered[*pairs.T] & ~self.problem.allowed[*pairs.T]

    def names(self, pairs: Iterable[Iterable[int]]) -> list[tuple[Name, Name]]:
        return [(self.players.names[i], self.arms.names[k]) for i, k in pairs]

    def named(self, arm_of: Iterable[int]) -> dict[Name, Name | None]:
        """A matching by name, without those who left."""
        return {
            self.players.names[i]: self.arms.names[k] if k >= 0 else None
            for i, k in enumerate(arm_of)
            if i not in self.players.absent
        }

    def unplaced(self, matching: Mapping[Name, Name | None]) -> str | None:
        """In words, who has no place although seats are free."""
        taken, seats = Counter(matching.values()), self.problem.seating.capacities
        arms = zip(self.arms.names, seats * self.arms.present, strict=True)
        if not (taken[None] and (free := [arm for arm, own in arms if taken[arm] < own])):
            return None
        players = listing(player for player, arm in matching.items() if arm is None)
        return (
            f"no place for {players}, beside free seats at {listing(free)}. Those pairs are "
            "unacceptable; to allow them, give acceptable= or --acceptable to change"
        )

    def account(self, reading: ReadOptions, observation: Observation) -> str:
        """Of those who are present. A side that learns is judged by its averages so far."""
        shape, sides = self.problem.shape, (self.players, self.arms)
        tried = observation["counts"].reshape(shape) > 0
        means = [observation[f"{side.what}_means"] for side in sides[: 1 + (self.ranks is None)]]
        tables = [np.where(tried, own.reshape(shape), np.nan) for own in means]
        tables += [] if self.ranks is None else [-self.ranks]
        rows, columns = (np.flatnonzero(side.present) for side in sides)
        liking = np.array(tables)[:, rows][:, :, columns]
        for written in reading.ranks_read[-1:]:  # before any pair was ruled out
            liking[1] = -written if written.shape == liking[1].shape else liking[1]
        return account(
            reading.notes,
            (self.players.at(rows), self.arms.at(columns)),
            liking,
            self.problem.allowed[np.ix_(rows, columns)],
            (False, self.ranks is not None),
            self.problem.seating.capacities[columns],
        )

    def after(self, change: Change) -> Self:
        players, arms = self.players, self.arms
        if "players" in change:
            players, arms = players.after(**change["players"]), arms.after(**change["arms"])
        shape = len(players.names), len(arms.names)
        acceptable, ranks = enlarged(self.acceptable, shape, True), self.ranks
        if "acceptable" in change:
            acceptable = check_acceptable(change["acceptable"], shape)
        problem = dataclasses.replace(
            self.problem,
            players=shape[0],
            arms=shape[1],
            sigma=change.get("sigma", self.problem.sigma),
            capacities=change.get("capacities", self.problem.capacities),
            acceptable=acceptable & np.outer(players.present, arms.present),
        )
        if ranks is not None:
            ranks = enlarged(ranks, shape, np.nan)
            if "arm_ranks" in change:
                ranks = np.where(problem.allowed, np.reshape(change["arm_ranks"], shape), np.nan)
            for i, k in np.argwhere(problem.allowed & np.isnan(ranks))[:1]:
                raise ValueError(
                    f"it is not known how {arms.names[k]!r} ranks {players.names[i]!r}; "
                    "give arm_ranks or --arm-ranks again, for everyone who is now in the study"
                )
        covered = enlarged(self.covered, shape, False) | problem.allowed
        first_sigma = self.first_sigma or self.problem.sigma
        return type(self)(players, arms, problem, acceptable, ranks, covered, first_sigma)

    def change_for(
        self,
        players: tuple[Names, Names],
        arms: tuple[Names, Names],
        seats: Mapping[Name, int],
        arm_ranks: Table,
        acceptable: Table,
        reading: ReadOptions,
    ) -> Change:
        """From `Experiment.change`'s arguments. Each side has those who join, and who leave."""
        _refuse_ranks(self.problem, arm_ranks)
        change: Change = {"players": self.players.turnover(*players)}
        change["arms"] = self.arms.turnover(*arms)
        sides = self.players.after(**change["players"]), self.arms.after(**change["arms"])
        shape = len(sides[0].names), len(sides[1].names)
        capacities = enlarged(self.problem.seating.capacities, shape[1:], 1)
        for arm, number in seats.items():
            number = check_capacity(f"the seats of {arm}", number)
            capacities[sides[1].place_of_member(arm)] = number
        mask = enlarged(self.acceptable, shape, True)
        if acceptable is not None:
            _fill(mask, sides, lambda _, who, size: read_acceptable(acceptable, who, size, reading))
        if arm_ranks is not None:
            ranks = np.zeros(shape)
            _fill(ranks, sides, lambda at, who, _: _read_ranks(arm_ranks, mask[at], who, reading))
            if acceptable is None and is_table(arm_ranks):
                _warn_of_ignored_ranks(~mask & ~np.isnan(ranks), sides)
            mask &= ~np.isnan(ranks)
            change["arm_ranks"] = np.nan_to_num(ranks).tolist()
        if acceptable is not None or arm_ranks is not None:
            change["acceptable"] = mask.tolist()
        return change | {"capacities": capacities.tolist()}


def _warn_of_ignored_ranks(ignored: Bools, sides: tuple[Side, Side]) -> None:
    players, arms = sides
    places = np.argwhere(ignored & np.outer(players.present, arms.present))
    if pairs := [f"{players.names[i]} with {arms.names[k]}" for i, k in places]:
        warnings.warn(
            f"the ranks include pairs that stay unacceptable: {listing(pairs, 3)}; "
            "to allow them, also give acceptable= or --acceptable",
            StudyWarning,
            stacklevel=4,
        )


def _fill(table: Bools | Floats, sides: tuple[Side, Side], read: Callable[..., ArrayLike]) -> None:
    """From a user's table, which has those who are present, and may still have those who left."""

    def fill(rows: Ints, columns: Ints) -> None:
        part, edges = np.ix_(rows, columns), zip(sides, (rows, columns), strict=True)
        names = [s.given_names if len(at) == len(s.names) else s.at(at) for s, at in edges]
        table[part] = read(part, names, (len(rows), len(columns)))

    try:
        fill(*(np.flatnonzero(side.present) for side in sides))
    except ValueError as error:
        try:
            fill(*(np.arange(len(side.names)) for side in sides))
        except ValueError:
            raise error from None

"""A programme: its rounds, its rules for the final places, and what was known before any trial.

None of this reaches the evidence, so no hint and no rule can make a certificate.
"""

import dataclasses
import functools
import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import scipy  # which loads its slow parts on first use

from matching_gym import checks
from matching_gym.checks import counted, listing
from matching_gym.core.state import Bools, Floats, Ints
from matching_gym.errors import StudyWarning
from matching_gym.files.options import ReadOptions
from matching_gym.markets.market import HINTS, hint_tables
from matching_gym.markets.stability import deferred_acceptance
from matching_gym.problem.seat_limits import Seating

from .model import Hints
from .roster import Roster, enlarged


def assignment(values: Floats, seating: Seating, least: Ints | int = 0) -> Ints | None:
    """Each player's arm or -1, with the most players seated and then the greatest total value.

    None if the arms cannot all have their `least` number.
    """
    (players, arms), (i, k) = values.shape, np.nonzero(seating.allowed)
    arm_of, pairs = np.full(players, -1), np.arange(len(i))
    if not len(i):
        return None if np.any(least) else arm_of
    # One more player outweighs all that making room can cost, which is one move for each arm.
    gains = arms + 1 + (values[i, k] - values[i, k].min()) / (np.ptp(values[i, k]) or 1.0)
    ends = np.array([np.append(i, players + k), np.tile(pairs, 2)], np.int32)  # for SciPy 1.13
    limits = (
        scipy.sparse.csr_array((np.ones(2 * len(i)), tuple(ends)), (players + arms, len(i))),
        np.append(np.zeros(players), np.broadcast_to(least, arms)),
        np.append(np.ones(players), seating.capacities),
    )
    if (shares := scipy.optimize.milp(-gains, constraints=limits).x) is None:
        return None
    arm_of[i[shares > 0.5]] = k[shares > 0.5]  # each corner of these limits is whole
    return arm_of


def sizes_of(arm_of: Ints, arms: int) -> Ints:
    return np.bincount(arm_of[arm_of >= 0], minlength=arms)


@dataclasses.dataclass(frozen=True, eq=False)
class Programme:
    """It knows people by position. The rules of someone who has left rest until they return."""

    roster: Roster
    planned_rounds: int | None = None
    repeats: bool = True
    fixed: Mapping[int, int] = dataclasses.field(default_factory=dict)  # each player's arm
    least: Mapping[int, int] = dataclasses.field(default_factory=dict)  # each arm's players
    given_hints: Mapping[int, Floats] = dataclasses.field(default_factory=dict)  # by side

    def amended(self, roster: Roster, given: Mapping[str, Any], reading: ReadOptions) -> Self:
        """For this roster, and with the arguments of `Experiment` or of its `change`."""
        rounds, repeats = given["planned_rounds"], given["repeats"]
        fixed, least = dict(self.fixed), dict(self.least)
        for player, arm in _mapping("fixed", given["fixed"], "player", "arm").items():
            fixed.pop(i := roster.players.place_of_member(player), None)
            fixed |= {} if arm is None else {i: roster.arms.place_of_member(arm)}
        for arm, number in _mapping("least", given["least"], "arm", "number").items():
            number = checks.whole(f"the least number of {arm}", number, 0, checks.MAX_PAIRS)
            least[roster.arms.place_of_member(arm)] = number
        if rounds is not None:  # only a plan that exists can be given up
            rounds = checks.whole("planned_rounds", rounds, int(not self.planned_rounds))
        later = type(self)(
            roster,
            self.planned_rounds if rounds is None else rounds or None,
            self.repeats if repeats is None else checks.flag("repeats", repeats),
            fixed,
            least,
            {**self.given_hints, **_read_hints(roster, given, reading)},
        )
        later._check_rules()
        for side, name in enumerate(HINTS):
            if given[name] is not None and side not in later.hints:
                message = f"{name} tell no two acceptable pairs apart, so they are not used"
                warnings.warn(message, StudyWarning, stacklevel=3)
        for side in (side for side in self.given_hints if given[HINTS[side]] is not None):
            lost = np.isnan(later._hints_of(side, roster)) & ~np.isnan(self._hints_of(side, roster))
            if lost.any():
                message = (
                    f"the new {HINTS[side]} replace the old, so {lost.sum()} pairs lose theirs"
                )
                warnings.warn(message, StudyWarning, stacklevel=3)
        return later

    # Hints.

    def _hints_of(self, side: int, roster: Roster) -> Floats:
        table = enlarged(self.given_hints[side], roster.problem.shape, np.nan)
        return np.where(roster.problem.allowed, table, np.nan)

    @functools.cached_property
    def hints(self) -> dict[int, Floats]:
        """Of the pairs that can be matched, for each side whose hints tell any apart."""
        tables = {side: self._hints_of(side, self.roster) for side in sorted(self.given_hints)}
        return {side: own for side, own in tables.items() if len(np.unique(own[own == own])) > 1}

    @functools.cached_property
    def modelled_hints(self) -> dict[int, Hints] | None:
        """As `Posterior` takes them."""
        split = {side: Hints.split(table, side) for side, table in self.hints.items()}
        return split if self.is_short else None

    @property
    def account(self) -> str:
        """One rater of each side as an example, which shows a table that was read upside down."""
        sides, text = (self.roster.players, self.roster.arms), ""
        for side, table in self.hints.items():
            own, other, rows = sides[side], sides[1 - side], table.T if side else table
            row = rows[rater := np.isfinite(rows).sum(axis=1).argmax()]
            best, worst = other.at([int(np.nanargmax(row)), int(np.nanargmin(row))])
            text += (
                f"\nThe {own.what}s have hints for {np.isfinite(table).sum()} of {table.size} "
                f"pairs. For {own.names[rater]}, they put {best} first and {worst} last."
            )
        return text

    @property
    def is_short(self) -> bool:
        """Whether the study is run for its estimate, and not only for a certificate."""
        return bool(self.planned_rounds or self.hints or not self.repeats)

    # The final places.

    @functools.cached_property
    def fixed_arms(self) -> Ints:
        """Each player's, or -1."""
        arm_of = np.full(self.roster.problem.players, -1)
        arm_of[list(self.fixed)] = list(self.fixed.values())
        return np.where(self.roster.players.present, arm_of, -1)

    @functools.cached_property
    def least_sizes(self) -> Ints:
        arms = self.roster.arms
        return np.array([self.least.get(k, 0) for k in range(len(arms.names))]) * arms.present

    @functools.cached_property
    def needs(self) -> Ints:
        """How many players each arm needs beside its fixed ones."""
        return np.maximum(self.least_sizes - sizes_of(self.fixed_arms, len(self.least_sizes)), 0)

    @functools.cached_property
    def seating(self) -> Seating:
        """What the fixed placements leave to the others."""
        problem = self.roster.problem
        seats = problem.seating.capacities - sizes_of(self.fixed_arms, problem.arms)
        return Seating.of(seats, problem.allowed & (self.fixed_arms < 0)[:, None], problem.shape)

    def _check_rules(self) -> None:
        roster, seating = self.roster, self.seating
        for i in np.flatnonzero(self.fixed_arms >= 0).tolist():
            k = self.fixed[i]
            if seating.capacities[k] < 0 or not roster.problem.allowed[i, k]:
                why = "has too few seats" if seating.capacities[k] < 0 else "is not open to them"
                player, arm = roster.names([(i, k)])[0]
                raise ValueError(f"the placement of {player} cannot be fixed at {arm}, which {why}")
        if (
            self.needs.any()
            and assignment(np.zeros(seating.allowed.shape), seating, self.needs) is None
        ):
            is_too_small = self.needs > np.minimum(seating.capacities, seating.allowed.sum(axis=0))
            arms = self._least_in_words(is_too_small if is_too_small.any() else self.needs > 0)
            raise ValueError(
                f"the least numbers cannot be met, for lack of seats or of players: {arms}"
            )

    def _least_in_words(self, arms: Bools) -> str:
        names, chosen = self.roster.arms.names, np.flatnonzero(arms).tolist()
        return listing(f"{names[k]} needs {counted(self.least[k], 'player')}" for k in chosen)

    def rules_broken_by(self, arm_of: Ints) -> str:
        """In words, and empty if there are none. A matching of nobody breaks them all."""
        moved = np.flatnonzero((self.fixed_arms >= 0) & (self.fixed_arms != arm_of)).tolist()
        pairs = self.roster.names((i, self.fixed[i]) for i in moved)
        rules = listing(f"{player} is fixed at {arm}" for player, arm in pairs)
        is_short = sizes_of(arm_of, len(self.needs)) < self.least_sizes
        return ", ".join(filter(None, [rules, self._least_in_words(is_short)]))

    def place(self, means: Floats, proposing: str, like: Ints | None = None) -> Ints:
        """Deferred acceptance for the players who are not fixed, within the least numbers.

        Where those bind, the arms get the sizes of a matching that meets them, such as `like`.
        """
        seating, arms = self.seating, len(self.needs)
        stable = deferred_acceptance(means, proposing, seating)
        if (sizes_of(stable, arms) >= self.needs).all():
            return stable
        if like is None:  # move the fewest players, and those who lose least
            stays = (stable[:, None] == np.arange(arms)) * (2 * np.ptp(means[0]) + 1)
            losses = np.take_along_axis(means[0], stable[:, None], 1) - means[0]
            like = assignment(stays - losses, seating, self.needs)
            assert like is not None  # the rules were checked
        resized = Seating.of(sizes_of(like, arms), seating.allowed, seating.allowed.shape)
        fair = deferred_acceptance(means, proposing, resized)
        return fair if (sizes_of(fair, arms) == resized.capacities).all() else like

    # Saving.

    def saved(self) -> dict[str, Any]:
        tables = ((HINTS[side], own) for side, own in self.given_hints.items())
        return {
            "planned_rounds": self.planned_rounds,
            "repeats": self.repeats,
            "fixed": sorted(self.fixed.items()),
            "least": sorted(self.least.items()),
        } | {name: np.ma.masked_invalid(own).tolist() for name, own in tables}

    @classmethod
    def restored(cls, roster: Roster, saved: Mapping[str, Any]) -> Self:
        hints = {n: np.array(saved[name], float) for n, name in enumerate(HINTS) if name in saved}
        rules = dict(saved["fixed"]), dict(saved["least"])
        programme = cls(roster, saved["planned_rounds"], saved["repeats"], *rules, hints)
        programme._check_rules()
        return programme


def _mapping(what: str, given: object, key: str, value: str) -> Mapping[Any, Any]:
    if not isinstance(given, Mapping | None):
        raise ValueError(f"{what} must be a dict from each {key} to its {value}, not {given!r}")
    return given or {}


def _read_hints(
    roster: Roster, given: Mapping[str, Any], reading: ReadOptions
) -> dict[int, Floats]:
    if given["arm_hints"] is not None and not roster.problem.two_sided:
        raise ValueError(
            "arm_hints are for a two-sided study; in this one the arms' ranks are known"
        )
    own = dataclasses.replace(reading, values=given["hint_values"], obeyed=set())
    names = roster.players.given_names, roster.arms.given_names
    tables = hint_tables([given[name] for name in HINTS], roster.problem.shape, names, own, True)
    reading.obeyed.update(option for option in own.obeyed if option[0] != "values")
    return {HINTS.index(name): table for name, table in tables.items()}

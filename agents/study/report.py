"""A study's answer as the worksheets of a workbook, with the reasons for each place."""

from collections.abc import Iterable, Sequence

import numpy as np

from matching_gym.checks import listing
from matching_gym.files.writing import Rows

from .estimate import Estimate
from .ledger import Ledger
from .roster import enlarged

_CLOSE_CALL = 20  # the chance of blocking, in percent, from which a pair is one
_REASONS_SHOWN = 3
_TERMS = (
    "A mean is the average rating that many trials of a pair would give. It is estimated from the "
    "trials and any hints, and is within one error of the truth about two times in three.",
    "A player's wishes are in the order of their hints, where arms that they left off a list share "
    "the last place. With no hints, or scores for only some arms, their estimated means decide.",
    "A pair blocks if both would gain more than ε by leaving this matching for each other. It is a "
    f"close call if that has a chance of {_CLOSE_CALL}% or more.",
)


class Report:
    def __init__(self, ledger: Ledger, guess: Estimate, is_certified: bool) -> None:
        self._is_certified = is_certified
        self._guess, self._programme, self._roster = guess, ledger.programme, ledger.roster
        roster, problem = self._roster, self._roster.problem
        self._arm_of = np.full(problem.players, -1)
        for player, arm in guess.matching.items():
            if arm is not None:
                self._arm_of[roster.players.position(player)] = roster.arms.position(arm)
        self._tried = np.full(problem.shape, "no", object)
        for own in (own for own in ledger.flight if own.has_ended or own.is_rated):
            self._tried[own.pair] = "rated by one side" if own.is_rated else "not rated"
        self._tried[ledger.evidence.state["counts"].reshape(problem.shape) > 0] = "yes"
        self._percents = np.round(100 * guess.blocking_chances).astype(int)
        self._liking = guess.means[1] if roster.ranks is None else -roster.ranks
        hints = ledger.programme.given_hints.get(0, np.empty((0, 0)))
        hints = enlarged(hints, problem.shape, np.nan)
        has_gaps = (np.isnan(hints) & problem.allowed).any(axis=1, keepdims=True)
        wishes = np.where(has_gaps, guess.means[0], hints)
        self._wishes = np.where(np.isnan(wishes) | ~roster.arms.present, -np.inf, wishes)
        typical_error = np.nanmedian(guess.standard_errors) or 1.0
        self._decimals = max(1 - int(np.floor(np.log10(typical_error))), 0)  # for two of its digits

    def _number(self, value: float) -> float:
        return round(float(value), self._decimals)

    def _wish(self, i: int, k: int) -> int:
        return 1 + int(np.sum(self._wishes[i] > self._wishes[i, k]))

    def _why_not(self, i: int, k: int) -> str:
        roster, own, means = self._roster, self._arm_of[i], self._guess.means[0, i]
        holders, number = np.flatnonzero(self._arm_of == k), self._number
        rivals = holders[self._programme.fixed_arms[holders] < 0]
        if not roster.problem.allowed[i, k]:
            return "is not open to them"
        if self._programme.fixed_arms[i] >= 0:
            return "is ruled out by their fixed placement"
        if own >= 0 and means[k] <= means[own]:
            return f"seems to suit them no better: {number(means[k])} against {number(means[own])}"
        if len(holders) == roster.problem.seating.capacities[k]:
            if not len(rivals):
                return "is full with fixed placements"
            last = rivals[self._liking[rivals, k].argmin()]
            mine, least = self._liking[[i, last], k]
            if mine <= least and roster.ranks is not None:
                return "is full with players whom it ranks at least as high"
            if mine <= least:
                return (
                    f"is full, and rates them {number(mine)}, and its last player {number(least)}"
                )
        if own >= 0 and np.sum(self._arm_of == own) <= self._programme.least.get(own, 0):
            return f"would leave {roster.arms.names[own]} short of its least number"
        if self._is_certified:
            return "seems better for both, but is certified not to be so by more than ε"
        reasons = ["has the least risk"] * self._programme.is_short
        reasons += ["meets the least numbers"] * bool(self._programme.needs.any())
        return f"seems better for both, but this answer as a whole {' and '.join(reasons)}"

    def _facts(self, i: int, k: int) -> dict[str, object]:
        """The columns that each worksheet has for a pair."""
        guess, ranks = self._guess, self._roster.ranks
        facts: dict[str, object] = {"wish": self._wish(i, k), "tried": self._tried[i, k]}
        for side, whose in enumerate(("player's", "arm's")[: 1 + (ranks is None)]):
            facts[f"{whose} mean"] = self._number(guess.means[side, i, k])
            facts[f"{whose} error"] = self._number(guess.standard_errors[side, i, k])
        if ranks is not None:
            facts["arm's rank"] = 1 + int(np.sum(ranks[:, k] < ranks[i, k]))
        return facts

    def _names(self, i: int, k: int) -> dict[str, object]:
        return {
            "player": str(self._roster.players.names[i]),
            "arm": str(self._roster.arms.names[k]),
        }

    def _place(self, i: int) -> dict[str, object]:
        k, arms = self._arm_of[i], self._roster.arms
        order = np.argsort(-self._wishes[i], kind="stable")
        bar = self._wishes[i, k] if k >= 0 else -np.inf
        higher = order[self._wishes[i, order] > bar]
        reasons = [f"{arms.names[n]} {self._why_not(i, n)}." for n in higher[:_REASONS_SHOWN]]
        reasons += ["The worksheet Means has the rest."] * (len(higher) > _REASONS_SHOWN)
        close = np.flatnonzero(self._percents[i] >= _CLOSE_CALL)
        row = self._names(i, k) | (self._facts(i, k) if k >= 0 else {"arm": "(no place)"})
        return row | {
            "close call with": listing(arms.at(close)),
            "why not a higher wish": "\n".join(reasons) or "They have no higher wish.",
        }

    def _roster_row(self, k: int) -> dict[str, object]:
        players, fixed = self._roster.players, self._programme.fixed_arms
        holders = np.flatnonzero(self._arm_of == k)
        holders = holders[np.argsort(-self._liking[holders, k], kind="stable")]
        return {
            "arm": str(self._roster.arms.names[k]),
            "seats": int(self._roster.problem.seating.capacities[k]),
            "least": self._programme.least.get(k),
            "placed": len(holders),
            "players, its favourite first": ", ".join(
                f"{players.names[i]}{' (fixed)' * int(fixed[i] >= 0)}" for i in holders
            ),
        }

    def _pair(self, i: int, k: int) -> dict[str, object]:
        is_placed = self._arm_of[i] == k
        outcome = "is their place" if is_placed else self._why_not(i, k)
        return (
            self._names(i, k)
            | self._facts(i, k)
            | {"% chance of blocking": int(self._percents[i, k])}
            | {"outcome": f"{self._roster.arms.names[k]} {outcome}."}
        )

    def worksheets(self, summary: Iterable[str]) -> dict[str, Rows]:
        roster, chances = self._roster, self._percents
        pairs = {(i, k): self._pair(i, k) for i, k in np.argwhere(roster.problem.allowed).tolist()}
        close = sorted((p for p in pairs if chances[p] >= _CLOSE_CALL), key=lambda p: -chances[p])
        return {
            "Summary": [["About this answer"], *([line] for line in (*summary, *_TERMS))],
            "Places": _rows([*map(self._place, np.flatnonzero(roster.players.present).tolist())]),
            "Rosters": _rows(
                [*map(self._roster_row, np.flatnonzero(roster.arms.present).tolist())]
            ),
            "Close calls": _rows([pairs[pair] for pair in close] or [{"There are none.": None}]),
            "Means": _rows([*pairs.values()]),
        }


def _rows(records: Sequence[dict[str, object]]) -> Rows:
    header = [*max(records, key=len)]
    return [header, *([record.get(name) for name in header] for record in records)]

"""Makes the compiled states of a problem, and lays out what they show."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._compiler import Rows, combine
from ..checks import MAX_OBSERVED
from ..core import kernels
from ..core.hints import SIDES, shown_hints
from ..core.matching.seats import Seats
from ..core.state import NOT_SHOWN, Floats, Ints, lay_out
from . import Problem

# Python hands these to entries, whose annotations name the record that they see.
States = Any
_LONGEST_JOURNAL = 2**16


class ShownKeys:
    """The keys that some settings add to the observation: their bounds, and their places in the
    one array of floats that compiled code writes."""

    def __init__(self, problem: Problem) -> None:
        declared = problem.rule.all_shown(problem, problem.family_part, problem.budget)
        declared |= shown_hints(problem.hinted, problem.pairs)
        self.places = lay_out(declared)
        self.size = sum(size for size, _, _ in declared.values())
        self.bounds = {
            key: (max(low, -MAX_OBSERVED), min(high, MAX_OBSERVED))
            for key, (_, low, high) in declared.items()
        }

    def split(self, shown: Floats) -> dict[str, Floats]:
        return {key: shown[..., place] for key, place in self.places.items()}

    def join(self, observation: Mapping[str, ArrayLike], batch: tuple[int, ...]) -> Floats:
        """A row for each of the batch, checked against the bounds."""
        shown = np.empty((math.prod(batch), self.size))
        for key, place in self.places.items():
            shape, (low, high) = (*batch, place.stop - place.start), self.bounds[key]
            if key not in observation or np.shape(observation[key]) != shape:
                raise ValueError(
                    f"under these settings the observation needs {key}, of shape {shape}"
                )
            values = shown[:, place] = np.asarray(observation[key], np.float64)
            if not (values.min() >= low and values.max() <= high):
                raise ValueError(f"the observation's {key} must be from {low:g} to {high:g}")
        return shown


def sizes(problem: Problem) -> dict[str, int]:
    """The lengths that a record's arrays may have."""
    return {
        "players": problem.players,
        "arms": problem.arms,
        "pairs": problem.pairs,
        "streams": 2 * problem.pairs,
    }


def allocate_states(problem: Problem, rows: int = 1, widest: Problem | None = None) -> States:
    """The rule shares delta out as for `widest`, which has at least the problem's own pairs."""
    family, rule = problem.family_part, problem.rule
    seats = [Seats] * (problem.is_constrained and not rule.has_seats)
    has_seats = problem.is_constrained or rule.has_seats
    journal = min(problem.pairs, _LONGEST_JOURNAL)
    places = {f"{key}_place": place.start for key, place in ShownKeys(problem).places.items()}
    values: dict[str, Any] = sizes(problem) | places
    values |= {
        "two_sided": problem.two_sided,
        "sigma": problem.sigma,
        "epsilon": problem.epsilon,
        "every_arm_challenges": False,
        "budget": 0,
        "step_budget": problem.budget or 0,
        "budget_place": places.get("budget_left_place", NOT_SHOWN),
        "hinted_sides": sum(1 << SIDES.index(side) for side in problem.hinted),
        "hinted_streams": 2 * problem.pairs * bool(problem.hinted),
        "hints_place": places.get("player_hints_place", places.get("arm_hints_place", NOT_SHOWN)),
        "allowed_count": problem.pairs,
        "journal_size": 2 ** journal.bit_length(),
    }
    values |= family.family_constants(problem) | rule.rule_constants(widest or problem)
    values |= {
        "fresh_pairs": problem.pairs * rule.adopts,
        "fresh_streams": 2 * problem.pairs * rule.adopts,
        "constrained_arms": problem.arms * has_seats,
        "constrained_pairs": problem.pairs * has_seats,
    }
    if has_seats:
        _, capacities, allowed = problem.seating.compiled
        values |= {"capacities": capacities, "allowed": allowed, "allowed_count": allowed.sum()}
        values["allowed_pairs"] = np.argsort(-allowed, kind="stable")
    return Rows(combine(*seats, *problem.rule_parts, family), rows, values)


def state_at(
    problem: Problem, means: Floats, counts: Floats | float = 1.0, matching: Ints | None = None
) -> States:
    """A state with these means (2, players, arms) and counts.

    Its challenges are those of `matching`, by default the arm-optimal one.
    """
    state = allocate_states(problem)
    state["counts"][0], state["scores"][0] = np.ravel(counts), means.ravel()
    if not problem.two_sided and problem.is_constrained:
        state["scores"][0, problem.pairs :][~problem.allowed.ravel()] = -np.inf
    if matching is not None:
        state["trial_arm_of"][0] = matching
    kernels.rebuild_one(state, matching is not None)
    return state

"""Makes compiled states for a problem."""

from typing import Any

import numpy as np

from .._compiler import Rows, combine
from ..core import kernels
from ..core.matching.seats import Seats
from ..core.state import Floats, Ints
from . import Problem
from .extra_keys import ShownKeys

# Python hands these to entries, whose annotations name the record that they see.
States = Any
_LONGEST_JOURNAL = 2**16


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
    values = sizes(problem) | {
        "two_sided": problem.two_sided,
        "sigma": problem.sigma,
        "epsilon": problem.epsilon,
        "every_arm_challenges": False,
        "budget": 0,
        "step_budget": problem.budget or 0,
        "budget_place": ShownKeys(problem).places["budget_left"].start if problem.budget else 0,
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

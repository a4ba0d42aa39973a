"""Second thoughts about a certificate.

`verify` clears a pair for good, which is sound while the guarantee's assumptions hold. Real trials
can break them, so an experiment also checks its certificate against all the trials together.
"""

import numpy as np

from matching_gym import Problem
from matching_gym.core import kernels
from matching_gym.core.stopping.verify import EXPLORING
from matching_gym.markets.stability import blocking_mask
from matching_gym.problem.building import States

from .names import Name


def find_dispute(
    problem: Problem, state: States, players: list[Name], arms: list[Name]
) -> str | None:
    """Why the recommendation is wrong under the empirical means, if it is."""
    means, matching = state["scores"][0].reshape(2, *problem.shape), state["arm_of"][0]
    if kernels.judge_one(state, means):
        return None
    blocking = blocking_mask(means, matching, problem.epsilon, problem.two_sided, problem.seating)
    fault = f"the recommendation is not {problem.goal}"
    for i, k in np.argwhere(blocking)[:1]:
        fault = f"({players[i]}, {arms[k]}) blocks the recommendation"
    return (
        f"all the trials together say that {fault}, although it passed its test. That is rare "
        "unless the means drifted, or results were told in an order that depends on them. "
        "The next ask gives this recommendation up, and goes on from all the trials"
    )


def abandon_candidate(state: States) -> None:
    """Recommend by the means again. The next candidate takes the next share of delta."""
    if state.layout.adopts:
        state["phase"][0] = EXPLORING
    kernels.rebuild_one(state, False)

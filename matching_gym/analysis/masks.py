"""Action masks: the open challenges and their leaders."""

import numpy as np

from .._compiler import entry, inner
from ..core.challenges import is_open
from ..core.state import Bools, State
from ..problem import Problem
from ..problem.building import States


@inner
def mark_useful(s: State, useful: np.ndarray) -> float:
    """Mark as `useful_pairs` does, and return the least clearance."""
    weakest = 1.0
    for pair in range(s.pairs):
        useful[pair] = 0
    for pair in range(s.pairs):
        if is_open(s, pair):
            i, (of_player, of_arm) = s.player_of[pair], s.leaders(pair)
            weakest = min(weakest, s.clearance(pair))
            useful[pair] = 1
            if s.arm_of[i] >= 0:
                useful[of_player] = 1
            if s.two_sided and s.holder_of[pair - i * s.arms] >= 0:
                useful[of_arm] = 1
    if weakest == 1.0:
        for pair in range(s.pairs):
            useful[pair] = s.allows(pair)
    return weakest


@entry
def _mark_rows(states: State, out: Bools) -> None:
    for row in range(len(out)):
        mark_useful(states.row(row), out[row])


def useful_pairs(states: States, rows: int | None = None) -> Bools:
    """For each of the first states, the open challenges and their leaders; all if none is open."""
    useful = np.empty(states["counts"][:rows].shape, np.bool_)
    _mark_rows(states, useful)
    return useful


def action_mask(problem: Problem, useful: Bools, flat: bool) -> Bools:
    """MaskablePPO's mask: the pairs for a flat action, or else the players and then the arms."""
    if flat:
        return useful
    table = useful.reshape(*useful.shape[:-1], *problem.shape)
    if problem.rounds:  # each player's arms, and none
        return np.insert(table, problem.arms, True, axis=-1).reshape(*useful.shape[:-1], -1)
    return np.concatenate([table.any(axis=-1), table.any(axis=-2)], axis=-1)

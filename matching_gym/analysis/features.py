"""Engineered inputs for learned policies: bounded, unit-free and computed from samples alone."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._compiler import entry, hot, inner
from ..core.challenges import comparison, open_anchor, player_leader
from ..core.state import ARM, PLAYER, State
from .masks import mark_useful
from .tracker import Tracker

# Saved policies depend on these, so a change needs a new version of the weights' format.
FEATURE_NAMES = (
    "useful",
    "matched",
    "open",
    "few_samples",
    "many_samples",
    "clearance",
    "lead_over_weakest",
    "own_anchor",
    *(
        f"{side}_{name}"
        for side in ("player", "arm")
        for name in ("speaks", "margin", "count_ratio", "pull", "anchor")
    ),
)
_OWN_ANCHOR, _PLAYER_SIDE, _ARM_SIDE = 7, 8, 13


@hot
def squash(x: float) -> float:
    return math.copysign(1.0 - 1.0 / (1.0 + abs(x)), x)


@hot
def _describe_side(
    s: State, side: int, leader: int, pair: int, out: NDArray[np.float32], column: int
) -> None:
    base = 0 if side == PLAYER else s.pairs
    if s.sides[pair] & side:
        margin = math.sqrt(s.side_index[base + pair])
        out[pair, column] = 1.0
        out[pair, column + 3] = squash(s.pulls[base + pair])
        out[pair, column + 4] = out[leader, _OWN_ANCHOR]
    else:
        margin = -math.sqrt(comparison(s, base, s.counts, pair, leader)[0])
    n_a, n_b = s.counts[leader], s.counts[pair]
    out[pair, column + 1] = squash(0.5 * margin)
    out[pair, column + 2] = (n_a - n_b) / max(n_a + n_b, 1.0)


@inner
def _describe(s: State, out: NDArray[np.float32]) -> None:
    weakest = mark_useful(s, out[:, 0])
    for i in range(s.players):
        if s.arm_of[i] >= 0:
            leader = player_leader(s, i)
            out[leader, 1] = 1.0
            out[leader, _OWN_ANCHOR] = squash(2.0 * open_anchor(s, leader))
    for pair in range(s.pairs):
        out[pair, 3] = 1.0 / (1.0 + s.counts[pair])
        out[pair, 4] = squash(s.counts[pair] / 16.0)
        if s.sides[pair] == 0:
            continue
        i, share, (of_player, of_arm) = s.player_of[pair], s.clearance(pair), s.leaders(pair)
        out[pair, 2] = share < 1.0
        out[pair, 5] = min(max(share, -1.0), 1.0)
        out[pair, 6] = squash(8.0 * (share - weakest))
        if s.arm_of[i] >= 0:
            _describe_side(s, PLAYER, of_player, pair, out, _PLAYER_SIDE)
        if s.two_sided and s.holder_of[pair - i * s.arms] >= 0:
            _describe_side(s, ARM, of_arm, pair, out, _ARM_SIDE)


@entry
def _describe_rows(states: State, out: NDArray[np.float32]) -> None:
    for row in range(len(out)):
        _describe(states.row(row), out[row])


def pair_features(tracker: Tracker, observation: Any) -> NDArray[np.float32]:
    """The flat `FEATURE_NAMES` of every pair, for one observation or for each of a batch."""
    states, batch = tracker.follow(observation)
    features = np.zeros((math.prod(batch), tracker.problem.pairs, len(FEATURE_NAMES)), np.float32)
    _describe_rows(states, features)
    return features.reshape(*batch, -1)

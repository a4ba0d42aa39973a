"""Engineered inputs for learned policies: bounded, unit-free and computed from samples alone."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .challenges import arm_leader, comparison, player_leader
from .jit import entry, hot, inner
from .state import ARM, PLAYER, Bools, Ints, State, attach
from .stopping import clearance, index_threshold, open_anchor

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
def _squash(x: float) -> float:
    return math.copysign(1.0 - 1.0 / (1.0 + abs(x)), x)


@inner
def _mark_useful(s: State, threshold: float, useful: NDArray[Any]) -> float:
    """Mark open challenges and their leaders, or all if none is. Returns the least clearance."""
    weakest = 1.0
    for pair in range(s.pairs):
        useful[pair] = 0
    for i in range(s.players):
        for k in range(s.arms):
            share = clearance(s, i, k, threshold)
            if share < 1.0:
                weakest = min(weakest, share)
                useful[i * s.arms + k] = 1
                if s.arm_of[i] >= 0:
                    useful[player_leader(s, i)] = 1
                if s.two_sided and s.holder_of[k] >= 0:
                    useful[arm_leader(s, k)] = 1
    if weakest == 1.0:
        for pair in range(s.pairs):
            useful[pair] = 1
    return weakest


@hot
def _describe_side(
    s: State, side: int, leader: int, pair: int, out: NDArray[np.float32], column: int
) -> None:
    scores = s.player_scores if side == PLAYER else s.arm_scores
    if s.sides[pair] & side:
        margin = math.sqrt(s.player_index[pair] if side == PLAYER else s.arm_index[pair])
        out[pair, column] = 1.0
        out[pair, column + 3] = _squash(s.player_pull[pair] if side == PLAYER else s.arm_pull[pair])
        out[pair, column + 4] = out[leader, _OWN_ANCHOR]
    else:
        margin = -math.sqrt(comparison(s, scores, s.counts, pair, leader)[0])
    n_a, n_b = s.counts[leader], s.counts[pair]
    out[pair, column + 1] = _squash(0.5 * margin)
    out[pair, column + 2] = (n_a - n_b) / max(n_a + n_b, 1.0)


@inner
def _describe(s: State, out: NDArray[np.float32]) -> None:
    threshold = index_threshold(s)
    weakest = _mark_useful(s, threshold, out[:, 0])
    for i in range(s.players):
        if s.arm_of[i] >= 0:
            out[player_leader(s, i), 1] = 1.0
            out[player_leader(s, i), _OWN_ANCHOR] = _squash(2.0 * open_anchor(s, i, threshold))
    for i in range(s.players):
        for k in range(s.arms):
            pair = i * s.arms + k
            out[pair, 3] = 1.0 / (1.0 + s.counts[pair])
            out[pair, 4] = _squash(s.counts[pair] / 16.0)
            if s.sides[pair] == 0:
                continue
            share = clearance(s, i, k, threshold)
            out[pair, 2] = share < 1.0
            out[pair, 5] = min(max(share, -1.0), 1.0)
            out[pair, 6] = _squash(8.0 * (share - weakest))
            if s.arm_of[i] >= 0:
                _describe_side(s, PLAYER, player_leader(s, i), pair, out, _PLAYER_SIDE)
            if s.two_sided and s.holder_of[k] >= 0:
                _describe_side(s, ARM, arm_leader(s, k), pair, out, _ARM_SIDE)


@entry
def describe_rows(buffers: Ints, out: NDArray[np.float32]) -> None:
    """Fill `out`, which starts as zeros of shape (rows, pairs, features)."""
    for row in range(len(buffers)):
        _describe(attach(buffers[row]), out[row])


@entry
def mark_useful_rows(buffers: Ints, out: Bools) -> None:
    for row in range(len(buffers)):
        s = attach(buffers[row])
        _mark_useful(s, index_threshold(s), out[row])

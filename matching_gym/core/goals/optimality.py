"""Whether a stable matching is one side's best under the true means, each to within epsilon.

With an epsilon it peels arms as the plan does, but with any witness. `arm_scratch` holds each arm's
weakest mean.
"""

import math

from ..._compiler import hot, inner
from ..state import Floats
from .planning import Planning


@hot
def _player_has(s: Planning, truth: Floats, i: int) -> float:
    return truth[0, i, s.arm_of[i]] if s.arm_of[i] >= 0 else -math.inf


@inner
def _arm_points_out(s: Planning, truth: Floats, k: int) -> bool:
    """For the players' goal: whether arm k's favourite suitor can be one whose arm is gone."""
    slack, inside, outside = s.epsilon * s.two_sided, -math.inf, -math.inf
    for i in range(s.players):
        if s.arm_of[i] != k and s.allows(i * s.arms + k):
            if s.arm_of[i] >= 0 and not s.is_peeled[s.arm_of[i]]:
                if truth[0, i, k] > _player_has(s, truth, i) + s.epsilon:
                    inside = max(inside, truth[1, i, k])
            elif truth[0, i, k] + s.epsilon >= _player_has(s, truth, i):
                if truth[1, i, k] <= s.arm_scratch[k] + slack:
                    outside = max(outside, truth[1, i, k])
    if s.two_sided or inside == -math.inf:
        return outside + slack >= inside
    return outside > inside  # no epsilon breaks a tie of the known ranks


@inner
def _player_points_out(s: Planning, truth: Floats, i: int) -> bool:
    slack, inside, outside = s.epsilon * s.two_sided, -math.inf, -math.inf
    for k in range(s.arms):
        if s.arm_of[i] != k and s.allows(i * s.arms + k):
            if not s.is_peeled[k]:
                if truth[1, i, k] > s.arm_scratch[k] + slack:
                    inside = max(inside, truth[0, i, k])
            elif truth[1, i, k] + slack >= s.arm_scratch[k]:
                if truth[0, i, k] <= _player_has(s, truth, i) + s.epsilon:
                    outside = max(outside, truth[0, i, k])
    return outside + s.epsilon >= inside


@inner
def _holders_point_out(s: Planning, truth: Floats, k: int) -> bool:
    """For the arms' goal: whether arm k's weakest holder can be one who points to an arm gone."""
    inside = outside = math.inf
    for i in range(s.players):
        if s.arm_of[i] == k:
            if _player_points_out(s, truth, i):
                outside = min(outside, truth[1, i, k])
            else:
                inside = min(inside, truth[1, i, k])
    return inside + s.epsilon * s.two_sided >= outside


@inner
def is_optimal(s: Planning, truth: Floats) -> bool:
    if s.epsilon > 0.0 and not s.needs_levels():
        return _peels(s, truth)
    for pair in range(s.pairs):
        i, k = divmod(pair, s.arms)
        s.judged[pair] = truth[0, i, k] + s.epsilon * s.is_witness[pair]
        s.judged[s.pairs + pair] = truth[1, i, k]
    return not s.can_be_bettered()


@inner
def _peels(s: Planning, truth: Floats) -> bool:
    left = 0
    for k in range(s.arms):
        s.is_peeled[k] = s.holder_of[k] < 0
        left += s.holder_of[k] >= 0
    before = left + 1
    while 0 < left < before:
        before = left
        for k in range(s.arms):
            if not s.is_peeled[k]:
                if (
                    _arm_points_out(s, truth, k)
                    if s.for_players
                    else _holders_point_out(s, truth, k)
                ):
                    s.is_peeled[k], left = 1, left - 1
    return left == 0

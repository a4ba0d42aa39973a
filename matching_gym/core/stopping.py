"""The stopping rules. docs/stopping.md has the formulas and the proof."""

import math

from .challenges import arm_leader, player_leader
from .families import GAUSSIAN, mixture_penalty, sure_index
from .jit import hot, inner
from .recommendation import both_sides_agree
from .state import ARM, PLAYER, Floats, State

RULES = ("mixture", "paper", "heuristic", "paper-table")
MIXTURE, PAPER, HEURISTIC, PAPER_TABLE = range(4)
_CAVEATS = {
    "paper": "a simplified threshold, with no proof",
    "heuristic": "no proof of δ-correctness",
    "paper-table": "no proof; for reproduction only",
}


def rule_text(rule: str) -> str:
    """The rule's name as every output shows it."""
    return f"{rule} ({_CAVEATS[rule]})" if rule in _CAVEATS else rule


def thresholds(
    rule: int, players: int, arms: int, two_sided: bool, delta: float
) -> dict[str, float]:
    """The constants of a rule, as fields of `State`."""

    def union_bound(events: int) -> float:
        return math.log(max(events, 1)) - math.log(delta)

    shares = 3 if two_sided else 1
    player_comparisons = players * math.comb(arms, 2)
    player_threshold = union_bound(shares * player_comparisons)
    arm_threshold = union_bound(shares * arms * math.comb(players, 2))
    if rule == MIXTURE:
        # Evidence never exceeds the index, so an index below this clears nothing.
        base, growth = min(player_threshold, arm_threshold if two_sided else math.inf), 0.0
    elif rule == HEURISTIC:
        base, growth = union_bound(1), 1.0
    else:
        scale = 0.5 if rule == PAPER_TABLE else 1.0
        matchings = math.perm(max(players, arms), min(players, arms))
        base, growth = scale * union_bound(matchings - 1), scale * 3 * players * arms
    return {
        "player_threshold": player_threshold,
        "arm_threshold": arm_threshold,
        "joint_threshold": union_bound(shares * (players - 1) * player_comparisons),
        "base_threshold": base,
        "threshold_growth": growth,
    }


@hot
def index_threshold(s: State) -> float:
    """What an index must exceed under the rules other than `mixture`."""
    if s.threshold_growth == 0.0:
        return s.base_threshold
    return s.base_threshold + s.threshold_growth * math.log(1.0 + math.log(max(s.samples, 1)))


@hot
def _penalty(s: State, scores: Floats, penalties: Floats, pair: int) -> float:
    if math.isnan(penalties[pair]):
        penalties[pair] = mixture_penalty(s.family, s.counts[pair], scores[pair])
    return penalties[pair]


@hot
def _sure(s: State, scores: Floats, index: float, leader: int, pair: int) -> float:
    return sure_index(s, index, scores[leader], s.counts[leader], scores[pair], s.counts[pair])


@inner
def _sure_total(s: State, i: int, k: int) -> float:
    pair, total = i * s.arms + k, 0.0
    if s.sides[pair] & PLAYER:
        total += _sure(s, s.player_scores, s.player_index[pair], player_leader(s, i), pair)
    if s.sides[pair] & ARM:
        total += _sure(s, s.arm_scores, s.arm_index[pair], arm_leader(s, k), pair)
    return total


@hot
def _evidence(
    s: State, scores: Floats, penalties: Floats, index: float, leader: int, pair: int
) -> float:
    n_a, n_b = s.counts[leader], s.counts[pair]
    if n_a * n_b == 0.0:
        return 0.0
    index = _sure(s, scores, index, leader, pair)
    if s.family == GAUSSIAN:
        # The index with each count n replaced by n^2 / (n + 1).
        product = n_a * n_b
        index *= product * (n_a + n_b) / (product * (n_a + n_b) + n_a * n_a + n_b * n_b)
    return index - _penalty(s, scores, penalties, leader) - _penalty(s, scores, penalties, pair)


@inner
def evidence(s: State, i: int, k: int) -> tuple[float, float]:
    """The evidence of a challenge's two comparisons; -inf for one that does not speak."""
    pair = i * s.arms + k
    player = arm = -math.inf
    if s.sides[pair] & PLAYER:
        index, leader = s.player_index[pair], player_leader(s, i)
        player = _evidence(s, s.player_scores, s.player_penalties, index, leader, pair)
    if s.sides[pair] & ARM:
        arm = _evidence(s, s.arm_scores, s.arm_penalties, s.arm_index[pair], arm_leader(s, k), pair)
    return player, arm


@hot
def _mixture_clearance(s: State, i: int, k: int) -> float:
    player, arm = evidence(s, i, k)
    alone = max(player / s.player_threshold, arm / s.arm_threshold)
    return max(alone, (player + arm) / s.joint_threshold)


@hot
def clearance(s: State, i: int, k: int, threshold: float) -> float:
    """How far a pair is on its way to being cleared, which it is from 1; inf for no challenge.

    `threshold` is `index_threshold(s)`, passed in so that loops work it out once.
    """
    pair = i * s.arms + k
    if s.sides[pair] == 0:
        return math.inf
    if s.rule != MIXTURE:
        return _sure_total(s, i, k) / threshold
    if math.isnan(s.clearances[pair]):
        s.clearances[pair] = _mixture_clearance(s, i, k)
    return s.clearances[pair]


@inner
def open_anchor(s: State, i: int, threshold: float) -> float:
    """The anchor of matched player i's pair over the challenges that are still open."""
    arm, total = s.arm_of[i], -1.0
    for k in range(s.arms):
        if s.sides[i * s.arms + k] & PLAYER and clearance(s, i, k, threshold) < 1.0:
            total += s.player_pull[i * s.arms + k]
    for j in range(s.players if s.two_sided else 0):
        if s.sides[j * s.arms + arm] & ARM and clearance(s, j, arm, threshold) < 1.0:
            total += s.arm_pull[j * s.arms + arm]
    return total


@inner
def _all_cleared(s: State) -> bool:
    threshold = index_threshold(s)
    i, k = divmod(s.witness, s.arms)
    for _ in range(s.pairs):
        if s.index[i * s.arms + k] < threshold or not clearance(s, i, k, threshold) >= 1.0:
            s.witness = i * s.arms + k
            return False
        k += 1
        if k == s.arms:
            i, k = (i + 1 if i + 1 < s.players else 0), 0
    return s.rule == MIXTURE or s.rule == HEURISTIC or both_sides_agree(s)


@hot
def should_stop(s: State) -> bool:
    if s.budget > 0:
        return s.samples >= s.budget
    # One open challenge is enough to go on, and it is nearly always the same one as before.
    if s.index[s.witness] < s.base_threshold or s.clearances[s.witness] < 1.0:
        return False
    return _all_cleared(s)


@inner
def progress(s: State) -> tuple[float, int]:
    """The challenges' mean clearance, each clipped to [0, 1], and how many are still open."""
    threshold = index_threshold(s)
    total, challenges, still_open = 0.0, 0, 0
    for i in range(s.players):
        for k in range(s.arms):
            if s.sides[i * s.arms + k]:
                value = clearance(s, i, k, threshold)
                total += min(max(value, 0.0), 1.0)
                challenges += 1
                still_open += value < 1.0
    return (total / challenges if challenges else 1.0), still_open

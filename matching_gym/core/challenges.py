"""The pairs that might block the recommendation: their indexes, anchors and progress."""

import math

from .._compiler import hot, inner, pick
from .state import ARM, PLAYER, Floats, State

# Anchors closer than this count as equal, so that rounding never decides a step.
ANCHOR_TOLERANCE = 1e-9
# Stands in for the infinite pull of a challenger whose own samples add nothing.
_GREATEST_PULL = 1e12
# A clearance of 1 as a whole number, so that their sum does not depend on the order of updates.
_WHOLE = 2**40


@hot
def player_leader(s: State, i: int) -> int:
    return i * s.arms + s.arm_of[i]


@hot
def arm_leader(s: State, k: int) -> int:
    return s.holder_of[k] * s.arms + k


@hot
def speaks(s: State, base: int, leader: int, pair: int) -> bool:
    return s.scores[base + leader] + s.epsilon >= s.scores[base + pair]


@hot
def present_leaders(s: State, i: int, k: int) -> tuple[int, int]:
    """The leaders of (i, k). The pair itself stands in for one that is absent."""
    pair = i * s.arms + k
    of_player = pick(s.arm_of[i] >= 0, player_leader(s, i), pair)
    return of_player, pick(s.holder_of[k] >= 0, arm_leader(s, k), pair)


@hot
def speaking_leaders(s: State, pair: int) -> tuple[int, int]:
    """The leaders of the player's and the arm's comparison with a pair; -1 for a silent one."""
    sides, (of_player, of_arm) = s.sides[pair], s.leaders(pair)
    return of_player if sides & PLAYER else -1, of_arm if sides & ARM else -1


@hot
def _speaking_sides(s: State, pair: int, of_player: int, of_arm: int) -> int:
    if s.every_arm_challenges and of_player != pair:
        return PLAYER
    sides = PLAYER * ((of_player != pair) & speaks(s, 0, of_player, pair))
    if s.two_sided:
        return sides + ARM * ((of_arm != pair) & speaks(s, s.pairs, of_arm, pair))
    return sides * ((of_arm == pair) | (s.scores[s.pairs + of_arm] < s.scores[s.pairs + pair]))


@hot
def comparison(
    s: State, base: int, counts: Floats, leader: int, pair: int
) -> tuple[float, float, float]:
    """A comparison's index under `counts`, and its derivatives in the two counts."""
    n_a, n_b = counts[leader], counts[pair]
    if n_a * n_b == 0.0:
        return 0.0, 0.0, 0.0
    d_a, d_b = s.slopes(base + leader, n_a, base + pair, n_b)
    return n_a * d_a + n_b * d_b, d_a, d_b


@hot
def _tied_slopes(n_a: float, n_b: float) -> tuple[float, float]:
    """The limit of the derivatives, up to a common factor, as the gap closes."""
    if n_a + n_b == 0.0:
        return 0.25, 0.25
    share = n_b / (n_a + n_b)
    return share * share, (1.0 - share) * (1.0 - share)


@hot
def touch(s: State, pair: int) -> None:
    s.journal[s.touches & (s.journal_size - 1)] = pair
    s.touches += 1


@hot
def touch_all(s: State) -> None:
    """Leave every reader of the journal behind, so that it looks at all pairs."""
    s.touches += s.journal_size


@hot
def touched(s: State, turn: int) -> int:
    return s.journal[turn & (s.journal_size - 1)]


@hot
def is_behind(s: State, turn: int) -> bool:
    """Whether the journal no longer reaches back to a reader's turn."""
    return s.touches - turn >= s.journal_size


@hot
def refresh_pair(s: State, i: int, k: int) -> None:
    pair, (of_player, of_arm) = i * s.arms + k, present_leaders(s, i, k)
    sides = (
        _speaking_sides(s, pair, of_player, of_arm) if s.allows(pair) and s.arm_of[i] != k else 0
    )
    of_arm = s.choose_leaders(pair, of_player, of_arm, sides)
    player_index = player_a = player_b = arm_index = arm_a = arm_b = 0.0
    if sides & PLAYER:
        player_index, player_a, player_b = comparison(s, 0, s.counts, of_player, pair)
    if sides & ARM:
        arm_index, arm_a, arm_b = comparison(s, s.pairs, s.counts, of_arm, pair)
    index = pick(sides != 0, player_index + arm_index, math.inf)
    if index == 0.0:
        if sides & PLAYER:
            player_a, player_b = _tied_slopes(s.counts[of_player], s.counts[pair])
        if sides & ARM:
            arm_a, arm_b = _tied_slopes(s.counts[of_arm], s.counts[pair])
    inverse = 1.0 / max(player_b + arm_b, 1e-290)
    s.sides[pair] = sides
    s.index[pair] = index
    s.side_index[pair] = player_index
    s.pulls[pair] = min(player_a * inverse, _GREATEST_PULL)
    if s.two_sided:
        s.side_index[s.pairs + pair] = arm_index
        s.pulls[s.pairs + pair] = min(arm_a * inverse, _GREATEST_PULL)
    s.outdate(pair)
    touch(s, pair)


@inner
def refresh_one(s: State, i: int, k: int) -> None:
    """`refresh_pair` for the paths that are rare, so that they share one copy of it."""
    refresh_pair(s, i, k)


@inner
def refresh_row(s: State, i: int) -> None:
    row = i * s.arms
    for slot in range(row, row + s.rival_count[i]):
        refresh_one(s, i, s.rivals[slot] - row)


@hot
def refresh_around(s: State, i: int, k: int) -> None:
    """Refresh the challenges that a sample of (i, k) touches."""
    row = i * s.arms
    if s.arm_of[i] != k:
        refresh_pair(s, i, k)
        return
    # A comparison that was silent and stays so changes nothing.
    leader = row + k
    for slot in range(row, row + s.rival_count[i]):
        pair = s.rivals[slot]
        if pair != leader and (s.heard_sides(pair) & PLAYER or speaks(s, 0, leader, pair)):
            refresh_pair(s, i, pair - row)
    for j in range(s.players if s.two_sided else 0):
        pair = j * s.arms + k
        if (
            j != i
            and s.allows(pair)
            and (s.heard_sides(pair) & ARM or speaks(s, s.pairs, leader, pair))
        ):
            refresh_pair(s, j, k)


@hot
def is_open(s: State, pair: int) -> bool:
    return s.clearance(pair) < 1.0


@hot
def anchor(s: State, leader: int) -> float:
    """A leader's anchor. It is summed afresh, so it cannot drift."""
    i = s.player_of[leader]
    row, k, own, column = i * s.arms, leader - i * s.arms, 0.0, 0.0
    for slot in range(row, row + s.rival_count[i]):
        own += s.pulls[s.rivals[slot]] * s.leads(leader, s.rivals[slot])
    for j in range(s.players if s.two_sided else 0):
        stream = s.pairs + j * s.arms + k
        column += s.pulls[stream] * s.leads(leader, stream)
    return own + column - 1.0


@inner
def open_anchor(s: State, leader: int) -> float:
    """A leader's anchor over the challenges that are still open."""
    i = s.player_of[leader]
    row, k, total = i * s.arms, leader - i * s.arms, -1.0
    for slot in range(row, row + s.rival_count[i]):
        pair = s.rivals[slot]
        if s.sides[pair] & PLAYER and s.leads(leader, pair) and s.clearance(pair) < 1.0:
            total += s.pulls[pair]
    for j in range(s.players if s.two_sided else 0):
        pair = j * s.arms + k
        if s.sides[pair] & ARM and s.leads(leader, s.pairs + pair) and s.clearance(pair) < 1.0:
            total += s.pulls[s.pairs + pair]
    return total


# Progress is the mean of the challenges' clearances, kept by looking only at what changed.


@hot
def _tally(s: State, pair: int) -> None:
    """A pair's entry is 0 for no challenge, and otherwise 1 plus its share."""
    value, before = s.clearance(pair), s.shares[pair]
    value = pick(value > 0.0, value, 0.0)
    now = (1 + int(pick(value < 1.0, value, 1.0) * _WHOLE)) * (s.sides[pair] != 0)
    s.shares[pair] = now
    s.share_total += now - before
    s.challenge_count += (now > 0) - (before > 0)
    s.cleared_count += (now > _WHOLE) - (before > _WHOLE)


@inner
def _tally_all(s: State) -> None:
    for pair in range(s.pairs):
        _tally(s, pair)


@hot
def progress(s: State) -> tuple[float, int]:
    """The challenges' mean clearance, each clipped to [0, 1], and how many are still open."""
    if s.clearances_drift or is_behind(s, s.tallied):
        _tally_all(s)
    else:
        for turn in range(s.tallied, s.touches):
            _tally(s, touched(s, turn))
    s.tallied, count = s.touches, s.challenge_count
    mean = (s.share_total - count) / (count * _WHOLE) if count else 1.0
    return mean, count - s.cleared_count

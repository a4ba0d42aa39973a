"""The life of one episode's state: start it, sample a pair, observe it, rebuild it."""

import math

from .acceptance import blocks
from .challenges import refresh_all, refresh_around
from .families import GAUSSIAN, PLAIN_COUNT, PLAIN_SUM
from .jit import hot, inner
from .recommendation import is_outdated, rematch, sort_arm_orders
from .rewards import draw
from .state import EVERYTHING, NOTHING, ONE_PAIR, ROW_AND_COLUMN, Floats, Ints, State


@inner
def _rank_known_arms(s: State) -> None:
    """Replace the arms' scores by minus their ranks, which is all that a policy may know."""
    for k in range(s.arms):
        rank, previous = 0, math.inf
        for place in range(s.players):
            pair = s.arm_order[k * s.players + place] * s.arms + k
            if s.arm_scores[pair] < previous:
                rank, previous = place, s.arm_scores[pair]
            s.arm_scores[pair] = -rank


@inner
def rebuild(s: State) -> None:
    """Derive the whole state from its counts and scores."""
    total = 0.0
    for i in range(s.players):
        s.player_totals[i] = s.least_counts[i] = 0.0
        for pair in range(i * s.arms, (i + 1) * s.arms):
            s.player_of[pair] = i
            s.player_totals[i] += s.counts[pair]
            s.player_penalties[pair] = s.arm_penalties[pair] = math.nan
        total += s.player_totals[i]
    s.samples = int(total)
    s.witness = s.first_unsampled = s.weights_expire = 0
    s.least_total = 0.0
    sort_arm_orders(s)
    if not s.two_sided:
        _rank_known_arms(s)
    rematch(s)
    refresh_all(s)


@inner
def start(s: State, truth: Floats, reward_key: int) -> None:
    s.reward_key = reward_key
    for i in range(s.players):
        for k in range(s.arms):
            pair = i * s.arms + k
            s.counts[pair] = s.player_sums[pair] = s.arm_sums[pair] = 0.0
            s.player_residues[pair] = s.arm_residues[pair] = 0.0
            s.player_scores[pair] = -math.inf
            s.arm_scores[pair] = -math.inf if s.two_sided else truth[1, i, k]
    rebuild(s)


@hot
def _absorb(s: State, i: int, k: int, player_mean: float, arm_mean: float) -> None:
    """Count one more sample of (i, k), after which it has these means."""
    pair = i * s.arms + k
    s.samples += 1
    s.counts[pair] += 1.0
    s.player_totals[i] += 1.0
    s.player_scores[pair] = player_mean
    if s.two_sided:
        s.arm_scores[pair] = arm_mean
    s.player_penalties[pair] = s.arm_penalties[pair] = math.nan
    if is_outdated(s, i, k):
        rematch(s)
    change = ROW_AND_COLUMN if refresh_around(s, i, k) else ONE_PAIR
    s.change = change if s.change == NOTHING else EVERYTHING
    s.last_player, s.last_arm = i, k


@hot
def _add_reward(
    s: State, sums: Floats, residues: Floats, scores: Floats, pair: int, reward: float
) -> float:
    """Add a reward to a stream, and return the stream's new mean."""
    sums[pair] += reward
    count = s.counts[pair] + 1.0
    huge = s.family == GAUSSIAN and abs(sums[pair]) > PLAIN_SUM * s.sigma
    if count == 1.0 or not (huge or count > PLAIN_COUNT):
        return sums[pair] / count  # keeps equal Bernoulli fractions exactly equal
    # A sum this large swallows the noise, so the mean moves by deviations, which stay small.
    residue = residues[pair] + (reward - scores[pair])
    mean = scores[pair] + residue / count
    residues[pair] = residue - count * (mean - scores[pair])
    return mean


@hot
def record(s: State, i: int, k: int, player_reward: float, arm_reward: float) -> None:
    pair, arm_mean = i * s.arms + k, 0.0
    mean = _add_reward(s, s.player_sums, s.player_residues, s.player_scores, pair, player_reward)
    if s.two_sided:
        arm_mean = _add_reward(s, s.arm_sums, s.arm_residues, s.arm_scores, pair, arm_reward)
    _absorb(s, i, k, mean, arm_mean)


@hot
def sample(s: State, truth: Floats, i: int, k: int) -> tuple[float, float]:
    """Draw and record the pair's next rewards. The arm's is 0 when one-sided."""
    pair = i * s.arms + k
    position = int(s.counts[pair])
    player_reward = draw(s, 2 * pair, position, truth[0, i, k])
    arm_reward = draw(s, 2 * pair + 1, position, truth[1, i, k]) if s.two_sided else 0.0
    record(s, i, k, player_reward, arm_reward)
    return player_reward, arm_reward


@inner
def is_correct(s: State, truth: Floats) -> bool:
    for i in range(s.players):
        for k in range(s.arms):
            if blocks(truth, i, k, s.arm_of[i], s.holder_of[k], s.epsilon, s.two_sided != 0):
                return False
    return True


@hot
def observe(s: State, counts: Ints, player_means: Floats, arm_values: Floats, arm_of: Ints) -> None:
    """Write the observation and the recommendation. `arm_values` are means or ranks."""
    for pair in range(s.pairs):
        sampled = s.counts[pair] > 0.0
        counts[pair] = int(s.counts[pair])
        player_means[pair] = s.player_scores[pair] if sampled else 0.0
        if s.two_sided:
            arm_values[pair] = s.arm_scores[pair] if sampled else 0.0
        else:
            arm_values[pair] = -s.arm_scores[pair]
    for i in range(s.players):
        arm_of[i] = s.arm_of[i]


@hot
def _observed_scores(
    s: State, count: float, player_mean: float, arm_value: float
) -> tuple[float, float]:
    if not s.two_sided:
        return (player_mean if count > 0 else -math.inf), -arm_value
    return (player_mean, arm_value) if count > 0 else (-math.inf, -math.inf)


@inner
def follow(s: State, counts: Floats, player_means: Floats, arm_values: Floats) -> None:
    """Bring a state in line with an observation: cheaply, if that is one sample ahead of it."""
    differences = moved = 0
    for pair in range(s.pairs):
        player, arm = _observed_scores(s, counts[pair], player_means[pair], arm_values[pair])
        if not s.two_sided and arm != s.arm_scores[pair]:
            differences += 2
        elif (counts[pair], player, arm) != (
            s.counts[pair],
            s.player_scores[pair],
            s.arm_scores[pair],
        ):
            differences += 1
            moved = pair
    if differences == 1 and counts[moved] == s.counts[moved] + 1.0:
        _absorb(s, moved // s.arms, moved % s.arms, player_means[moved], arm_values[moved])
    elif differences:
        for pair in range(s.pairs):
            s.counts[pair] = counts[pair]
            s.player_scores[pair], s.arm_scores[pair] = _observed_scores(
                s, counts[pair], player_means[pair], arm_values[pair]
            )
        rebuild(s)

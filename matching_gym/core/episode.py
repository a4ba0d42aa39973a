"""The life of one episode's state: start it, sample a pair, observe it, rebuild it."""

import math

from .._compiler import hot, inner
from .challenges import refresh_around, touch_all
from .hints import follow_hints, show_hints, take_hints
from .matching.acceptance import blocks, find_weakest_held, greatest_gain
from .matching.recommendation import install_trial, seating, sort_arm_orders, trial_is_current
from .randomness import derive
from .state import Floats, Ints, State


@inner
def rebuild(s: State, around_trial: bool) -> None:
    """Derive the state from its counts and scores, around `trial_arm_of` or deferred acceptance."""
    total = 0.0
    for i in range(s.players):
        s.player_totals[i], has_options = 0.0, False
        for pair in range(i * s.arms, (i + 1) * s.arms):
            has_options |= s.allows(pair)
            s.player_of[pair] = i
            s.player_totals[i] += s.counts[pair]
            if s.counts[pair] > 0.0:
                s.forget(pair)
                s.forget(s.pairs + pair)
        total += s.player_totals[i]
        if not has_options:  # so that it never looks neglected
            s.player_totals[i] = math.inf
    s.samples = int(total)
    s.rebuilds += 1
    touch_all(s)
    sort_arm_orders(s)
    if not around_trial:
        s.propose_first()
    install_trial(s)
    s.restart(around_trial)


@inner
def start(s: State, truth: Floats, reward_key: int) -> None:
    s.reward_key, s.idle_steps, s.steps_left = reward_key, 0, s.step_budget
    for i in range(s.players):
        for k in range(s.arms):
            pair = i * s.arms + k
            if s.counts[pair] > 0.0:
                s.counts[pair] = s.sums[pair] = s.sums[s.pairs + pair] = 0.0
            s.scores[pair] = -math.inf
            s.scores[s.pairs + pair] = (
                truth[1, i, k] if not s.two_sided and s.allows(pair) else -math.inf
            )
    for stream in range(2 * s.pairs * s.has_residues):
        s.residues[stream] = 0.0
    s.has_residues = 0
    if s.hinted_sides:
        take_hints(s, truth)
    rebuild(s, False)


@hot
def _absorb(s: State, pair: int) -> None:
    """Count one more sample of a pair, whose scores already include it."""
    i = s.player_of[pair]
    s.samples += 1
    s.counts[pair] += 1.0
    s.player_totals[i] += 1.0
    s.revise(i, pair - i * s.arms)
    s.revise_plan(i, pair - i * s.arms)
    if not (s.is_midway(pair) and s.skips_midway):
        refresh_around(s, i, pair - i * s.arms)


@inner
def _move_mean(s: State, stream: int, count: float, reward: float) -> None:
    """A large sum swallows the noise, so the mean moves by deviations, which stay small."""
    residue = s.residues[stream] + (reward - s.scores[stream])
    mean = s.scores[stream] + residue / count
    s.residues[stream] = residue - count * (mean - s.scores[stream])
    s.scores[stream], s.has_residues = mean, 1


@hot
def _add_reward(s: State, stream: int, count: float, reward: float) -> None:
    s.note_spread(stream, count, reward)
    s.sums[stream] += reward
    if s.is_plain(s.sums[stream], count) or count == 1.0:
        s.scores[stream] = s.sums[stream] / count  # keeps equal Bernoulli fractions exactly equal
    else:
        _move_mean(s, stream, count, reward)
    s.forget(stream)


@hot
def record(s: State, pair: int, player_reward: float, arm_reward: float) -> None:
    count = s.counts[pair] + 1.0
    _add_reward(s, pair, count, player_reward)
    if s.two_sided:
        _add_reward(s, s.pairs + pair, count, arm_reward)
    _absorb(s, pair)


@hot
def sample(s: State, truth: Floats, pair: int) -> tuple[float, float]:
    """Draw and record the pair's next rewards. The arm's is 0 when one-sided."""
    i, position, arm_reward = s.player_of[pair], int(s.counts[pair]), 0.0
    k = pair - i * s.arms
    if not s.allows(pair):
        s.idle_steps += 1
        return 0.0, 0.0
    player_reward = s.draw(derive(derive(s.reward_key, 2 * pair), position), truth[0, i, k])
    if s.two_sided:
        arm_reward = s.draw(derive(derive(s.reward_key, 2 * pair + 1), position), truth[1, i, k])
    s.note_rewards(pair, player_reward, arm_reward)
    record(s, pair, player_reward, arm_reward)
    return player_reward, arm_reward


@hot
def should_stop(s: State) -> bool:
    """Asked once after each step."""
    certain = s.is_certain()
    if s.step_budget:
        s.steps_left -= 1
        return s.steps_left == 0
    return s.samples + s.idle_steps >= s.budget if s.budget > 0 else certain


@inner
def is_correct(s: State, truth: Floats) -> bool:
    held = s.arm_scratch
    find_weakest_held(truth, s.arm_of, seating(s), s.arm_flags, held)
    for i in range(s.players):
        for k in range(s.arms):
            if blocks(truth, i, k, s.arm_of[i], held[k], s.epsilon, s.two_sided != 0):
                if s.allows(i * s.arms + k):
                    return False
    return s.meets_goal(truth)


@hot
def instability(s: State, truth: Floats) -> float:
    """Of the recommendation."""
    return greatest_gain(truth, s.arm_of, seating(s), s.arm_flags, s.arm_scratch, s.two_sided != 0)


@hot
def show(s: State, out: Floats) -> None:
    """Write what the rule, the goal, the budget, the family and hints add to the observation."""
    s.show_rule(out)
    s.show_plan(out)
    if s.step_budget:
        out[s.budget_place] = s.steps_left
    s.show_spread(out)
    if s.hinted_sides:
        show_hints(s, out)


@hot
def observe_pair(
    s: State, pair: int, counts: Ints, player_means: Floats, arm_values: Floats
) -> None:
    """Write one pair of the observation. `arm_values` are means or ranks."""
    count, own, other = s.counts[pair], s.scores[pair], s.scores[s.pairs + pair]
    counts[pair] = count
    player_means[pair] = own if count > 0.0 else 0.0
    arm_values[pair] = (other if count > 0.0 else 0.0) if s.two_sided else 0.0 - other


@hot
def observe(s: State, counts: Ints, player_means: Floats, arm_values: Floats, arm_of: Ints) -> None:
    """Write the observation and the recommendation."""
    for pair in range(s.pairs):
        observe_pair(s, pair, counts, player_means, arm_values)
    for i in range(s.players):
        arm_of[i] = s.arm_of[i]


@inner
def follow(
    s: State, counts: Floats, player_means: Floats, arm_values: Floats, shown: Floats
) -> None:
    """Bring a state in line with an observation: cheaply, if that is one sample ahead of it."""
    differences, moved = 2 * (s.rebuilds == 0), 0
    for pair in range(s.pairs):
        own = player_means[pair] if counts[pair] > 0.0 else -math.inf
        other = arm_values[pair] if counts[pair] > 0.0 else -math.inf
        if not s.two_sided:
            other = -arm_values[pair]
            differences += 2 * (other != s.scores[s.pairs + pair])
        before = s.counts[pair], s.scores[pair], s.scores[s.pairs + pair]
        if s.follow_spread(pair, shown) | ((counts[pair], own, other) != before):
            differences += 1 if counts[pair] == s.counts[pair] + 1.0 else 2
            moved = pair
            s.scores[pair], s.scores[s.pairs + pair] = own, other
    s.follow_matching(shown)
    is_same = not s.remembers or trial_is_current(s)
    if differences == 1 and is_same and s.allows(moved):
        s.forget(moved)
        s.forget(s.pairs + moved)
        _absorb(s, moved)
    elif differences or not is_same:
        for pair in range(s.pairs):
            s.counts[pair] = counts[pair]
        rebuild(s, s.remembers != 0)
    s.follow_plan(shown)
    s.follow_rule(shown)
    if s.hinted_sides:
        follow_hints(s, shown)
    if s.step_budget:
        s.steps_left = int(shown[s.budget_place])

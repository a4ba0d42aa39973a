"""What Python calls. Arrays have a row per state, except in `step_one`."""

import math

from .allocation import leader_load, solve
from .challenges import anchor, anchored_choice, refresh_around
from .episode import follow, is_correct, observe, rebuild, record, sample, start
from .jit import entry, inner
from .recommendation import adopt_trial
from .state import Bools, Floats, Ints, State, attach
from .stopping import clearance, index_threshold, progress, should_stop


@inner
def _advance(s: State, truth: Floats, i: int, k: int) -> tuple[float, float, bool, bool]:
    player_reward, arm_reward = sample(s, truth, i, k)
    stopped = should_stop(s)
    return player_reward, arm_reward, stopped, stopped and is_correct(s, truth)


@entry
def start_row(buffers: Ints, truths: Floats, row: int, reward_key: int) -> None:
    start(attach(buffers[row]), truths[row], reward_key)


@entry
def step_one(
    buffers: Ints,
    truths: Floats,
    i: int,
    k: int,
    counts: Ints,
    player_means: Floats,
    arm_values: Floats,
    matching: Ints,
) -> tuple[float, float, bool, bool, float, int]:
    """Step and observe a lone state in one call, since each call from Python costs."""
    s = attach(buffers)
    outcome = _advance(s, truths[0], i, k)
    observe(s, counts, player_means, arm_values, matching)
    return outcome + progress(s)


@entry
def step_rows(
    buffers: Ints,
    truths: Floats,
    actions: Ints,
    active: Bools,
    stopped: Bools,
    player_rewards: Floats,
    arm_rewards: Floats,
    correct: Bools,
) -> None:
    for row in range(len(buffers)):
        if active[row]:
            player_rewards[row], arm_rewards[row], stopped[row], correct[row] = _advance(
                attach(buffers[row]), truths[row], actions[row, 0], actions[row, 1]
            )


@entry
def observe_rows(
    buffers: Ints,
    counts: Ints,
    player_means: Floats,
    arm_values: Floats,
    matchings: Ints,
    progresses: Floats,
    open_challenges: Ints,
) -> None:
    for row in range(len(buffers)):
        s = attach(buffers[row])
        observe(s, counts[row], player_means[row], arm_values[row], matchings[row])
        progresses[row], open_challenges[row] = progress(s)


@entry
def follow_rows(buffers: Ints, counts: Floats, player_means: Floats, arm_values: Floats) -> None:
    for row in range(len(counts)):
        follow(attach(buffers[row]), counts[row], player_means[row], arm_values[row])


@entry
def record_rewards(
    buffers: Ints, pairs: Ints, rewards: Floats, squares: Floats
) -> tuple[bool, int]:
    """Record (player, arm) rows with their two rewards.

    `squares` gets what each reward adds to its stream's sum of squares; NaN for a stream's first.
    Returns whether the rule holds afterwards, and the sample at which it first did, or 0.
    """
    s, first_stop = attach(buffers), 0
    for row in range(len(pairs)):
        pair = pairs[row, 0] * s.arms + pairs[row, 1]
        share = s.counts[pair] / (s.counts[pair] + 1.0)
        squares[row, 0] = share * (rewards[row, 0] - s.player_scores[pair]) ** 2
        squares[row, 1] = share * (rewards[row, 1] - s.arm_scores[pair]) ** 2
        record(s, pairs[row, 0], pairs[row, 1], rewards[row, 0], rewards[row, 1])
        if first_stop == 0 and should_stop(s):
            first_stop = s.samples
    return s.samples > 0 and should_stop(s), first_stop


@entry
def read_challenges(buffers: Ints, row: int, clearances: Floats, anchors: Floats) -> None:
    s = attach(buffers[row])
    threshold = index_threshold(s)
    for i in range(s.players):
        anchors[i] = anchor(s, i) if s.arm_of[i] >= 0 else math.nan
        for k in range(s.arms):
            clearances[i, k] = clearance(s, i, k, threshold)


@entry
def rebuild_one(buffers: Ints, matching: Ints) -> None:
    """Rebuild a state whose counts and scores were set, around `matching` unless that is empty."""
    s = attach(buffers)
    rebuild(s)
    if len(matching):
        for i in range(s.players):
            s.trial_arm_of[i] = matching[i]
        adopt_trial(s)


@entry
def solve_one(buffers: Ints, tolerance: float, sweeps: int) -> bool:
    return solve(attach(buffers), tolerance, sweeps)


@entry
def fit_challengers(buffers: Ints, i: int, tolerance: float) -> None:
    leader_load(attach(buffers), i, tolerance)


@entry
def flow(buffers: Ints, until: float, relative_step: float) -> None:
    """Run noiseless ATT up to a total of `until`, in steps proportional to the total."""
    s = attach(buffers)
    total = 0.0
    for pair in range(s.pairs):
        total += s.counts[pair]
    while total < until:
        least = 0
        for pair in range(s.pairs):
            if s.index[pair] < s.index[least]:
                least = pair
        i, k = anchored_choice(s, least // s.arms, least % s.arms)
        reached = min(total * (1.0 + relative_step), until)
        s.counts[i * s.arms + k] += reached - total
        total = reached
        refresh_around(s, i, k)

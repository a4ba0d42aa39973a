"""What Python calls. `states` is the first of its `Rows`, and arrays have a row for each."""

import math

from .._compiler import entry, hot, prefetch
from .challenges import anchor, progress, speaking_leaders
from .episode import (
    follow,
    instability,
    is_correct,
    observe,
    observe_pair,
    rebuild,
    record,
    sample,
    should_stop,
    show,
    start,
)
from .randomness import REWARDS, episode_key
from .state import Bools, Floats, Ints, State

# Counts, the players' means, the arms' means or ranks, what the rule shows, matchings, progress
# and open challenges.
View = tuple[Ints, Floats, Floats, Floats, Ints, Floats, Ints]
# About a state's header. To send for all of it costs more than it saves.
_PREFETCHED_WORDS = 104


@hot
def _advance(s: State, truth: Floats, i: int, k: int) -> tuple[float, float, bool, bool]:
    player_reward, arm_reward = sample(s, truth, i * s.arms + k)
    stopped = should_stop(s)
    return player_reward, arm_reward, stopped, stopped and is_correct(s, truth)


@entry
def start_rows(states: State, truths: Floats, rows: Ints, seeds: Ints, episodes: Ints) -> None:
    """`truths` has one row for all states, or a row for each."""
    for n in range(len(rows)):
        row = rows[n]
        key = episode_key(seeds[row], episodes[row], REWARDS)
        start(states.row(row), truths[row % len(truths)], key)


@entry
def step_one(
    s: State,
    truths: Floats,
    i: int,
    k: int,
    counts: Ints,
    player_means: Floats,
    arm_values: Floats,
    shown: Floats,
    matching: Ints,
) -> tuple[float, float, bool, bool, float, int]:
    """Step and observe a lone state in one call, since each call from Python costs."""
    outcome = _advance(s, truths[0], i, k)
    observe(s, counts, player_means, arm_values, matching)
    show(s, shown)
    return outcome + progress(s)


@hot
def _prefetch_step(s: State, row: int, pair: int, truths: Floats, view: View) -> None:
    """Many small states outgrow the processor's cache, so the next step's data is sent for."""
    for word in range(0, min(s.words, _PREFETCHED_WORDS), 8):
        prefetch(s, row * s.words + word)
    prefetch(truths, 2 * row * s.pairs + pair)
    prefetch(truths, (2 * row + 1) * s.pairs + pair)
    prefetch(view[0], row * s.pairs + pair)
    prefetch(view[1], row * s.pairs + pair)
    prefetch(view[2], row * s.pairs + pair)


@entry
def step_rows(
    states: State,
    truths: Floats,
    actions: Ints,
    active: Bools,
    outcome: tuple[Floats, Floats, Bools, Bools],
    view: View,
) -> None:
    """Step the active rows, and bring their view up to date."""
    player_rewards, arm_rewards, correct, stopped = outcome
    counts, player_means, arm_values, shown, matchings, progresses, open_challenges = view
    for row in range(states.rows):
        later = min(row + 1, states.rows - 1)
        _prefetch_step(
            states, later, actions[later, 0] * states.arms + actions[later, 1], truths, view
        )
        if active[row]:
            s, i, k = states.row(row), actions[row, 0], actions[row, 1]
            player_rewards[row], arm_rewards[row], stopped[row], correct[row] = _advance(
                s, truths[row if len(truths) > 1 else 0], i, k
            )
            observe_pair(s, i * s.arms + k, counts[row], player_means[row], arm_values[row])
            show(s, shown[row])
            for i in range(s.players):
                matchings[row, i] = s.arm_of[i]
            progresses[row], open_challenges[row] = progress(s)


@entry
def are_in_range(actions: Ints, players: int, arms: int) -> bool:
    inside = True
    for row in range(len(actions)):
        inside &= (0 <= actions[row, 0] < players) & (0 <= actions[row, 1] < arms)
    return inside


@entry
def observe_rows(states: State, rows: Ints, view: View) -> None:
    counts, player_means, arm_values, shown, matchings, progresses, open_challenges = view
    for n in range(len(rows)):
        row, s = rows[n], states.row(rows[n])
        observe(s, counts[row], player_means[row], arm_values[row], matchings[row])
        show(s, shown[row])
        progresses[row], open_challenges[row] = progress(s)


@entry
def follow_rows(
    states: State, counts: Floats, player_means: Floats, arm_values: Floats, shown: Floats
) -> None:
    for row in range(len(counts)):
        follow(states.row(row), counts[row], player_means[row], arm_values[row], shown[row])


@entry
def record_rewards(
    s: State, pairs: Ints, rewards: Floats, is_fresh: Bools, squares: Floats
) -> tuple[bool, int]:
    """Record pairs with their two rewards.

    `squares` gets what each reward adds to its stream's sum of squares; NaN for a stream's first.
    Returns whether the rule holds afterwards, and the sample at which it first did, or 0.
    """
    first_stop = 0
    for row in range(len(pairs)):
        pair = pairs[row]
        share = s.counts[pair] / (s.counts[pair] + 1.0)
        for side in range(2):
            deviation = rewards[row, side] - s.scores[side * s.pairs + pair]
            squares[row, side] = share * deviation * deviation
        if is_fresh[row]:
            s.note_rewards(pair, rewards[row, 0], rewards[row, 1])
        record(s, pair, rewards[row, 0], rewards[row, 1])
        # A rule that remembers could be misled by the order of the rows, so it sees them whole.
        if not s.remembers and first_stop == 0 and s.is_certain():
            first_stop = s.samples
    return s.samples > 0 and s.is_certain(), first_stop


@entry
def read_challenges(
    states: State, first: int, clearances: Floats, led_by: Ints, anchors: Floats
) -> None:
    """Fill each row's clearances, its leaders for each side, and its anchors."""
    for row in range(len(clearances)):
        s = states.row(first + row)
        for pair in range(s.pairs):
            clearances[row, pair] = s.clearance(pair)
            led_by[0, row, pair], led_by[1, row, pair] = speaking_leaders(s, pair)
            is_matched = s.arm_of[s.player_of[pair]] == pair % s.arms
            anchors[row, pair] = anchor(s, pair) if is_matched else math.nan
        for stream in range(2 * s.pairs * s.has_goal):  # a witness leads without being matched
            leader = led_by[stream // s.pairs, row, stream % s.pairs]
            if leader >= 0 and math.isnan(anchors[row, leader]):
                anchors[row, leader] = anchor(s, leader)


@entry
def judge_one(s: State, means: Floats) -> bool:
    """Whether the recommendation would be correct, were these the true means."""
    return is_correct(s, means)


@entry
def measure_instability(states: State, truths: Floats, out: Floats) -> None:
    for row in range(len(out)):
        out[row] = instability(states.row(row), truths[row % len(truths)])


@entry
def rebuild_one(s: State, around_trial: bool) -> None:
    rebuild(s, around_trial)


# A round: every player proposes to an arm or to none, and those who get a seat are sampled.


@hot
def _gets_a_seat(s: State, proposals: Ints, i: int) -> bool:
    """An arm takes its favourites by its known ranks or its empirical means, which are public."""
    k, ahead = proposals[i], 0
    if not 0 <= k < s.arms or not s.allows(i * s.arms + k):
        return False
    for j in range(s.players):
        if proposals[j] == k and s.allows(j * s.arms + k):
            ahead += s.arm_position[j * s.arms + k] < s.arm_position[i * s.arms + k]
    return ahead < s.holders(k)


@entry
def step_rounds(
    states: State,
    truths: Floats,
    proposals: Ints,
    active: Bools,
    outcome: tuple[Floats, Floats, Bools, Bools, Bools],
) -> None:
    player_rewards, arm_rewards, correct, seated, stopped = outcome
    for row in range(states.rows):
        if active[row]:
            s, truth = states.row(row), truths[row % len(truths)]
            for i in range(s.players):
                seated[row, i] = _gets_a_seat(s, proposals[row], i)
            for i in range(s.players):
                seated[row, i] &= (
                    not 0 < s.budget <= s.samples
                )  # a budget cuts the last round short
                if seated[row, i]:
                    pair = i * s.arms + proposals[row, i]
                    player_rewards[row, i], arm_rewards[row, i] = sample(s, truth, pair)
            stopped[row] = should_stop(s)
            correct[row] = stopped[row] and is_correct(s, truth)

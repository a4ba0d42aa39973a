"""Runs the rules from Python: one choice for each state, or whole episodes."""

from matching_gym.core.episode import is_correct, sample, start
from matching_gym.core.jit import entry, hot, threaded_entry
from matching_gym.core.rewards import COINS, REWARDS, episode_key
from matching_gym.core.state import Bools, Floats, Ints, State, attach
from matching_gym.core.stopping import should_stop

from . import att, oracle, stop_aware, top_two, track_and_stop, uniform
from .urgency import INDEX, INDEX_AND_COUNT

ATT, IATT, TOP_TWO, UNIFORM, STOP_AWARE, TRACK_AND_STOP, ORACLE = range(7)


@hot
def _choose(s: State, rule: int, parameters: Floats) -> tuple[int, int]:
    if rule == ATT or rule == IATT:
        return att.choose(s, parameters[0], INDEX if rule == ATT else INDEX_AND_COUNT)
    if rule == TOP_TWO:
        return top_two.choose(s, parameters)
    if rule == UNIFORM:
        return uniform.choose(s, parameters[0] > 0.0)
    if rule == STOP_AWARE:
        return stop_aware.choose(s)
    if rule == TRACK_AND_STOP:
        return track_and_stop.choose(s)
    return oracle.choose(s, parameters)


@entry
def choose_rows(buffers: Ints, rule: int, parameters: Floats, keys: Ints, actions: Ints) -> None:
    """`parameters` has one row for all states, or a row for each."""
    for row in range(len(actions)):
        s = attach(buffers[row])
        s.coin_key = keys[row]
        actions[row, 0], actions[row, 1] = _choose(s, rule, parameters[row % len(parameters)])


@threaded_entry
def play(
    buffers: Ints,
    rule: int,
    parameters: Floats,
    truths: Floats,
    seed: int,
    first_episode: int,
    step_limit: int,
    cancelled: Ints,
    stopping_times: Ints,
    matchings: Ints,
    correct: Bools,
    truncated: Bools,
    counts: Ints,
) -> None:
    """Play an episode for each row of the results, adding its counts to `counts`.

    `parameters` and `truths` have one row for all episodes, or a row for each. Another thread
    ends the run by setting `cancelled[0]`.
    """
    s = attach(buffers)
    for row in range(len(stopping_times)):
        truth, own = truths[row % len(truths)], parameters[row % len(parameters)]
        start(s, truth, episode_key(seed, first_episode + row, REWARDS))
        s.coin_key = episode_key(seed, first_episode + row, COINS)
        stopped = False
        while not stopped and s.samples < step_limit:
            if cancelled[0]:
                return
            i, k = _choose(s, rule, own)
            sample(s, truth, i, k)
            stopped = should_stop(s)
        stopping_times[row], truncated[row] = s.samples, not stopped
        correct[row] = stopped and is_correct(s, truth)
        for i in range(s.players):
            matchings[row, i] = s.arm_of[i]
        for pair in range(s.pairs):
            counts[pair] += int(s.counts[pair])

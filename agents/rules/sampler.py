"""A sampler is the compiled half of an agent: its parameters, its working space and its choice."""

from typing import Any, ClassVar

from matching_gym.core.episode import is_correct, sample, start
from matching_gym.core.jit import address_of, call_address, entry, hot, threaded_entry
from matching_gym.core.randomness import COINS, REWARDS, episode_key
from matching_gym.core.records import Int, Record
from matching_gym.core.state import Bools, Floats, Ints, State


class Sampler(Record):
    """What it keeps is a function of the state, but for the fields that it lists as `saved`."""

    saved: ClassVar[tuple[str, ...]] = ()
    coin_key: Int
    rebuilds: Int  # the state's, when this last looked

    @hot
    def reset(self, s: State) -> None:
        """Start on a state that is new, or not a successor of the last one."""

    def choose(self, s: State) -> int:
        """The next pair."""
        raise NotImplementedError


@hot
def catch_up(sampler: Sampler, s: State) -> None:
    if sampler.rebuilds != s.rebuilds:
        sampler.rebuilds = s.rebuilds
        sampler.reset(s)


@entry
def _choose(sampler: Sampler, s: State) -> int:
    catch_up(sampler, s)
    return sampler.choose(s)


def chooser(samplers: Any, states: Any) -> int:
    """The address of the choice. The loops below call it there, so all rules share their code."""
    return address_of(_choose, samplers, states)


@entry
def choose_rows(choice: int, samplers: Sampler, states: State, keys: Ints, actions: Ints) -> None:
    for row in range(len(actions)):
        sampler, s = samplers.row(row), states.row(row)
        sampler.coin_key = keys[row]
        actions[row, 0], actions[row, 1] = divmod(call_address(choice, sampler, s), s.arms)


@threaded_entry
def play(
    choice: int,
    samplers: Sampler,
    s: State,
    truths: Floats,
    seed: int,
    first_episode: int,
    step_limit: int,
    cancelled: Ints,
    results: tuple[Ints, Ints, Bools, Bools, Ints],
) -> None:
    """Play an episode for each row of the results, and add up the counts in the last of them.

    `samplers` and `truths` have one row for all episodes, or a row for each. Another thread ends
    the run by setting `cancelled[0]`.
    """
    stopping_times, matchings, correct, truncated, counts = results
    for row in range(len(stopping_times)):
        truth, sampler = truths[row % len(truths)], samplers.row(row % samplers.rows)
        start(s, truth, episode_key(seed, first_episode + row, REWARDS))
        sampler.coin_key = episode_key(seed, first_episode + row, COINS)
        steps, stopped = 0, False
        while not stopped and steps < step_limit:
            if cancelled[0]:
                return
            sample(s, truth, call_address(choice, sampler, s))
            steps, stopped = steps + 1, s.is_certain()
        stopping_times[row], truncated[row] = steps, not stopped
        correct[row] = stopped and is_correct(s, truth)
        for i in range(s.players):
            matchings[row, i] = s.arm_of[i]
        for pair in range(s.pairs):
            counts[pair] += int(s.counts[pair])

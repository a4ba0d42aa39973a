"""A sampler is the compiled half of an agent: its parameters, its working space and its choice."""

import math
from typing import Annotated, ClassVar, Generic, TypeVar

from matching_gym._compiler import Int, Record, Rows, bind, call_bound, entry, hot, threaded_entry
from matching_gym.core.episode import instability, is_correct, sample, should_stop, start
from matching_gym.core.matching.acceptance import sort_best_first
from matching_gym.core.needs import way_around_any_tie
from matching_gym.core.randomness import COINS, REWARDS, derive, episode_key, uniform
from matching_gym.core.state import ArmInts, Bools, Floats, Ints, PlayerInts, State

Episode = TypeVar("Episode", bound=State)  # the kind of state that a sampler needs


class Sampler(Record, Generic[Episode]):
    """What it keeps is a function of the state, but for the fields that it lists as `saved`."""

    saved: ClassVar[tuple[str, ...]] = ()
    finishes_midway = False  # whether it always repeats a pair at which the rule `is_midway`
    coin_key: Int
    chosen_pair: Int
    rebuilds: Int  # the state's, when this last looked

    # Filling a round. Players and seats may be taken already, by trials that are still running.
    busy_players: PlayerInts
    busy_seats: ArmInts
    free_seats: ArmInts
    arm_given: PlayerInts
    picked: PlayerInts  # the round's pairs, most wanted first
    priorities: Annotated[Floats, "float64", "round_pairs"]
    by_priority: Annotated[Ints, "int64", "round_pairs"]

    @hot
    def reset(self, s: Episode) -> None:
        """Start on a state that is new, or not a successor of the last one."""

    @hot
    def coin(self, s: Episode, number: int) -> float:
        """This step's uniform draw of that number. The agent must say that it `tosses_coins`."""
        return uniform(derive(derive(self.coin_key, s.samples), number))

    def choose(self, s: Episode) -> int:
        """The next pair."""
        raise NotImplementedError

    def prioritise(self, s: Episode) -> None:
        """Say in `priorities` how much a round should have each pair. Higher is more."""
        raise NotImplementedError


@hot
def gumbel(s: State, pair: int) -> float:
    """Noise that turns the greatest logit into a draw, and depends on the observation alone."""
    return -math.log(-math.log(uniform(derive(derive(s.samples, pair), int(s.counts[pair])))))


@hot
def catch_up(sampler: Sampler, s: State) -> None:
    if sampler.rebuilds != s.rebuilds:
        sampler.rebuilds = s.rebuilds
        sampler.reset(s)


@hot
def look_around_ties(sampler: Sampler, s: State) -> None:
    """Seat first a pair that may hide a cheaper matching, or a tie would keep its player busy."""
    hidden = way_around_any_tie(s)
    if hidden >= 0:
        sampler.priorities[hidden] = math.inf


@entry
def _choose(sampler: Sampler, s: State) -> int:
    catch_up(sampler, s)
    sampler.chosen_pair = sampler.choose(s)  # a field, so that nothing but a whole number compiles
    if not 0 <= sampler.chosen_pair < s.pairs:
        raise ValueError("the sampler chose a pair out of range: it must be from 0 to s.pairs - 1")
    return sampler.chosen_pair


@entry
def _fill(sampler: Sampler, s: State) -> int:
    """Seat pairs by falling priority, while they fit. Returns how many."""
    catch_up(sampler, s)
    sampler.prioritise(s)
    sort_best_first(sampler.priorities, sampler.by_priority, 0, s.pairs)
    for i in range(s.players):
        sampler.arm_given[i] = s.arms
    for k in range(s.arms):
        sampler.free_seats[k] = s.holders(k) - sampler.busy_seats[k]
    seated = 0
    for place in range(s.pairs):
        pair = sampler.by_priority[place]
        i = s.player_of[pair]
        k = pair - i * s.arms
        if sampler.arm_given[i] == s.arms and sampler.free_seats[k] > 0:
            if s.allows(pair) and not sampler.busy_players[i]:
                sampler.arm_given[i], sampler.picked[seated] = k, pair
                sampler.free_seats[k] -= 1
                seated += 1
    return seated


def chooser(samplers: Rows, states: Rows, rounds: bool) -> int:
    """The loops below call the choice through this, so all samplers share their code."""
    return bind(_fill if rounds else _choose, samplers, states)


@entry
def choose_rows(choice: int, samplers: Sampler, states: State, keys: Ints, answers: Ints) -> None:
    for row in range(len(answers)):
        sampler, s = samplers.row(row), states.row(row)
        sampler.coin_key = keys[row]
        answers[row] = call_bound(choice, sampler, s)


@threaded_entry
def play(
    choice: int,
    samplers: Sampler,
    s: State,
    truths: Floats,
    seed: int,
    first_episode: int,
    step_limit: int,
    rounds: bool,
    cancelled: Ints,
    results: tuple[Ints, Ints, Bools, Bools, Ints, Floats, Ints],
) -> None:
    """Play an episode for each row of the results, and add up the counts in the last of them.

    `samplers` and `truths` have one row for all episodes, or a row for each. Another thread ends
    the run by setting `cancelled[0]`.
    """
    stopping_times, matchings, correct, truncated, samples, instabilities, counts = results
    for row in range(len(stopping_times)):
        truth, sampler = truths[row % len(truths)], samplers.row(row % samplers.rows)
        start(s, truth, episode_key(seed, first_episode + row, REWARDS))
        sampler.coin_key = episode_key(seed, first_episode + row, COINS)
        steps, stopped = 0, False
        while not stopped and steps < step_limit:
            if cancelled[0]:
                return
            answer = call_bound(choice, sampler, s)
            for n in range(s.players if rounds else 1):
                if not rounds or sampler.arm_given[n] < s.arms:
                    sample(s, truth, n * s.arms + sampler.arm_given[n] if rounds else answer)
            steps, stopped = steps + 1, should_stop(s)
        stopping_times[row], samples[row], truncated[row] = steps, s.samples, not stopped
        correct[row] = stopped and is_correct(s, truth)
        instabilities[row] = instability(s, truth)
        for i in range(s.players):
            matchings[row, i] = s.arm_of[i]
        for pair in range(s.pairs):
            counts[pair] += int(s.counts[pair])

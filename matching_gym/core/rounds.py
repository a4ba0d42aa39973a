"""A round: every player proposes to an arm or to none, and those who get a seat are sampled."""

from .._compiler import entry, hot
from .episode import is_correct, sample, should_stop
from .interfaces import State
from .state import Bools, Floats, Ints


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

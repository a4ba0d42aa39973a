"""The oracle, which knows the answer: it tracks the optimal weights of the true market."""

from matching_gym.core.jit import inner
from matching_gym.core.state import Floats, State

from . import stop_aware
from .track_and_stop import furthest_behind


@inner
def choose(s: State, plan: Floats) -> tuple[int, int]:
    """`plan` is the true arm-optimal matching, then its weights."""
    # The weights certify that matching alone, and can be zero on a pair that noise has misplaced.
    for i in range(s.players):
        if s.arm_of[i] != plan[i]:
            return stop_aware.choose(s)
    return divmod(furthest_behind(s, plan, s.players), s.arms)

"""The compiled functions that bounds and fluid paths call."""

from .._compiler import entry
from ..core.challenges import anchored_choice, refresh_around
from ..core.interfaces import State
from ..core.state import Floats, Ints
from .allocation import leader_load, solve


@entry
def solve_one(s: State, weights: Floats, tolerance: float, sweeps: int) -> bool:
    return solve(s, weights, tolerance, sweeps)


@entry
def read_slopes(s: State, streams: Ints, counts: Floats, slopes: Floats) -> None:
    """Each row has a leader's and a challenger's stream, their counts, and gets their slopes."""
    for n in range(len(streams)):
        slopes[n, 0], slopes[n, 1] = s.slopes(
            streams[n, 0], counts[n, 0], streams[n, 1], counts[n, 1]
        )


@entry
def fit_challengers(s: State, weights: Floats, i: int, tolerance: float) -> None:
    leader_load(s, weights, i, tolerance)


@entry
def flow(s: State, until: float, relative_step: float) -> None:
    """Run noiseless ATT up to a total of `until`, in steps proportional to the total."""
    total = 0.0
    for pair in range(s.pairs):
        total += s.counts[pair]
    while total < until:
        least = 0
        for pair in range(s.pairs):
            if s.index[pair] < s.index[least]:
                least = pair
        pair = anchored_choice(s, least)
        reached = min(total * (1.0 + relative_step), until)
        s.counts[pair] += reached - total
        total = reached
        refresh_around(s, pair // s.arms, pair % s.arms)

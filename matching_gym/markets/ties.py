"""Whether a stopping rule can ever stop on a market."""

import dataclasses
import itertools
import warnings
from collections.abc import Iterator

import numpy as np

from ..analysis.challenges import read_states
from ..core.state import Ints
from ..problem import Problem
from ..states import state_at
from .enumeration import has_ties
from .market import Market
from .stability import has_one_stable_matching
from .weak_stability import TooManyCandidates, search_certifiable

# Noise may break ties in any way. Random ways are tried, within so many pairs of work.
_SHUFFLES, _SHUFFLED_PAIRS = 32, 100_000
_REMEDY = "Set epsilon above 0 to ignore gains up to that size"


def _tied_challenges(problem: Problem, market: Market, rows: Ints, columns: Ints) -> str:
    """The challenges that no samples can clear, when ties go by these orders."""
    if not problem.two_sided:  # known ties of the arms always go to the lower index
        rows = np.sort(rows)
    if problem.is_constrained:
        mask, seats = market.acceptable[rows][:, columns], market.capacities[columns]
        problem = dataclasses.replace(problem, capacities=seats, acceptable=mask)
    means = market.means[:, rows][:, :, columns]
    seen = read_states(state_at(problem, means))

    def name(pair: int) -> str:
        i, k = divmod(pair, problem.arms)
        return f"({market.player_names[rows[i]]}, {market.arm_names[columns[k]]})"

    tied, texts = np.flatnonzero(seen.indexes == 0), []
    for pair in tied[:5]:
        leader = seen.player_leaders[pair]
        texts.append(f"{name(leader if leader >= 0 else seen.arm_leaders[pair])} with {name(pair)}")
    return "; ".join(texts) + (f" and {len(tied) - 5} more" if len(tied) > 5 else "")


def _ties_by_order(problem: Problem, market: Market) -> Iterator[str]:
    rng = np.random.default_rng(0)
    rows, columns = map(np.arange, problem.shape)
    yield _tied_challenges(problem, market, rows, columns)
    yield _tied_challenges(problem, market, rows[::-1], columns[::-1])
    for _ in range(min(_SHUFFLES, _SHUFFLED_PAIRS // problem.pairs)):
        yield _tied_challenges(problem, market, rng.permutation(rows), rng.permutation(columns))


def refuse_ties(problem: Problem, market: Market) -> str:
    """Refuse a market whose recommendation stays tied. Returns ties that may still trap it."""
    if problem.epsilon > 0 or not has_ties(market.means, problem.allowed, problem.two_sided):
        return ""
    found = _ties_by_order(problem, market)
    lower, higher = next(found), next(found)
    if lower and higher and problem.goal != "stable":
        raise ValueError(
            f"a tie keeps the {problem.goal} matching from being certified. "
            f"Tied (player, arm) pairs: {lower}. {_REMEDY}"
        )
    if lower and higher:
        raise ValueError(
            "a tie keeps the arm-optimal matching, which this rule recommends, from being "
            f"certified. Tied (player, arm) pairs: {lower}. {_REMEDY}, or try "
            "stopping='verify', which takes any stable matching"
        )
    return lower or higher or next(filter(None, found), "")


def _check_some_certifiable(problem: Problem, market: Market) -> None:
    if problem.epsilon > 0 or not has_ties(market.means, problem.allowed, problem.two_sided):
        return
    if not all(
        found := list(
            itertools.islice(
                _ties_by_order(dataclasses.replace(problem, stopping="mixture"), market), 4
            )
        )
    ):
        return
    tied = f"Tied (player, arm) pairs: {found[0]}. {_REMEDY}"
    try:
        if next(search_certifiable(market.means, problem.two_sided, problem.seating), None) is None:
            raise ValueError(f"a tie keeps every stable matching from being certified. {tied}")
    except TooManyCandidates:
        message = f"episodes may never stop, as no stable matching without a tie was found. {tied}"
        warnings.warn(message, stacklevel=2)


def check_can_stop(problem: Problem, market: Market) -> None:
    if problem.rule.remembers and problem.goal == "stable":  # it may recommend any stable matching
        _check_some_certifiable(problem, market)
    elif ties := refuse_ties(problem, market):
        warnings.warn(
            "some episodes may never stop, as noise can settle the recommendation on a matching "
            f"with a tie. Tied (player, arm) pairs: {ties}. {_REMEDY}, or use stopping='verify'",
            stacklevel=2,
        )
    if problem.needs_unique_matching and not has_one_stable_matching(market.means, problem.seating):
        raise ValueError(
            f"the market has several stable matchings, on which the {problem.stopping!r} rule "
            "may never stop; use stopping='mixture'"
        )

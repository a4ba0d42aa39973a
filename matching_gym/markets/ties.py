"""Whether a stopping rule can ever stop on a market."""

import dataclasses
import warnings

import numpy as np

from ..analysis.challenges import read_states
from ..errors import MarketWarning
from ..problem import Problem
from ..problem.building import state_at
from .enumeration import TooManyCandidates, has_ties, search_certifiable
from .market import Market
from .stability import has_one_stable_matching

_REMEDY = "Set epsilon above 0 to ignore gains up to that size"


def _is_tied(problem: Problem, market: Market) -> bool:
    return problem.epsilon == 0 and has_ties(market.means, problem.allowed, problem.two_sided)


def _tied_challenges(problem: Problem, market: Market, order: int = 1) -> str:
    """The recommendation's, when ties go to the lower index, or with `order` -1 the higher."""
    # Known ties of the arms always go to the lower index.
    rows = np.arange(problem.players)[:: order if problem.two_sided else 1]
    columns = np.arange(problem.arms)[::order]
    if problem.is_constrained:
        mask, seats = market.acceptable[rows][:, columns], market.capacities[columns]
        problem = dataclasses.replace(problem, capacities=seats, acceptable=mask)
    seen = read_states(state_at(problem, market.means[:, rows][:, :, columns]))

    def name(pair: int) -> str:
        i, k = divmod(pair, problem.arms)
        return f"({market.player_names[rows[i]]}, {market.arm_names[columns[k]]})"

    tied, texts = np.flatnonzero(seen.indexes == 0), []
    for pair in tied[:5]:
        leader = seen.player_leaders[pair]
        texts.append(f"{name(leader if leader >= 0 else seen.arm_leaders[pair])} with {name(pair)}")
    more = f" and {len(tied) - 5} more" * (len(tied) > 5)
    return f"Tied (player, arm) pairs: {'; '.join(texts)}{more}" if texts else ""


def _lasting_ties(problem: Problem, market: Market) -> str:
    """Those of the recommendation, if it has some whichever index the ties go to."""
    return _tied_challenges(problem, market, order=-1) and _tied_challenges(problem, market)


def refuse_ties(problem: Problem, market: Market) -> None:
    """Refuse a market whose recommendation stays tied."""
    if not (_is_tied(problem, market) and (ties := _lasting_ties(problem, market))):
        return
    if problem.goal != "stable":
        raise ValueError(
            f"a tie keeps the {problem.goal} matching from being certified. {ties}. {_REMEDY}"
        )
    raise ValueError(
        "a tie keeps the arm-optimal matching, which this rule recommends, from being certified. "
        f"{ties}. {_REMEDY}, or try stopping='verify2', which takes any stable matching"
    )


def refuse_tied_parts(problem: Problem, whole: Market) -> None:
    """Any tie of the whole market may decide one of its parts."""
    if problem.epsilon == 0 and has_ties(whole.means, whole.acceptable, problem.two_sided):
        raise ValueError(f"the whole market has tied means, so some parts never stop. {_REMEDY}")


def warn_of_traps(problem: Problem, market: Market, advice: str = "") -> None:
    """Any tie can trap: bad luck elsewhere makes it a challenge, and it then takes every sample."""
    if not problem.budget and _is_tied(problem, market):
        warnings.warn(
            "some episodes may never stop, as a learning side has tied means, and noise can settle "
            f"the recommendation on a matching with a tie. {_REMEDY}{advice}",
            MarketWarning,
            stacklevel=3,
        )


def _check_some_certifiable(problem: Problem, market: Market) -> None:
    plain = dataclasses.replace(problem, stopping="mixture")
    if not (ties := _lasting_ties(plain, market)):
        return
    try:
        if next(search_certifiable(market.means, problem.two_sided, problem.seating), None) is None:
            raise ValueError(
                f"a tie keeps every stable matching from being certified. {ties}. {_REMEDY}"
            )
    except TooManyCandidates:
        message = "episodes may never stop, as no stable matching without a tie was found"
        warnings.warn(f"{message}. {ties}. {_REMEDY}", MarketWarning, stacklevel=2)


def takes_any_stable(problem: Problem) -> bool:
    """Whether the rule leaves a matching that it cannot certify, given a policy that explores."""
    return problem.rule.remembers and problem.goal == "stable"


def check_can_stop(problem: Problem, market: Market) -> None:
    if problem.budget:
        return
    if not takes_any_stable(problem):
        refuse_ties(problem, market)
        may_help = problem.goal == "stable" and not problem.rounds
        warn_of_traps(problem, market, ", or use stopping='verify2'" * may_help)
    elif _is_tied(problem, market):
        _check_some_certifiable(problem, market)
        if problem.rounds:
            warn_of_traps(problem, market)
    if problem.needs_unique_matching and not has_one_stable_matching(market.means, problem.seating):
        raise ValueError(
            f"the market has several stable matchings, on which the {problem.stopping!r} rule "
            "may never stop; use stopping='mixture'"
        )

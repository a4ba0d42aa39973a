"""The best matching so far, chosen and judged on draws from the posterior."""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from matching_gym import Problem
from matching_gym.core.hints import SIDES
from matching_gym.core.state import Floats, Ints
from matching_gym.markets.stability import blocking_counts, instabilities
from matching_gym.problem.seat_limits import Seating

from .ledger import Ledger
from .model import Posterior
from .participants import Name
from .programme import Programme

# Fewer draws on a large market, where each costs more.
_MOST_DRAWS, _FEWEST_DRAWS, _PAIRS_DRAWN = 1000, 100, 10_000_000
_BOUND_HOLDS, _DOUBTFUL_PAIRS = 0.9, 5
_RANGE = np.array([-1.645, 0.0, 1.645])  # in standard errors, for a chance of 90%
# Draws that are held all at once, to choose by.
_MOST_HELD, _FEWEST_HELD, _PAIRS_HELD = 400, 4, 4_000_000
# Each step of the search for the least risk redraws the means of so many players.
_PLAYERS_A_STEP = 6


class _Tables:
    """These are no fields of an estimate, so that `dataclasses.asdict` of one stays JSON."""

    means: Floats
    standard_errors: Floats
    blocking_chances: Floats


@dataclasses.dataclass(frozen=True)
class Estimate(_Tables):
    """What a model of the rewards says of a matching. It has no guarantee, unlike a certificate.

    Attributes:
        matching: Each player's arm, or None. In a certified study it is the recommendation.
        chance_stable: That no pair would gain more than the study's epsilon by leaving it.
        blocking_pairs: The expected number of pairs that would.
        instability_bound: Some pair would gain more than this with a chance of 10%.
        doubtful: Up to five (player, arm, chance of blocking), the likeliest first.
        favours: `players`, `arms` or `neither`: whose best stable matching it is nearer to.
        hint_quality: For `players` and `arms` if they have hints, the hints' correlation with the
            true means, as (low, likeliest, high). That range holds with a chance of 90%.
        means, standard_errors: Arrays like `Market.means`, with the players' table and the arms'.
            Each is of players by arms. One-sided, the arms' is NaN.
        blocking_chances: A table of each pair's chance of blocking.
    """

    matching: dict[Name, Name | None]
    chance_stable: float
    blocking_pairs: float
    instability_bound: float
    doubtful: list[tuple[Name, Name, float]]
    favours: str = "neither"
    hint_quality: dict[str, tuple[float, ...]] = dataclasses.field(default_factory=dict)


def proposers(goal: str) -> Iterator[str]:
    """The sides in turn, or only the one that the goal favours."""
    return itertools.cycle([s for s in SIDES[::-1] if goal in ("stable", f"{s[:-1]}-optimal")])


def draws_for(posterior: Posterior, most: int, rng: np.random.Generator) -> Floats:
    number = min(max(_PAIRS_HELD // posterior.problem.pairs, _FEWEST_HELD), most)
    return np.array(list(posterior.draws(number, rng)))


def best_matching(posterior: Posterior, programme: Programme) -> Ints:
    """Of those who are not fixed. A short study searches for the fewest expected blocking pairs."""
    problem, expected = posterior.problem, posterior.expected()
    best = programme.place(expected, next(proposers(problem.goal)))
    if not programme.is_short:
        return best
    draws = draws_for(posterior, _MOST_HELD, rng := np.random.default_rng(1))

    def risk(arm_of: Ints) -> float:
        rest = problem.epsilon, problem.two_sided, programme.seating
        return float(blocking_counts(draws, arm_of, *rest).sum())

    means, least_risk = expected, risk(best)
    for truth, proposing in zip(draws, proposers(problem.goal), strict=False):
        players, tried = rng.integers(problem.players, size=_PLAYERS_A_STEP), means.copy()
        tried[:, players] = (expected[:, players] + truth[:, players]) / 2
        arm_of = programme.place(tried, proposing, like=best)
        if (arm_of != best).any() and (own_risk := risk(arm_of)) < least_risk:
            best, means, least_risk = arm_of, tried, own_risk
    return best


def judge(problem: Problem, seating: Seating, arm_of: Ints, truth: Floats) -> tuple[float, Floats]:
    """The matching's instability under these means, and which pairs block it."""
    gain = instabilities(truth[None], arm_of[None], problem.two_sided, seating).item()
    return gain, blocking_counts(truth[None], arm_of, problem.epsilon, problem.two_sided, seating)


def _favoured_side(programme: Programme, expected: Floats, arm_of: Ints) -> str:
    if (goal := programme.roster.problem.goal) != "stable":
        return next(proposers(goal))
    players, arms = (np.sum(programme.place(expected, side) == arm_of) for side in SIDES)
    return "neither" if players == arms else SIDES[int(arms > players)]


def estimate_of(ledger: Ledger, is_certified: bool) -> Estimate:
    posterior, roster = ledger.posterior(), ledger.roster
    programme = Programme(roster) if is_certified else ledger.programme
    problem, expected = roster.problem, posterior.expected()
    certified = ledger.evidence.state["arm_of"][0].copy()
    arm_of = certified if is_certified else best_matching(posterior, programme)
    draws = min(max(_PAIRS_DRAWN // problem.pairs, _FEWEST_DRAWS), _MOST_DRAWS)
    learning, gains = slice(1 + problem.two_sided), np.empty(draws)
    chances, squares = np.zeros(problem.shape), np.zeros_like(expected)
    # Other draws than those that chose it, and the same each time.
    for n, truth in enumerate(posterior.draws(draws, np.random.default_rng(0))):
        gains[n], blocks = judge(problem, programme.seating, arm_of, truth)
        chances += blocks
        squares[learning] += (truth[learning] - expected[learning]) ** 2
    chances /= draws
    likeliest = np.argsort(-chances, axis=None, kind="stable")[:_DOUBTFUL_PAIRS].tolist()
    pairs = [divmod(pair, problem.arms) for pair in likeliest if chances.flat[pair]]
    estimate = Estimate(
        roster.named(np.maximum(arm_of, programme.fixed_arms)),
        # Half a draw either way, since no number of them shows a certainty.
        float((gains <= problem.epsilon).sum() + 0.5) / (draws + 1),
        float(chances.sum()),
        float(np.quantile(gains, _BOUND_HOLDS, method="higher")),
        [(*roster.names([pair])[0], float(chances[pair])) for pair in pairs],
        _favoured_side(programme, expected, arm_of),
        {
            SIDES[side]: tuple(posterior.sides[side].hint_quality(_RANGE).tolist())
            for side in ledger.programme.hints
        },
    )
    errors = np.sqrt(squares / draws)
    expected[learning.stop :] = errors[learning.stop :] = np.nan
    vars(estimate).update(means=expected, standard_errors=errors, blocking_chances=chances)
    return estimate

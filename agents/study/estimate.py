"""Judges the best matching so far on draws from the posterior."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from matching_gym.core.state import Floats, Ints
from matching_gym.markets.stability import blocking_mask, instabilities

from .evidence import Evidence
from .model import Posterior
from .participants import Name

# Fewer draws on a large market, where each costs more.
_MOST_DRAWS, _FEWEST_DRAWS, _PAIRS_DRAWN = 1000, 100, 10_000_000
_BOUND_HOLDS, _DOUBTFUL_PAIRS = 0.9, 5


@dataclasses.dataclass(frozen=True)
class Estimate:
    """What a model of the rewards says of a matching. It has no guarantee, unlike a certificate.

    Attributes:
        matching: Each player's arm, or None. In a certified study it is the recommendation.
        chance_stable: That no pair would gain more than the study's epsilon by leaving it.
        blocking_pairs: The expected number of pairs that would.
        instability_bound: Some pair would gain more than this with a chance of 10%.
        doubtful: Up to five (player, arm, chance of blocking), the likeliest first.
    """

    matching: dict[Name, Name | None]
    chance_stable: float
    blocking_pairs: float
    instability_bound: float
    doubtful: list[tuple[Name, Name, float]]


def judge(evidence: Evidence, matching: Ints, truths: Iterable[Floats]) -> tuple[Floats, Floats]:
    """The matching's instability under each of these means, and how often each pair blocks it."""
    problem, found = evidence.problem, []
    seating, blocks = problem.seating, np.zeros(problem.shape)
    for truth in truths:
        found.append(instabilities(truth[None], matching[None], problem.two_sided, seating).item())
        if found[-1] > problem.epsilon:
            blocks += blocking_mask(truth, matching, problem.epsilon, problem.two_sided, seating)
    return np.array(found), blocks / len(found)


def estimate_of(evidence: Evidence, is_certified: bool) -> Estimate:
    posterior, problem = Posterior(evidence), evidence.problem
    matching = evidence.state["arm_of"][0].copy() if is_certified else posterior.matching()
    draws = min(max(_PAIRS_DRAWN // problem.pairs, _FEWEST_DRAWS), _MOST_DRAWS)
    truths = posterior.draws(draws, np.random.default_rng(0))  # the same trials, the same answer
    gains, chances = judge(evidence, matching, truths)
    likeliest = np.argsort(-chances, axis=None, kind="stable")[:_DOUBTFUL_PAIRS].tolist()
    pairs = [divmod(pair, problem.arms) for pair in likeliest if chances.flat[pair]]
    return Estimate(
        evidence.roster.named(matching),
        # Half a draw either way, since no number of them shows a certainty.
        float((gains <= problem.epsilon).sum() + 0.5) / (draws + 1),
        float(chances.sum()),
        float(np.quantile(gains, _BOUND_HOLDS, method="higher")),
        [(*evidence.roster.names([pair])[0], float(chances[pair])) for pair in pairs],
    )

"""Simulates whole studies, to show what one would give before anyone is recruited."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from matching_gym import MarketGenerator, Problem
from matching_gym.core.state import Floats
from matching_gym.files.options import ReadOptions

from ..live.evidence import Evidence
from ..live.names import Side
from ..live.roster import Roster
from ..rules.stop_aware import StopAware
from .estimate import judge
from .posterior import Posterior
from .simulating import play_on


@dataclasses.dataclass(frozen=True)
class Outlook:
    """The first axis of each table is the study. The early ones go on by checkpoint."""

    instabilities: Floats  # of the estimated matching
    blocking_pairs: Floats  # that would gain more than the middle epsilon
    certified_after: Floats  # rounds, by epsilon; infinite beyond the limit


def _study(
    markets: MarketGenerator, problem: Problem, means: Floats, rng: np.random.Generator
) -> Iterator[Evidence]:
    sides = Side("player", problem.players), Side("arm", problem.arms)
    ranks = None if problem.two_sided else (-means[1]).argsort(axis=0).argsort(axis=0)
    evidence = Evidence(Roster.of(sides, problem, ranks, problem.capacities, None, ReadOptions()))
    noises = np.full((1 + problem.two_sided, *problem.shape), markets.sigma**2)
    return play_on(evidence, StopAware(problem), means, noises, rng)


def plan_study(
    markets: MarketGenerator,
    problems: Sequence[Problem],
    checkpoints: Sequence[int],
    studies: int,
    followed: int,
    most_rounds: int,
    seed: int,
    report: Callable[[], object],
) -> Outlook:
    """`problems` differ in epsilon alone. The early answers are those of the middle one.

    The first `followed` studies go on to a certificate at each epsilon.
    """
    early, ends = (
        np.zeros((2, studies, len(checkpoints))),
        np.full((followed, len(problems)), np.inf),
    )
    for study in range(studies):
        rng = np.random.default_rng([seed, study])
        means, limit = markets(rng).means.copy(), most_rounds * (study < followed)
        for column, problem in enumerate(problems):
            looks, end = checkpoints if column == len(problems) // 2 else [], np.inf
            run, rounds = _study(markets, problem, means, rng), 0
            while (rounds := rounds + 1) <= max([*looks, min(end, limit)]):
                evidence = next(run)
                if evidence.holds and rounds <= min(end, limit):
                    end = ends[study, column] = rounds
                if rounds in looks:
                    (worst,), blocks = judge(evidence, Posterior(evidence).matching(), [means])
                    early[:, study, looks.index(rounds)] = worst, blocks.sum()
        report()
    return Outlook(early[0], early[1], ends)

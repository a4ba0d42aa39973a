"""Simulated studies: the forecast of one that is running, and the plan of a new one."""

import copy
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from matching_gym import MarketGenerator, Problem, checks
from matching_gym.core.state import Floats
from matching_gym.files.options import ReadOptions

from ..policies.agent import Agent
from ..policies.stop_aware import StopAware
from .estimate import judge
from .evidence import Evidence
from .model import Posterior
from .participants import Side
from .record import BY_HAND, new_trials
from .roster import Roster

# Plays a study on in rounds, with made-up rewards.


_LEAST = 1e-6  # keeps a beta law's parameters above 0


def draw_rewards(
    problem: Problem, means: Floats, variances: Floats, rng: np.random.Generator
) -> Floats:
    """Unlike the env's, these have a variance for each pair."""
    if problem.family == "gaussian":
        return rng.normal(means, np.sqrt(variances))
    if problem.family in ("poisson", "exponential"):
        return getattr(rng, problem.family)(means)
    low, high = checks.mean_range(problem.family, problem.bounds)
    share = np.clip((means - low) / (high - low), _LEAST, 1 - _LEAST)
    size = np.maximum(share * (1 - share) * (high - low) ** 2 / variances - 1, _LEAST)
    return low + (high - low) * rng.beta(share * size, (1 - share) * size)


def play_on(
    evidence: Evidence, agent: Agent, means: Floats, variances: Floats, rng: np.random.Generator
) -> Iterator[Evidence]:
    """A copy of the study after each further round, without end.

    `variances` has a table for each side that learns.
    """
    problem, evidence = (
        evidence.problem,
        copy.deepcopy(evidence, {id(evidence.roster): evidence.roster}),
    )
    seated = agent.seat(evidence.state, rounds=True)
    while True:
        size = seated.answer(rng.integers(2**63, size=1))[0]
        i, k = np.divmod(seated.samplers["picked"][0, :size], problem.arms)
        rewards = draw_rewards(problem, means[: len(variances), i, k], variances[:, i, k], rng)
        trials = new_trials(np.column_stack([i, k]), rewards.T, BY_HAND)
        trials["asked_at"] = evidence.clock
        evidence.add(trials)
        yield evidence


# The rounds to a certificate, from playing on in markets drawn from the posterior.


# The forecast has a stage with each of these numbers of markets, so it looks ever further.
_MARKETS = 7, 3, 1
# A round's work is about its pairs plus the overhead. A stage's work takes a second or two.
_ROUND_OVERHEAD, _STAGE_WORK = 150, 700_000
MOST_PAIRS = 10_000  # beyond these, that work would be too few rounds to say anything
_FIRST_ROUNDS = 3  # before these, the model has too little to go by


class Forecast(NamedTuple):
    """Roughly how much longer a study takes to a certificate. It has no guarantee.

    Attributes:
        rounds: The further rounds, if each is full.
        is_reached: If false, the simulation ended there, and more rounds are needed.
    """

    rounds: int
    is_reached: bool


def forecast(evidence: Evidence, agent: Any) -> Forecast | None:
    """The median over the markets, which are played in step until half of them are certified."""
    from .model import Posterior  # as in `estimate_of`

    in_rounds = dataclasses.replace(evidence.problem, rounds=True)
    if (
        evidence.samples < _FIRST_ROUNDS * in_rounds.samples_per_step
        or in_rounds.pairs > MOST_PAIRS
    ):
        return None
    if not (isinstance(agent, Agent) and agent.plays_rounds):
        agent = StopAware(evidence.problem)
    posterior, rng = Posterior(evidence), np.random.default_rng(0)
    stage = _STAGE_WORK // (evidence.problem.pairs + _ROUND_OVERHEAD)
    drawn = enumerate(posterior.draws(_MARKETS[0], rng))
    running = {
        n: play_on(evidence, agent, means, posterior.draw_noises(rng), rng) for n, means in drawn
    }
    schedule = [markets for markets in _MARKETS for _ in range(stage // markets)]
    for rounds, markets in enumerate(schedule, 1):
        running = {n: run for n, run in running.items() if n < markets and not next(run).holds}
        if len(running) <= markets // 2:
            return Forecast(rounds, True)
    return Forecast(len(schedule), False)


# Simulates whole studies, to show what one would give before anyone is recruited.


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

"""Simulated studies: the forecast of one that is running, and the plan of a new one."""

import copy
import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from matching_gym import MarketGenerator, Problem, checks
from matching_gym.core.state import Floats, Ints
from matching_gym.errors import StudyWarning
from matching_gym.files.options import ReadOptions

from ..policies.agent import Agent, Policy
from ..policies.stop_aware import StopAware
from .estimate import best_matching, judge
from .evidence import Evidence
from .ledger import Ledger
from .model import Posterior
from .participants import Side
from .programme import Programme
from .record import BY_HAND, Trials, new_trials
from .roster import Roster
from .rounds import next_round

_LEAST = 1e-6  # keeps a beta law's parameters above 0
# The forecast has a stage with each of these numbers of markets, so it looks ever further.
_MARKETS = 7, 3, 1
# A round's work is about its pairs plus the overhead. A stage's work takes a second or two.
_ROUND_OVERHEAD, _STAGE_WORK = 150, 700_000
MOST_PAIRS = 10_000  # beyond these, that work would be too few rounds to say anything
_FIRST_ROUNDS = 3  # before these, the model has too little to go by


def _draw_rewards(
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


def _draw_trials(
    problem: Problem, pairs: Ints, means: Floats, variances: Floats, rng: np.random.Generator
) -> Trials:
    """`variances` has a table for each side that learns."""
    own = means[: len(variances), *pairs.T], variances[:, *pairs.T]
    return new_trials(pairs, _draw_rewards(problem, *own, rng).T, BY_HAND)


def _play_on(
    evidence: Evidence, agent: Agent, means: Floats, variances: Floats, rng: np.random.Generator
) -> Iterator[Evidence]:
    """A copy of the study after each further round, without end."""
    problem, shared = evidence.problem, {id(evidence.roster): evidence.roster}
    evidence = copy.deepcopy(evidence, shared)
    seated = agent.seat(evidence.state, rounds=True)
    while True:
        size = seated.answer(rng.integers(2**63, size=1))[0]
        pairs = np.column_stack(np.divmod(seated.samplers["picked"][0, :size], problem.arms))
        trials = _draw_trials(problem, pairs, means, variances, rng)
        trials["asked_at"] = evidence.clock
        evidence.add(trials)
        yield evidence


class Forecast(NamedTuple):
    """Roughly how much longer a study takes to a certificate. It has no guarantee.

    Attributes:
        rounds: The further rounds, if each is full.
        is_reached: If false, the simulation ended there, and more rounds are needed.
    """

    rounds: int
    is_reached: bool


def forecast(evidence: Evidence, agent: Policy) -> Forecast | None:
    """The median over markets from the posterior, played in step until half are certified."""
    in_rounds = dataclasses.replace(evidence.problem, rounds=True)
    is_early = evidence.samples < _FIRST_ROUNDS * in_rounds.samples_per_step
    if is_early or in_rounds.pairs > MOST_PAIRS:
        return None
    if not (isinstance(agent, Agent) and agent.plays_rounds):
        agent = StopAware(evidence.problem)
    posterior, rng = Posterior(evidence), np.random.default_rng(0)
    stage = _STAGE_WORK // (evidence.problem.pairs + _ROUND_OVERHEAD)
    drawn = enumerate(posterior.draws(_MARKETS[0], rng))
    running = {
        n: _play_on(evidence, agent, means, posterior.draw_noises(rng), rng) for n, means in drawn
    }
    schedule = [markets for markets in _MARKETS for _ in range(stage // markets)]
    for rounds, markets in enumerate(schedule, 1):
        running = {n: run for n, run in running.items() if n < markets and not next(run).holds}
        if len(running) <= markets // 2:
            return Forecast(rounds, True)
    return Forecast(len(schedule), False)


def _run_programme(
    programme: Programme, means: Floats, variances: Floats, rng: np.random.Generator
) -> Iterator[Evidence]:
    """As `_play_on`, for a short study."""
    ledger = Ledger(programme, "stop-aware")
    while True:
        with warnings.catch_warnings(action="ignore", category=StudyWarning):
            pairs = np.array(next_round(ledger, 0)[0], int).reshape(-1, 2)
            ledger.take(_draw_trials(programme.roster.problem, pairs, means, variances, rng))
        ledger.flight.rounds += 1
        yield ledger.evidence


def simulate_study(
    markets: MarketGenerator,
    problems: Sequence[Problem],
    checkpoints: Sequence[int],
    most_rounds: int,
    rng: np.random.Generator,
    **rules: Any,
) -> tuple[list[float], list[float], list[float]]:
    """What one study would give. `problems` differ in epsilon alone, and `rules` are a programme's.

    Returns the estimated matching's instability and its blocking pairs at each checkpoint, under
    the middle problem. Then each problem's rounds to a certificate, infinite beyond `most_rounds`.
    """
    market, (players, arms) = markets(rng), problems[0].shape
    sides, two_sided = (Side("player", players), Side("arm", arms)), problems[0].two_sided
    means, tables = market.means.copy(), (market.player_hints, market.arm_hints)[: 1 + two_sided]
    hints = {side: table for side, table in enumerate(tables) if table is not None}
    ranks = None if two_sided else (-means[1]).argsort(axis=0).argsort(axis=0)
    noises = np.full((1 + two_sided, players, arms), markets.sigma**2)
    instabilities, blocking_pairs, ends = [], [], []

    def look(evidence: Evidence, programme: Programme) -> None:
        arm_of = best_matching(Posterior(evidence, programme.modelled_hints), programme)
        instability, blocks = judge(evidence.problem, programme.seating, arm_of, means)
        instabilities.append(instability)
        blocking_pairs.append(blocks.sum())

    for place, problem in enumerate(problems):
        looks, end = checkpoints if place == len(problems) // 2 else [], np.inf
        roster = Roster.of(sides, problem, ranks, problem.capacities, None, ReadOptions())
        if looks and (programme := Programme(roster, given_hints=hints, **rules)).is_short:
            run = _run_programme(programme, means, noises, rng)
            for rounds, evidence in zip(range(1, looks[-1] + 1), run, strict=False):
                if rounds in looks:
                    look(evidence, programme)
            looks = []
        run, rounds = _play_on(Evidence(roster), StopAware(problem), means, noises, rng), 0
        while (rounds := rounds + 1) <= max([*looks, min(end, most_rounds)]):
            evidence = next(run)
            if evidence.holds and rounds <= min(end, most_rounds):
                end = rounds
            if rounds in looks:
                look(evidence, programme)
        ends.append(end)
    return instabilities, blocking_pairs, ends

"""The rounds to a certificate, from playing on in markets drawn from the posterior."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from ..live.evidence import Evidence
from ..rules.agent import Agent
from ..rules.stop_aware import StopAware
from .simulating import play_on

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
    from .posterior import Posterior  # as in `estimate_of`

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

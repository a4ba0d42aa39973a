"""Plays a study on in rounds, with made-up rewards."""

import copy
from collections.abc import Iterator

import numpy as np

from matching_gym import Problem, checks
from matching_gym.core.state import Floats

from ..live.evidence import Evidence
from ..live.record import BY_HAND, new_trials
from ..rules.agent import Agent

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

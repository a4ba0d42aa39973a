"""A near tie that the certificate does not need must not hold an agent for ever."""

import numpy as np
import pytest

from matching_agents import Experiment, evaluate
from matching_gym import Market

# Pair (1, 0) leads to the cheap stable matching, but its player has a near tie in the other.
MARKET = Market([[0, 3, 0.5], [3, 0.01, 0], [1, 3, 2]], [[1, 2, 2], [2, 3, 3], [3, 1, 1]])
pytestmark = pytest.mark.slow


@pytest.mark.parametrize("stopping", ["verify2", "verify"])
@pytest.mark.parametrize("agent", ["stop-aware", "learned"])
def test_rounds_get_around_the_tie(agent, stopping):
    run = {"stopping": stopping, "rounds": True, "episodes": 100, "max_episode_steps": 10_000}
    own, uniform = (evaluate(name, MARKET, delta=0.05, **run) for name in (agent, "uniform"))
    assert not own.truncated.any() and own.wrong.sum() <= 5
    assert own.stopping_times.mean() < 2 * uniform.stopping_times.mean()


def test_a_study_gets_around_it_too():
    rng = np.random.default_rng(0)
    study = Experiment(3, 3, arm_ranks=-MARKET.arm_means, sigma=1.0, delta=0.05, stopping="verify2")
    while not study.certified and study.samples < 3000:
        for pair in study.ask_batch():
            study.tell(*pair, rng.normal(MARKET.player_means[pair]))
    assert study.certified and study.recommendation == {0: 1, 1: 0, 2: 2}

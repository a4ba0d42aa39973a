import json
from pathlib import Path

import numpy as np
import pytest
from support.tracks import fingerprint

from matching_gym import Market, lower_bound
from matching_gym.markets.sources import MarketSource
from matching_gym.suite import ALL_TASKS, GAPLESS_TASKS, TRACKS

pytestmark = pytest.mark.slow

PINNED = Path(__file__).parents[1] / "data" / "gapless-v1-fingerprints.json"


def test_the_track_is_frozen():
    found = {name: fingerprint(task, "verify2") for name, task in GAPLESS_TASKS.items()}
    assert found == json.loads(PINNED.read_text())
    assert len(ALL_TASKS) == sum(map(len, TRACKS.values()))


def reference(task):
    """As docs/reference/benchmark.md defines it."""
    source, floors = MarketSource(**task.env_arguments), []
    for episode in range(1 if source.is_fixed else 20):
        drawn = source.market(task.seed, episode)
        seats = {"capacities": drawn.capacities, "acceptable": drawn.acceptable}
        market = Market(*drawn.means, sigma=drawn.sigma, **seats)
        run = {"epsilon": task.epsilon, "rounds": task.rounds}
        bound = lower_bound(market, task.two_sided, matching=drawn.deferred_acceptance(), **run)
        floors.append(bound.floor(task.delta))
    return np.mean(floors)


# The solver takes too long on the others.
@pytest.mark.parametrize("name", ["plain-8x8-one", "plain-8x8-two", "lists-15x5-one"])
def test_a_reference_is_as_stated(name):
    assert reference(GAPLESS_TASKS[name]) == pytest.approx(GAPLESS_TASKS[name].reference, rel=0.01)

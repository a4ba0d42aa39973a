"""Searches for episodes that stall on a near tie which a certificate does not need to settle.

Each market has gaps of 1, and a few means that were moved to within 0.01 of a neighbour. It is
kept if that leaves its floor under twice what it was. An episode stalls if it takes over 20 times
the market's median, which is that of the quickest agent.

Usage: python planted_ties.py [MARKETS [SEED]]
"""

import collections
import itertools
import sys

import numpy as np

from matching_agents import evaluate
from matching_gym import Market, MarketGenerator, lower_bound

AGENTS = "stop-aware", "learned", "masked-random", "uniform"
SIZES = (3, 3, 1), (4, 4, 1), (5, 5, 1), (4, 3, 1), (3, 5, 1), (6, 3, 2), (8, 8, 1)
DELTA, NEAR, EPISODES, STALL, PILOT_LIMIT = 0.05, 0.01, 50, 20, 5000


def planted_markets(rng):
    while True:
        (players, arms, seats), two_sided = SIZES[rng.integers(len(SIZES))], rng.random() < 0.5
        plain = MarketGenerator("random", players, arms, 1.0, capacities=seats)
        plain = plain.draw(int(rng.integers(2**32)))
        means = plain.means.copy()
        for _ in range(rng.integers(1, 4)):
            orders = means[1].T if two_sided and rng.random() < 0.5 else means[0]
            order = orders[rng.integers(len(orders))]
            place = rng.integers(len(order) - 1)
            lower, upper = order.argsort()[place : place + 2]
            order[upper] = order[lower] + NEAR
        market = Market(*means, capacities=seats)
        before, after = (lower_bound(m, two_sided).floor(DELTA) for m in (plain, market))
        if after < 2 * before:
            yield market, two_sided


def times(agent, limit, **setting):
    run = {"delta": DELTA, "stopping": "verify2", "episodes": EPISODES, "max_episode_steps": limit}
    return evaluate(agent, progress=False, **run, **setting).stopping_times


count = int(sys.argv[1]) if sys.argv[1:] else 4
seed = int(sys.argv[2]) if sys.argv[2:] else 0
stalls = collections.defaultdict(list)
for market, two_sided in itertools.islice(planted_markets(np.random.default_rng(seed)), count):
    for unit in "rounds", "samples":
        setting = {"market": market, "two_sided": two_sided, "rounds": unit == "rounds"}
        median = min(np.median(times(agent, PILOT_LIMIT, **setting)) for agent in AGENTS)
        for agent in AGENTS:
            limit = int(STALL * median)
            stalls[unit, agent].append(np.sum(times(agent, limit + 1, **setting) > limit))
for (unit, agent), found in stalls.items():
    print(
        f"{agent} in {unit}: {sum(found)} of {count * EPISODES} episodes stalled, "
        f"in {np.count_nonzero(found)} markets, and at most {max(found)} in one"
    )

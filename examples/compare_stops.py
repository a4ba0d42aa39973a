"""Compares `verify2` with the other proven stops, on markets with no least gap.

The agent is `stop-aware`, and no constant was tuned on these markets.

Usage: python compare_stops.py [EPISODES]
"""

import sys

import numpy as np

from matching_agents import evaluate
from matching_gym import MarketGenerator

episodes = int(sys.argv[1]) if sys.argv[1:] else 20
STOPS = "verify2", "verify", "mixture"
MIXED = {"level": 6, "spread": 1.6, "correlation": 0.3, "sigma": 1.2}
RATED = MIXED | {"family": "bounded", "bounds": (1, 10)}

# Players, arms, seats, options, whether it is two-sided, epsilon and delta.
GAUSSIAN = [
    (3, 3, 1, MIXED, True, 1.0, 0.05),
    (8, 8, 1, MIXED, False, 1.0, 0.05),
    (8, 8, 1, MIXED, True, 0.5, 0.001),
    (12, 12, 1, {}, True, 0.5, 0.05),
    (24, 6, 4, MIXED, True, 1.0, 0.05),
    (24, 6, 4, MIXED, True, 1.0, 0.001),
    (24, 6, 4, {}, False, 0.5, 0.05),
    (72, 9, 8, {}, True, 1.0, 0.05),
]
RATINGS = [
    (8, 8, 1, RATED, False, 1.0, 0.05),
    (8, 4, 2, RATED, True, 1.0, 0.001),
    (24, 6, 4, RATED, True, 1.0, 0.05),
]


def mean_cost(market: MarketGenerator, stopping: str, rounds: bool, **settings: object) -> float:
    count = max(episodes * 24 // max(market.players, 24) // (1 + 3 * bool(market.bounds)), 1)
    result = evaluate(
        "stop-aware", market, stopping=stopping, rounds=rounds, episodes=count, **settings
    )
    if not result.correct.all():
        print(f"{stopping}: {result.wrong.sum()} wrong and {result.truncated.sum()} truncated")
    return result.stopping_times.mean()


for title, cases in ("Gaussian", GAUSSIAN), ("Ratings", RATINGS):
    for rounds in False, True:
        print(f"\n{title}, in {'rounds' if rounds else 'samples'}: {', '.join(STOPS)}")
        ratios = []
        for players, arms, seats, options, two_sided, epsilon, delta in cases:
            market = MarketGenerator("correlated", players, arms, capacities=seats, **options)
            settings = {"two_sided": two_sided, "epsilon": epsilon, "delta": delta}
            costs = np.array([mean_cost(market, stop, rounds, **settings) for stop in STOPS])
            ratios.append(costs[0] / costs[1:])
            print(f"{players}x{arms} {settings}: {costs.round()}, ratios {ratios[-1].round(2)}")
        mean, worst = np.exp(np.log(ratios).mean(axis=0)), np.max(ratios, axis=0)
        print(f"Geometric mean of the ratios {mean.round(2)}, and the worst {worst.round(2)}")

"""Prints a digest of some episodes for each setting, however this process runs the core.

Usage: python episodes.py few|all
"""

import hashlib
import json
import sys
import warnings

import numpy as np

from matching_agents import Experiment, evaluate
from matching_gym import (
    Market,
    MarketGenerator,
    MatchingMarketEnv,
    MatchingMarketVectorEnv,
    fluid_path,
    lower_bound,
)
from matching_gym.wrappers import PairFeatures

SEATS = {"capacities": [2, 0, 1], "acceptable": np.arange(12).reshape(4, 3) % 5 != 1}
PLAIN, SEATED = MarketGenerator("random", 3, 4, 1.0), MarketGenerator("random", 4, 3, 1.0, **SEATS)
RATINGS = MarketGenerator("random", 4, 3, 2.5, family="bounded", bounds=(1, 10), **SEATS)
TIED = Market([[0, 2, 4], [4, 0, 2], [4, 2, 0], [2, 4, 0]], np.eye(4, 3), capacities=[2, 1, 1])
VERIFY = {"stopping": "verify2", "epsilon": 0.2}

# The public API compiles each state anew, so it plays only the one with the most parts.
FEW = [("stop-aware", RATINGS, {"two_sided": True, **VERIFY})]
AGENTS = "att iatt top-two uniform stop-aware spreading".split()
MORE = [
    (
        "stop-aware",
        MarketGenerator("random", 3, 3, 3.0, family="poisson"),
        {"rounds": True, **VERIFY},
    ),
    *((agent, PLAIN, {"two_sided": True, "rounds": r}) for agent in AGENTS for r in (False, True)),
    *((agent, PLAIN, {"two_sided": True}) for agent in ("oracle", "track-and-stop")),
    *(
        (agent, market, {"two_sided": two_sided, "rounds": rounds, **VERIFY})
        for agent, rounds in (("stop-aware", False), ("stop-aware", True))
        for market in (MarketGenerator("random", 7, 6, 1.0), SEATED)
        for two_sided in (False, True)
    ),
    *(("learned", SEATED, {"two_sided": two_sided, "budget": 9}) for two_sided in (False, True)),
    *(("att", SEATED, {"two_sided": two_sided}) for two_sided in (False, True)),
    *(
        ("stop-aware", market, {"goal": goal, "two_sided": two_sided, **stop})
        for goal in ("player-optimal", "arm-optimal")
        for market, two_sided in ((TIED, False), (SEATED, True), (PLAIN, True))
        for stop in ({}, VERIFY)
    ),
    *(
        ("stop-aware", MarketGenerator("random", 2, 3, gap, family=family), stop)
        for family, gap in (("bernoulli", 0.5), ("poisson", 9.0), ("exponential", 5.0))
        for stop in ({}, VERIFY)
    ),
    ("learned", RATINGS, {"two_sided": True, "stopping": "verify"}),
    ("learned", SEATED, {"two_sided": True, "episodes": 1, **VERIFY}),
    ("stop-aware", Market([[1e12, 1e12 - 2]], [[0, 0]]), {}),
    *(("att", "serial", {"two_sided": True, "stopping": s}) for s in ("paper", "heuristic")),
]


def digest(*arrays):
    return hashlib.sha256(b"".join(np.asarray(a).tobytes() for a in arrays)).hexdigest()[:12]


def through_envs(market, settings):
    """Random steps in both envs, through the features, and told to an experiment."""
    single = MatchingMarketEnv(market, delta=0.1, **settings)
    vector = PairFeatures(MatchingMarketVectorEnv(2, market, delta=0.1, **settings))
    single.reset(seed=0), vector.reset(seed=0)
    seats = {name: getattr(single.problem, name) for name in ("family", "bounds", *SEATS)}
    experiment, seen = Experiment(*market.shape, sigma=1.0, **seats, **settings), []
    for action in np.random.default_rng(0).integers(market.shape, size=(60, 2)):
        observation, _, terminated, _, info = single.step(action)
        seen += [*observation.values(), vector.step(np.array([action] * 2))[0]]
        if single.problem.allowed[*action] and not terminated:
            experiment.tell(*action, info["player_reward"], info["arm_reward"])
            seen.append(experiment.ask())
    # A power may differ in its last bit, and so a zero in its sign.
    return digest(*(np.round(values, 5) + 0.0 for values in seen))


def main(everything):
    found = []
    for agent, market, settings in FEW + MORE * everything:
        run = {"delta": 0.1, "episodes": 4, "max_episode_steps": 400, "workers": 1}
        result = evaluate(agent, market, **run | settings)
        found.append(digest(*vars(result).values()))
    if everything:
        found += [through_envs(m, s) for m, s in ((PLAIN, {"two_sided": True}), FEW[0][1:])]
        found.append(
            evaluate("att", PLAIN, True, episodes=2, rounds=True, compiled=False).samples.tolist()
        )
        found.append(round(lower_bound("spc", True).characteristic_time, 6))
        found.append(round(lower_bound(SEATED.draw(0), True).characteristic_time, 4))
        found.append(fluid_path("serial", True, until=25.5, points=2).counts.round(6).tolist())
    print(json.dumps(found))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    main(sys.argv[1] == "all")

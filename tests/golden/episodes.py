"""The pinned episodes: each case plays a little, and gives a digest of all that it saw.

`python episodes.py [name ...]` prints the digests, however this process runs the core. By default
it plays all but the large market. episodes.json may gain cases, but must never change one.
"""

import hashlib
import itertools
import json
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from matching_agents import Experiment, StopAware, evaluate
from matching_gym import (
    Market,
    MarketGenerator,
    MatchingBudgetEnv,
    MatchingMarketEnv,
    MatchingMarketVectorEnv,
    MatchingRoundsEnv,
    fluid_path,
    lower_bound,
)
from matching_gym.wrappers import PairFeatures, TaskFeatures

SEATS = {"capacities": [2, 0, 1], "acceptable": np.arange(12).reshape(4, 3) % 5 != 1}
RATED = {"family": "bounded", "bounds": (1, 10)}
MARKETS = {
    "plain": MarketGenerator("random", 3, 4, 1.0),
    "unique": MarketGenerator("unique", 2, 3, 3.0),
    "gapless": MarketGenerator("correlated", 7, 6, spread=2.0, correlation=0.3),
    "seats": MarketGenerator("random", 4, 3, 1.0, **SEATS),
    "ratings": MarketGenerator("random", 4, 3, 2.5, **RATED, **SEATS),
    "tied": Market(
        [[0, 2, 4], [4, 0, 2], [4, 2, 0], [2, 4, 0]], np.eye(4, 3), capacities=[2, 1, 1]
    ),
    "huge means": Market([[1e12, 1e12 - 2]], [[0, 0]]),
    # From this size `verify2` renews its recommendation less often, and judges in batches.
    "large": MarketGenerator("correlated", 130, 8, capacities=15),
    "bernoulli": MarketGenerator("random", 2, 3, 0.4, family="bernoulli"),
    "poisson": MarketGenerator("random", 2, 3, 9.0, family="poisson"),
    "exponential": MarketGenerator("random", 2, 3, 5.0, family="exponential"),
}
ROUND_AGENTS = "att", "iatt", "top-two", "uniform", "stop-aware", "spreading", "learned"
AGENTS = *ROUND_AGENTS, "oracle", "track-and-stop"
PROVEN = "mixture", "verify", "verify2"
FAMILIES = "ratings", "bernoulli", "poisson", "exponential"
EITHER = False, True


def digest(*arrays):
    # A power may differ in its last bit, and so a zero in its sign.
    rounded = (np.round(np.asarray(values, float), 5) + 0.0 for values in arrays)
    return hashlib.sha256(b"".join(values.tobytes() for values in rounded)).hexdigest()[:12]


def evaluated(market, agent, **settings):
    run = {"delta": 0.1, "episodes": 2, "max_episode_steps": 250, "workers": 1}
    return digest(*vars(evaluate(agent, market, **run | settings)).values())


def stepped(market, rounds=False, **settings):
    """The space, and each observation and info of a `stop-aware` that errs now and then."""
    kind = MatchingRoundsEnv if rounds else MatchingMarketEnv
    env = (MatchingBudgetEnv if "budget" in settings else kind)(market, delta=0.1, **settings)
    env.action_space.seed(0)
    agent, (observation, _), seen = StopAware(env), env.reset(seed=0), []
    for key, box in env.observation_space.items():
        seen += [list(f"{key} {box.dtype}".encode()), box.low, box.high]
    for step in range(60):
        action = agent.predict(observation)[0] if step % 5 else env.action_space.sample()
        observation, reward, terminated, _, info = env.step(action)
        seen += [list(" ".join(observation).encode()), *observation.values(), reward]
        seen += info.values()
        if terminated:
            observation, _ = env.reset()
    return digest(*seen)


def featured(market, features, **settings):
    wrapper = {"pair": PairFeatures, "task": TaskFeatures}[features]
    env = wrapper(MatchingMarketVectorEnv(2, market, delta=0.1, **settings))
    env.reset(seed=0)
    actions = np.random.default_rng(0).integers(market.shape, size=(40, 2, 2))
    return digest(*(env.step(action)[0] for action in actions))


def studied(market, **settings):
    """A study that goes through its file at every round, and what that file says of the rule."""
    env = MatchingMarketEnv(market, delta=0.1, **settings)
    env.fix_budget(2**62)
    env.reset(seed=0)
    given = {name: getattr(env.problem, name) for name in ("family", "bounds", *SEATS)}
    study, seen = Experiment(*market.shape, sigma=1.0, delta=0.1, **given, **settings), []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(12):
            for pair in study.ask_batch():
                info = env.step(pair)[-1]
                study.tell(*pair, info["player_reward"], info["arm_reward"])
            study.save(path := Path(folder, "study.json"))
            study = Experiment.load(path)
            seen += study.observation.values()
            for key, values in sorted(json.loads(path.read_text()).get("rule", {}).items()):
                seen += [list(key.encode()), values]
    return digest(*seen)


def bounded(market):
    market = market.draw(0)
    path = fluid_path("serial", True, until=25.5, points=2)
    return digest(round(lower_bound(market, True).characteristic_time, 3), path.counts)


CASES = {}


def add(play, **options):
    """A case for each combination. A tuple holds an option's values."""
    values = [value if isinstance(value, tuple) else (value,) for value in options.values()]
    for chosen in itertools.product(*values):
        case = dict(zip(options, chosen, strict=True))
        name = " ".join([play.__name__, *(f"{k}={v}" for k, v in sorted(case.items()) if v)])
        CASES[name] = partial(play, MARKETS[case.pop("market")], **case)


GOALS = "player-optimal", "arm-optimal"
UNPROVEN = "paper", "paper-table", "heuristic"
EVERY_WAY = {"stopping": PROVEN, "two_sided": EITHER}
TWO_SIDED = {"stopping": PROVEN, "two_sided": True}
OUR_BEST = "stop-aware", "learned"

add(evaluated, market="plain", agent=AGENTS, **EVERY_WAY)
add(evaluated, market="unique", agent=AGENTS, stopping=UNPROVEN, two_sided=True)
add(evaluated, market="unique", agent="att", stopping=UNPROVEN)
add(evaluated, market="plain", agent=ROUND_AGENTS, rounds=True, **TWO_SIDED)
add(evaluated, market="seats", agent=AGENTS, stopping="verify2", epsilon=0.2, two_sided=True)
add(evaluated, market="seats", agent=("att", *OUR_BEST), rounds=EITHER, **EVERY_WAY)
add(evaluated, market="gapless", agent="stop-aware", epsilon=1.0, rounds=EITHER, **EVERY_WAY)
add(evaluated, market=FAMILIES, agent="stop-aware", epsilon=(0, 0.2), **TWO_SIDED)
add(evaluated, market=FAMILIES, agent=("att", "learned"), stopping=PROVEN)
add(evaluated, market=("seats", "plain"), agent="stop-aware", goal=GOALS, **TWO_SIDED)
add(evaluated, market="tied", agent=OUR_BEST, goal=GOALS, stopping=PROVEN, epsilon=0.2)
add(evaluated, market="seats", agent=AGENTS, budget=20, two_sided=True)
add(evaluated, market=("plain", "ratings"), agent="learned", budget=9, rounds=EITHER)
add(evaluated, market="huge means", agent="stop-aware", stopping=PROVEN)
LARGE = {"stopping": "verify2", "two_sided": True, "epsilon": 0.5, "max_episode_steps": 60_000}
add(evaluated, market="large", agent="stop-aware", episodes=1, **LARGE)
add(stepped, market=("plain", "ratings"), epsilon=0.2, rounds=EITHER, **EVERY_WAY)
add(stepped, market=("seats", "ratings"), goal="player-optimal", **TWO_SIDED)
add(stepped, market=("plain", "ratings"), budget=25, **TWO_SIDED)
add(stepped, market="unique", stopping=UNPROVEN, two_sided=True)
add(featured, market=("plain", "ratings"), features=("pair", "task"), **EVERY_WAY)
add(studied, market=("plain", "ratings", "poisson"), **TWO_SIDED)
add(studied, market="seats", goal="arm-optimal", **TWO_SIDED)
add(bounded, market=("plain", "seats"))
add(evaluated, market="seats", agent="bayes", budget=6, rounds=EITHER, two_sided=EITHER, episodes=1)
add(evaluated, market="seats", agent="masked-random", rounds=EITHER, two_sided=True)
SMALL_CASES = [name for name in CASES if "market=large" not in name]  # quick in plain Python


def play(name):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return CASES[name]()


if __name__ == "__main__":
    print(json.dumps({name: play(name) for name in sys.argv[1:] or SMALL_CASES}, indent=0))

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from scipy import stats
from stable_baselines3.common.env_checker import check_env as sb3_check_env
from support.families import slow_unless_gaussian

from matching_agents import ATT
from matching_gym import Market, MarketGenerator, MatchingMarketEnv, named_market
from matching_gym.suite import TASKS

IDS = ["MatchingMarket-v0", "MatchingMarketOneSided-v0", "MatchingMarketTwoSided-v0"]


def play(env, observation):
    agent, steps = ATT(env), []
    while not steps or not (steps[-1][2] or steps[-1][3]):
        steps.append(env.step(agent.predict(observation)[0]))
        observation = steps[-1][0]
    return steps


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", IDS + [task.env_id for task in TASKS.values()])
def test_both_checkers_pass_without_a_warning(env_id):
    check_env(gym.make(env_id).unwrapped, skip_render_check=env_id not in IDS)
    sb3_check_env(gym.make(env_id))
    assert gym.spec(env_id).max_episode_steps


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_carry_on_mid_episode(env_id, clone):
    env = gym.make(env_id, market="random-serial")
    env.reset(seed=1)
    for pair in range(12):
        observation, *_ = env.step(divmod(pair, 5))
    twin = clone(env)
    assert data_equivalence(play(env, observation), play(twin, observation), exact=True)
    assert data_equivalence(env.reset(), twin.reset(), exact=True)


def test_an_episode_as_documented():
    env = gym.make("MatchingMarketTwoSided-v0")
    observation, first = env.reset(seed=0)
    steps = play(env, observation)
    last, _, terminated, truncated, info = steps[-1]
    assert terminated and not truncated
    assert sum(step[1] for step in steps) == -last["counts"].sum()
    assert [step[4]["correct"] for step in steps] == [False] * (len(steps) - 1) + [True]
    assert (first["progress"], info["progress"], info["open_challenges"]) == (0, 1, 0)
    assert {key: type(v) for key, v in first.items()} == {key: type(v) for key, v in info.items()}
    for side in "player", "arm":
        total = sum(step[4][f"{side}_reward"] for step in steps)
        assert last["counts"] @ last[f"{side}_means"] == pytest.approx(total)


def test_one_sided_observations_hold_only_the_arms_ranks():
    market = Market([[1, 2], [2, 1], [3, 1]], [[5, 0.1], [7, 0.3], [5, 0.2]])
    observation, _ = MatchingMarketEnv(market).reset(seed=0)
    assert set(observation) == {"counts", "player_means", "arm_ranks"}
    assert observation["arm_ranks"].tolist() == [1, 2, 0, 0, 1, 1]


def test_the_step_limit_truncates():
    env = gym.make("MatchingMarket-v0", max_episode_steps=7)
    steps = play(env, env.reset(seed=0)[0])
    assert (len(steps), *steps[-1][2:4]) == (7, False, True)


def test_a_pairs_rewards_do_not_depend_on_the_order_of_sampling():
    def rewards(pairs, seed):
        env, seen = MatchingMarketEnv("serial", True), {}
        env.reset(seed=seed)
        for pair in pairs:
            info = env.step(divmod(pair, 5))[4]
            seen.setdefault(pair, []).append((info["player_reward"], info["arm_reward"]))
        return seen

    pairs = list(range(25)) * 3
    assert rewards(pairs, 2**63 + 5) == rewards(sorted(pairs)[::-1], 2**63 + 5) != rewards(pairs, 5)


def test_a_generator_gives_each_episode_its_own_market():
    for generator in MarketGenerator(), lambda rng: Market(*rng.random((2, 3, 3))):
        env = MatchingMarketEnv(generator)
        markets = []
        for arguments in {"seed": 4}, {}, {}, {"seed": 4, "options": {"episode": 1}}, {}:
            env.reset(**arguments)
            markets.append(env.market)
        assert markets[0] != markets[1] != markets[2]
        assert markets[3:] == markets[1:3]


def test_a_generator_must_keep_its_shape():
    env = MatchingMarketEnv(lambda rng: Market([[1.0]], [[1.0]]))
    env.episodes.source._source = lambda rng: named_market("spc")
    with pytest.raises(ValueError, match="shape"):
        env.reset()


@pytest.mark.parametrize(
    "family, mean, law",
    slow_unless_gaussian(
        [
            ("gaussian", 3.0, stats.norm(3, 2)),
            ("exponential", 2.5, stats.expon(scale=2.5)),
            ("bernoulli", 0.3, stats.bernoulli(0.3)),
            ("poisson", 0.7, stats.poisson(0.7)),
            ("poisson", 10.0, stats.poisson(10)),
            ("poisson", 5000.0, stats.poisson(5000)),
        ]
    ),
)
def test_rewards_follow_their_law_independently(family, mean, law):
    market = Market([[mean]], [[mean]], family, 2.0)
    env = gym.make_vec("MatchingMarketTwoSided-v0", 500, market=market)
    env.unwrapped.fix_budget(10**6)
    env.reset(seed=0)
    infos = [env.step(np.zeros((500, 2), int))[4] for _ in range(1000)]
    draws = np.array([[info["player_reward"], info["arm_reward"]] for info in infos])
    edges = np.unique(law.ppf([5e-5, 1e-3, *np.linspace(0.02, 0.98, 49), 0.999, 0.99995]))
    edges = edges[law.sf(edges) > 0]
    observed = np.bincount(np.searchsorted(edges, draws.ravel()))
    assert stats.chisquare(observed, np.diff([0, *law.cdf(edges), 1]) * draws.size).pvalue > 1e-3
    for axis in range(3):  # the next draw, the other side, the next seed
        neighbours = np.roll(draws, 1, axis)
        assert abs(np.corrcoef(draws.ravel(), neighbours.ravel())[0, 1]) < 0.005


@pytest.mark.parametrize(
    "action, cause",
    [
        ([5, 0], "player 5 is too large"),
        (np.array([0, -1]), "arm -1 is negative"),
        ([0.5, 1], "whole"),
        ([np.nan, 1], "whole"),
        ([np.inf, 1], "too large"),
        ([True, False], "whole"),
        ("ab", "shape"),
        (3, "shape"),
        ([[1, 2]], "shape"),
        ([1, [2]], "ragged"),
        (None, "shape"),
    ],
)
def test_a_refused_step_changes_nothing(action, cause):
    env, twin = (gym.make("MatchingMarket-v0", max_episode_steps=2) for _ in range(2))
    env.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises(ValueError, match=cause):
        env.step(action)
    assert data_equivalence(env.step([np.int32(1), 2.0]), twin.step((1, 2)), exact=True)


def test_stepping_outside_an_episode():
    env = gym.make("MatchingMarket-v0", market="distinct")
    for early in env, env.unwrapped:
        with pytest.raises(gym.error.ResetNeeded):
            early.step([0, 0])
    env.reset(seed=0)
    assert env.step([0, 0])[2]
    with pytest.warns(UserWarning, match="after terminated"):
        observation, reward, terminated, _, _ = env.step([0, 0])
    assert (observation["counts"].sum(), reward, terminated) == (1, 0, True)


def test_rendering_shows_counts_matching_and_challenges():
    market = Market([[2, 1]], [[1, 1]], player_names=["\x1b[2J"], arm_names=["007", "$\\x$"])
    frames = {}
    for mode in "ansi", "rgb_array":
        env = gym.make("MatchingMarket-v0", market=market, render_mode=mode)
        env.reset(seed=0)
        for _ in range(3):
            env.step([0, 1])
        frames[mode] = env.render()
    assert frames["ansi"].splitlines()[2].split() == ["\\x1b[2J", "0?", "[3]"]
    left, right = frames["rgb_array"][150, [150, 400]].astype(int)
    assert left[0] > left[2] + 100 and right[2] > right[0] + 100  # orange, then blue

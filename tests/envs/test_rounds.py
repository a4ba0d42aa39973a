import functools
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from stable_baselines3.common.env_checker import check_env as check_for_sb3
from support.many_to_one import random_market
from support.near_ties import error_rate, many_near_ties

from matching_agents import evaluate
from matching_gym import Market, MatchingMarketEnv, MatchingRoundsEnv, lower_bound
from matching_gym.wrappers import FixedBudget, FlatAction


@pytest.mark.parametrize("two_sided", [False, True])
def test_both_checkers_are_silent(two_sided):
    env = gym.make("MatchingRounds-v0", two_sided=two_sided, stopping="verify2").unwrapped
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env)
        check_for_sb3(env)


@pytest.mark.parametrize("two_sided", [False, True])
def test_arms_seat_by_what_is_public_and_the_draws_are_those_of_single_steps(two_sided):
    market, rng = random_market(3), np.random.default_rng(0)
    env, single = MatchingRoundsEnv(market, two_sided), MatchingMarketEnv(market, two_sided)
    single.fix_budget(10**6)
    seen = env.reset(seed=1)[0]
    single.reset(seed=1)
    for _ in range(40):
        action, expected = rng.integers(4, size=5), np.zeros(5, bool)
        if two_sided:
            order = np.where(seen["counts"] > 0, -seen["arm_means"], np.inf).reshape(5, 3)
        else:
            order = seen["arm_ranks"].reshape(5, 3)
        for k, seats in enumerate(market.capacities):
            suitors = np.flatnonzero((action == k) & market.acceptable[:, k])
            expected[sorted(suitors, key=lambda i: order[i, k])[:seats]] = True
        seen, reward, _, _, info = env.step(action)
        assert reward == -1 and info["seated"].tolist() == expected.tolist()
        for i in np.flatnonzero(expected):
            assert single.step((i, action[i]))[4]["player_reward"] == info["player_reward"][i]


def test_the_native_vector_env_is_the_sync_one():
    market = {"kind": "random", "players": 3, "gap": 3.0}
    native, sync = (
        gym.make_vec("MatchingRounds-v0", 3, mode, market=market, stopping="verify2")
        for mode in ("vector_entry_point", "sync")
    )
    assert data_equivalence(native.reset(seed=4)[0], sync.reset(seed=4)[0])
    rng, stops = np.random.default_rng(0), 0
    for _ in range(300):
        actions = rng.integers(4, size=(3, 3))
        ours, theirs = native.step(actions), sync.step(actions)
        assert data_equivalence(ours[:4], theirs[:4])
        stops += ours[2].sum()
    assert stops > 3


@pytest.mark.parametrize("agent", ["att", "top-two", "uniform", "stop-aware"])
@pytest.mark.slow
def test_agents_play_the_same_rounds_through_the_env(agent):
    settings = {"two_sided": True, "stopping": "verify2", "episodes": 4, "epsilon": 0.5}
    fast, slow = (
        evaluate(agent, random_market(2), rounds=True, compiled=compiled, **settings)
        for compiled in (True, False)
    )
    assert data_equivalence(vars(fast), vars(slow)) and fast.correct.all()
    assert (fast.stopping_times < fast.samples).all() and fast.samples.sum() == fast.counts.sum()


@pytest.mark.slow
def test_serial_takes_a_quarter_of_the_peers_rounds(cli):
    mixture, verify = (
        evaluate("stop-aware", "serial", True, stopping=rule, rounds=True).stopping_times.mean()
        for rule in ("mixture", "verify2")
    )
    assert lower_bound("serial", True, rounds=True).floor(1e-3) < verify < mixture < 110
    shown = cli("compare --rounds --market serial --side two --agents stop-aware --episodes 20")
    assert "rounds" in shown and "samples" in shown


@pytest.mark.parametrize("stopping", ["mixture", "verify2"])
def test_the_error_rate_in_rounds_is_under_delta(stopping):
    market = many_near_ties("gaussian", 0.25, True, copies=4)
    result = evaluate("stop-aware", market, True, 0.1, stopping, 200, rounds=True)
    assert error_rate(result) < 0.1


def test_what_cannot_play_rounds_is_refused_by_name():
    env = MatchingRoundsEnv(Market([[1, 0]], [[1, 0]]))
    env.reset(seed=0)
    for refused in (
        lambda: FlatAction(env),
        lambda: evaluate("track-and-stop", rounds=True),
        lambda: evaluate("oracle", rounds=True),
    ):
        with pytest.raises(ValueError, match="round"):
            refused()
    with pytest.raises(ValueError, match="action"):
        env.step([3])


@pytest.mark.parametrize("vector", [False, True])
def test_a_fixed_budget_is_exact_in_rounds(vector):
    make = functools.partial(gym.make_vec, num_envs=1) if vector else gym.make
    with warnings.catch_warnings(action="error"):
        env = FixedBudget(make("MatchingRounds-v0", max_episode_steps=3), 12)
    env.reset(seed=0)
    steps = [env.step(np.arange(5).reshape(env.action_space.shape)) for _ in range(3)]
    assert [int(step[0]["counts"].sum()) for step in steps] == [5, 10, 12]
    assert [bool(step[2]) for step in steps] == [False, False, True]
    assert steps[-1][4]["seated"].ravel().tolist() == [True, True, False, False, False]


@pytest.mark.parametrize("env_id", ["MatchingMarket-v0", "MatchingRounds-v0"])
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_unknown_reset_option_is_named(make, env_id):
    with pytest.warns(UserWarning, match="unknown reset option 'episodes'.*takes episode"):
        make(env_id).reset(options={"episodes": 3})
    with warnings.catch_warnings(action="error"):
        make(env_id).reset(options={"episode": 3})


@pytest.mark.parametrize("action", [3, [0, 1], [0, 1, 2, 3], [0, 1, 2, 3, 0.5]])
def test_only_a_pair_is_blamed_on_an_agent_of_single_samples(action):
    env = gym.make("MatchingRounds-v0", market="serial")
    env.reset(seed=0)
    with pytest.raises(ValueError, match=r"for each player: shape \(5,\)") as caught:
        env.step(action)
    assert ("one pair at a time" in str(caught.value)) == (np.size(action) <= 2)

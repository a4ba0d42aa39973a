"""The native vector env and the wrappers, against Gymnasium's loop over single envs."""

import copy
import functools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from support.families import slow_unless_gaussian

from matching_agents import StopAware
from matching_gym import MarketGenerator
from matching_gym import wrappers as w

pytestmark = pytest.mark.core

SETTINGS = {
    "market": MarketGenerator("random", 2, 3, gap=2.5),
    "delta": 0.3,
    "max_episode_steps": 17,
}
ID = "MatchingMarket-v0"


def make_sync(mode, wrappers=(), **settings):
    options = {"autoreset_mode": mode}
    return gym.make_vec(ID, 4, "sync", options, wrappers, **SETTINGS | settings)


def assert_same_run(ours, theirs, mode):
    ours.action_space.seed(0)
    assert ours.observation_space == theirs.observation_space
    assert ours.action_space == theirs.action_space
    assert data_equivalence(ours.reset(seed=7), theirs.reset(seed=7), exact=True)
    endings = np.zeros(2, int)
    for step in range(150):
        actions = ours.action_space.sample()
        result = ours.step(actions)
        assert data_equivalence(result, theirs.step(actions), exact=True)
        if hasattr(ours, "action_masks"):
            np.testing.assert_array_equal(ours.action_masks(), theirs.call("action_masks"))
        endings += result[2].sum(), result[3].sum()
        mask = (result[2] | result[3]) & (mode == AutoresetMode.DISABLED)
        mask[1] |= step % 40 == 20
        if mask.any():
            resets = [env.reset(options={"reset_mask": mask.copy()}) for env in (ours, theirs)]
            assert data_equivalence(*resets, exact=True)
    return endings


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("two_sided", [False, True])
def test_matches_sync_vector_env(mode, two_sided):
    native = gym.make_vec(ID, 4, autoreset_mode=mode, two_sided=two_sided, **SETTINGS)
    assert native.metadata["autoreset_mode"] == mode
    assert assert_same_run(native, make_sync(mode, two_sided=two_sided), mode).min() > 0


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("base", ["native", "sync"])
@pytest.mark.parametrize(
    "wrappers",
    [
        [
            w.FlatAction,
            w.PairFeatures,
            functools.partial(w.ProgressShaping, gamma=0.9),
            w.ActionMasks,
        ],
        [functools.partial(w.FixedBudget, budget=9), w.ActionMasks],
    ],
)
def test_wrappers_serve_single_and_vector_envs_alike(mode, base, wrappers):
    env = (
        make_sync(mode) if base == "sync" else gym.make_vec(ID, 4, autoreset_mode=mode, **SETTINGS)
    )
    for wrapper in wrappers:
        env = wrapper(env)
    assert assert_same_run(env, make_sync(mode, wrappers), mode)[0] > 0


def test_a_refused_vector_step_changes_nothing():
    env = gym.make_vec(ID, 2)
    with pytest.raises(gym.error.ResetNeeded):
        env.step([[0, 0], [0, 0]])
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    for actions in [[0, 0], [0, 5]], [[0, 0]], [[0, 0], [0.5, 0]]:
        with pytest.raises(ValueError, match="action"):
            env.step(actions)
    assert data_equivalence(env.step([[1, 1], [2, 2]]), twin.step([[1, 1], [2, 2]]), exact=True)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_wrapped_envs_pass_the_checker_and_remake_from_their_spec():
    env = w.ActionMasks(w.ProgressShaping(w.PairFeatures(w.FlatAction(gym.make(ID))), scale=3))
    check_env(env, skip_render_check=True)
    twins = gym.make(env.spec), copy.deepcopy(env)
    for twin in env, *twins:
        twin.reset(seed=0)
    step = env.step(7)
    assert all(data_equivalence(step, twin.step(7), exact=True) for twin in twins)


def test_shaping_only_shifts_the_return():
    env = w.ProgressShaping(gym.make(ID), scale=50)
    (observation, info), rewards, done = env.reset(seed=0), [], False
    agent, start = StopAware(env), info["progress"]
    while not done:
        observation, reward, done, _, _ = env.step(agent.predict(observation)[0])
        rewards.append(reward)
    assert np.std(rewards) > 0.1
    assert sum(rewards) == pytest.approx(50 * (1 - start) - len(rewards))


@pytest.mark.parametrize(
    "family", slow_unless_gaussian(["gaussian", "bernoulli", "poisson", "exponential"])
)
@pytest.mark.parametrize("two_sided", [False, True])
def test_features_are_bounded_and_masks_keep_what_stop_aware_needs(family, two_sided):
    market = MarketGenerator("serial", 4, 3, means=(0.95, 0.5, 0.1, 0.01), family=family, sigma=0.2)
    raw, featured = (
        gym.make(ID, market=market, two_sided=two_sided, epsilon=0.05) for _ in range(2)
    )
    featured = w.ActionMasks(w.FlatAction(w.PairFeatures(featured)))
    agent, (observation, _), _ = StopAware(raw), raw.reset(seed=0), featured.reset(seed=0)
    masked = 0
    for _ in range(1000):
        i, k = agent.predict(observation)[0]
        assert featured.action_masks()[3 * i + k]
        masked += (~featured.action_masks()).sum()
        observation, _, done, _, _ = raw.step([i, k])
        assert featured.step(3 * i + k)[0] in featured.observation_space
        if done:
            break
    assert masked > 0


def test_a_fixed_budget_outlasts_the_rule_and_scores_stability():
    for budget, scores in (3, {0.0}), (2000, {1.0}):
        env, finals = w.FixedBudget(gym.make(ID), budget), set()
        for seed in range(3):
            env.reset(seed=seed)
            steps = [env.step(divmod(t % 25, 5)) for t in range(budget)]
            assert not any(step[1] or step[2] for step in steps[:-1]) and steps[-1][2]
            assert steps[-1][1] == (
                not env.unwrapped.market.blocking_pairs(steps[-1][4]["matching"])
            )
            finals.add(steps[-1][1])
        assert finals == scores


def test_a_task_keeps_its_limit_when_none_is_given():
    env = gym.make_vec("MatchingSuite/toy-2x2-two-v1", 1, max_episode_steps=None)
    env.reset(seed=7)
    assert [env.step([[0, 0]])[3][0] for _ in range(1000)] == [False] * 999 + [True]
    assert env.np_random_seed == 7


@pytest.mark.parametrize("mode", [None, "vector_entry_point", "sync"])
def test_a_budget_above_the_step_limit_is_warned_of(mode):
    make = functools.partial(gym.make_vec, vectorization_mode=mode) if mode else gym.make
    with pytest.warns(UserWarning, match="above the step limit of 50"):
        w.FixedBudget(make("MatchingMarket-v0", max_episode_steps=50), 51)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_float_observations_hold_the_same_values(make):
    envs = [make("MatchingMarket-v0", float_observations=floats) for floats in (False, True)]
    action = np.ones(envs[0].action_space.shape, int)
    for whole, floats in [e.reset(seed=0)[0] for e in envs], [e.step(action)[0] for e in envs]:
        np.testing.assert_equal(whole, floats)
        assert floats in envs[1].observation_space
        assert {values.dtype.name for values in floats.values()} == {"float64"}

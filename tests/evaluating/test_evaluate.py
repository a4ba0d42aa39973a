import dataclasses
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from support.reference import Analysis

from matching_agents import ATT, Oracle, StopAware, TopTwo, Uniform, evaluate
from matching_agents.evaluating import evaluation
from matching_agents.loading import COMPILED_AGENTS
from matching_gym import Market, MarketGenerator, Problem, lower_bound

pytestmark = pytest.mark.core


def assert_same(first, second):
    assert data_equivalence(dataclasses.asdict(first), dataclasses.asdict(second), exact=True)


@pytest.mark.parametrize("agent", COMPILED_AGENTS)
@pytest.mark.parametrize(
    "settings",
    [
        {"market": "spc"},
        {"market": MarketGenerator("random", 3, 4, gap=1.0), "two_sided": True},
        pytest.param(
            {
                "market": MarketGenerator("random", 4, 3, family="bernoulli"),
                "two_sided": True,
                "epsilon": 0.2,
            },
            marks=pytest.mark.slow,
        ),
        pytest.param({"market": "serial", "stopping": "paper-table"}, marks=pytest.mark.slow),
    ],
)
def test_both_paths_and_any_workers_give_the_same_episodes(agent, settings):
    settings = settings | {"episodes": 7, "seed": 3, "max_episode_steps": 500}
    compiled = evaluate(agent, workers=1, **settings)
    assert_same(compiled, evaluate(agent, workers=3, **settings))
    assert_same(compiled, evaluate(agent, compiled=False, batch_size=3, **settings))


@pytest.mark.parametrize("name", ["att", "uniform", "stop-aware", "track-and-stop", "oracle"])
def test_episodes_are_those_of_a_plain_loop(name):
    env = gym.make("MatchingMarketTwoSided-v0", market="random-distinct")
    agent, times = COMPILED_AGENTS[name](env), []
    for seed in 9, None, None:
        (observation, _), done = env.reset(seed=seed), False
        while not done:
            observation, _, done, _, _ = env.step(agent.predict(observation)[0])
        times.append(observation["counts"].sum())
    settings = {"market": "random-distinct", "two_sided": True, "seed": 9}
    assert evaluate(name, episodes=3, **settings).stopping_times.tolist() == times
    assert evaluate(name, episodes=1, first_episode=2, **settings).stopping_times == times[2]


class OneAtATime:
    def predict(self, observation):
        return divmod(int(observation["counts"].argmin()), 5), None


class FlatBatches:
    def __init__(self):
        self.shapes = set()

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        self.shapes.add(observation["counts"].shape)
        return observation["counts"].argmin(axis=1), None


class Overriding(ATT):
    def predict(self, observation, **_):
        return observation["counts"].argmin(axis=-1), None


def test_users_policies_in_every_form():
    settings = {"market": "distinct", "two_sided": True, "episodes": 4}
    expected, batched = evaluate("uniform", **settings), FlatBatches()
    for policy in OneAtATime(), batched, Overriding, lambda env: OneAtATime():
        assert_same(expected, evaluate(policy, **settings))
    assert batched.shapes == {(4, 25)}


def test_truncated_episodes_are_kept_and_marked():
    result = evaluate("att", episodes=200, max_episode_steps=170)
    assert 0 < result.truncated.sum() < 200 == len(result.stopping_times)
    assert set(result.stopping_times[result.truncated]) == {170}
    assert not result.correct[result.truncated].any() and not result.wrong.any()


def test_predict_on_unrelated_observations_is_predict_on_each():
    env = gym.make_vec("MatchingMarketTwoSided-v0", 6)
    env.action_space.seed(0)
    env.reset(seed=0)
    for _ in range(300):
        batch, *_ = env.step(env.action_space.sample())
    agent = ATT(env)
    rows = [{key: values[n] for key, values in batch.items()} for n in range(6)]
    expected = [list(Analysis(env.problem, row).att_choice()) for row in rows]
    assert agent.predict(batch)[0].tolist() == expected
    assert [agent.predict(row)[0].tolist() for row in rows] == expected


def test_top_twos_three_parameter_sets():
    problem = Problem(2, 2, two_sided=True)
    means = np.tile([2.0, 1.9, -5, 2], (4000, 1))  # (0, 1) is weakest, and has both leaders
    batch = {"counts": np.full((4000, 4), 50), "player_means": means, "arm_means": means}
    agent = TopTwo(problem, [0.2, 1], [1, 0.6], [[1, 0.75], [1, 1]], seed=0)
    actions = agent.predict(batch, deterministic=True)[0] @ [2, 1]
    expected = [0.75 * 0.2, 0.75 * 0.8 + 0.25 * 0.4, 0, 0.25 * 0.6]
    assert np.bincount(actions) / 4000 == pytest.approx(expected, abs=0.025)


def test_random_uniform_is_uniform_and_the_same_on_both_paths():
    agent = Uniform(Problem(5, 5), random=True)
    result = evaluate(agent, episodes=100)
    assert 0 < result.counts.std() < 0.03 * result.counts.mean()
    assert_same(evaluate(agent, episodes=2), evaluate(agent, episodes=2, compiled=False))


@pytest.mark.parametrize("agent", ["att", "iatt", "stop-aware", "track-and-stop", "oracle"])
@pytest.mark.parametrize("two_sided", [False, True])
def test_allocations_approach_the_optimal_weights(agent, two_sided):
    market = Market([[1, 0.7, 0], [1, 0.2, 0.6]], [[1, 0.3, 0.5], [0.6, 0.8, 1]])
    counts = evaluate(agent, market, two_sided, 1e-300, episodes=4).counts
    assert counts / counts.sum() == pytest.approx(lower_bound(market, two_sided).weights, abs=0.02)


class Returns:
    def __init__(self, answer):
        self.predict = lambda observation: answer


OBSERVATION = {"counts": np.zeros(4), "player_means": np.zeros(4), "arm_ranks": np.zeros(4)}


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda: evaluate("best"), "att, top-two, uniform"),
        (lambda: evaluate("att", episodes=0), "episodes"),
        (lambda: evaluate("att", seed=-1), "seed"),
        (lambda: evaluate("att", workers=0), "workers"),
        (lambda: evaluate("no_such_module:Agent"), "cannot import"),
        (lambda: evaluate("missing.zip"), "does not exist"),
        (lambda: evaluate(object()), "predict"),
        (lambda: evaluate(ATT(Problem(2, 2))), r"made for shape \(2, 2\)"),
        (lambda: evaluate(Returns(([9, 9], None))), "out of range"),
        (lambda: evaluate(Returns((0, 0))), r"\(action, state\)"),
        (lambda: ATT(gym.make("CartPole-v1")), "matching-gym environment"),
        (lambda: ATT(Problem(5, 5)).predict(OBSERVATION), "shape"),
        (lambda: ATT(Problem(2, 2, True)).predict(OBSERVATION), "arm_means"),
        (lambda: ATT(Problem(2, 2)).predict(OBSERVATION | {"counts": [np.nan] * 4}), "NaN"),
        (lambda: Oracle(Problem(2, 2)).predict(OBSERVATION), "needs an environment"),
        (lambda: TopTwo(Problem(2, 2), beta=[0.5] * 3), "beta"),
        (lambda: TopTwo(Problem(2, 2), alpha=2), "alpha"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_a_stuck_policy_is_warned_of_long_before_the_limit():
    with warnings.catch_warnings(action="error"):
        with pytest.raises(UserWarning, match="looks stuck.*deterministic=False"):
            evaluate(Returns(([0, 0], None)), max_episode_steps=-1)
        assert evaluate(OneAtATime(), "spc", episodes=3, max_episode_steps=-1).correct.all()


def test_a_long_run_shows_progress_on_a_terminal_only(capsys, monkeypatch):
    monkeypatch.setattr(evaluation, "_PATIENCE_SECONDS", 0)
    for terminal in False, True:
        monkeypatch.setattr(sys.stderr, "isatty", lambda terminal=terminal: terminal)
        evaluate(OneAtATime(), episodes=1)
        assert ("episode" in capsys.readouterr().err) == terminal


@pytest.mark.parametrize("action", [[0, 1, 2, 3, 4], [5] * 5], ids=["one matching", "nobody"])
def test_a_policy_that_is_stuck_in_rounds_is_warned_of(action):
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="looks stuck"):
        evaluate(Returns((action, None)), rounds=True, episodes=1, max_episode_steps=10_000)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rounds", [False, True])
def test_long_episodes_are_not_taken_for_stuck_ones(rounds):
    class Borrowed:
        stateless = True  # so rows that have no episode left are not asked

        def __init__(self, env):
            self.predict = StopAware(env).predict

    market = MarketGenerator("random", 3, gap=0.15)
    result = evaluate(Borrowed, market, True, episodes=4, rounds=rounds)
    assert np.ptp(result.stopping_times) > 1000 and result.correct.all()

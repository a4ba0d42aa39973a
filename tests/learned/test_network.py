"""The network of `learned`: its features, its compiled form, and the shipped weights."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3 import PPO
from support.processes import python

from matching_agents import Corrected, Experiment, evaluate
from matching_agents.evaluating.batches import single_env
from matching_agents.extend import check_agent
from matching_agents.learned import Learned, MatchingVecEnv, PairPolicy
from matching_agents.learned.mixes import MIXES
from matching_agents.legacy import corrected
from matching_agents.policies import network
from matching_agents.policies.network import Network
from matching_agents.policies.weights import read_weights, write_weights
from matching_gym import Market, MarketGenerator, Problem
from matching_gym._compiler import Rows, plainly
from matching_gym.analysis import task_features
from matching_gym.analysis.task_features import TaskTracker
from matching_gym.problem.building import sizes, state_at
from matching_gym.suite import ALL_TASKS, BUDGET_TASKS
from matching_gym.wrappers import (
    TASK_FEATURE_NAMES,
    FlatAction,
    InstabilityShaping,
    SeatBySeat,
    TaskFeatures,
)

SEATED = MarketGenerator(
    "random", 5, 3, 1.0, capacities=[2, 0, 2], acceptable=np.arange(15).reshape(5, 3) % 4 != 1
)
TASKS = pytest.mark.parametrize(
    "task",
    [
        {"budget": 30},
        {"budget": 8, "rounds": True},
        pytest.param({"stopping": "verify2"}, marks=pytest.mark.slow),
        pytest.param({"stopping": "verify2", "rounds": True}, marks=pytest.mark.slow),
    ],
    ids=str,
)


def column(features, name):
    return features.reshape(-1, len(TASK_FEATURE_NAMES))[:, TASK_FEATURE_NAMES.index(name)]


def after_sampling(market, pairs, **settings):
    env = single_env({"market": market, "two_sided": True} | settings)
    observation, _ = env.reset(seed=0)
    for pair in pairs:
        observation, *_ = env.step(divmod(pair, env.problem.arms))
    return env.problem, observation


@TASKS
@pytest.mark.parametrize("two_sided", [False, True])
def test_the_compiled_network_acts_as_torchs_does(task, two_sided, monkeypatch):
    monkeypatch.setattr(network, "_TEMPERATURE", 0.0)
    raw = single_env({"market": SEATED, "two_sided": two_sided} | task)
    flat = (SeatBySeat if raw.problem.rounds else FlatAction)(raw)
    env, model = TaskFeatures(flat), PPO(PairPolicy, TaskFeatures(flat), seed=0)
    agent = Network(raw, {k: v.numpy() for k, v in model.policy.actor.state_dict().items()})
    features, _ = env.reset(seed=0)
    for _ in range(8):
        seen = raw._observe()[0]
        action = agent.predict(seen)[0]
        wanted = enumerate(action) if raw.problem.rounds else [action]
        pairs = [3 * i + k for i, k in wanted if k < 3]
        for _ in range(raw.problem.samples_per_step):
            assert features in env.observation_space
            with torch.no_grad():
                logits = model.policy.mlp_extractor.forward_actor(torch.tensor(features[None]))[0]
            best = max(pairs or np.flatnonzero(column(features, "choice")), key=lambda p: logits[p])
            assert logits[best] >= logits.max() - 1e-5
            pairs = [pair for pair in pairs if pair != best]
            features, *_ = env.step(best)


@TASKS
@pytest.mark.slow
def test_it_reads_nothing_but_the_observation_and_nothing_out_of_range(task):
    check_agent("learned", SEATED, episodes=1, delta=0.1, **task)
    run = {"market": SEATED, "two_sided": True, "episodes": 4} | task
    assert data_equivalence(*(vars(evaluate("learned", compiled=c, **run)) for c in (True, False)))


def test_features_follow_relabelling_and_ignore_the_rewards_units():
    rng, market = np.random.default_rng(0), MarketGenerator("correlated", 4, 3)
    problem, observation = after_sampling(
        market, [*range(12), *rng.integers(12, size=9)], budget=40
    )
    order = np.arange(12).reshape(4, 3)[rng.permutation(4)][:, rng.permutation(3)].ravel()
    changed = {
        k: v[order] * (7 if "means" in k else 1) for k, v in observation.items() if len(v) > 1
    }
    changed["player_means"] += 100
    other = TaskTracker(dataclasses.replace(problem, sigma=7.0))(observation | changed)
    expected = TaskTracker(problem)(observation).reshape(12, -1)[order]
    np.testing.assert_allclose(other.reshape(12, -1), expected, atol=1e-5)


def test_on_a_budget_there_is_no_mask_and_nothing_of_the_stop():
    pairs = np.random.default_rng(0).integers(25, size=60)
    found = [
        TaskTracker(problem)(observation)
        for stop in ({}, {"delta": 0.3, "epsilon": 1.0})
        for problem, observation in [after_sampling("distinct", pairs, budget=99, **stop)]
    ]
    assert (found[0] == found[1]).all() and column(found[0], "choice").all()


@pytest.mark.slow
def test_under_verify2_the_features_see_the_phase_and_the_fresh_counts():
    problem, observation = after_sampling("serial", [*range(25)] * 9 + [0], stopping="verify2")
    features, fresh = TaskTracker(problem)(observation), observation["fresh_counts"]
    assert observation["phase"] == 1 and column(features, "phase").all() and np.ptp(fresh) > 0
    expected = np.log1p(fresh) / (2 + np.log1p(fresh))
    np.testing.assert_allclose(column(features, "fresh_count"), expected, 1e-6)


def test_beliefs_are_the_posterior_of_their_model():
    rng, problem = np.random.default_rng(0), Problem(6, 4, True, budget=9)
    means = MarketGenerator("correlated", 6, 4, correlation=0.5).draw(0).means
    counts = rng.integers(4, size=24).astype(float)
    describer = Rows(
        task_features.Describer, 1, sizes(problem) | task_features.Describer.constants(problem)
    )
    state, own = state_at(problem, means, counts), describer.plain(0)
    plainly(task_features._describe_rows)(
        describer, state, np.zeros((1, 24, len(TASK_FEATURE_NAMES)))
    )
    for side, partners in enumerate(np.indices((6, 4)).reshape(2, 24)[::-1]):
        beliefs, doubts = (
            describer[name][0].reshape(2, 24)[side] for name in ("beliefs", "doubts")
        )
        share, seen = own.estimate_variances(state.plain(0), side), counts > 0
        prior = share * (partners[:, None] == partners) + (1 - share) * np.eye(24)
        posterior = np.linalg.inv(
            np.linalg.inv(prior * describer["signals"][0, side]) + np.diag(counts)
        )
        deviations = means[side].ravel() - means[side].ravel()[seen].mean()
        np.testing.assert_allclose(beliefs, posterior @ (counts * deviations), atol=1e-9)
        np.testing.assert_allclose(doubts, posterior.diagonal())


def test_the_shipped_network_beats_stop_aware_on_a_budget():
    task = BUDGET_TASKS["budget-5x5-two"]
    own, rival = (
        evaluate(agent, **task.env_arguments, seed=task.seed, episodes=1500).instability.mean()
        for agent in ("learned", "stop-aware")
    )
    assert own < 0.9 * rival


@pytest.mark.slow
@pytest.mark.parametrize("rounds", [False, True])
def test_the_shipped_network_keeps_up_with_stop_aware_to_a_certificate(rounds):
    market = MarketGenerator("correlated", 10, 4, capacities=2)
    run = {"stopping": "verify2", "epsilon": 0.8, "rounds": rounds, "episodes": 200}
    own, rival = (evaluate(agent, market, True, **run) for agent in ("learned", "stop-aware"))
    assert own.correct.all() and own.stopping_times.mean() < 1.06 * rival.stopping_times.mean()


@pytest.mark.slow
def test_even_a_useless_network_gets_around_a_tie_to_a_certificate():
    weights = {name: np.zeros(shape) for name, shape in network.LAYERS.items()}
    market = Market([[1, 1], [0, 2]], [[2, 0], [0, 2]])
    run = {"stopping": "verify2", "episodes": 100, "max_episode_steps": 50_000}
    assert evaluate(lambda env: Network(env, weights), market, True, **run).correct.all()


@pytest.mark.parametrize("task", ["samples", "rounds", "budget"])
def test_each_shipped_network_names_its_command_and_met_no_benchmark_size(task):
    record = read_weights(network.shipped_network(task))[1]
    assert record["command"].startswith(f"matching-gym train --mix {task}")
    assert (record["imitation_steps"] == 0) == (task == "budget")
    markets = [t.market for t in ALL_TASKS.values() if isinstance(t.market, dict)]
    benchmarked = {(m["players"], m["arms"]) for m in markets if "kind" in m}
    assert not benchmarked & set(MIXES[task].shapes)


def test_it_needs_no_torch(tmp_path):
    script = (
        "import sys; sys.modules['torch'] = None; from matching_agents import evaluate;"
        f"print(*(evaluate(agent, 'random', True, budget=9, episodes=9).instability.sum() "
        f"for agent in ('learned', {str(network.shipped_network('budget'))!r})))"
    )
    by_name, by_path = python("-c", script, cwd=tmp_path).stdout.split()
    assert by_name == by_path


def test_weights_for_another_task_warn_and_damaged_ones_are_refused(tmp_path):
    with pytest.warns(UserWarning, match="trained to a certificate, but runs on a budget"):
        agent = Learned(Problem(2, 2, budget=5), network.shipped_network("samples"))
    assert isinstance(agent, Network) and isinstance(Learned(Problem(2, 2, budget=5)), Network)
    arrays = read_weights(network.shipped_network("budget"))[0]
    write_weights(tmp_path / "own.safetensors", arrays, {"env": {"budget": 5, "rounds": True}}, 2)
    with pytest.warns(UserWarning, match="trained with rounds=True"):
        Network(Problem(2, 2, budget=5), tmp_path / "own.safetensors")
    write_weights(tmp_path / "short.safetensors", {"0.bias": np.zeros(3)}, {}, 2)
    with pytest.raises(ValueError, match="short.safetensors: they are not this network's"):
        evaluate(tmp_path / "short.safetensors", budget=5)
    with pytest.raises(ValueError, match="TaskFeatures"):
        PPO(PairPolicy, FlatAction(gym.make("MatchingBudget-v0")))


@pytest.mark.slow
@pytest.mark.parametrize("stopping", ["verify2", "verify"])
def test_a_study_asks_it_for_pairs_and_rounds_across_saves(stopping, tmp_path):
    env = single_env({"market": "serial", "two_sided": True, "stopping": stopping})
    env.reset(seed=0)
    experiment = Experiment(5, 5, True, sigma=1.0, stopping=stopping, agent="learned")
    while not experiment.certified:
        pair = experiment.ask()
        info = env.step(pair)[4]
        experiment.tell(*pair, info["player_reward"], info["arm_reward"])
        if experiment.samples % 50 == 0:
            experiment.save(tmp_path / "e.json")
            experiment = Experiment.load(tmp_path / "e.json")
    expected = evaluate("learned", "serial", True, stopping=stopping, episodes=1)
    assert experiment.samples == expected.stopping_times[0] and len(experiment.ask_batch()) == 5


@pytest.mark.slow
@pytest.mark.parametrize("stopping", ["verify2", "verify"])
def test_a_saved_study_keeps_weights_of_its_own_for_rounds(stopping, tmp_path):
    problem, rng = Problem(5, 5, True, stopping=stopping), np.random.default_rng(0)
    if stopping == "verify":
        agent = Corrected(problem, rng.normal(size=corrected.SHAPE))
    else:
        agent = Network(problem, {name: rng.normal(size=n) for name, n in network.LAYERS.items()})
    rounds = {}
    for name, own in ("own", agent), ("shipped", "learned"):
        experiment = Experiment(5, 5, True, sigma=1.0, stopping=stopping, agent=own)
        for n, rewards in enumerate(np.random.default_rng(1).normal(size=(60, 2))):
            experiment.tell(*divmod(n % 25, 5), *rewards)
        experiment.save(tmp_path / name)
        rounds[name] = Experiment.load(tmp_path / name).ask_batch()
        assert rounds[name] == experiment.ask_batch()
    assert rounds["own"] != rounds["shipped"]


@pytest.mark.slow
def test_ppo_learns_on_a_budget_with_no_teacher_and_no_mask():
    task = {"market": MarketGenerator("correlated", 3, 3), "two_sided": True, "budget": 16}
    wrappers = [InstabilityShaping, FlatAction, TaskFeatures]
    env = MatchingVecEnv(128, "MatchingBudget-v0", wrappers, **task)
    model = PPO(PairPolicy, env, 3e-3, 32, 512, 2, gamma=1.0, gae_lambda=0.7, seed=0).learn(130_000)
    own, uniform = (evaluate(a, seed=999, **task).instability.mean() for a in (model, "uniform"))
    assert own < 0.9 * uniform

"""The graph network: its inputs, its two forms, its labels, its training and the agent `graph`."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from matching_agents import Experiment, evaluate
from matching_agents.learned import GraphPolicy, MatchingVecEnv, labels
from matching_agents.learned.mixes import MIXES
from matching_agents.learned.muon import Muon
from matching_agents.learned.plan import Plan
from matching_agents.policies.graph import Graph
from matching_agents.policies.weights import read_weights
from matching_agents.sb3.graph_policy import AnsweringGraphPolicy
from matching_agents.sb3.vec_env import SideBySide
from matching_gym import MarketGenerator
from matching_gym.analysis import graph_inputs
from matching_gym.analysis.graph_inputs import NAMES
from matching_gym.markets.sources import resolve
from matching_gym.suite.tracks import ALL_TASKS
from matching_gym.wrappers import EvidenceShaping, FlatAction, GraphInputs, SeatBySeat

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SMALL = {"market": MarketGenerator("random", 3, 4, gap=1.5), "two_sided": True}
SEATS = {"market": MarketGenerator("camps", 6, 3, capacities=2, hints=0.5, hinted=0.6)}
SEATS |= {"two_sided": True, "budget": 20}


def inputs_after(steps, setting, rows=3):
    env = MatchingVecEnv(rows, "MatchingBudget-v0", [FlatAction, GraphInputs], **setting)
    env.seed(0)
    inputs, rng = env.reset(), np.random.default_rng(0)
    for _ in range(steps):
        inputs = env.step(rng.integers(env.action_space.n, size=rows))[0]
    return env, inputs


def test_the_inputs_are_the_observation_scaled():
    market = MarketGenerator("random", 3, 4, sigma=2.0, hints=0.5)
    env = GraphInputs(gym.make("MatchingMarket-v0", market=market, two_sided=True))
    env.reset(seed=0)
    for pair in [0, 0], [0, 0], [2, 1], [1, 3]:
        inputs, *_, info = env.step(pair)
    own = dict(zip(NAMES, inputs.reshape(12, -1).T, strict=True))
    seen = env.unwrapped._observe()[0]
    is_sampled, means, hints = seen["counts"] > 0, seen["arm_means"], seen["player_hints"]
    expected = {
        "arm_mean": is_sampled * (means - means[is_sampled].mean()) / 2,
        "count": np.log(np.maximum(seen["counts"], 1)),
        "recommended": np.eye(4)[info["matching"]].ravel(),
        "player_hint": (hints - hints.mean()) / hints.std(),
        "fits": 1,
        "waiting": 0,  # `mixture` shows no clearances
        "clearance": 0,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(own[name], values, atol=1e-5, err_msg=name)


@pytest.mark.parametrize("kind", [GraphPolicy, AnsweringGraphPolicy])
def test_numpy_and_torch_agree_and_the_order_of_participants_does_not_matter(kind):
    env, flat = inputs_after(15, SEATS)
    policy = PPO(kind, env, seed=0, n_steps=64).policy
    network = policy.as_agent(env.get_attr("problem")[0])._network
    inputs = flat.reshape(3, 6, 3, -1).copy()
    inputs[..., graph_inputs.ARM_MEAN] += 1e-3 * np.arange(6)[:, None]  # no holders are tied
    logits = network.act(network.read(inputs))[0]
    by_torch = policy.mlp_extractor(torch.from_numpy(inputs.reshape(3, -1)))[0].detach().numpy()
    np.testing.assert_allclose(logits.reshape(3, -1), by_torch, atol=1e-5)
    order = np.ix_(range(3), [3, 1, 5, 0, 2, 4], [2, 0, 1])
    shuffled = network.act(network.read(np.ascontiguousarray(inputs[order])))[0]
    np.testing.assert_allclose(shuffled, logits[order], atol=1e-5)
    assert logits.std() > 1e-3


def test_a_batch_of_several_sizes_scores_each_as_if_alone():
    parts = [inputs_after(0, setting)[0] for setting in (SEATS, SMALL | {"budget": 9})]
    env = SideBySide(parts, 20)
    policy = PPO(GraphPolicy, env, n_steps=32).policy
    env.reset()
    inputs = torch.from_numpy(env.step(np.arange(6))[0])
    together = policy.mlp_extractor(inputs)
    alone = policy.mlp_extractor(inputs[3:, : 12 * len(NAMES)])
    torch.testing.assert_close((together[0][3:, :12], together[1][3:]), alone)
    assert together[0][3:].softmax(1)[:, 12:].sum() == 0


def test_what_it_cannot_obey_is_refused():
    env = inputs_after(0, SEATS)[0]
    for options, words in ({"net_arch": [8, 16]}, "equally wide"), ({"ortho_init": True}, "ortho"):
        with pytest.raises(ValueError, match=words):
            PPO(GraphPolicy, env, n_steps=64, policy_kwargs=options)
    with pytest.raises(ValueError, match="norm_obs=False"):
        PPO(GraphPolicy, VecNormalize(env), n_steps=64).learn(1)
    with pytest.raises(ValueError, match="and then in GraphInputs"):
        PPO(GraphPolicy, MatchingVecEnv(1, wrappers=[FlatAction]))
    with pytest.raises(ValueError, match="takes no goal"):
        evaluate("graph", goal="player-optimal")
    with pytest.raises(ValueError, match="takes no --goal"):
        Plan({"market": "serial", "goal": "player-optimal"}, "graph", 1, 0, 0)
    with pytest.raises(ValueError, match="not trained for the rule 'paper'"):
        evaluate("graph", stopping="paper")
    with pytest.warns(UserWarning, match="no delta below 1e-10"):
        Graph(gym.make("MatchingMarket-v0", delta=1e-30))
    with pytest.raises(ValueError, match="at most 50,000 pairs"):
        evaluate("graph", MarketGenerator("camps", 300, 200), budget=1)
    with pytest.raises(ValueError, match="study cannot use graph"):
        Experiment(2, 2, True, sigma=1, agent="graph")


@pytest.mark.parametrize("two_sided", [False, True])
def test_blame_is_the_stated_sum_over_the_pairs_that_truly_block(two_sided):
    env, flat = inputs_after(15, SEATS | {"two_sided": two_sided}, rows=8)
    read, rng = flat.reshape(8, 6, 3, -1), np.random.default_rng(0)
    truths, variances = rng.normal(size=(8, 6, 3, 2)), rng.uniform(0.1, 1, (8, 6, 3, 2))
    believed, expected = read[..., 6:8] + read[..., 8:9] * [0, 1], np.zeros((8, 6, 3))
    if not two_sided:
        truths[..., 1] = believed[..., 1]
    for row, i, k in itertools.product(range(8), range(6), range(3)):
        arm_of, true = read[row, ..., graph_inputs.RECOMMENDED].argmax(1), truths[row]
        weakest = min(np.flatnonzero(arm_of == k), key=lambda j: true[j, k, 1])
        leaders = (i, arm_of[i]), (weakest, k)
        gains = [true[i, k, side] - true[(*leaders[side], side)] for side in (0, 1)]
        gain = min(gains) if two_sided else gains[0] if gains[1] > 0 else -np.inf
        own = believed[row]
        sides = [n for n in range(1 + two_sided) if own[i, k, n] - own[(*leaders[n], n)] <= 0.3]
        for side in sides if arm_of[i] != k and gain > -0.3 else ():
            for pair, other in itertools.permutations([(i, k), leaders[side]]):
                a, b = variances[row, *pair, side], variances[row, *other, side]
                expected[row, *pair] += (
                    (gain + 0.3) ** 2 / len(sides) * (a - 1 / (1 / a + 1)) / (a + b)
                )
    np.testing.assert_allclose(labels.blame(read, truths, variances), expected, atol=1e-4)
    assert (expected > 0).mean() > 0.2


def test_muon_moves_a_matrix_as_torchs_own_does():
    start, gradients = torch.zeros(8, 16), torch.randn(3, 8, 16, generator=torch.Generator())
    ours, theirs = start.clone().requires_grad_(), start.clone().requires_grad_()
    settings = {"weight_decay": 0, "momentum": 0.9, "adjust_lr_fn": "match_rms_adamw"}
    optimizers = Muon([ours], 1.0), torch.optim.Muon([theirs], 1.0, **settings)
    for gradient in gradients:
        ours.grad, theirs.grad = gradient.clone(), gradient.clone()
        for optimizer in optimizers:
            optimizer.step()
    assert (ours - theirs).norm() < 0.05 * theirs.norm()


def test_no_mix_has_a_size_of_a_task():
    sizes = {resolve(task.market).shape for task in ALL_TASKS.values()}
    assert all(sizes.isdisjoint(mix.shapes) for mix in MIXES.values())


@pytest.mark.slow
def test_stock_ppo_learns_from_nothing_and_its_file_plays_another_size(tmp_path):
    setting = SMALL | {"stopping": "verify2", "max_episode_steps": 1000}
    env = MatchingVecEnv(64, wrappers=[FlatAction, EvidenceShaping, GraphInputs], **setting)
    tuning = {"n_steps": 16, "batch_size": 256, "n_epochs": 1, "gamma": 0.5, "gae_lambda": 0.5}
    PPO(GraphPolicy, env, 3e-3, seed=1_000_000, **tuning).learn(60_000).save(tmp_path / "a.zip")
    setting |= {"market": MarketGenerator("random", 4, 5, gap=1.5), "episodes": 30}
    own, att = (evaluate(a, deterministic=False, **setting) for a in (tmp_path / "a.zip", "att"))
    assert own.stopping_times.mean() < 0.8 * att.stopping_times.mean()


@pytest.mark.slow
def test_it_fills_rounds_seat_by_seat():
    setting = SEATS | {"rounds": True, "budget": 3}
    env = MatchingVecEnv(4, "MatchingBudget-v0", [SeatBySeat, GraphInputs], **setting)
    model = PPO(GraphPolicy, env, n_steps=16, n_epochs=1, seed=0).learn(64)
    agents = model, lambda env: model.policy.as_agent(env.unwrapped.problem)
    by_seat, at_once = (evaluate(agent, episodes=4, **setting) for agent in agents)
    assert (by_seat.samples == 18).all() and (at_once.samples == 18).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        "--policy graph --stopping verify2 --size 2x3 --gap 2",
        "--policy graph-labels --size 2x3 --gap 2",
        "--policy graph-labels --market camps --size 4x2 --capacities 2 --hints 0.5 --budget 9",
    ],
)
def test_a_resumed_run_is_the_unbroken_one(options, cli, small_runs, monkeypatch):
    from matching_agents.learned import training

    monkeypatch.setattr(labels, "_PAIRS_A_COURSE", 200)
    line = f"train {options} --side two --steps 3000 --workers 1 --quiet --output"
    cli(f"{line} whole")
    with monkeypatch.context() as patch, pytest.raises(SystemError):
        usual = training._Run.advance

        def advance_and_stop(run, bar):
            usual(run, bar)
            raise SystemError

        patch.setattr(training._Run, "advance", advance_and_stop)
        cli(f"{line} broken")
    cli(f"{line} broken")
    (whole, record), (broken, _) = (
        read_weights(f"{n}/model.safetensors") for n in ("whole", "broken")
    )
    assert all(np.array_equal(whole[name], broken[name]) for name in whole)
    assert record["version"] == 3 and len(record["curve"]) > 2
    assert ("predictor_last" in whole) == ("--budget" in options)


@pytest.mark.slow
@pytest.mark.parametrize("stopping, share", [("verify2", 0.7), ("mixture", 0.95)])
def test_the_shipped_weights_beat_att_under_the_same_stop(stopping, share):
    setting = {"market": MarketGenerator("random", 6, 6, gap=1.0), "two_sided": True}
    own, att = (evaluate(a, stopping=stopping, episodes=24, **setting) for a in ("graph", "att"))
    assert own.correct.all() and own.stopping_times.mean() < share * att.stopping_times.mean()


@pytest.mark.slow
def test_the_shipped_weights_beat_bayes_where_there_is_structure():
    setting = {"market": MarketGenerator("camps", 25, 5, capacities=5), "two_sided": True}
    setting |= {"rounds": True, "budget": 4, "episodes": 200}
    own, bayes = (evaluate(agent, **setting) for agent in ("graph", "bayes"))
    assert own.own_answer.all() and own.instability.mean() < 0.85 * bayes.instability.mean()


@pytest.mark.slow
def test_the_shipped_weights_leave_next_to_nothing_where_there_is_little_noise():
    market = MarketGenerator("camps", 12, 4, capacities=3, sigma=0.02)
    assert evaluate("graph", market, True, budget=60, episodes=50).instability.mean() < 0.01


def test_the_agent_needs_no_torch_and_knows_the_command_that_trained_it(tmp_path):
    from support.processes import python

    code = "import sys; sys.modules['torch'] = None; import matching_agents as m\n"
    code += "print(m.evaluate('graph', 'camps', True, budget=3, episodes=1).own_answer)"
    assert "True" in python("-c", code, cwd=tmp_path).stdout
    assert "--mix mixture" in Graph(gym.make("MatchingMarket-v0")).record["command"]

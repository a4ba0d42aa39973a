import json
import os
import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import FlattenObservation
from safetensors.torch import save_file
from stable_baselines3 import PPO

from matching_agents import Corrected, Experiment, evaluate
from matching_agents.evaluating.outcome import mean_interval
from matching_agents.learned import EquivariantPolicy, Learned, PairPolicy, imitation, training
from matching_agents.legacy.equivariant import PairNetwork, load_weights, shipped_weights
from matching_agents.policies.weights import read_weights
from matching_gym import PAPER_MEANS, MarketGenerator, Problem
from matching_gym.analysis.tracker import Tracker
from matching_gym.wrappers import FlatAction, PairFeatures
from matching_gym.wrappers.legacy import pair_features


@pytest.mark.parametrize("shape", [(4, 6), (7, 3)])
def test_relabelling_the_market_relabels_the_logits(shape):
    env = gym.make("MatchingMarketTwoSided-v0", market=MarketGenerator("random", *shape))
    env.reset(seed=0)
    rng, actor = np.random.default_rng(0), load_weights(shipped_weights(True))[0]
    for pair in [*np.ndindex(shape), *rng.integers(shape, size=(100, 2))]:
        observation, *_ = env.step(pair)
    order = np.arange(np.prod(shape)).reshape(shape)[rng.permutation(shape[0])]
    order = order[:, rng.permutation(shape[1])].ravel()

    def logits(observation):
        features = pair_features(Tracker(env.unwrapped.problem), observation)
        return actor.logits(torch.from_numpy(features).reshape(1, *shape, -1))[0].detach().numpy()

    relabelled = logits({key: values[order] for key, values in observation.items()})
    assert len(set(relabelled)) > 3
    np.testing.assert_allclose(relabelled, logits(observation)[order], atol=1e-3)


@pytest.mark.parametrize("two_sided", [False, True])
def test_the_shipped_policy_beats_att_on_unseen_markets(two_sided):
    markets = MarketGenerator(means=PAPER_MEANS)
    learned, att = (
        evaluate(agent, markets, two_sided, episodes=256) for agent in ("learned", "att")
    )
    assert learned.correct.all()
    difference, half_width = mean_interval(learned.stopping_times - att.stopping_times)
    assert difference + half_width < 0
    assert shipped_weights(two_sided).stat().st_size < 1e6
    record = Learned(Problem(2, 2, two_sided)).record
    assert record["env"]["two_sided"] == two_sided and record["seconds"] < 1800
    assert record["command"].startswith("matching-gym train")


def test_weights_are_never_unpickled(tmp_path):
    (tmp_path / "model.safetensors").write_bytes(pickle.dumps(PairNetwork().state_dict()))
    with pytest.raises(ValueError, match="cannot read the weights"):
        evaluate(tmp_path / "model.safetensors")


SMALL = "--market random-serial --size 3x3 --gap 1.5 --workers 1 --quiet"


@pytest.mark.slow
def test_an_interrupted_run_resumes_to_the_same_weights(cli, small_runs, monkeypatch, tmp_path):
    command = f"train {SMALL} --steps 4096 --imitation-steps 2000 --output"
    cli(f"{command} whole")
    save = training._Run.save

    def interrupt(run):
        if run.model.num_timesteps == 3072:
            raise KeyboardInterrupt
        save(run)

    with monkeypatch.context() as patch:
        patch.setattr(training._Run, "save", interrupt)
        with pytest.raises(AssertionError, match="interrupted"):
            cli(f"{command} broken")
    assert "other settings (seed" in cli(f"{command} broken --seed 1", fails=True)
    cli(f"{command} broken")

    names = "whole/model", "broken/model", "whole/warm-start"
    whole, resumed, warm = (read_weights(tmp_path / f"{n}.safetensors")[0] for n in names)
    torch.testing.assert_close(whole, resumed, rtol=0, atol=0)
    assert any((whole[key] != warm[key]).any() for key in whole)
    assert len({path.stat().st_mode for path in (tmp_path / "whole").iterdir()}) == 1
    assert (tmp_path / "broken/curve.png").read_bytes().startswith(b"\x89PNG")
    agents = "broken broken/model.zip broken/model.safetensors"
    rows = cli(
        f"compare --agents {agents} --market spc --side one --episodes 5 --max-steps 600 --json"
    )
    assert len({row["mean_samples"] for row in rows["results"]}) == 1


@pytest.mark.slow
def test_a_folder_of_the_earlier_network_goes_on_with_it(cli, small_runs):
    command = f"train {SMALL} --imitation-steps 64 --output run --steps"
    cli(f"{command} 0 --policy equivariant")
    cli(f"{command} 1024")
    assert load_weights("run/model.safetensors")[1]["curve"][-1][0] == 1024
    assert "takes no --budget" in cli(f"{command} 0 --budget 9", fails=True)


@pytest.mark.parametrize("policy", ["stock", "mlp"])
@pytest.mark.slow
def test_other_policies_need_no_matching_of_wrappers(cli, small_runs, policy):
    cli(f"train {SMALL} --policy {policy} --steps 1024 --output run")
    (row,) = cli(f"compare {SMALL} --agents run --side one --episodes 8 --stochastic --json")[
        "results"
    ]
    assert row["truncated"] == 0 < row["mean_samples"]


@pytest.mark.slow
def test_a_teacher_outside_the_mask_is_not_copied(monkeypatch):
    # The last pair, which the known ranks of `serial` often make useless.
    monkeypatch.setattr(imitation.Taught, "advice", lambda own: np.full(own.num_envs, 24))
    plan = training.Plan({"market": "serial"}, "pairs", 0, 30_000, 0)
    env = plan.make_env(64, 1)
    policy = PPO(PairPolicy, env, seed=0).policy
    imitation.imitate(policy, plan, 64, lambda _: None)
    assert policy.actor(torch.from_numpy(env.reset()).reshape(64, 25, -1)).abs().max() < 100


@pytest.mark.slow
def test_weights_that_are_not_finite_are_never_saved_or_loaded(cli, small_runs, monkeypatch):
    def spoil(policy, *_):
        next(policy.actor.parameters()).data[0] = np.nan

    command = f"train {SMALL} --steps 0 --imitation-steps 16 --output"
    cli(f"{command} old")
    model = PPO.load("old/model.zip")
    spoil(model.policy)
    model.save("old/model.zip")
    record = {"record": json.dumps(read_weights("old/model.safetensors")[1])}
    save_file(model.policy.actor.state_dict(), "old/model.safetensors", record)
    for agent in "old", "old/model.zip", model:
        with pytest.raises(ValueError, match="not all finite"):
            evaluate(agent, episodes=1)
    assert "not all finite" in cli(f"{command} old", fails=True)
    monkeypatch.setattr(training, "imitate", spoil)
    assert "not all finite" in cli(f"{command} new", fails=True)
    assert os.listdir("new") == ["settings.json"]


@pytest.mark.filterwarnings("error:the policy looks stuck")
def test_the_shipped_network_does_not_look_stuck():
    assert evaluate("learned", MarketGenerator("random", 4, gap=0.2), episodes=6).correct.all()


@pytest.mark.parametrize("players", [2, 3])
@pytest.mark.parametrize(
    "trained, given, advice",
    [
        ({}, {"rounds": True}, "rounds=False"),
        ({"rounds": True}, {}, "rounds=True"),
        ({"stopping": "verify"}, {}, "stopping='verify'"),
        ({}, {"stopping": "verify"}, "stopping='mixture'"),
        ({"stopping": "verify", "rounds": True}, {}, "rounds=True .* and stopping='verify'"),
        ({"two_sided": True}, {}, "two_sided=True"),
    ],
)
@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.slow
def test_a_model_under_other_settings_names_them(players, trained, given, advice, flat):
    market, settings = MarketGenerator("random", players, 2), dict(trained)
    env_id = "MatchingRounds-v0" if settings.pop("rounds", False) else "MatchingMarket-v0"
    env = gym.make(env_id, market=market, **settings)
    model = PPO("MlpPolicy", FlattenObservation(env)) if flat else PPO("MultiInputPolicy", env)
    run = {"episodes": 2, "max_episode_steps": 5}
    with pytest.raises(ValueError, match=f"fits with {advice}"):
        evaluate(model, market, **given, **run)
    assert evaluate(model, market, **trained, **run).stopping_times.max() <= 5


@pytest.mark.slow
def test_a_network_for_one_pair_refuses_rounds_and_knows_its_stop():
    market, weights = MarketGenerator("random", 2), shipped_weights(False)
    env = PairFeatures(FlatAction(gym.make("MatchingMarket-v0", market=market)))
    models = PPO(EquivariantPolicy, env, policy_kwargs={"shape": (2, 2)}), PPO("MlpPolicy", env)
    for agent in weights, Learned(env), *models:
        with pytest.raises(ValueError, match="rounds"):
            evaluate(agent, market, rounds=True, episodes=2)
    with pytest.warns(UserWarning, match="trained with stopping='mixture'"):
        evaluate(weights, market, stopping="verify", episodes=2)


@pytest.mark.slow
@pytest.mark.filterwarnings("always:PPO has so far")
def test_a_run_says_when_ppo_has_left_the_policy_as_it_was(cli, small_runs, tmp_path):
    command = f"train {SMALL} --imitation-steps 2000 --output run"
    for steps, is_unchanged in (1024, True), (2048, False):
        said = cli(f"{command} --steps {steps}", with_warnings=True)
        now, warm = (
            read_weights(tmp_path / f"run/{name}.safetensors")[0]
            for name in ("model", "warm-start")
        )
        assert all((now[key] == warm[key]).all() for key in now) == is_unchanged
        assert ("only its critic" in said) == is_unchanged
    assert "env.epsilon is 0.0 there and 0.5 here" in cli(f"{command} --epsilon 0.5", fails=True)


def test_a_study_takes_rounds_where_learned_is_the_equivariant_network(uncompiled):
    own, other = (
        Experiment(3, 3, two_sided=True, sigma=1.0, stopping="mixture", agent=agent)
        for agent in ("learned", Corrected)
    )
    assert len(batch := own.ask_batch()) == 3 and batch == other.ask_batch()

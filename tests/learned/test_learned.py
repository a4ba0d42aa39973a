import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from matching_agents import evaluate
from matching_agents.evaluating.statistics import mean_interval
from matching_agents.learned import Learned, training
from matching_agents.learned.network import PairNetwork
from matching_agents.learned.weights import load_weights, shipped_weights
from matching_gym import PAPER_MEANS, MarketGenerator, Problem
from matching_gym.analysis.features import pair_features
from matching_gym.analysis.tracker import Tracker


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


@pytest.fixture
def small_runs(monkeypatch):
    for name, value in ("_ENVS", 16), ("_ROLLOUT", 64), ("_STAGE", 1024), ("_CURVE_EPISODES", 32):
        monkeypatch.setattr(training, name, value)


SMALL = "--market random-serial --size 3x3 --gap 1.5 --workers 1 --quiet"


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
    whole, resumed, warm = (
        load_weights(tmp_path / f"{n}.safetensors")[0].state_dict() for n in names
    )
    torch.testing.assert_close(whole, resumed, rtol=0, atol=0)
    assert any((whole[key] != warm[key]).any() for key in whole)
    assert len({path.stat().st_mode for path in (tmp_path / "whole").iterdir()}) == 1
    assert (tmp_path / "broken/curve.png").read_bytes().startswith(b"\x89PNG")
    agents = "broken broken/model.zip broken/model.safetensors"
    rows = cli(
        f"compare --agents {agents} --market spc --side one --episodes 5 --max-steps 600 --json"
    )
    assert len({row["mean_samples"] for row in rows["results"]}) == 1


def test_ppo_learns_without_a_warm_start(cli, small_runs, tmp_path):
    # The MLP has no mask to lean on, so all that it gains is learned.
    cli(f"train {SMALL} --policy mlp --steps 100000 --output run")
    curve = PPO.load(tmp_path / "run/model.zip").record["curve"]
    assert curve[-1][1] < 0.7 * curve[0][1] and curve[-1][2] == 0


@pytest.mark.parametrize("policy", ["stock", "mlp"])
def test_other_policies_need_no_matching_of_wrappers(cli, small_runs, policy):
    cli(f"train {SMALL} --policy {policy} --steps 1024 --output run")
    (row,) = cli(f"compare {SMALL} --agents run --side one --episodes 8 --stochastic --json")[
        "results"
    ]
    assert row["truncated"] == 0 < row["mean_samples"]

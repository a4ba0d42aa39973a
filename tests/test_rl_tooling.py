"""With the real libraries."""

import functools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import FlattenObservation, RecordEpisodeStatistics
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor, VecNormalize

from matching_agents import ATT, Oracle, TopTwo, evaluate
from matching_agents.learned import EquivariantPolicy, MatchingVecEnv
from matching_gym import Market
from matching_gym.wrappers import ActionMasks, FlatAction, PairFeatures

ID = "matching_gym:MatchingMarket-v0"
MARKET = Market([[3, 0, 1], [2, 4, 0]], [[1, 1, 1], [0, 0, 0]])
SETTINGS = {"market": MARKET, "delta": 0.1, "max_episode_steps": 40}


def single(wrappers=()):
    return functools.reduce(lambda env, wrapper: wrapper(env), wrappers, gym.make(ID, **SETTINGS))


@pytest.mark.parametrize(
    "algorithm, policy, wrappers, options",
    [
        (PPO, "MultiInputPolicy", [], {"n_steps": 32}),
        (A2C, "MlpPolicy", [FlatAction, PairFeatures], {}),
        (DQN, "MultiInputPolicy", [FlatAction], {"buffer_size": 500}),
        (MaskablePPO, "MlpPolicy", [FlatAction, PairFeatures, ActionMasks], {"n_steps": 32}),
        (MaskablePPO, "MultiInputPolicy", [ActionMasks], {"n_steps": 32}),
        (PPO, "MlpPolicy", [FlatAction, FlattenObservation], {"n_steps": 32}),
    ],
)
def test_algorithms_train_save_load_and_are_evaluated(
    algorithm, policy, wrappers, options, tmp_path
):
    if FlattenObservation in wrappers:
        env = DummyVecEnv([lambda: single(wrappers)] * 4)
    else:
        env = MatchingVecEnv(4, wrappers=wrappers, **SETTINGS)
    model = algorithm(policy, env, seed=0, **options)
    before = model.policy.parameters_to_vector()
    model.learn(256).save(tmp_path / "model.zip")
    assert (model.policy.parameters_to_vector() != before).any()

    loaded, env = algorithm.load(tmp_path / "model.zip"), single(wrappers)
    (observation, info), steps, done = env.reset(seed=0), 0, False
    while not done:
        masks = {"action_masks": env.action_masks()} if algorithm is MaskablePPO else {}
        action, _ = loaded.predict(observation, deterministic=True, **masks)
        observation, _, terminated, truncated, info = env.step(action)
        steps, done = steps + 1, terminated or truncated
    counts = env.unwrapped._observe()[0]["counts"]
    for agent in model, tmp_path / "model.zip":
        result = evaluate(agent, episodes=1, **SETTINGS)
        assert result.counts.ravel().tolist() == counts.tolist()
    assert evaluate(model, episodes=3, **SETTINGS).stopping_times[0] == steps
    with pytest.raises(ValueError, match="do not fit a one-sided 5x5"):
        evaluate(model)


@pytest.mark.parametrize("wrappers", [[], [FlatAction, PairFeatures]])
def test_the_vec_env_matches_dummy_vec_env(wrappers):
    ours = MatchingVecEnv(3, wrappers=wrappers, **SETTINGS)
    theirs = DummyVecEnv([lambda: single(wrappers)] * 3)
    ours.seed(4)
    theirs.seed(4)
    ours.action_space.seed(0)
    np.testing.assert_equal(ours.reset(), theirs.reset())
    endings = set()
    for _ in range(300):
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        step = ours.step(actions)
        np.testing.assert_equal(step[:3], theirs.step(actions)[:3])
        assert data_equivalence(step[3], theirs.buf_infos, exact=True)
        endings |= {
            info["TimeLimit.truncated"] for info in step[3] if "terminal_observation" in info
        }
    assert endings == {False, True}


@pytest.mark.parametrize("agent", [ATT, TopTwo, Oracle])
@pytest.mark.parametrize("native", [False, True])
def test_evaluate_policy_runs_our_agents(agent, native):
    env = VecMonitor(MatchingVecEnv(8)) if native else make_vec_env(ID, 8)
    env.seed(0)
    mean, _ = evaluate_policy(agent(env, seed=0), env, n_eval_episodes=80)
    assert -mean == pytest.approx(evaluate(agent).stopping_times.mean(), rel=0.08)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_worker_processes_after_compiled_code_has_run(method):
    expected = [
        evaluate("att", episodes=8, seed=s, workers=2, **SETTINGS).stopping_times[0] for s in (0, 1)
    ]
    options = {"context": method}
    gym_env = gym.make_vec(ID, 2, "async", options, **SETTINGS)
    sb3_env = SubprocVecEnv([functools.partial(gym.make, ID, **SETTINGS)] * 2, method)
    sb3_env.seed(0)
    for env, observation in (gym_env, gym_env.reset(seed=0)[0]), (sb3_env, sb3_env.reset()):
        agent, dones = ATT(env), []
        for _ in range(40):
            observation, _, done, *_ = env.step(agent.predict(observation)[0])
            dones.append(done)
        env.close()
        assert (np.argmax(dones, axis=0) + 1).tolist() == expected


def test_episode_statistics_count_samples():
    expected = evaluate("att", episodes=1).stopping_times[0]
    vector = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec(ID, 1))
    for env in RecordEpisodeStatistics(gym.make(ID)), vector:
        (observation, info), agent = env.reset(seed=0), ATT(env)
        while "episode" not in info:
            observation, _, _, _, info = env.step(agent.predict(observation)[0])
        assert -info["episode"]["r"] == info["episode"]["l"] == expected


def test_vec_normalize(tmp_path):
    env = VecNormalize(MatchingVecEnv(4, wrappers=[FlatAction], **SETTINGS))
    model = PPO("MultiInputPolicy", env, n_steps=64, seed=0).learn(256)
    model.save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="VecNormalize"):
        evaluate(tmp_path / "model.zip", **SETTINGS)

    class Normalized:
        def predict(self, observation):
            return model.predict(env.normalize_obs(observation), deterministic=True)

    counts = [evaluate(agent, episodes=4, **SETTINGS).counts for agent in (model, Normalized())]
    np.testing.assert_array_equal(*counts)
    env.save(tmp_path / "stats.pkl")
    loaded = VecNormalize.load(
        tmp_path / "stats.pkl", MatchingVecEnv(4, wrappers=[FlatAction], **SETTINGS)
    )
    assert loaded.obs_rms["player_means"].mean[4] > 2 and loaded.reset()["counts"].max() < 0


def test_an_equivariant_model_keeps_its_normalizer(tmp_path, monkeypatch):
    env = VecNormalize(MatchingVecEnv(4, wrappers=[FlatAction, PairFeatures], **SETTINGS))
    model = PPO(EquivariantPolicy, env, n_steps=16, policy_kwargs={"shape": (2, 3)}, seed=0)
    model.learn(64).save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="VecNormalize"):
        evaluate(tmp_path / "model.zip", **SETTINGS)

    normalize, calls = env.normalize_obs, []
    monkeypatch.setattr(env, "normalize_obs", lambda rows: calls.append(rows) or normalize(rows))
    assert evaluate(model, episodes=1, **SETTINGS).stopping_times[0] == len(calls)

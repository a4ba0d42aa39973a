"""With the real libraries."""

import copy
import functools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import FlattenObservation, NormalizeObservation, RecordEpisodeStatistics
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableMultiInputActorCriticPolicy
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor, VecNormalize
from stable_baselines3.dqn import MultiInputPolicy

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
@pytest.mark.slow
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
    floats = SETTINGS | {"float_observations": True}
    env = VecNormalize(MatchingVecEnv(4, wrappers=[FlatAction], **floats))
    model = PPO("MultiInputPolicy", env, n_steps=64, seed=0).learn(256)
    assert (model.rollout_buffer.observations["counts"] % 1).any()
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
        tmp_path / "stats.pkl", MatchingVecEnv(4, wrappers=[FlatAction], **floats)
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


@pytest.mark.parametrize("make", [MatchingVecEnv, lambda count: make_vec_env(ID, count)])
def test_normalised_integers_are_warned_of(make):
    with pytest.warns(UserWarning, match="float_observations=True"):
        VecNormalize(make(2)).reset()


@pytest.mark.parametrize("algorithm", [PPO, DQN])
@pytest.mark.parametrize("normalized", [False, True])
def test_a_saved_model_shows_whether_its_inputs_were_normalised(algorithm, normalized, tmp_path):
    inner = MatchingVecEnv(4, wrappers=[FlatAction, PairFeatures], **SETTINGS)
    options = {"n_steps": 16} if algorithm is PPO else {"buffer_size": 100}
    model = algorithm("MlpPolicy", VecNormalize(inner, norm_obs=normalized), seed=0, **options)
    model.learn(64).save(tmp_path / "model.zip")
    if normalized:
        with pytest.raises(ValueError, match="VecNormalize"):
            evaluate(tmp_path / "model.zip", **SETTINGS)
    else:
        counts = [
            evaluate(m, episodes=3, **SETTINGS).counts for m in (model, tmp_path / "model.zip")
        ]
        np.testing.assert_array_equal(*counts)


def test_a_model_with_its_own_wrappers():
    env = single([FlatAction, FlattenObservation, NormalizeObservation])
    model = PPO("MlpPolicy", env, n_steps=64, seed=0).learn(64)
    with pytest.raises(ValueError, match="NormalizeObservation.*wrappers="):
        evaluate(model, **SETTINGS)
    layers = [FlatAction, FlattenObservation]
    with pytest.warns(UserWarning, match="no statistics"):
        evaluate(model, episodes=1, wrappers=[*layers, NormalizeObservation], **SETTINGS)
    with pytest.raises(ValueError, match="wrappers of training"):
        evaluate(model, wrappers=[FlatAction], **SETTINGS)

    def as_trained(inner):
        outer = NormalizeObservation(inner)
        outer.obs_rms, outer.update_running_mean = copy.deepcopy(env.obs_rms), False
        return outer

    env.update_running_mean, counts, done = False, np.zeros(6), False
    observation, _ = env.reset(seed=0)
    while not done:
        counts[action := model.predict(observation, deterministic=True)[0]] += 1
        observation, _, terminated, truncated, _ = env.step(action)
        done = terminated or truncated
    result = evaluate(model, episodes=1, wrappers=[*layers, as_trained], **SETTINGS)
    assert result.counts.ravel().tolist() == counts.tolist()


@pytest.mark.parametrize(
    "algorithm, base", [(MaskablePPO, MaskableMultiInputActorCriticPolicy), (DQN, MultiInputPolicy)]
)
def test_a_saved_model_with_a_subclassed_policy(algorithm, base, tmp_path):
    model = algorithm(type("Own", (base,), {"__module__": "__main__"}), single([FlatAction]))
    model.save(tmp_path / "model.zip")
    counts = [evaluate(m, episodes=2, **SETTINGS).counts for m in (model, tmp_path / "model.zip")]
    np.testing.assert_array_equal(*counts)


@pytest.mark.parametrize(
    "options", [{"monitor": True}, {"wrappers": [gym.wrappers.vector.RecordEpisodeStatistics]}]
)
def test_episodes_reach_the_log(options):
    env = MatchingVecEnv(4, **options, **SETTINGS)
    model = PPO("MultiInputPolicy", env, n_steps=64, seed=0).learn(256)
    assert len(model.ep_info_buffer) >= 4
    assert all(0 < -episode["r"] <= 40 for episode in model.ep_info_buffer)
    if "monitor" in options:
        assert all(episode["l"] == -episode["r"] for episode in model.ep_info_buffer)
        assert len(model.ep_success_buffer) == len(model.ep_info_buffer)
        assert any(model.ep_success_buffer)


def test_set_attr_works_or_says_why_not():
    env = MatchingVecEnv(2, wrappers=[FlatAction])
    for name in "delta", "market", "max_episode_steps", "problem":
        with pytest.raises(ValueError, match=f"{name} is fixed"):
            env.set_attr(name, 1)
    with pytest.warns(UserWarning, match="no layer"):
        env.set_attr("level", 1)
    assert env.get_attr("level") == [1, 1]

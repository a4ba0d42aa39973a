"""Train one policy that all players share, in the decentralised env.

Usage: python decentralised_ppo.py [STEPS]. It needs the `rl` extra and `pip install supersuit`.
"""

import sys

import numpy as np
import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from matching_gym import MarketGenerator
from matching_gym.decentralised import DecentralisedMatchingEnv, FlatPlayers


def make_env():
    markets = MarketGenerator("random", 2, 2, means=[2, -2])
    return FlatPlayers(DecentralisedMatchingEnv(markets, max_episode_steps=12, wrong_stop_cost=500))


def report(when, model, episodes=200):
    env, ends = make_env(), []
    for episode in range(episodes):
        seen, infos = env.reset(seed=0, options={"episode": episode})
        while env.agents:
            actions, _ = model.predict(np.array(list(seen.values())))
            seen, *_, infos = env.step(dict(zip(seen, actions, strict=True)))
        ends.append((infos["player_0"]["correct"], infos["player_0"]["samples"]))
    correct, samples = np.mean(ends, axis=0)
    print(f"{when} training: {correct:.0%} stop on a stable matching, after {samples:.1f} samples")


players = supersuit.pettingzoo_env_to_vec_env_v1(make_env())
env = supersuit.concat_vec_envs_v1(players, 16, num_cpus=0, base_class="stable_baselines3")
env = VecNormalize(env, norm_obs=False)
model = PPO(
    "MlpPolicy", env, 2e-3, n_steps=64, batch_size=256, n_epochs=4, gamma=1.0, ent_coef=0.02
)
report("Before", model)
model.learn(int(sys.argv[1]) if sys.argv[1:] else 200_000)
report("After", model)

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

ARMS, FIRST_STAGE = 2, 0.75
steps = int(sys.argv[1]) if sys.argv[1:] else 100_000


class LookFirst(FlatPlayers):
    """A first stage, in which a stop within three steps samples its arm instead.

    Without it the players agree on a guess, and no one player gains by leaving that.
    """

    def reset(self, seed=None, options=None):
        self.looks_left = 3
        return super().reset(seed, options)

    def step(self, actions):
        self.looks_left -= 1
        if self.looks_left >= 0:
            actions = {name: a % ARMS if a // ARMS == 2 else a for name, a in actions.items()}
        return super().step(actions)


def make_env(wrapper):
    markets = MarketGenerator("random", 2, ARMS, means=[2, -2])
    return wrapper(DecentralisedMatchingEnv(markets, max_episode_steps=8, wrong_stop_cost=100))


def vectorised(wrapper):
    players = supersuit.pettingzoo_env_to_vec_env_v1(make_env(wrapper))
    env = supersuit.concat_vec_envs_v1(players, 32, num_cpus=0, base_class="stable_baselines3")
    return VecNormalize(env, norm_obs=False)


def report(when, model, episodes=500):
    env, ends = make_env(FlatPlayers), []
    for episode in range(episodes):
        seen, infos = env.reset(seed=0, options={"episode": episode})
        while env.agents:
            actions, _ = model.predict(np.array(list(seen.values())))
            seen, *_, infos = env.step(dict(zip(seen, actions, strict=True)))
        ends.append((infos["player_0"]["correct"], infos["player_0"]["samples"]))
    correct, samples = np.mean(ends, axis=0)
    print(f"{when} training: {correct:.0%} stop on a stable matching, after {samples:.1f} samples")


settings = {"n_steps": 32, "batch_size": 512, "n_epochs": 4, "gamma": 1.0, "ent_coef": 0.02}
model = PPO("MlpPolicy", vectorised(LookFirst), learning_rate=2e-3, **settings)
report("Before", model)
model.learn(int(FIRST_STAGE * steps))
model.set_env(vectorised(FlatPlayers))
model.learn(int((1 - FIRST_STAGE) * steps))
report("After", model)

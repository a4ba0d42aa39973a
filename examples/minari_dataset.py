"""Record ATT episodes as a Minari data set, and recover the environment from it.

Needs `pip install "minari[create,hdf5]"`. The data set goes to a temporary folder.
"""

import os
import tempfile

import gymnasium as gym
import minari

from matching_agents import ATT

with tempfile.TemporaryDirectory() as folder:
    os.environ["MINARI_DATASETS_PATH"] = folder
    env = gym.make("matching_gym:MatchingMarketTwoSided-v0", market="distinct")
    collector, agent = minari.DataCollector(env, record_infos=True), ATT(env)
    for seed in range(3):
        observation, _ = collector.reset(seed=seed)
        terminated = truncated = False
        while not (terminated or truncated):
            observation, _, terminated, truncated, _ = collector.step(agent.predict(observation)[0])
    collector.create_dataset("matching/att-v0", algorithm_name="ATT", description="ATT episodes")

    dataset = minari.load_dataset("matching/att-v0")
    recovered = dataset.recover_environment()
    recovered.reset(seed=0)
    for action in dataset[0].actions:
        _, _, terminated, _, _ = recovered.step(action)
    print(f"{dataset.total_steps} steps recorded; the replay stops where it should: {terminated}")

"""Train MaskablePPO for a few seconds, and compare it with its rivals. Needs the `rl` extra."""

from sb3_contrib import MaskablePPO

from matching_agents import evaluate
from matching_agents.learned import MatchingVecEnv
from matching_gym import MarketGenerator
from matching_gym.wrappers import ActionMasks, FlatAction, PairFeatures, ProgressShaping

markets = MarketGenerator("serial", players=3, gap=1.0)
wrappers = [FlatAction, PairFeatures, ProgressShaping, ActionMasks]
env = MatchingVecEnv(
    32,
    wrappers=wrappers,
    market=markets,
    stopping="verify2",
    max_episode_steps=1000,
    float_observations=True,
    monitor=True,
)
model = MaskablePPO("MlpPolicy", env, n_steps=64, batch_size=512, gamma=1.0, seed=1_000_000)
model.learn(20_000)

# `evaluate` works out the wrappers from the model, and counts unshaped samples.
for name in "MaskablePPO", "att", "bayes", "masked-random":
    agent = model if name == "MaskablePPO" else name
    result = evaluate(agent, markets, stopping="verify2", episodes=100, max_episode_steps=1000)
    print(f"{name}: {result.stopping_times.mean():.0f}, {result.truncated.sum()} truncated")

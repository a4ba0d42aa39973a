"""One episode through the environment, then a thousand in compiled code."""

import gymnasium as gym

from matching_agents import StopAware, evaluate
from matching_gym import lower_bound  # the import registers the ids

env = gym.make(
    "MatchingMarket-v0", market="serial", two_sided=True, stopping="verify2", render_mode="ansi"
)
agent = StopAware(env)
observation, info = env.reset(seed=0)
terminated = truncated = False
while not (terminated or truncated):
    action, _ = agent.predict(observation)
    observation, reward, terminated, truncated, info = env.step(action)
print(env.render())
print("matching:", info["matching"], "stable:", info["correct"])

result = evaluate("stop-aware", market="serial", two_sided=True, stopping="verify2", episodes=1000)
floor = lower_bound("serial", two_sided=True).floor(delta=1e-3)
print(f"stop-aware takes {result.stopping_times.mean():.0f} samples; the floor is {floor:.0f}")

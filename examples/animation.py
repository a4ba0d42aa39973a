"""Draws one episode as a GIF."""

import gymnasium as gym
from PIL import Image

from matching_agents import StopAware

env = gym.make("MatchingMarket-v0", two_sided=True, stopping="verify", render_mode="rgb_array")
agent, (observation, _) = StopAware(env), env.reset(seed=0)
frames, terminated = [], False
while not terminated:
    observation, _, terminated, _, _ = env.step(agent.predict(observation)[0])
    if terminated or observation["counts"].sum() % 6 == 1:
        frames.append(Image.fromarray(env.render()).resize((384, 384)).quantize(32))
pauses = [200] * (len(frames) - 1) + [2500]
frames[0].save("episode.gif", save_all=True, append_images=frames[1:], duration=pauses, loop=0)
print(f"Wrote {len(frames)} frames to episode.gif")

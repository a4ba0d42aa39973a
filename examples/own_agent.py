"""An agent of your own. To score it on the suite, run this in the same folder:

matching-gym benchmark --agents att own_agent:LeastSampled --quick
"""

import numpy as np

from matching_agents import evaluate


class LeastSampled:
    """Samples the pair with the fewest samples, for one observation or for a batch."""

    def __init__(self, env):
        self.problem = env.unwrapped.problem  # sizes, family, delta: all that is public

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        pair = observation["counts"].argmin(axis=-1)
        return np.stack(np.divmod(pair, self.problem.arms), axis=-1), state


if __name__ == "__main__":
    for name, agent in ("ours", LeastSampled), ("ATT", "att"):
        result = evaluate(agent, market="spc", episodes=200)
        print(f"{name}: {result.stopping_times.mean():.0f}, {result.truncated.sum()} truncated")

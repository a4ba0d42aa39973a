"""ATT, written from the public `analyse`. To score it on the suite, run this in the same folder:

matching-gym benchmark --agents att own_agent:MyATT --quick
"""

import numpy as np

from matching_agents import evaluate
from matching_gym import analyse


class MyATT:
    """Takes one observation at a time. `analyse` takes batches too."""

    def __init__(self, env):
        self.problem = env.unwrapped.problem  # sizes, family, delta: all that is public

    def predict(self, observation):
        counts = observation["counts"].reshape(self.problem.shape)
        if counts.min() == 0:  # the opening sweep
            return counts.argmin(), None
        seen = analyse(self.problem, observation)
        indexes, totals = seen.indexes.reshape(counts.shape), counts.sum(axis=1)

        player = first_least(indexes.min(axis=1))
        if totals.min() ** 4 < totals.sum() or not seen.challenges.any():
            player = totals.argmin()
        row = player * self.problem.arms
        if counts[player].min() ** 4 < totals[player] or indexes[player].min() == np.inf:
            return row + counts[player].argmin(), None

        pair = row + first_least(indexes[player])
        leaders = [n for n in (seen.player_leaders[pair], seen.arm_leaders[pair]) if n >= 0]
        leader = max(leaders, key=lambda n: round(seen.anchors[n], 8))
        return (leader if seen.anchors[leader] > 1e-9 else pair), None


def first_least(values):
    """Values that are equal but for rounding go to the first."""
    return np.argmax(values <= values.min() * (1 + 1e-9))


if __name__ == "__main__":
    for name, agent in ("ours", MyATT), ("ATT", "att"):
        result = evaluate(agent, market="spc", episodes=50, workers=2)
        print(f"{name}: {result.stopping_times.mean():.0f}, {result.truncated.sum()} truncated")

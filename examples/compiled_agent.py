"""ATT as an agent of your own that runs compiled. To score it, run this in the same folder:

matching-gym benchmark --agents att compiled_agent:CompiledATT --quick
"""

import time

from matching_agents import evaluate
from matching_agents.extend import Agent, Sampler, anchor, check_agent, hot, speaking_leaders


@hot
def least(values, start, length):
    best = start
    for n in range(start + 1, start + length):
        if values[n] < values[best]:
            best = n
    return best


@hot
def is_starved(count, total):
    return (count * count) * (count * count) < total


class AnchoredTopTwo(Sampler):
    """For markets in which every pair is acceptable."""

    tolerance = 1e-9  # anchors that are closer than this count as equal

    @hot
    def choose(self, s):
        if s.samples < s.pairs:  # the opening sweep
            return s.samples
        # 1. The owner of the least index, unless some player has too few samples.
        pair, neglected = self.most_urgent(s), least(s.player_totals, 0, s.players)
        if not s.sides[pair] or is_starved(s.player_totals[neglected], s.samples):
            pair = self.most_urgent_of(s, neglected)
        # 2. That player's least sampled arm, if it has too few.
        player = s.player_of[pair]
        rarest = least(s.counts, player * s.arms, s.arms)
        if not s.sides[pair] or is_starved(s.counts[rarest], s.player_totals[player]):
            return rarest
        # 3. The leader with the larger anchor if that is positive, or else the challenger.
        largest = 0.0
        for leader in speaking_leaders(s, pair):
            own = anchor(s, leader) if leader >= 0 else -1.0
            if own > largest + self.tolerance:
                pair, largest = leader, own
        return pair


class CompiledATT(Agent):
    sampler = AnchoredTopTwo


if __name__ == "__main__":
    check_agent(CompiledATT)
    times = []
    for name, agent in ("ours", CompiledATT), ("built-in", "att"):
        evaluate(agent, two_sided=True, episodes=1)  # so that compiling is not timed
        began = time.perf_counter()
        times.append(evaluate(agent, two_sided=True, episodes=20_000, workers=1).stopping_times)
        print(f"{name}: {times[-1].sum() / (time.perf_counter() - began):,.0f} steps a second")
    print("The same episodes:", (times[0] == times[1]).all())

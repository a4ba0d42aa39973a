"""Markets on which a wrong stop is likeliest, and samplers that try to bring one about."""

import math

import numpy as np

from matching_agents import StopAware, evaluate
from matching_agents.evaluating.compiled_runs import run_compiled
from matching_agents.policies.stop_aware import StopAwareUnderVerify
from matching_gym import Market
from matching_gym._compiler import FixedInt, hot, inner
from matching_gym.markets.sources import MarketSource
from matching_gym.theory.allocation import anchored_choice

LEVELS = {"gaussian": 0.0, "bernoulli": 0.5, "poisson": 2.0, "exponential": 1.0}


def near_tie(family, gap):
    """Both players lean to arm 0 and both arms to player 0, so only the diagonal is stable."""
    means = LEVELS[family] + np.array([[gap, 0], [gap, 0]])
    return Market(means, means.T, family)


def many_near_ties(family, gap, two_sided, copies=10):
    """Far-apart 2x2 markets, each decided by one near tie: the players', or in turn the arms'."""
    level = LEVELS[family]
    means = np.full((2, 2 * copies, 2 * copies), -9 if family == "gaussian" else 0.001, float)
    close, clear = (
        [[level + gap, level]] * 2,
        [[1 if family == "bernoulli" else level + 9, 0.2]] * 2,
    )
    for copy in range(copies):
        block, swap = slice(2 * copy, 2 * copy + 2), two_sided and copy % 2
        means[:, block, block] = (
            (clear, np.transpose(close)) if swap else (close, np.transpose(clear))
        )
    return Market(*means, family)


class Provoking(StopAwareUnderVerify):
    freezes: FixedInt

    @hot
    def choose(self, s):
        honest, pair = self.serve_the_stop(s), self.most_urgent(s)
        if self.freezes and s.adoptions == 0:
            # Hold the adoption back, and leave each challenge at its first run of luck.
            for other in range(s.pairs):
                if s.index[other] < 1.5 - s.log_delta:
                    return anchored_choice(s, other) if s.counts[other] else other
        if not s.is_testing() or s.sides[pair] == 0 or s.samples > 3000:
            return honest
        leader = s.leaders(pair)[0 if s.sides[pair] & 1 else 1]
        fresh, luck = s.fresh_counts[leader], s.fresh_sums[leader]
        if self.freezes:  # leave a lucky leader be, and hammer its challenger
            is_lucky = (
                fresh > 0 and luck / fresh + s.fresh_pivot(s.base_scores[leader]) > s.scores[leader]
            )
            return pair if is_lucky and s.fresh_counts[pair] < 20 * fresh else honest
        # Sample whichever stream is likeliest to sink the candidate, so that another is adopted.
        rarest = pair if s.counts[pair] <= s.counts[leader] else leader
        return rarest if s.index[pair] < math.inf else honest


class Provoker(StopAware):
    def __init__(self, env, freezes):
        super().__init__(env)
        self.parameters = {"freezes": freezes}

    def sampler_class(self):
        return Provoking


def recycling(rule):
    """The rule, broken so that the samples before an adoption count as fresh."""
    honest_adoption = rule.adopt

    class Recycling(rule):
        @inner
        def adopt(self):
            honest_adoption(self)
            for stream in range((1 + self.two_sided) * self.pairs):
                pair = stream % self.pairs
                self.fresh_counts[pair] = self.counts[pair]
                if self.counts[pair] > 0:
                    mean = self.scores[stream]
                    self.fresh_sums[stream] = self.counts[pair] * (mean - self.fresh_pivot(mean))
                    self.fresh_terms[stream] = np.nan
            self.judge_all()

    return Recycling


def provoked(market, freezes, episodes, **settings):
    source = MarketSource(market, **settings)
    agent = Provoker(source.problem, freezes)
    return run_compiled(agent, source, 0, range(episodes), 2_000_000, 1, lambda _: None)


def error_rate(result):
    """A truncated episode is never wrong, so a rate means little unless every episode stopped."""
    assert len(result.truncated) and not result.truncated.any(), "not every episode stopped"
    return result.wrong.mean()


def worst_error_rate(market, episodes=150, **settings):
    results = [
        evaluate("stop-aware", market, episodes=episodes, max_episode_steps=3_000_000, **settings)
    ]
    if settings["stopping"] != "mixture":
        results += [provoked(market, freezes, episodes, **settings) for freezes in (False, True)]
    return max(map(error_rate, results))

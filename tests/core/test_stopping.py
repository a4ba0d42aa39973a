"""The chance of a wrong stop, and episodes that must end."""

import warnings

import numpy as np
import pytest
from support.families import slow_unless_gaussian
from support.near_ties import LEVELS, error_rate, near_tie
from support.reference import blocking_pairs

from matching_agents import StopAware, evaluate
from matching_agents.policies.stop_aware import StopAwareSampler
from matching_gym import (
    Market,
    MarketGenerator,
    MatchingMarketEnv,
    analyse,
    lower_bound,
    named_market,
)
from matching_gym._compiler import hot
from matching_gym.core.needs import rarest
from matching_gym.core.stopping import RULES
from matching_gym.core.stopping.unproven import Threshold


class SeekingTheSwap(StopAwareSampler):
    """Samples each leader until it looks lucky, then leaves it be and hammers its challengers."""

    @hot
    def choose(self, s):
        counts, least = s.counts, rarest(s, 0, s.pairs)
        if counts[least] == 0:
            return least
        if s.two_sided and counts[2] * 4 < s.samples:
            return 2
        if counts[1] > 3 * counts[0]:
            return 0
        # Seek the wrong answer: make the off-diagonal look best.
        if s.scores[1] > s.scores[0] and counts[1] * 3 > counts[0]:
            return 3 if counts[3] < counts[0] // 3 else 0
        return 1


class SwapSeeker(StopAware):
    sampler = SeekingTheSwap


# A tenth of the noise: close enough to mislead, and far enough for every episode to stop.
GAPS = {"gaussian": 0.1, "bernoulli": 0.05, "poisson": 0.14, "exponential": 0.1}
# With an epsilon, the wrong matching is blocked by a gain of 2% more than it.
EACH_CASE = pytest.mark.parametrize("delta, tolerant", [(0.1, False), (0.3, False), (0.1, True)])


def error_rates(family, two_sided, delta, tolerant):
    market, epsilon = near_tie(family, GAPS[family]), tolerant * GAPS[family] / 1.02
    assert market.blocking_pairs([1, 0], epsilon=epsilon, two_sided=two_sided)
    run = {"episodes": 200, "epsilon": epsilon, "max_episode_steps": 10**6}
    return [
        error_rate(evaluate(agent, market, two_sided, delta, **run))
        for agent in ("att", "stop-aware", SwapSeeker)
    ]


@EACH_CASE
@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("family", slow_unless_gaussian(LEVELS))
def test_errors_stay_under_delta(family, two_sided, delta, tolerant):
    assert max(error_rates(family, two_sided, delta, tolerant)) < delta


@EACH_CASE
@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("family", LEVELS)
@pytest.mark.slow
def test_that_check_fails_for_a_broken_rule(family, two_sided, delta, tolerant, monkeypatch):
    """The broken rule ignores that it looks at every step, and drops the divergence's 1/2."""
    honest = Threshold.rule_constants
    broken = {"least_threshold": -np.log(delta) / 2, "growth": 0.0, "needs_agreement": False}
    monkeypatch.setattr(Threshold, "rule_constants", lambda problem: honest(problem) | broken)
    monkeypatch.setattr(Threshold, "needs_unique_matching", lambda name: False)
    monkeypatch.setitem(Threshold.covers, "mixture", ("epsilon",))
    monkeypatch.setitem(RULES, "mixture", Threshold)
    assert min(error_rates(family, two_sided, delta, tolerant)) > delta


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("family", slow_unless_gaussian(LEVELS))
def test_well_within_epsilon_either_matching_is_certified_and_correct(family, two_sided):
    market, epsilon = near_tie(family, GAPS[family] / 4), 3 * GAPS[family]
    for agent in "att", "stop-aware":
        result = evaluate(agent, market, two_sided, 0.1, episodes=60, epsilon=epsilon)
        assert result.correct.all()
        assert np.unique(result.matchings, axis=0).tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("gap", [0.19, 0.21])
def test_correct_is_stability_under_the_true_means_either_side_of_epsilon(two_sided, gap):
    market = near_tie("gaussian", gap)
    result = evaluate("att", market, two_sided, 0.9, "heuristic", 400, epsilon=0.2)
    stable = [not blocking_pairs(*market.means, m, 0.2, two_sided) for m in result.matchings]
    assert result.correct.tolist() == stable
    swapped = (result.matchings == [1, 0]).all(axis=1).mean()
    assert 0 < swapped < 1 and error_rate(result) == (swapped if gap > 0.2 else 0)


AGENTS = ["att", "iatt", "top-two", "uniform", "stop-aware", "track-and-stop", "oracle"]


@pytest.mark.parametrize("agent", AGENTS)
@pytest.mark.parametrize("two_sided", [False, True])
def test_every_shape_stops_on_a_stable_matching(agent, two_sided):
    several = Market([[2, 0], [0, 2]], [[0, 2], [2, 0]])
    assert len(several.stable_matchings()) == 2
    shapes = [(1, 1), (1, 4), (2, 5), (5, 2), (4, 1), (6, 6)]
    for market in [several, *(MarketGenerator("random", *s, gap=1.0).draw(0) for s in shapes)]:
        result = evaluate(agent, market, two_sided, episodes=10)
        assert not result.truncated.any()
        assert not any(blocking_pairs(*market.means, m) for m in result.matchings)


@pytest.mark.parametrize("agent", AGENTS)
@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("family", slow_unless_gaussian(LEVELS))
def test_tied_markets_stop_with_epsilon(agent, two_sided, family):
    tied = Market(np.full((3, 2), 0.5), [[0.5, 0.5], [0.5, 0.9], [0.5, 0.5]], family)
    result = evaluate(agent, tied, two_sided, 0.1, episodes=4, epsilon=0.3)
    assert result.correct.all()


@pytest.mark.parametrize("agent", AGENTS)
@pytest.mark.parametrize("epsilon", [0, 0.2])
@pytest.mark.parametrize("family", slow_unless_gaussian(["bernoulli", "poisson"]))
def test_empirical_ties_and_all_zero_streams(agent, family, epsilon):
    means = np.array([[0.1, 0, 0], [0, 1, 0], [0, 0.9, 1]])
    for two_sided in False, True:
        result = evaluate(
            agent, Market(means, means, family), two_sided, 0.1, episodes=5, epsilon=epsilon
        )
        assert result.correct.all()


@pytest.mark.slow
def test_all_zero_streams_give_no_nan():
    env = MatchingMarketEnv(
        Market([[1e-9, 0], [0, 1e-9]], [[1e-9, 0], [0, 1e-9]], "bernoulli"), True
    )
    env.reset(seed=0)
    for step in range(40):
        observation, _, terminated, _, info = env.step(divmod(step % 4, 2))
        assert info["progress"] == 0 and not terminated
    assert np.isfinite(analyse(env, observation).anchors).sum() == 2


@pytest.mark.parametrize("agent", ["att", "top-two", "uniform", "stop-aware"])
@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("shift, scale", [(-1000, 1), (0, 1e-3), (17, 37.5)])
def test_gaussian_stopping_times_ignore_location_and_unit(agent, two_sided, shift, scale):
    market = named_market("spc")
    moved = Market(*(market.means * scale + shift), sigma=scale)
    times = [evaluate(agent, m, two_sided, episodes=100).stopping_times for m in (market, moved)]
    np.testing.assert_array_equal(*times)


def test_no_challenge_stops_at_once():
    assert set(evaluate("att", "distinct", episodes=5).stopping_times) == {1}


def test_the_papers_agreement_condition_can_stall_att_but_not_stop_aware():
    # Players 0 and 1 are nearly indifferent, but their arms are not, so that is no challenge.
    market = Market(
        [[0.1, 0, -9, -9], [0, 0.1, -9, -9], [-9, -9, 3, 0], [-9, -9, 3, 0]],
        [[3, 0, 0, 0], [0, 3, 1, 1], [1, 1, 3, 3], [2, 2, 2, 2]],
    )
    settings = {"stopping": "paper", "episodes": 100, "max_episode_steps": 20_000}
    assert evaluate("att", market, **settings).truncated.any()
    assert evaluate("stop-aware", market, **settings).correct.all()


@pytest.mark.parametrize("stopping", ["paper", "paper-table", "heuristic"])
def test_stop_aware_under_the_other_rules(stopping):
    assert evaluate("stop-aware", "spc", stopping=stopping, episodes=50).correct.all()


def test_a_tie_that_traps_some_episodes_is_warned_of():
    market = Market([[1, 0, 1], [1, 0, 0]], [[0, 1, 2], [0, 0, 1]])
    with pytest.warns(UserWarning, match="may never stop"):
        assert evaluate("att", market, episodes=100, max_episode_steps=5000).truncated.any()


def test_a_refusal_does_not_deny_that_another_matching_is_certifiable():
    market = Market([[2, 1, 1], [1, 2, 0], [0, 0, 2]], [[0, 2, 1], [2, 0, 0], [1, 1, 1]])
    tied = Market([[1, 0], [0, 1]], [[0, 0], [0, 0]])
    assert lower_bound(tied, True).matching.tolist() == [0, 1]
    with pytest.raises(ValueError, match="arm-optimal matching, which this rule recommends"):
        MatchingMarketEnv(market, True)
    assert lower_bound(market, True).matching.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    "agent, means, settings",
    [
        ("stop-aware", ([[2, 0], [0, 0]], [[0, 0], [0, 0]]), {"goal": "player-optimal"}),
        ("stop-aware", ([[2, 0], [0, 0]], [[0, 0], [0, 0]]), {"goal": "arm-optimal"}),
        ("stop-aware", ([[2, 0], [0, 0]], [[0, 0], [0, 0]]), {"rounds": True}),
        ("att", ([[2, 0], [0, 0]], [[0, 0], [0, 0]]), {}),
    ],
)
@pytest.mark.slow
def test_verify_warns_of_the_ties_that_it_cannot_get_around(agent, means, settings):
    run = {"stopping": "verify2", "episodes": 1, "max_episode_steps": 10} | settings
    with pytest.warns(UserWarning, match="may never stop.*epsilon"):
        evaluate(agent, Market(*means, capacities=[1, 2]), **run)
    with warnings.catch_warnings(action="error"):
        evaluate(agent, Market(*means, capacities=[1, 2]), epsilon=0.5, **run)


def test_a_tie_that_only_an_unstable_matching_has_is_warned_of_too():
    market = Market([[0, 1, 2], [1, 2, 1]], [[1, 1, 2], [1, 0, 0]])
    with pytest.warns(UserWarning, match="may never stop"):
        result = evaluate("stop-aware", market, episodes=1000, max_episode_steps=20_000)
    assert result.truncated.any()

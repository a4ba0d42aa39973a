"""`bayes` and `masked-random`, against plain NumPy and brute force."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from support.judge import Judge

from matching_agents import Bayes, evaluate
from matching_agents.extend import check_agent
from matching_agents.loading import make_policy
from matching_agents.policies.bayes import least_risk
from matching_gym import Market, MarketGenerator, Problem
from matching_gym.wrappers import TASK_FEATURE_NAMES, FlatAction, TaskFeatures

pytestmark = pytest.mark.core

BUDGET = {"market": MarketGenerator("correlated", 6, 7, correlation=0.4), "budget": 60}
ACCEPTABLE = np.arange(15).reshape(5, 3) % 4 != 1
SEATS = MarketGenerator("correlated", 5, 3, capacities=[2, 0, 2], acceptable=ACCEPTABLE)
RATINGS = MarketGenerator("correlated", 5, 2, capacities=3, family="bounded", bounds=(1, 10))


@pytest.mark.parametrize("two_sided", [False, True])
def test_its_samples_and_its_answers_both_pay(two_sided):
    run = {"episodes": 500, "two_sided": two_sided, "epsilon": 0.5} | BUDGET
    own, written, uniform = (evaluate(agent, **run) for agent in ("bayes", "stop-aware", "uniform"))
    assert own.env_instability.mean() < 0.7 * uniform.instability.mean()
    assert own.instability.mean() < 0.97 * own.env_instability.mean()
    assert own.instability.mean() < 0.9 * written.instability.mean()


def test_the_answer_is_nearly_the_least_risky_of_all_matchings():
    def risks(truths, matchings):
        found = []
        for matching in matchings:
            has = truths[:, 0, range(4), matching][:, :, None]
            held = truths[:, 1, np.argsort(matching), range(4)][:, None, :]
            found.append(np.minimum(truths[:, 0] - has, truths[:, 1] - held).max((1, 2)).mean())
        return found

    rng, totals = np.random.default_rng(0), np.zeros(3)
    for _ in range(40):
        expected, errors = rng.standard_normal((2, 4, 4)), rng.uniform(0, 1, (2, 4, 4))
        truths = expected + errors * rng.standard_normal((2000, 2, 4, 4))
        answer = least_risk(expected, errors, Problem(4, 4, two_sided=True))
        least = min(risks(truths, list(itertools.permutations(range(4)))))
        totals += least, *risks(truths, [answer, Market(*expected).stable_matchings()[0]])
    assert totals[0] <= totals[1] < 1.01 * totals[0] < 0.95 * totals[2]


@pytest.mark.parametrize("market", [SEATS, RATINGS], ids=["seats", "ratings"])
@pytest.mark.parametrize("two_sided, rounds", [(False, False), (True, False), (True, True)])
def test_bayes_takes_seats_lists_and_ratings(market, two_sided, rounds, uncompiled):
    run = {"two_sided": two_sided, "rounds": rounds, "budget": 3 if rounds else 14, "episodes": 2}
    result = evaluate("bayes", market := market.draw(3), **run)
    assert result.samples.tolist() == [3 * min(5, market.capacities.sum()) if rounds else 14] * 2
    assert np.isfinite(result.instability).all()
    for matching, is_correct in zip(result.matchings.tolist(), result.correct, strict=True):
        assert Judge(market, two_sided).is_correct(tuple(matching)) == is_correct
    assert (evaluate("bayes", market, compiled=False, **run).matchings == result.matchings).all()


def test_with_no_doubt_left_the_answer_is_stable():
    market = MarketGenerator("random", 5, 4, gap=1.0).draw(0)
    means = {"player_means": market.player_means.ravel(), "arm_means": market.arm_means.ravel()}
    agent = Bayes(Problem(5, 4, two_sided=True))
    answer = agent.recommend(means | {"counts": np.full(20, 1e6)})
    assert Judge(market, True).is_correct(tuple(answer.tolist()))


@pytest.mark.parametrize("agent", ["bayes", "masked-random"])
def test_a_choice_depends_on_the_observation_alone(agent):
    check_agent(agent, MarketGenerator("correlated", 3, 2), episodes=1, budget=12)


def test_to_a_certificate_bayes_is_stop_aware():
    own, other = (evaluate(agent, episodes=20) for agent in ("bayes", "stop-aware"))
    assert (own.counts == other.counts).all() and not own.own_answer.any()


def test_masked_random_draws_evenly_within_the_networks_mask():
    inner = gym.make("MatchingMarketTwoSided-v0", market="random-distinct")
    env, agent = TaskFeatures(FlatAction(inner)), make_policy("masked-random", inner)
    env.reset(seed=0)
    *_, features = (env.step(step % 25)[0] for step in range(40))
    mask = features.reshape(25, -1)[:, TASK_FEATURE_NAMES.index("choice")]
    batch = {key: np.tile(own, (4000, 1)) for key, own in inner.unwrapped._observe()[0].items()}
    agent._rng = np.random.default_rng(0)
    shares = np.bincount(agent.predict(batch)[0] @ [5, 1], minlength=25) / 4000
    assert 1 < mask.sum() < 25 and ((shares > 0) == mask).all()
    assert shares == pytest.approx(mask / mask.sum(), abs=0.02)

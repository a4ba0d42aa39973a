"""The `verify2` rule: an audit of its certificates, its chance of error, and its savings.

What it shares with `verify` is in test_verify.py, and its evidence in test_sharp_evidence.py.
"""

import dataclasses
import math

import gymnasium as gym
import numpy as np
import pytest
from support.near_ties import (
    error_rate,
    many_near_ties,
    near_tie,
    provoked,
    recycling,
    worst_error_rate,
)
from support.reference import Analysis
from support.verify_twin import fresh_evidence

from matching_agents import Experiment, StopAware, evaluate
from matching_gym import Market, MarketGenerator, MatchingMarketEnv, MatchingRoundsEnv, Problem
from matching_gym._compiler import hot
from matching_gym.core.families.sharp_bounded import SharpBounded
from matching_gym.core.stopping import RULES, all_sample
from matching_gym.core.stopping.verify2 import Verify2

RATINGS = {"family": "bounded", "bounds": (1, 10)}
MIXED = {"level": 6, "spread": 1.6, "correlation": 0.3, "sigma": 1.2}


def audit(env, seed, rng):
    """Plays an episode, and works out every clearance of a candidate from the rewards alone.

    When to adopt and to drop are free choices, so those are read from the observation.
    """
    problem, agent = env.problem, StopAware(env)
    strict = dataclasses.replace(problem, stopping="mixture")
    rewards = {(side, pair): [] for side in (0, 1) for pair in np.ndindex(problem.shape)}
    (seen, _), adoptions, terminated, events = env.reset(seed=seed), 0, False, set()
    while not terminated:
        action = agent.predict(seen)[0] if rng.random() < 0.8 else rng.integers(problem.shape)
        seen, _, terminated, _, info = env.step(action)
        for side, key in enumerate(("player_reward", "arm_reward")):
            rewards[side, tuple(action)].append(info[key])
        now = Analysis(strict, seen, info["matching"])
        if seen["adoptions"] > adoptions:
            adoptions, then, cleared = adoptions + 1, now, set()
            events.add(min(adoptions, 2))
        if not seen["phase"]:
            continue
        assert seen["adoptions"] == adoptions and (now.matching == then.matching).all()
        share = 0.53 if adoptions == 1 else 0.12 / (adoptions * (adoptions - 1))
        for pair in set(map(tuple, np.argwhere(np.isfinite(then.index)).tolist())) - cleared:
            total = 0.0
            for leader in then.leaders[pair]:
                streams = [
                    (rewards[leader[0] != pair[0], p], int(then.counts[p])) for p in (leader, pair)
                ]
                before, since = [r[:n] for r, n in streams], [r[n:] for r, n in streams]
                total += fresh_evidence(problem, before, since)
            due = np.clip(0.2 + 0.8 * total / -math.log(share * problem.delta), -10, 1)
            shown = seen["clearances"].reshape(problem.shape)[pair]
            if shown == 1 > due:  # by the all-sample test, whose evidence is below the index
                comparisons = problem.pairs * (min(problem.shape) - 1) / 2
                assert math.inf > now.index[pair] > math.log(comparisons / (0.35 * problem.delta))
                events.add("all samples")
            else:
                assert shown == pytest.approx(due, abs=1e-6)
            cleared |= {pair} if shown == 1 else set()
    assert seen["phase"] and (seen["clearances"] == 1).all()
    return events


@pytest.mark.parametrize("two_sided", [False, True])
def test_each_certificate_has_its_evidence(two_sided):
    markets, rng = MarketGenerator("correlated", 3, 3, **MIXED), np.random.default_rng(0)
    env = MatchingMarketEnv(markets, two_sided, 0.2, "verify2", epsilon=1.0)
    events = set().union(*(audit(env, seed, rng) for seed in range(40)))
    assert events == {1, 2, "all samples"}


@pytest.mark.parametrize("epsilon, uses", [(0, 2), (1, 1)])
def test_the_shares_of_delta_add_up(epsilon, uses):
    fields = Verify2.rule_constants(Problem(3, 4, True, delta=0.1, epsilon=epsilon))
    events = {"player_scale": 3 * 6, "arm_scale": 4 * 3, "joint_scale": 2 * 3 * 6}
    all_sample = sum(count * math.exp(-1 / fields[name]) for name, count in events.items())
    candidates = 0.1 * (fields["first_share"] + fields["later_share"])
    assert candidates + uses * all_sample == pytest.approx(0.1)


@pytest.mark.slow
def test_a_contradiction_that_has_passed_drops_no_candidate(tmp_path):
    ranks = np.tile(np.arange(32)[:, None], 32)
    run = {"sigma": 1, "delta": 0.01, "stopping": "verify2", "goal": "player-optimal"}
    study = Experiment(32, 32, arm_ranks=ranks, **run)
    rewards = 100.0 * np.eye(32) - 100
    rewards[0, 1] = -0.1
    rows = [f"{i},{k},{reward}" for (i, k), reward in np.ndenumerate(rewards)] + ["0,0,0"] * 32
    (tmp_path / "log.csv").write_text("\n".join(["player,arm,reward", *rows]))
    study.tell_log(tmp_path / "log.csv")
    for reward in 0.5, -5.5, -1.7:  # it contradicts, it recovers and is adopted, and it agrees
        study.tell(0, 1, reward)
    assert study.observation["adoptions"] == 1 and study.observation["phase"] == 1


# In each market, every wrong answer is blocked by a gain of 2% more than epsilon.
GAPS = {"gaussian": 0.1, "poisson": 0.15}


def settings(gap, two_sided):
    return {"two_sided": two_sided, "delta": 0.1, "stopping": "verify2", "epsilon": gap / 1.02}


def frozen_error_rate(family, two_sided):
    market = many_near_ties(family, GAPS[family], two_sided)
    return error_rate(provoked(market, True, 40, **settings(GAPS[family], two_sided)))


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("family", GAPS)
@pytest.mark.slow
def test_errors_stay_under_delta(family, two_sided):
    market, run = near_tie(family, GAPS[family]), settings(GAPS[family], two_sided)
    assert worst_error_rate(market, 200, **run) < 0.1
    assert frozen_error_rate(family, two_sided) < 0.1


@pytest.mark.slow
def test_that_check_fails_when_old_samples_count_as_fresh(monkeypatch):
    monkeypatch.setitem(RULES, "verify2", recycling(Verify2))
    assert frozen_error_rate("gaussian", True) > 0.1


@pytest.mark.slow
def test_that_check_fails_without_the_union_bound(monkeypatch):
    monkeypatch.setattr(all_sample, "union_bound", lambda events, log_delta: -log_delta)
    market = many_near_ties("gaussian", 0.5, False, copies=30)
    run = settings(0.5, False) | {"episodes": 60, "rounds": True}
    broken = error_rate(evaluate("stop-aware", market, **run))
    monkeypatch.undo()
    assert error_rate(evaluate("stop-aware", market, **run)) < 0.1 < broken


def rated_error_rate(level, sigma, two_sided):
    gap = 0.25 * min(sigma, 3)
    means = level + np.array([[gap, 0]] * 2)
    market = Market(means, means.T, **RATINGS, sigma=sigma)
    return worst_error_rate(market, 150, **settings(gap, two_sided))


@pytest.mark.parametrize(
    "level, sigma", [(1.5, 1.5), (9.2, 1.5), (2.0, 9.0)], ids=["skewed", "mirrored", "two-point"]
)
@pytest.mark.slow
def test_errors_on_ratings_stay_under_delta(level, sigma):
    assert rated_error_rate(level, sigma, level > 5) < 0.1


class BestCase(SharpBounded):
    """Puts all of a stream's samples on their mean, so that no bet has any risk."""

    @hot
    def fresh_samples(self, base, pair, is_leader, margin):
        stream, n = base + pair, self.fresh_counts[pair]
        total = self.fresh_sums[stream] + self.low_sums[stream]
        mean = self.base_scores[stream] + total / max(n, 1.0)
        whole = self.part(n, mean, 0.0, (mean, mean), is_leader)
        return (n, 2.0, whole, (0.0, 0.0, 0.0, 0.0)), mean


@pytest.mark.slow
def test_that_check_fails_for_the_best_case_in_place_of_the_worst(monkeypatch):
    monkeypatch.setitem(Verify2.families, "bounded", BestCase)
    assert rated_error_rate(2.0, 9.0, False) > 0.1


@pytest.mark.parametrize("two_sided", [False, True])
def test_the_observation_is_all_floats_and_counts_the_adoptions(two_sided):
    env = gym.make("MatchingMarket-v0", two_sided=two_sided, stopping="verify2")
    (seen, _), agent, done = env.reset(seed=0), StopAware(env), False
    assert seen["adoptions"] == 0
    while not done:
        seen, _, done, _, _ = env.step(agent.predict(seen)[0])
    assert seen["adoptions"] >= 1 and seen in env.observation_space
    assert {part.dtype for part in [*seen.values(), *env.observation_space.values()]} == {
        np.dtype(float)
    }


@pytest.mark.parametrize("agent", ["stop-aware", "att"])
@pytest.mark.slow
def test_a_large_market_plays_the_same_episode_through_the_env(agent, monkeypatch):
    monkeypatch.setattr("matching_gym.core.stopping.verify2._BATCHING", 1)  # the coarsest batches
    market = MarketGenerator("correlated", 130, 8, capacities=15, **MIXED)
    run = {"episodes": 1, "epsilon": 2.0, "max_episode_steps": 20_000}
    runs = [
        evaluate(agent, market, True, 0.05, "verify2", compiled=c, **run) for c in (True, False)
    ]
    np.testing.assert_equal(*map(dataclasses.asdict, runs))
    assert runs[0].correct.all()


@pytest.mark.slow
def test_a_study_with_ratings_resumes_exactly_after_each_round(tmp_path):
    market = MarketGenerator("correlated", 6, 3, capacities=2, **MIXED, **RATINGS).draw(0)
    run = {"two_sided": True, "delta": 0.1, "stopping": "verify2", "epsilon": 1.5}
    env, study = MatchingRoundsEnv(market, **run), Experiment(6, 3, capacities=2, **RATINGS, **run)
    env.reset(seed=0)
    while not study.certified:
        pairs, action = sorted(study.ask_batch()), np.full(6, -1)
        action[[i for i, _ in pairs]] = [k for _, k in pairs]
        seen, _, terminated, _, info = env.step(action)
        rows = [f"{i},{k},{info['player_reward'][i]},{info['arm_reward'][i]}" for i, k in pairs]
        (tmp_path / "log.csv").write_text("\n".join(["player,arm,player_reward,arm_reward", *rows]))
        study.tell_log(tmp_path / "log.csv")
        study.save(tmp_path / "study.json")
        study = Experiment.load(tmp_path / "study.json")
        assert study.certified == terminated
        for key, values in study.observation.items():
            np.testing.assert_allclose(values, seen[key], atol=1e-6, err_msg=key)
    assert study.samples == evaluate("stop-aware", market, episodes=1, rounds=True, **run).samples


@pytest.mark.parametrize(
    "options, rounds, most",
    [({}, False, 0.9), ({}, True, 0.8), (RATINGS, False, 0.45), (RATINGS, True, 0.55)],
)
@pytest.mark.slow
def test_it_saves_on_a_market_with_no_least_gap(options, rounds, most):
    markets = MarketGenerator("correlated", 16, 4, capacities=4, **MIXED, **options)
    run = {"episodes": 20 if options else 100, "epsilon": 1.0, "rounds": rounds}
    new, old = (
        evaluate("stop-aware", markets, True, 0.05, stop, **run).stopping_times.mean()
        for stop in ("verify2", "verify")
    )
    assert new < most * old

"""Certifying one side's best stable matching."""

import dataclasses

import numpy as np
import pytest
from support.judge import Judge
from support.many_to_one import optimal, random_market
from support.near_ties import worst_error_rate

from matching_agents import Experiment, evaluate
from matching_gym import Market, MarketGenerator, MatchingMarketEnv, Problem
from matching_gym._compiler import inner
from matching_gym.core import kernels
from matching_gym.core.goals import goal as goals
from matching_gym.problem.building import state_at

GOALS = {"player-optimal": "players", "arm-optimal": "arms"}
pytestmark = pytest.mark.parametrize("goal", GOALS)
RULES = pytest.mark.parametrize(
    "stopping", ["mixture", pytest.param("verify2", marks=pytest.mark.slow)]
)


@RULES
@pytest.mark.parametrize("two_sided", [False, True])
def test_it_stops_on_that_sides_best(goal, stopping, two_sided):
    for seed in range(30):
        market = random_market(seed, 5, 3, spread=40.0)
        result = evaluate(
            "stop-aware", market, two_sided, 1e-4, stopping, 3, goal=goal, max_episode_steps=10**7
        )
        assert result.matchings.tolist() == [optimal(market, GOALS[goal])] * 3
        assert result.correct.all()


@pytest.mark.slow
def test_correct_follows_the_goal(goal):
    wrong = 0
    for seed in range(30):
        market = random_market(2 * seed + 1, 5, 3, spread=5.0)
        env = MatchingMarketEnv(market, True, goal=goal)
        env.fix_budget(60)
        for episode in range(4):
            env.reset(seed=episode)
            info = [env.step(divmod(step % 15, 3))[4] for step in range(60)][-1]
            assert info["correct"] == (info["matching"].tolist() == optimal(market, GOALS[goal]))
            wrong += not info["correct"] and not market.blocking_pairs(info["matching"])
    assert wrong


def turning(goal):
    """Two stable matchings. The goal's side likes its best by little, so the other can pass."""
    close, far = np.array([[0.1, 0], [0, 0.1]]), np.array([[0, 3.0], [3.0, 0]])
    return Market(close, far) if goal == "player-optimal" else Market(far, close)


@RULES
@pytest.mark.slow
def test_errors_stay_under_delta_when_a_rotation_turns_on_a_near_tie(goal, stopping):
    assert (
        worst_error_rate(turning(goal), two_sided=True, delta=0.1, stopping=stopping, goal=goal)
        < 0.1
    )


class WithoutDuties(goals.Goal):
    @inner
    def plan(self):
        pass


@pytest.mark.slow
def test_that_check_fails_without_the_duties(goal, monkeypatch):
    monkeypatch.setattr(goals, "Goal", WithoutDuties)
    assert (
        worst_error_rate(turning(goal), two_sided=True, delta=0.1, stopping="mixture", goal=goal)
        > 0.1
    )


@RULES
@pytest.mark.slow
def test_ties_stop_with_epsilon(goal, stopping):
    for seed in range(15):
        market = random_market(seed, 5, 3, levels=3)
        for two_sided in False, True:
            assert evaluate(
                "stop-aware", market, two_sided, 0.01, stopping, 3, epsilon=0.5, goal=goal
            ).correct.all()


@RULES
@pytest.mark.parametrize("agent", ["att", "top-two", "uniform", "stop-aware"])
@pytest.mark.slow
def test_observations_are_enough(goal, stopping, agent):
    markets = MarketGenerator("random", 5, 3, 1.0, capacities=[2, 1, 2])
    for two_sided in False, True:
        runs = [
            evaluate(agent, markets, two_sided, 0.1, stopping, 8, goal=goal, compiled=c)
            for c in (True, False)
        ]
        np.testing.assert_equal(*map(dataclasses.asdict, runs))
        assert not runs[0].truncated.any()


@RULES
@pytest.mark.slow
def test_a_saved_experiment_resumes_exactly(goal, stopping, tmp_path):
    settings = {"two_sided": True, "delta": 0.1, "stopping": stopping, "goal": goal}
    env = MatchingMarketEnv(MarketGenerator("random", 4, gap=1.0).draw(3), **settings)
    experiment, _ = Experiment(4, 4, sigma=1.0, **settings), env.reset(seed=0)
    while not experiment.certified:
        observation, _, terminated, _, info = env.step(pair := experiment.ask())
        experiment.tell(*pair, info["player_reward"], info["arm_reward"])
        if experiment.samples % 5 == 0:
            experiment.save(tmp_path / "state.json")
            experiment = Experiment.load(tmp_path / "state.json")
        np.testing.assert_equal(experiment.observation, observation)
        assert experiment.certified == terminated


@pytest.mark.slow
def test_serial_and_its_missing_floor(goal, cli):
    (row,) = cli(f"compare --market serial --side two --goal {goal} --agents stop-aware --json")[
        "results"
    ]
    assert row["floor"] is None and (row["errors"], row["truncated"]) == (0, 0)
    assert row["mean_samples"] < 2054 / 3 or goal == "arm-optimal"  # the peer has only the first
    with pytest.raises(ValueError, match="none are known"):
        evaluate("oracle", goal=goal)


def tied_ranks(seed, ties_among_means=False):
    rng = np.random.default_rng(seed)
    shape = rng.integers(2, 5, size=2)
    means = rng.integers(3, size=shape) if ties_among_means else rng.random(shape).argsort()
    seats, acceptable = rng.choice([0, 1, 1, 1, 2, 3], shape[1]), rng.random(shape) < 0.9
    acceptable[0, 0], seats[0] = True, max(seats[0], 1)
    return Market(2 * means, rng.integers(3, size=shape), capacities=seats, acceptable=acceptable)


def open_cycle(gap=1):
    means = gap * np.array([[1, 2, 0], [0, 1, 2], [0, 2, 1]])
    return Market(means, [[2, 1, 1], [1, 2, 1], [1, 1, 2]])


@RULES
@pytest.mark.parametrize("epsilon", [0, 2.5])
def test_with_tied_ranks_no_stable_matching_betters_the_certified_one(goal, stopping, epsilon):
    plain_answer_is_wrong = 0
    # This epsilon hides all that a player gains in the drawn markets, but not in the first.
    for market in open_cycle(gap=6), *map(tied_ranks, range(120 if epsilon == 0 else 40)):
        judge = Judge(market, False, epsilon, goal)
        result = evaluate(
            "stop-aware", market, False, 1e-6, stopping, 3, epsilon=epsilon, goal=goal
        )
        assert result.correct.all() and all(map(judge.is_correct, result.matchings))
        plain_answer_is_wrong += not judge.is_correct(market.deferred_acceptance(GOALS[goal]))
    assert plain_answer_is_wrong


def test_correct_is_brute_forces_verdict_under_any_ties(goal):
    verdicts = set()
    for seed in range(150):
        market = tied_ranks(seed, ties_among_means=seed % 2)
        judge, problem = Judge(market, False, 0, goal), Problem.of(market, goal=goal)
        for matching in market.stable_matchings(two_sided=False):
            state = state_at(problem, market.means, matching=matching)
            verdicts.add(verdict := judge.is_correct(matching))
            assert kernels.judge_one(state, market.means.copy()) == verdict
    assert verdicts == {False, True}


# A near tie of player 0 decides whether tied ranks open a cycle.
HIDDEN_CYCLES = {
    "player-optimal": Market(
        [[0, 3, 3.1], [6, 3, 0], [3, 6, 0]], [[1, 1, 1], [1, 0, 0], [1, 0, 1]]
    ),
    "arm-optimal": Market([[6, 0, 0.1], [0, 3, 6], [0, 6, 3]], [[1, 1, 1], [0, 0, 0], [2, 0, 1]]),
}


@RULES
@pytest.mark.slow
def test_errors_stay_under_delta_when_tied_ranks_may_hide_a_cycle(goal, stopping, monkeypatch):
    settings = {"two_sided": False, "delta": 0.1, "goal": goal}
    assert worst_error_rate(HIDDEN_CYCLES[goal], stopping=stopping, **settings) < 0.1
    monkeypatch.setattr(goals, "Goal", WithoutDuties)
    assert worst_error_rate(HIDDEN_CYCLES[goal], stopping="mixture", **settings) > 0.1


def test_the_cycle_that_a_tie_opens_is_followed(goal):
    result = evaluate("stop-aware", open_cycle(), goal=goal, episodes=50)
    assert result.matchings.tolist() == [[0, 2, 1] if goal == "player-optimal" else [0, 1, 2]] * 50

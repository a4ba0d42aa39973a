"""Capacities and unacceptable pairs."""

import dataclasses
import itertools

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from matching.games import HospitalResident
from support import reference
from support.many_to_one import blocking, optimal, random_market, stable
from support.near_ties import worst_error_rate

from matching_agents import Experiment, evaluate
from matching_agents.loading import COMPILED_AGENTS
from matching_gym import Market, MarketGenerator, MatchingMarketEnv, analyse, lower_bound, wrappers


def test_stable_matchings_and_blocking_pairs_agree_with_brute_force():
    several = 0
    for seed in range(60):
        market = random_market(seed)
        assert sorted(map(tuple, market.stable_matchings().tolist())) == stable(market)
        for side in "players", "arms":
            assert market.deferred_acceptance(side).tolist() == optimal(market, side)
        several += len(stable(market)) > 1
        tied, epsilon = random_market(seed, 4, levels=3), seed % 2
        for two_sided in False, True:
            found = tied.stable_matchings(epsilon=epsilon, two_sided=two_sided)
            assert sorted(map(tuple, found.tolist())) == stable(tied, epsilon, two_sided)
        other = market.deferred_acceptance()
        other[seed % 5] = -1
        assert market.blocking_pairs(other, epsilon=0.3) == blocking(market, other, 0.3)
    assert several > 5


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("side, theirs", [("players", "resident"), ("arms", "hospital")])
def test_deferred_acceptance_agrees_with_a_hospital_resident_solver(side, theirs):
    for seed in range(10):
        market = random_market(seed, 30, 8)
        allowed, (mu, eta) = market.seating.allowed, market.means
        residents = {i: [k for k in np.argsort(-mu[i]) if allowed[i, k]] for i in range(30)}
        hospitals = {k: [i for i in np.argsort(-eta[:, k]) if allowed[i, k]] for k in range(8)}
        lists = [
            {who: own for who, own in table.items() if own} for table in (residents, hospitals)
        ]
        game = HospitalResident.create_from_dictionaries(*lists, dict(enumerate(market.capacities)))
        expected = np.full(30, -1)
        for hospital, held in game.solve(optimal=theirs).items():
            expected[[resident.name for resident in held]] = hospital.name
        assert market.deferred_acceptance(side).tolist() == expected.tolist()


def comparisons(market, matching, two_sided, mu, eta):
    """For each challenge, one list of (means, leader) for each holder that must be answered."""
    for i, k in np.argwhere(market.seating.allowed).tolist():
        holders = np.flatnonzero(matching == k).tolist()
        is_full = len(holders) == market.capacities[k]
        refuses = is_full and all(eta[j, k] >= eta[i, k] for j in holders)
        if matching[i] != k and (two_sided or not refuses):
            own = [(mu, (i, matching[i]))] * int(
                matching[i] >= 0 and mu[i, matching[i]] >= mu[i, k]
            )
            yield (i, k), [[*own, (eta, (j, k))] for j in holders] if refuses else [own]


@pytest.mark.parametrize("two_sided", [False, True])
def test_the_state_follows_a_plain_version(two_sided):
    for seed in range(10):
        market, rng = random_market(seed, 7, 3, spread=2.0), np.random.default_rng(seed)
        env = MatchingMarketEnv(market, two_sided, 0.3)
        env.fix_budget(10**6)
        env.reset(seed=seed)
        for action in [*np.ndindex(7, 3), *rng.integers([7, 3], size=(250, 2))]:
            observation, _, _, _, info = env.step(action)
            n = observation["counts"].reshape(7, 3)
            mu, eta = (
                observation[key].reshape(7, 3) for key in ("player_means", env.problem.arm_key)
            )
            mu, eta = np.where(n, mu, -99), np.where(n, eta, -99) if two_sided else -eta
            seen = Market(mu, eta, capacities=market.capacities, acceptable=market.acceptable)
            assert info["matching"].tolist() == seen.deferred_acceptance().tolist()
            if n[market.seating.allowed].all():
                indexes = np.full((7, 3), np.inf)
                for pair, ways in comparisons(market, info["matching"], two_sided, mu, eta):
                    indexes[pair] = min(
                        sum(
                            reference.compare("gaussian", t[a], n[a], t[pair], n[pair])[0]
                            for t, a in way
                        )
                        for way in ways
                    )
                np.testing.assert_allclose(analyse(env, observation).indexes, indexes.ravel())
                np.testing.assert_allclose(env.episodes.states["index"][0], indexes.ravel())
        assert not n[~market.seating.allowed].any()


def conic_time(market, matching, two_sided, rounds):
    counts, constraints = cp.Variable(market.shape, nonneg=True), []
    for pair, ways in comparisons(market, matching, two_sided, *market.means):
        for way in ways:
            harmonic = [cp.harmonic_mean(cp.hstack([counts[a], counts[pair]])) / 2 for _, a in way]
            gaps = [(t[a] - t[pair]) ** 2 / 2 for t, a in way]
            constraints.append(cp.hstack(harmonic) @ np.array(gaps) >= 1)
    loads = cp.hstack([cp.sum(counts, 1), cp.sum(counts, 0) / np.maximum(market.capacities, 1)])
    return cp.Problem(cp.Minimize(cp.max(loads) if rounds else cp.sum(counts)), constraints).solve()


@pytest.mark.parametrize("rounds", [False, True])
@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.slow
def test_the_bound_agrees_with_a_conic_solver(two_sided, rounds):
    for seed in range(5):
        seats = random_market(seed, 6, 3)
        market = MarketGenerator(
            "random", 6, 3, capacities=seats.capacities, acceptable=seats.acceptable
        ).draw(seed)
        expected = min(conic_time(market, m, two_sided, rounds) for m in market.stable_matchings())
        ours = lower_bound(market, two_sided, rounds=rounds).characteristic_time
        assert ours == pytest.approx(expected, rel=1e-4, abs=1e-6)


SEATED = MarketGenerator(
    "random", 6, 4, 1.0, capacities=[2, 0, 3, 1], acceptable=np.arange(24).reshape(6, 4) % 5 > 0
)


@pytest.mark.parametrize("agent", COMPILED_AGENTS)
@pytest.mark.parametrize("stopping", ["mixture", "verify2"])
@pytest.mark.slow
def test_every_agent_stops_and_asks_only_for_what_is_allowed(agent, stopping):
    for two_sided in False, True:
        runs = [
            evaluate(agent, SEATED, two_sided, 0.05, stopping, 6, compiled=c) for c in (True, False)
        ]
        np.testing.assert_equal(*map(dataclasses.asdict, runs))
        assert runs[0].correct.all() and runs[0].counts.sum() == runs[0].stopping_times.sum()


def test_an_unacceptable_action_costs_a_step_and_is_masked():
    env = wrappers.ActionMasks(wrappers.FlatAction(gym.make("MatchingMarket-v0", market=SEATED)))
    before, _ = env.reset(seed=0)
    after, reward, _, _, info = env.step(0)
    np.testing.assert_equal(before, after)
    assert (reward, info["player_reward"]) == (-1, 0)
    mask = env.action_masks()
    assert mask.any() and not mask[~env.unwrapped.problem.allowed.ravel()].any()


@pytest.mark.parametrize("stopping", ["mixture", "verify2"])
@pytest.mark.parametrize(
    "arm_means", [[[0.1], [0.1], [0]], [[2], [0.1], [0]]], ids=["tied holders", "last seat"]
)
@pytest.mark.slow
def test_errors_stay_under_delta(stopping, arm_means):
    market = Market(np.ones((3, 1)), arm_means, capacities=2)
    assert worst_error_rate(market, two_sided=True, delta=0.1, stopping=stopping) < 0.1
    barred = Market([[0.1, 0, 9]] * 2, [[1, 1, 1], [0, 0, 0]], acceptable=[[1, 1, 0], [1, 1, 1]])
    assert worst_error_rate(barred, two_sided=False, delta=0.1, stopping=stopping) < 0.1


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texts = {
        "long": "player,arm,player_mean,arm_mean\nA,N,4,3\nA,S,2,1\nB,N,3,2\n",
        "wide": "student,N,S\nA,4,2\nB,3,\n",
        "zero": "student,N,S\nA,4,2\nB,3,0\n",
        "arms": "student,N,S\nA,3,1\nB,2,1\n",
        "lists": "student,first,second\nA,N,S\nB,N\n",
        "seats": "Seats,Centre ID\n1,S\n2,N\n",
    }
    for name, text in texts.items():
        (tmp_path / f"{name}.csv").write_text(text)
    return tmp_path


@pytest.mark.slow
def test_every_way_to_rule_a_pair_out(files, cli):
    markets = [
        Market.from_files("long.csv", allow_missing=True, capacities="seats.csv"),
        Market.from_files("wide.csv", "arms.csv", allow_missing=True, capacities={"S": 1, "N": 2}),
        Market.from_files("zero.csv", "arms.csv", cutoff=0, capacities=pd.read_csv("seats.csv")),
        Market.from_files("lists.csv", "arms.csv", means=[4, 2], capacities=[2, 1]),
    ]
    for market in markets:
        assert market.acceptable.tolist() == [[True, True], [True, False]]
        assert market.deferred_acceptance().tolist() == [0, 0]
        assert Market.from_dict(market.to_dict()) == market != market.head(1)
    with pytest.raises(ValueError, match="--allow-missing"):
        Market.from_files("long.csv")
    line = (
        "certify --table long.csv --allow-missing --capacities seats.csv --side both --save m.csv"
    )
    assert cli(line).count("2 of 2") == 2
    assert (files / "m.csv").read_text().splitlines()[1:] == ["A,N,N", "B,N,N"]


@pytest.mark.parametrize(
    "rows, cause",
    [
        ("N,2\nS,-1", "row 3, column 2: the capacity of arm 'S' is -1"),
        ("N,1.5\nS,1", "arm 'N' is 1.5"),
        ("N,2", "arm 'S' is missing from seats.csv"),
        ("N,2\nS,1\nE,1", "no arm 'E'"),
    ],
)
def test_bad_capacities_are_named(files, rows, cause):
    (files / "seats.csv").write_text(f"arm,capacity\n{rows}\n")
    with pytest.raises(ValueError, match=cause):
        Market.from_files("zero.csv", "arms.csv", capacities="seats.csv")


@pytest.mark.slow
def test_an_experiment_with_seats(files):
    mask = pd.DataFrame([[0, 1], [1, 1]], ["B", "A"], ["S", "N"]).astype(bool)
    experiment = Experiment(
        ["A", "B"], ["N", "S"], True, sigma=1.0, capacities="seats.csv", acceptable=mask
    )
    with pytest.raises(ValueError, match=r"\('B', 'S'\) is unacceptable"):
        experiment.tell("B", "S", 1, 1)
    for _ in itertools.takewhile(lambda _: not experiment.certified, range(99)):
        player, arm = experiment.ask()
        experiment.tell(player, arm, 3.0 * (arm == "N"), 0.0)
    experiment.save("state.json")
    again = Experiment.load("state.json")
    assert again.certified and again.problem == experiment.problem
    assert again.recommendation == {"A": "N", "B": "N"}


def test_the_papers_rules_refuse_by_name():
    with pytest.raises(ValueError, match="'paper' rule has no capacities"):
        MatchingMarketEnv(SEATED, stopping="paper")

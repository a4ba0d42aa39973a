"""Hints: how they are drawn, read, stored and shown, and that no certificate rests on them."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import norm
from support.near_ties import error_rate, near_tie

from matching_agents import Bayes, evaluate
from matching_agents.extend import Agent, Sampler, hot
from matching_gym import Market, MarketGenerator, Problem

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAN = np.nan
NAMES = {"player_names": ["Ann", "Bo", "Cy"], "arm_names": ["Art", "Web"]}
MEANS = [[3, 1], [2, 4], [6, 5]], [[1, 2], [3, 6], [5, 4]]
HINTS = np.array([[70, NAN], [-5, 20], [NAN, NAN]])
MARKET = Market(*MEANS, **NAMES, player_hints=HINTS)


def correlations(generator):
    tables = generator.draw_tables(np.arange(300)).reshape(300, 2, -1)
    centred = tables.reshape(300, 2, 2, -1) - tables.reshape(300, 2, 2, -1).mean(3, keepdims=True)
    return np.array([np.corrcoef(own[0, 1], own[1, 1])[0, 1] for own in centred])


@pytest.mark.parametrize("kind", ["random", "correlated", "camps"])
def test_drawn_hints_have_the_stated_correlation_and_leave_the_means_alone(kind):
    for quality in -0.6, 0.0, 0.8:
        generator = MarketGenerator(kind, 30, 10, hints=quality)
        assert correlations(generator).mean() == pytest.approx(quality, abs=0.03)
    assert np.array_equal(generator.draw(3).means, MarketGenerator(kind, 30, 10).draw(3).means)
    ranged = correlations(MarketGenerator(kind, 200, 10, hints=(0, 0.9)))
    assert np.quantile(ranged, [0.25, 0.75]) == pytest.approx([0.225, 0.675], abs=0.07)
    some = MarketGenerator(kind, 60, 50, hints=0.5, hinted=0.3).draw(0)
    assert np.isfinite(some.arm_hints).mean() == pytest.approx(0.3, abs=0.03)


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: MarketGenerator(hints=1.5), r"hints must be a number in \[-1, 1\]"),
        (lambda: MarketGenerator(hinted=0.5), "needs hints"),
        (lambda: Market(*MEANS, arm_hints=HINTS.T), r"arm_hints has shape \(2, 3\)"),
        (lambda: Market(*MEANS, arm_hints=HINTS * np.inf), r"arm_hints\[0, 0\] is inf"),
        (lambda: Market(*MEANS, arm_hints=HINTS, hint_values="ranks"), "hint_values"),
    ],
)
def test_bad_hints_are_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_only_a_market_with_hints_is_stored_as_version_3():
    stored = Path(__file__).parents[1] / "data/market-v3.json"
    assert Market.load(stored) == MARKET != Market(*MEANS, **NAMES)
    assert MARKET.to_dict() == json.loads(stored.read_text())
    assert Market(*MEANS).to_dict()["version"] == 1
    np.testing.assert_array_equal(MARKET.scaled(2).head(2).player_hints, HINTS[:2])


FIRST, SECOND = norm.ppf([0.75, 0.25])


@pytest.mark.parametrize(
    "text, values, expected",
    [
        ("name,Web,Art\nBo,20,-5\nAnn,,70\n", None, HINTS),
        ("arm,Bo,Ann\nArt,-5,70\nWeb,20,\n", None, HINTS),
        ("player,arm,score\nAnn,Art,70\nBo,Web,20\nBo,Art,-5\n", None, HINTS),
        ("player,arm,score\nAnn,Art,5\nBo,Web,95\n", None, [[5, NAN], [NAN, 95], [NAN] * 2]),
        ("arm,player,score\nArt,Ann,5\nWeb,Bo,95\n", "means", [[5, NAN], [NAN, 95], [NAN] * 2]),
        ("name,Art,Web\nAnn,2,1\nCy,1,\n", "ranks", [[SECOND, FIRST], [NAN] * 2, [FIRST, SECOND]]),
        (
            "name,first choice\nAnn,Web\nCy,Art\n",
            None,
            [[SECOND, FIRST], [NAN] * 2, [FIRST, SECOND]],
        ),
    ],
)
def test_a_table_of_hints_may_have_any_shape_and_gaps(text, values, expected, write):
    market = Market(*MEANS, **NAMES, player_hints=write(text), hint_values=values)
    np.testing.assert_allclose(market.player_hints, expected)
    assert "the players' hints" in market.account


def test_doubtful_or_foreign_tables_of_hints_are_not_read_in_silence(write):
    with pytest.warns(UserWarning, match="hint_values= or --hint-values"):
        Market(*MEANS, **NAMES, player_hints=write("name,Art,Web\nAnn,2,1\nBo,1,2\nCy,1,2\n"))
    with pytest.raises(ValueError, match="'Di' is missing from the market$"):
        Market(*MEANS, **NAMES, player_hints=write("name,Art,Web\nAnn,2.5,1\nDi,7,2\n"))


@pytest.mark.parametrize("text", ["name,Art,team\nAnn,70,Web\n", "name,mentor,Art\nAnn,Bo,70\n"])
def test_a_second_column_of_names_does_not_make_a_wide_table_long(text, write):
    with pytest.warns(UserWarning, match="left out the column"):
        market = Market(*MEANS, **NAMES, player_hints=write(text))
    np.testing.assert_array_equal(market.player_hints[0], [70, NAN])


def test_advice_and_options_fit_a_table_of_hints(write):
    with pytest.raises(ValueError, match="holds no means, as hint_values"):
        Market(*MEANS, **NAMES, player_hints=write("name,first\nAnn,Web\n"), hint_values="means")
    with pytest.warns(UserWarning, match="unranked.*change the table itself"):
        ranks = write("name,Art,Web\nAnn,1,0\nBo,0,1\nCy,1,2\n")
        Market(*MEANS, **NAMES, player_hints=ranks, hint_values="ranks")


def test_a_mask_means_no_hint_and_the_account_counts_the_others():
    market = Market(
        *MEANS, **NAMES, player_hints=np.ma.array(np.nan_to_num(HINTS), mask=HINTS != HINTS)
    )
    assert market == MARKET and "players have hints for 3 of 6 pairs" in market.account


def test_hints_of_a_side_that_does_not_learn_fit_any_reset(uncompiled):
    plain, hinted = Market(*MEANS), Market(*MEANS, arm_hints=HINTS)
    for own, other in (plain, hinted), (hinted, plain):
        env = gym.make("MatchingBudget-v0", market=own.parts(3, 2), budget=3)
        env.reset(seed=0, options={"market": other})
        assert env.unwrapped.market == other


def test_decentralised_players_are_refused_hints():
    from matching_gym.decentralised import DecentralisedMatchingEnv

    with pytest.raises(ValueError, match="no hints"):
        DecentralisedMatchingEnv(MARKET)


def test_the_command_reads_and_draws_hints(cli, write, uncompiled):
    write("name,Art,Web\nAnn,3.5,1\nBo,2,4\nCy,6,5\n", "means.csv")
    write("name,Web,Art\nBo,20,-5\nAnn,,70\n", "hints.csv")
    cli("market --players means.csv --arms means.csv --player-hints hints.csv --save m.json")
    np.testing.assert_array_equal(Market.load("m.json").player_hints, HINTS)
    write("name;Art;Web\nAnn;1.250;2.500\n", "marks.csv")
    cli("market --market m.json --arm-hints marks.csv --decimal , --save both.json")
    assert Market.load("both.json").arm_hints[0].tolist() == [1250, 2500]
    assert Market.load("both.json").hinted == ("players", "arms")
    cli("market --market camps --hints 0.5 --hinted 0.6 --draw 2 --save drawn.json")
    assert Market.load("drawn.json") == MarketGenerator("camps", hints=0.5, hinted=0.6).draw(2)
    assert "generators and --parts" in cli("compare --market serial --hints 0.5", fails=True)
    assert "one market" in cli("compare --market camps --arm-hints hints.csv", fails=True)
    line = "compare --market m.json --parts 2x2 --side one --budget 3 --episodes 9 --agents bayes"
    expected = evaluate("bayes", Market.load("m.json").parts(2), budget=3, episodes=9)
    assert str(expected.instability.mean()) in json.dumps(cli(f"{line} --json"))


def test_the_observation_shows_the_hints_of_the_learning_sides(uncompiled):
    plain = set(gym.make("MatchingMarket-v0", market=Market(*MEANS)).observation_space)
    both = Market(*MEANS, player_hints=HINTS, arm_hints=-HINTS)
    env = gym.make("MatchingMarket-v0", market=both)
    env.reset(seed=0)
    seen = env.step([0, 0])[0]
    assert (
        seen.keys() - plain == {"player_hints", "player_hinted"} and seen in env.observation_space
    )
    assert seen["player_hints"].tolist() == [70, 0, -5, 20, 0, 0]
    assert seen["player_hinted"].tolist() == [1, 0, 1, 1, 0, 0]
    only_arms = Market(*MEANS, arm_hints=-HINTS)
    seen = gym.make("MatchingMarket-v0", market=only_arms, two_sided=True).reset(seed=0)[0]
    assert seen["arm_hints"][0] == -70 and "player_hints" not in seen
    with pytest.raises(ValueError, match="sides with hints"):
        env.reset(options={"market": Market(*MEANS)})


def test_each_episode_of_a_vector_env_has_its_own_hints(uncompiled):
    generator = MarketGenerator("factors", 2, 2, hints=0.7)
    env = gym.make_vec("MatchingBudget-v0", 3, market=generator, two_sided=True, budget=1)
    seen = [env.reset(seed=0)[0]["arm_hints"]]
    for _ in range(2):
        env.step(np.zeros((3, 2), int))
        seen.append(env.step(np.zeros((3, 2), int))[0]["arm_hints"])
        assert np.array_equal(seen[-1], [market.arm_hints.ravel() for market in env.markets])
    assert len(np.unique(seen)) == 36


def left_by_bayes(compiled=True, episodes=600, **hints):
    tastes = {"capacities": 3, "spread": 1.3, "correlation": 0.5}
    market = MarketGenerator("correlated", 12, 4, **tastes, **hints)
    return evaluate(
        Bayes, market, True, budget=40, episodes=episodes, compiled=compiled
    ).instability


@pytest.mark.slow
def test_bayes_gains_by_good_hints_and_loses_little_by_useless_ones():
    none = left_by_bayes().mean()
    assert left_by_bayes(hints=0.8).mean() < 0.65 * none
    assert left_by_bayes(hints=0.8, hinted=0.4).mean() < 0.9 * none
    assert left_by_bayes(hints=0).mean() < 1.1 * none
    assert np.array_equal(*(left_by_bayes(way, 5, hints=0.5, hinted=0.5) for way in (True, False)))


def test_bayes_takes_hints_on_any_scale(uncompiled):
    market = MarketGenerator("correlated", 3, 3, hints=0.8).draw(0)
    scaled = Market(*market.means, player_hints=1e4 * market.player_hints + 1e6)
    first, second = (evaluate(Bayes, own, budget=8, episodes=3) for own in (market, scaled))
    assert np.array_equal(first.counts, second.counts)
    assert Problem.of(market).hinted == ("players",)


class Credulous(Sampler):
    """Gives three samples in four to the pairs that the hints favour."""

    @hot
    def choose(self, s):
        pair = s.samples % s.pairs
        is_favoured = s.standard_hints[pair] > 0.0 or s.samples // s.pairs % 2 == 0
        return pair if is_favoured else pair ^ 1


class Believer(Agent):
    sampler = Credulous


@pytest.mark.slow
@pytest.mark.parametrize("stopping", ["mixture", "verify2"])
def test_hints_that_lie_change_no_certificate(stopping):
    honest = near_tie("gaussian", 0.3)
    lied_of = Market(*honest.means, player_hints=-honest.means[0], arm_hints=-honest.means[1])
    settings = {"two_sided": True, "delta": 0.1, "stopping": stopping, "episodes": 1000}
    assert error_rate(evaluate(Believer, lied_of, **settings)) < 0.1
    # Any use of the hints in the evidence would move some stop.
    with_lies, without = (evaluate("stop-aware", own, **settings) for own in (lied_of, honest))
    assert np.array_equal(with_lies.stopping_times, without.stopping_times)
    assert error_rate(with_lies) < 0.1

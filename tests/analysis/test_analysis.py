"""What agent authors are given."""

import dataclasses
import runpy

import gymnasium as gym
import numpy as np
import pytest
from support.processes import ROOT
from support.reference import Analysis

from matching_agents import evaluate, run_suite
from matching_gym import MarketGenerator, analyse

pytestmark = pytest.mark.core
MyATT = runpy.run_path(str(ROOT / "examples/own_agent.py"))["MyATT"]


@pytest.mark.parametrize("two_sided", [False, True])
def test_a_batch_and_its_rows_agree_with_the_plain_version(two_sided):
    markets = MarketGenerator("random", 4, 3)
    env = gym.make_vec("MatchingMarket-v0", 5, market=markets, two_sided=two_sided)
    env.reset(seed=0)
    for actions in np.random.default_rng(0).integers([4, 3], size=(60, 5, 2)):
        batch, *_ = env.step(actions)
    together = dataclasses.asdict(analyse(env, batch))
    for n in range(5):
        row = {key: values[n] for key, values in batch.items()}
        ours, plain = analyse(env.problem, row), Analysis(env.problem, row)
        np.testing.assert_equal(dataclasses.asdict(ours), {k: v[n] for k, v in together.items()})
        assert ours.matching.tolist() == plain.matching.tolist()
        np.testing.assert_allclose(ours.indexes, plain.index.ravel())
        assert {divmod(p, 3) for p in np.flatnonzero(ours.clearances < 1)} == plain.open
        leaders = np.transpose([ours.player_leaders, ours.arm_leaders])
        assert plain.leaders == {
            divmod(pair, 3): [divmod(n, 3) for n in leaders[pair] if n >= 0]
            for pair in np.flatnonzero(ours.challenges)
        }
        anchors = ours.anchors[np.isfinite(ours.anchors)]
        np.testing.assert_allclose(anchors, plain.anchors[plain.matching >= 0], atol=1e-9)


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize(
    "market", ["spc", MarketGenerator("random", 3, 4, 0.2, family="bernoulli")]
)
def test_the_example_plays_the_built_in_atts_episodes(market, two_sided):
    ours, att = (evaluate(agent, market, two_sided, 0.1, episodes=4) for agent in (MyATT, "att"))
    np.testing.assert_equal(dataclasses.asdict(ours), dataclasses.asdict(att))


def test_a_python_policy_spreads_over_processes():
    apart, att = evaluate(MyATT, episodes=7, workers=2), evaluate("att", episodes=7)
    np.testing.assert_equal(dataclasses.asdict(apart), dataclasses.asdict(att))


def test_the_suite_from_python(tmp_path):
    arguments = tmp_path, ["toy-2x2-two", "serial-one"], 6
    first = run_suite(["att", MyATT], *arguments, workers=1)
    assert [row["agent"] for row in first.agents] == ["att", "MyATT"]
    assert first.agents[0]["score"] == first.agents[1]["score"]
    assert run_suite({"att": "att", "MyATT": MyATT}, *arguments) == first
    assert run_suite("att", None, *arguments[1:]).agents[0] == first.agents[0]

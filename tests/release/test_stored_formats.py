"""Files that released versions wrote. They must open in every later one, so never rewrite them."""

from pathlib import Path

import pytest

from matching_agents import Experiment
from matching_agents.suite.results import read_results
from matching_agents.suite.scoring import score_results
from matching_gym import Market

pytestmark = pytest.mark.core

DATA = Path(__file__).parents[1] / "data"


def test_market_version_1():
    names = {"player_names": ["Zoë"], "arm_names": ["north", "south"]}
    expected = Market([[0.8, 0.25]], [[1, 0.5]], "bernoulli", **names)
    assert Market.load(DATA / "market-v1.json") == expected


def test_experiment_version_1():
    experiment = Experiment.load(DATA / "experiment-v1.json")
    assert (experiment.samples, experiment.certified) == (20, True)
    assert experiment.observation["player_means"].tolist() == [0.875, 0.125]
    assert experiment.recommendation == {"Zoë": "north"}


def test_results_version_1():
    results = read_results([DATA / "results-v1"])
    samples = results.episodes.query("agent == 'att'")["samples"]
    assert samples.sum() == results.counts["att"]["toy-2x2-two"].sum()
    scores = {row["agent"]: row["score"] for row in score_results(results).agents}
    assert scores["att"] == pytest.approx(samples.mean() / 8.9278, rel=1e-4)

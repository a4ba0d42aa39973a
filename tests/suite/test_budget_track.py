import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from support.tracks import fingerprint, played

from matching_agents import run_suite
from matching_agents.suite.scoring import score
from matching_gym.suite import BUDGET_TASKS, STRUCTURED_TASKS, TRACKS

pytestmark = pytest.mark.slow

TASKS = BUDGET_TASKS | STRUCTURED_TASKS


@pytest.mark.parametrize("track", ["budget", "structured"])
def test_the_track_is_frozen(track):
    pinned = Path(__file__).parents[1] / "data" / f"{track}-v1-fingerprints.json"
    found = {name: fingerprint(task, "mixture") for name, task in TRACKS[track].items()}
    assert found == json.loads(pinned.read_text())


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_a_reference_is_as_stated_and_the_id_opens(task):
    measured = played("uniform", task, 2000, "mixture").instability.mean()
    assert measured == pytest.approx(task.reference, rel=0.01)
    problem = gym.make(task.env_id).unwrapped.problem
    assert (problem.budget, problem.rounds) == (task.budget, task.rounds)


def test_a_task_with_no_instability_does_not_zero_the_score():
    assert score(np.array([[0.0, 0.0], [1.0, 1.0]]), np.ones((2, 2))) == pytest.approx(0.1)


def test_it_is_scored_and_reported_by_instability(cli):
    names = "budget-5x5-two", "budget-rounds-8x8-two"
    command = (
        f"benchmark --track budget --agents att uniform --episodes 30 --tasks {','.join(names)}"
    )
    scores = {row["agent"]: row["score"] for row in cli(f"{command} --json")["agents"]}
    tasks = [BUDGET_TASKS[name] for name in names]
    ratios = [
        played("att", task, 30, "mixture").instability.mean() / task.reference for task in tasks
    ]
    assert scores["att"] == pytest.approx(np.sqrt(np.prod(ratios)))
    episodes = pd.read_csv("results/episodes.csv")
    assert (episodes.format_version == 3).all() and episodes.instability.any()
    assert "no δ guarantee" in cli(command)
    cli("report")
    page = Path("report.html").read_text(encoding="utf-8")
    assert "no δ guarantee" in page and "floor" not in page.split("<img")[0]


def test_bayes_leaves_less_than_learned():
    """`learned` is slow, so its score on these episodes is that of docs/results/benchmark.md."""
    (row,) = run_suite("bayes", episodes=500, track="budget").agents
    assert row["score"] < 0.97 * 0.45

import json
from pathlib import Path

import gymnasium as gym
import pytest
from distributed import LocalCluster
from support.tracks import fingerprint, played

from matching_agents import StopAware, run_suite
from matching_agents.evaluating.comparison import episode_floors
from matching_agents.suite.results import ResultFolder, read_results
from matching_gym.markets.sources import MarketSource
from matching_gym.suite import ALL_TASKS, REAL_TASKS, TRACKS

pytestmark = pytest.mark.slow

FEW = ["seats-12x3-one", "optimal-5x5-two", "rounds-6x6-two"]
FEW_GAPLESS = ["lists-15x5-one", "rounds-10x10-two"]
PINNED = Path(__file__).parents[1] / "data" / "real-v1-fingerprints.json"


def test_the_track_is_frozen():
    assert {n: fingerprint(task) for n, task in REAL_TASKS.items()} == json.loads(
        PINNED.read_text()
    )


@pytest.mark.parametrize("task", REAL_TASKS.values(), ids=REAL_TASKS)
def test_learned_plays_every_task_and_the_floors_are_as_marked(task):
    assert played("learned", task, 3).correct.all()
    if not task.reference:
        source = MarketSource(**task.env_arguments, rounds=task.rounds)
        floors, is_asymptotic = episode_floors(source, task.seed, range(20))
        assert floors.mean() > 1 and is_asymptotic == (task.name in TRACKS["real"].asymptotic)


@pytest.mark.parametrize("name", FEW + FEW_GAPLESS)
def test_an_id_plays_its_tasks_episodes(name):
    task, stopping = ALL_TASKS[name], "verify" if name in FEW else "verify2"
    env = gym.make(task.env_id)
    agent, seen, steps, done = StopAware(env), env.reset(seed=task.seed)[0], 0, False
    while not done:
        seen, _, done, _, _ = env.step(agent.predict(seen)[0])
        steps += 1
    assert steps == played("stop-aware", task, 1, stopping).stopping_times[0]


@pytest.mark.parametrize("track, tasks", [("real", FEW), ("gapless", FEW_GAPLESS)])
def test_it_resumes_on_a_cluster_and_is_reported_apart(cli, monkeypatch, track, tasks):
    arguments, add = {"tasks": tasks, "episodes": 5, "track": track}, ResultFolder.add
    whole = run_suite("att", "whole", **arguments)

    def add_and_stop(*given):
        add(*given)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ResultFolder, "add", add_and_stop)
        run_suite("att", "broken", **arguments)
    options = {"n_workers": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with LocalCluster(**options) as cluster:
        assert run_suite("att", "broken", scheduler=cluster.scheduler_address, **arguments) == whole
    cli("report broken")
    page = Path("report.html").read_text(encoding="utf-8")
    assert all(text in page for text in (f"{track} track", "frozen reference", "count rounds"))
    run_suite("att", "first", ["serial-one"], 5, stopping="verify")
    with pytest.raises(ValueError, match="differ in track"):
        read_results([Path("whole"), Path("first")])
    assert "oracle" in cli(f"benchmark --track {track} --agents oracle", fails=True)

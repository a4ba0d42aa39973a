import dataclasses
import functools
import hashlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from matching_agents import ATT, Uniform, evaluate
from matching_agents.evaluating.comparison import episode_floors
from matching_agents.legacy.equivariant import shipped_weights
from matching_agents.suite.results import ResultFolder, read_results
from matching_agents.suite.running import run_suite
from matching_agents.suite.scoring import score_results
from matching_gym import lower_bound
from matching_gym.markets.sources import MarketSource
from matching_gym.suite import ASYMPTOTIC_TASKS, TASKS

DATA = Path(__file__).parents[1] / "data"
FEW = ["serial-one", "toy-2x2-two", "random-5x5-two"]
SMALL = f"--tasks {','.join(FEW)} --episodes 30 --quiet"


def fingerprint(task):
    """Of the settings, and of the markets, rewards and stopping times of the first episodes."""
    env, numbers = gym.make(task.env_id), []
    for seed in task.seed, None:
        env.reset(seed=seed)
        numbers += [*env.unwrapped.market.means.flat]
        for pair in (0, 0), (0, 1), (0, 0):
            info = env.step(pair)[4] if env.unwrapped._running else {}
            numbers += [info.get("player_reward", 0), info.get("arm_reward", 0)]
    for agent in "uniform", "att", "top-two":
        numbers += [
            *evaluate(agent, **task.env_arguments, seed=task.seed, episodes=5).stopping_times
        ]
    text = json.dumps([dataclasses.asdict(task), [f"{number:.8g}" for number in numbers]])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def test_the_suite_is_frozen():
    pinned = json.loads((DATA / "suite-v1-fingerprints.json").read_text())
    assert {name: fingerprint(task) for name, task in TASKS.items()} == pinned


def test_the_suite_covers_what_it_claims():
    markets = [MarketSource(**task.env_arguments).market(task.seed, 0) for task in TASKS.values()]
    assert len({market.family for market in markets}) == 4
    assert {(2, 2), (30, 30), (3, 10), (10, 4)} <= {market.shape for market in markets}
    assert max(len(market.stable_matchings()) for market in markets if market.shape == (4, 4)) >= 4


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run_suite(["att", "uniform"], folder, FEW, 130)
    return folder


def test_rows_are_the_episodes_of_the_tasks_env(finished):
    task, frame = TASKS["random-5x5-two"], pd.read_csv(finished / "episodes.csv")
    assert len(frame) == 2 * 3 * 130 and set(frame["format_version"]) == {1}
    row = frame.query("agent == 'att' and task == @task.name and episode == 117").iloc[0]
    env = gym.make(task.env_id)
    (observation, _), done, agent = (
        env.reset(seed=task.seed, options={"episode": 117}),
        False,
        ATT(env),
    )
    while not done:
        observation, _, done, _, _ = env.step(agent.predict(observation)[0])
    assert row["samples"] == observation["counts"].sum()
    assert row["floor"] == pytest.approx(lower_bound(env.unwrapped.market, True).floor(task.delta))


def test_the_score_and_its_intervals(finished):
    means = (
        pd.read_csv(finished / "episodes.csv")
        .groupby(["agent", "task"])[["samples", "floor"]]
        .mean()
    )
    expected = (means["samples"] / means["floor"]).groupby("agent").prod() ** (1 / 3)
    att, uniform = score_results(read_results([finished])).agents
    assert [att["score"], uniform["score"]] == pytest.approx(expected.tolist())
    assert 0.9 * att["score"] < att["score_interval"][0] < att["score"] < att["score_interval"][1]
    assert (
        uniform["change_interval"][0]
        < expected["uniform"] / expected["att"] - 1
        < uniform["change_interval"][1]
    )
    assert att["error_interval"] == pytest.approx([0, 1 - 0.025 ** (1 / 390)])


@pytest.mark.parametrize("truncated", [False, True])
def test_failing_never_improves_a_score(finished, truncated):
    results = read_results([finished])
    frame, limit = results.episodes, TASKS["serial-one"].step_limit
    frame.loc[0, "samples"] = limit  # the slowest that a success can be
    slow = score_results(results).agents[0]
    frame.loc[0, ["samples", "correct", "truncated"]] = limit if truncated else 1, False, truncated
    failed = score_results(results).agents[0]
    assert failed["score"] > slow["score"]
    assert (failed["errors"], failed["truncated"]) == (not truncated, truncated)


def same_results(first, second):
    names = "episodes.csv", "counts.json"
    return all((first / name).read_bytes() == (second / name).read_bytes() for name in names)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_results(cli, tmp_path):
    command = "benchmark --tasks hard-4x4-two spc-two --episodes 1500 --quiet --output"
    child = subprocess.Popen(
        [sys.executable, "-m", "matching_agents.cli", *command.split(), "killed"]
    )
    while len(list(tmp_path.glob("killed/parts/[0-9]*"))) < 5 and child.poll() is None:
        time.sleep(0.005)
    child.kill()
    child.wait()
    assert "unfinished" in cli("report killed", fails=True)
    assert cli(f"{command} killed") == cli(f"{command} whole")
    assert same_results(tmp_path / "killed", tmp_path / "whole")


def test_nothing_is_mixed_or_overwritten_unasked(cli, tmp_path):
    cli(f"benchmark {SMALL}")
    before = (tmp_path / "results/episodes.csv").read_bytes()
    for change in "--episodes 31", "--agents iatt", "--tasks spc-one":
        assert "other settings" in cli(f"benchmark {SMALL} {change}", fails=True)
    assert (tmp_path / "results/episodes.csv").read_bytes() == before
    assert "other files" in cli(f"benchmark {SMALL} --output . --overwrite", fails=True)
    cli(f"benchmark {SMALL} --episodes 5 --output other")
    assert "differ in episodes" in cli("report results other", fails=True)
    (tmp_path / "results/notes.txt").write_text("mine")
    assert len(cli(f"benchmark {SMALL} --agents iatt --overwrite --json")["agents"]) == 1
    assert (tmp_path / "results/notes.txt").exists()


RANDOM_AGENT = """
import numpy as np

class Coins:
    def predict(self, observation):
        counts = observation["counts"]
        return np.random.randint(counts.shape[-1], size=counts.shape[:-1]), None

agent = Coins()
"""


def test_a_users_random_agent_is_reproducible_and_pinned(cli, tmp_path):
    (tmp_path / "coin_agent.py").write_text(RANDOM_AGENT)
    command = "benchmark --tasks toy-2x2-two distinct-two --episodes 150 --agents coin_agent:agent"
    for workers in 1, 2:
        cli(f"{command} --workers {workers} --output run{workers}")
    assert same_results(tmp_path / "run1", tmp_path / "run2")
    (tmp_path / "coin_agent.py").write_text(RANDOM_AGENT + "# changed\n")
    assert "other settings (agents" in cli(f"{command} --output run1", fails=True)


@pytest.mark.slow
def test_a_cluster_gives_the_same_results_even_if_a_worker_dies(tmp_path, monkeypatch):
    arguments = ["hard-4x4-two", "random-5x5-one"], 600
    run_suite(["att", "top-two"], tmp_path / "local", *arguments)
    add, added = ResultFolder.add, []
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        victim = cluster.workers[0].process.process

        def add_and_kill(folder, unit, measured):
            add(folder, unit, measured)
            added.append(unit)
            if len(added) == 3:
                assert any(client.processing().values())
                os.kill(victim.pid, signal.SIGKILL)

        monkeypatch.setattr(ResultFolder, "add", add_and_kill)
        run_suite(
            ["att", "top-two"],
            tmp_path / "cluster",
            *arguments,
            scheduler=cluster.scheduler_address,
        )
    assert victim.exitcode == -signal.SIGKILL
    assert same_results(tmp_path / "local", tmp_path / "cluster")


@pytest.mark.slow
def test_the_report_stands_alone_and_keeps_names_as_text(cli, tmp_path):
    name = "=<b>$\\x$.safetensors"
    shutil.copy(shipped_weights(True), tmp_path / name)
    cli(f"benchmark --tasks toy-2x2-two random-5x5-one --episodes 4 --agents {name} --output mine")
    cli("benchmark --tasks toy-2x2-two random-5x5-one --episodes 4 --agents att oracle")
    assert set(pd.read_csv(tmp_path / "mine/episodes.csv")["agent"]) == {f"./{name}"}
    cli("report results mine")
    page = (tmp_path / "report.html").read_text()
    assert page.count('src="data:image/png') == page.count("src=") == 4 and "http" not in re.sub(
        r'"data:[^"]*"', "", page
    )
    assert "<b>" not in page and "=&lt;b&gt;" in page and "knows the answer" in page
    assert "--overwrite" in cli("report results", fails=True)


@pytest.mark.slow
def test_threads_of_one_worker_do_not_share_an_agents_coins(cli, tmp_path):
    (tmp_path / "thread_agent.py").write_text(RANDOM_AGENT)
    arguments = ["toy-2x2-two", "distinct-two"], 200
    run_suite(["thread_agent:agent"], tmp_path / "local", *arguments, workers=1)
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        address = cluster.scheduler_address
        run_suite(["thread_agent:agent"], tmp_path / "cluster", *arguments, scheduler=address)
    assert same_results(tmp_path / "local", tmp_path / "cluster")


def test_the_tasks_with_asymptotic_floors():
    several = {
        name
        for name, task in TASKS.items()
        if episode_floors(MarketSource(**task.env_arguments), task.seed, range(200))[1]
    }
    assert several == ASYMPTOTIC_TASKS


class FromFile:
    path = "weights.txt"

    def __init__(self, env):
        self.stride = int(Path(self.path).read_text())

    def predict(self, observation):
        return observation["counts"].sum(axis=-1) * self.stride % 25, None


def own_score(agent, folder):
    run = {"tasks": ["serial-one"], "episodes": 3, "workers": 1}
    return run_suite({"mine": agent}, folder, **run).agents[0]["score"]


@pytest.mark.parametrize(
    "first, second",
    [
        (functools.partial(ATT), functools.partial(Uniform)),
        [lambda env, kind=kind: kind(env) for kind in (ATT, Uniform)],
    ],
)
def test_a_folder_never_gives_back_another_agents_score(first, second, tmp_path):
    assert own_score(first, tmp_path) == own_score(first, tmp_path) != own_score(second, None)
    with pytest.raises(ValueError, match="'mine' has changed, or plays otherwise"):
        own_score(second, tmp_path)


@pytest.mark.slow
def test_agents_are_told_apart_where_the_first_sweep_is_long(tmp_path):
    run = {"tasks": ["large-300x6-one"], "episodes": 1, "workers": 1, "track": "real"}
    run_suite({"mine": functools.partial(ATT)}, tmp_path, **run)
    with pytest.raises(ValueError, match="plays otherwise"):
        run_suite({"mine": functools.partial(Uniform)}, tmp_path, **run)


def test_retrained_weights_make_another_agent(cli, tmp_path):
    command = (
        "benchmark --tasks serial-one --episodes 3 --workers 1 --agents test_benchmark:FromFile"
    )
    Path(FromFile.path).write_text("1")
    assert own_score(FromFile, "run") == own_score(FromFile, "run") and cli(command) == cli(command)
    Path(FromFile.path).write_text("7")
    assert "plays otherwise" in cli(command, fails=True)
    with pytest.raises(ValueError, match="plays otherwise"):
        own_score(FromFile, "run")


class Unseeded:
    def predict(self, observation):
        return np.random.default_rng().integers(25, size=observation["counts"].shape[:-1]), None


def test_an_agent_that_never_repeats_itself_is_not_trusted_in_silence(tmp_path):
    own_score(Unseeded(), tmp_path / "a"), own_score(Unseeded(), tmp_path / "b")
    with pytest.warns(UserWarning, match="taken on trust"):
        own_score(Unseeded(), tmp_path / "a")
    for other in ATT, type("Other", (Unseeded,), {})():
        with pytest.raises(ValueError, match="plays otherwise"):
            own_score(other, tmp_path / "a")
    with pytest.raises(ValueError, match="another version of 'mine'"):
        read_results([tmp_path / "a", tmp_path / "b"])
    assert len(read_results([tmp_path / "a"] * 3).episodes) == 3


def test_a_run_leaves_the_callers_random_numbers_alone(tmp_path):
    before = np.random.get_state()[1].copy()
    own_score(Unseeded(), tmp_path)
    assert (np.random.get_state()[1] == before).all()

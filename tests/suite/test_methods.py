"""Methods of several runs, own answers, wrappers and bounds, in the suite and its commands."""

import dataclasses
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.processes import ROOT

from matching_agents import evaluate, run_suite
from matching_agents.suite import scoring
from matching_agents.suite.results import ResultFolder, read_results
from matching_gym.markets.sources import MarketSource
from matching_gym.suite import ALL_TASKS, TRACKS
from matching_gym.wrappers import FixedBudget, FlatAction, SeatBySeat

NAMES = ["budget-5x5-two", "budget-rounds-8x8-two"]
SMALL = {"tasks": NAMES, "episodes": 12, "track": "budget", "workers": 1}
EITHER = [FlatAction, SeatBySeat]


@dataclasses.dataclass
class Greedy:
    """Takes the least sampled pair that fits, with some taste for high means."""

    taste: float

    def predict(self, observation):
        keys = observation["counts"] - self.taste * observation["player_means"]
        return np.where(observation.get("action_mask", 1), keys, np.inf).argmin(axis=-1), None


class Diagonal(Greedy):
    def recommend(self, observation):
        return np.arange(int(observation["counts"].shape[-1] ** 0.5))


class Nobody(Diagonal):
    def recommend(self, observation):
        return 0 * super().recommend(observation) - 1


class Stuck:
    def predict(self, observation):
        return np.zeros(observation["counts"].shape[:-1], int), None


def cut(env):
    return FixedBudget(env, 100)


RUNS = first, second, third = Greedy(0.0), Greedy(0.1), Greedy(1.0)
diagonal, nobody, stuck = Diagonal(0.0), Nobody(0.0), Stuck()


def test_the_figures_are_those_of_rliable():
    """The file has what rliable 1.2.0 gave, with the scores negated where it wants higher ones."""
    theirs = json.loads((ROOT / "tests/data/rliable.json").read_text())
    method, rival = np.array(theirs["method"]), np.array(theirs["rival"])
    assert scoring.interquartile_mean(method) == pytest.approx(theirs["aggregate_iqm"])
    chance = scoring.chance_of_beating(method, rival)
    assert chance == pytest.approx(theirs["probability_of_improvement"])
    assert 1 - scoring.profile(method, theirs["thresholds"]) == pytest.approx(theirs["profile"])


def test_the_interval_of_three_runs_covers_the_method(monkeypatch):
    monkeypatch.setattr(scoring, "_RESAMPLES", 200)
    rng, covered = np.random.default_rng(0), []
    for trial in range(200):
        luck = rng.lognormal(0, 0.15, (3, 1, 1)) * rng.lognormal(0, 0.05, (3, 4, 1))
        costs = luck * rng.gamma(16, 1 / 16, (4, 50))
        resampled = scoring._Ratios.of(costs, np.ones((4, 50)), str(trial)).resampled
        low, high = np.percentile(scoring._pooled_score(resampled), [2.5, 97.5])
        covered.append(low < np.exp((0.15**2 + 0.05**2) / 2) < high)
    assert 0.9 < np.mean(covered) < 0.995


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("methods")
    agents = {"greedy": list(RUNS), "diagonal": diagonal, "uniform": "uniform"}
    return folder, agents, run_suite(agents, folder, wrappers=EITHER, **SMALL)


def ratio(policy, name):
    task = ALL_TASKS[name]
    result = evaluate(policy, episodes=12, seed=task.seed, wrappers=EITHER, **task.env_arguments)
    return result.instability.mean() / task.reference


def test_runs_make_one_method(finished):
    folder, _, scores = finished
    row = next(row for row in scores.agents if row["agent"] == "greedy")
    ratios = np.array([[ratio(policy, name) for name in NAMES] for policy in RUNS])
    assert row["run_scores"] == pytest.approx(np.sqrt(ratios.prod(axis=1)))
    assert row["score"] == pytest.approx(np.sqrt(ratios.mean(axis=0).prod()))
    assert row["interquartile_mean"] == pytest.approx(np.sort(ratios, None)[1:-1].mean())
    low, high = row["score_interval"]
    assert low < min(row["run_scores"]) < max(row["run_scores"]) < high
    assert (len(scores.agents), row["episodes"]) == (3, 3 * 2 * 12)
    frame = pd.read_csv(folder / "episodes.csv")
    assert set(frame.format_version) == {4} and set(frame[frame.agent == "greedy"].run) == {0, 1, 2}


def test_sampling_and_answering_are_told_apart(finished):
    folder, _, scores = finished
    rows = {row["agent"]: row for row in scores.agents}
    assert (rows["diagonal"]["answer"], rows["greedy"]["answer"]) == ("policy", "env")
    assert rows["diagonal"]["env_answer_score"] == pytest.approx(rows["greedy"]["run_scores"][0])
    assert rows["diagonal"]["score"] > 2 * rows["diagonal"]["env_answer_score"]
    assert rows["greedy"]["score"] == rows["greedy"]["env_answer_score"]
    answers = pd.read_csv(folder / "episodes.csv").groupby("agent").answer.agg(set).to_dict()
    assert answers == {"diagonal": {"policy"}, "greedy": {"env"}, "uniform": {"env"}}


def test_a_broken_run_resumes_to_the_same_results(finished, tmp_path, monkeypatch):
    (folder, agents, scores), add = finished, ResultFolder.add

    def add_some(own, unit, measured):
        if unit.run == 2:
            raise KeyboardInterrupt
        add(own, unit, measured)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ResultFolder, "add", add_some)
        run_suite(agents, tmp_path, wrappers=EITHER, **SMALL)
    assert run_suite(agents, tmp_path, wrappers=EITHER, **SMALL) == scores
    assert (tmp_path / "episodes.csv").read_bytes() == (folder / "episodes.csv").read_bytes()


@pytest.mark.parametrize(
    "change, options",
    [
        ({"greedy": [first, third, second]}, {}),
        ({"greedy": [first, second]}, {}),
        ({}, {"max_episode_steps": 99}),
        ({}, {"deterministic": False}),
        ({}, {"wrappers": [*EITHER, "ActionMasks"]}),
    ],
)
def test_a_folder_refuses_other_runs_and_options(finished, change, options):
    folder, agents, _ = finished
    with pytest.raises(ValueError, match="other settings"):
        run_suite(agents | change, folder, **SMALL | {"wrappers": EITHER} | options)


@pytest.mark.slow
def test_a_cluster_and_processes_give_the_same_results(finished, tmp_path):
    from distributed import LocalCluster

    folder, agents, scores = finished
    assert run_suite(agents, wrappers=EITHER, **SMALL | {"workers": 2}) == scores
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        run_suite(agents, tmp_path, scheduler=cluster.scheduler_address, wrappers=EITHER, **SMALL)
    assert (tmp_path / "episodes.csv").read_bytes() == (folder / "episodes.csv").read_bytes()


def test_what_cannot_be_played_is_refused_before_anything_is(tmp_path):
    cause = "'m' cannot play 1 of the 2 tasks.*8x8-two: FlatAction.*as the tasks: budget-5x5-two$"
    with pytest.raises(ValueError, match=cause):
        run_suite({"att": "att", "m": [first]}, tmp_path / "new", wrappers=[FlatAction], **SMALL)
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    "agents, options, cause",
    [
        ({"m": []}, {}, "no runs"),
        ({"m": [first, first]}, {}, "same run twice"),
        ({"att": [first]}, {}, "cannot be called 'att'"),
        ({"m": "att"}, {}, "already a name"),
        ({"m": ["oracle"]}, {}, "already a name"),
        ({"m": ["missing.zip"]}, {}, "does not exist"),
        (
            first,
            {"wrappers": [FlatAction, cut], "track": "standard", "tasks": ["spc-one"]},
            "FixedBudget",
        ),
        ("att", {"wrappers": EITHER}, "built in or compiled"),
        ("att", {"max_episode_steps": 30}, "below the budget of 40"),
        ("att", {"max_episode_steps": 0}, "max_episode_steps"),
    ],
)
def test_bad_input_names_its_cause(agents, options, cause):
    with pytest.raises(ValueError, match=cause):
        run_suite(agents, **SMALL | options)


def test_a_bound_never_improves_a_score(cli):
    command = "benchmark --tasks serial-one --episodes 20 --workers 1 --agents att"
    whole = cli(f"{command} --json --output whole")["agents"][0]
    bounded = cli(f"{command} test_methods:stuck --max-steps 170 --json")
    (att, own), task = bounded["agents"], ALL_TASKS["serial-one"]
    slow = (pd.read_csv("whole/episodes.csv").samples > 170).sum()
    assert 0 < att["truncated"] == slow < 20 == own["truncated"]
    assert att["score"] > whole["score"] and att["percentile_99"] > whole["percentile_99"]
    frame = pd.read_csv("results/episodes.csv")
    assert frame.samples.max() == 170
    assert own["score"] == pytest.approx(2 * task.step_limit / frame.floor.mean())
    assert own["change_from_att"] is own["chance_of_beating_att"] is None
    assert "170 steps for att" in cli(f"{command} test_methods:stuck --max-steps 170 --no-rivals")
    assert "another bound on 'att'" in cli("report whole results", fails=True)


def agents_in(table):
    return set(re.findall(r"^(?:\S+ +(?:one|two)-sided +)?(\S+).* [\[±]", table, re.M))


@pytest.mark.slow
def test_the_commands_show_a_method_beside_its_rivals(cli):
    runs = "test_methods:first test_methods:second,test_methods:third"
    command = f"benchmark --track budget --tasks {NAMES[0]} --episodes 12 --workers 1 --quiet"
    command += f" --agents test_methods:nobody --method <m> {runs} --wrappers FlatAction"
    asked = {"<m>", "test_methods:nobody"}
    assert {row["agent"] for row in cli(f"{command} --json")["agents"]} == asked
    assert agents_in(cli(f"{command} --no-rivals")) == asked
    table = cli(command)
    assert agents_in(table) >= {"<m>", "att", "bayes", "masked-random"} and "inf [" in table
    assert "<m> (3 runs)" in table and "env's answer" in table and "beats bayes" in table
    cli("report")
    page = Path("report.html").read_text(encoding="utf-8")
    assert "&lt;m&gt; (3 runs)" in page and "beats ATT" in page and "performance profile" in page
    assert "not here" not in page and "nan" not in re.sub(r'"data:[^"]*"', "", page)
    cli(f"{command} --overwrite --episodes 5 --json")
    assert "not here: att, bayes" in cli("report --overwrite") + Path("report.html").read_text()


def test_compare_takes_wrappers_and_adds_the_rivals(cli):
    command = "compare --market random --side two --budget 30 --episodes 9 --workers 1 --agents att"
    command += " test_methods:diagonal --wrappers FlatAction"
    assert agents_in(cli(command)) == {"att", "test_methods:diagonal", "bayes", "masked-random"}
    att, own = cli(f"{command} --json")["results"]
    result = evaluate(diagonal, "random", True, episodes=9, budget=30)
    assert (att["answer"], own["answer"]) == ("env", "policy")
    assert own["mean_instability"] == pytest.approx(result.instability.mean())
    assert own["mean_env_instability"] == pytest.approx(result.env_instability.mean())
    assert "use SeatBySeat" in cli(f"{command} --rounds", fails=True)


def test_results_of_versions_3_and_4_open_and_join(tmp_path):
    folders = [ROOT / f"tests/data/results-v{version}" for version in (3, 4)]
    run_suite(["att", "top-two"], tmp_path, NAMES[:1], 4, track="budget")
    rows = scoring.score_results(read_results([*folders, tmp_path])).agents
    runs = {row["agent"]: len(row["run_scores"]) for row in rows}
    assert runs == {"att": 1, "uniform": 1, "bayes": 1, "two": 2, "top-two": 1}
    att = next(row for row in rows if row["agent"] == "att")
    as_released = json.loads((folders[0] / "scores.json").read_text())["agents"]
    (old,) = (row for row in as_released if row["agent"] == "att")
    assert all(att[key] == pytest.approx(value) for key, value in old.items())


def test_the_protocol_lists_the_sizes_and_seeds_of_the_tasks():
    page = (ROOT / "docs/reference/protocol.md").read_text(encoding="utf-8")
    for name, track in TRACKS.items():
        shapes = {MarketSource(**task.env_arguments).problem.shape for task in track.values()}
        assert f"| `{name}` | {', '.join(f'{m}×{k}' for m, k in sorted(shapes))} |" in page
        assert all(1000 <= task.seed < 10_000 for task in track.values())

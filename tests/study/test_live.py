import json
import os

import numpy as np
import pytest
from support.families import slow_unless_gaussian

from matching_agents import Experiment, evaluate
from matching_gym import MarketGenerator, MatchingMarketEnv


@pytest.mark.parametrize(
    "agent", ["att", "iatt", "top-two", "uniform", "stop-aware", "track-and-stop", "learned"]
)
@pytest.mark.parametrize("two_sided", [False, True])
def test_a_replay_with_restarts_stops_at_the_same_step(agent, two_sided, tmp_path):
    market = MarketGenerator("serial", 4, 3, gap=2.0, family="poisson").draw(0)
    env = MatchingMarketEnv(market, two_sided, epsilon=0.1)
    ranks = env.reset(seed=5)[0].get("arm_ranks")
    experiment = Experiment(
        4, 3, two_sided, arm_ranks=ranks, family="poisson", epsilon=0.1, agent=agent, seed=5
    )
    while not experiment.certified:
        pair = experiment.ask()
        assert experiment.ask() == pair
        _, _, terminated, _, info = env.step(pair)
        experiment.tell(*pair, info["player_reward"], info["arm_reward"])
        if experiment.samples % 37 == 0 or terminated:
            experiment.save(tmp_path / "state.json")
            experiment = Experiment.load(tmp_path / "state.json")
        assert experiment.certified == terminated
        assert len(experiment.open_challenges) == info["open_challenges"]
    expected = evaluate(agent, market, two_sided, episodes=1, seed=5, epsilon=0.1)
    assert experiment.samples == experiment.certified_at == expected.stopping_times[0]
    assert [
        -1 if k is None else k for k in experiment.recommendation.values()
    ] == expected.matchings[0].tolist()


def small(family="bernoulli"):
    return Experiment(["Zoë", 7], ["north"], True, family=family, sigma=1.0, delta=0.1)


def state_of(experiment, folder):
    experiment.save(folder / "probe.json")
    return (folder / "probe.json").read_text()


def trials_of(experiment, folder):
    return json.loads(state_of(experiment, folder)) | dict.fromkeys(["logs", "clock", "record"])


def test_a_log_is_the_same_as_telling_each_row(tmp_path):
    rows = [("Zoë", "north", 0.5, 0.0), (7, "north", 1.0, 1.0)] * 20
    told, logged = small(), small()
    assert told.open_challenges == [("7", "north")] and not told.certified
    for row in rows:
        told.tell(*row)
    text = "player;arm;player_reward;arm_reward\n" + "".join(
        ";".join(map(str, r)) + "\n" for r in rows
    )
    (tmp_path / "log.csv").write_text(text.replace(".", ","), encoding="utf-16")
    assert logged.tell_log(tmp_path / "log.csv") == 40
    assert trials_of(logged, tmp_path) == trials_of(told, tmp_path)
    assert logged.certified and logged.certified_at < 40
    assert logged.recommendation == {"Zoë": None, "7": "north"}


@pytest.mark.parametrize(
    "family, row, cause",
    slow_unless_gaussian(
        [
            ("gaussian", (7, "north", 1, np.nan), "arm_reward.*NaN"),
            ("gaussian", (7, "north", np.inf, 1), "player_reward.*inf"),
            ("gaussian", (7, "north", 1), "arm_reward must be a number"),
            ("gaussian", (7, "north", "1", 1), "player_reward must be a number"),
            ("gaussian", (0, "north", 1, 1), "unknown player 0; choose from Zoë, 7"),
            ("bernoulli", (7, "north", 1.5, 1), r"\[0, 1\]"),
            ("poisson", (7, "north", 0.5, 1), "whole"),
            ("exponential", (7, "north", 0, 1), "above 0"),
        ]
    ),
)
def test_a_refused_reward_changes_nothing(family, row, cause, tmp_path):
    experiment = small(family)
    before = state_of(experiment, tmp_path)
    with pytest.raises(ValueError, match=cause):
        experiment.tell(*row)
    assert state_of(experiment, tmp_path) == before


@pytest.mark.parametrize("bad, place", [("7,north,2,1", "column 3"), ("7,south,1,1", "column 2")])
def test_one_bad_row_refuses_the_whole_log(bad, place, tmp_path):
    (tmp_path / "log.csv").write_text(f"7,north,1,1\n{bad}\n")
    experiment = small()
    with pytest.raises(ValueError, match=f"log.csv, row 2, {place}"):
        experiment.tell_log(tmp_path / "log.csv")
    assert experiment.samples == 0


def test_a_failed_save_keeps_the_earlier_file(tmp_path, monkeypatch):
    experiment, path = small(), tmp_path / "state.json"
    experiment.save(path)
    experiment.tell(7, "north", 1, 1)

    def full_disk(_):
        raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError):
        experiment.save(path)
    assert Experiment.load(path).samples == 0
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    "damage, cause",
    [
        ({"version": 99}, "version 99"),
        ({"format": "other"}, "not a saved experiment"),
        ({"counts": [1]}, "state.json"),
        ({"counts": [-1, 0]}, "counts"),
        ({"counts": [1, 0], "arm_sums": [2, 0]}, "outside"),
    ],
)
def test_damaged_files_are_refused(damage, cause, tmp_path):
    document = json.loads(state_of(small(), tmp_path)) | damage
    (tmp_path / "state.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=cause):
        Experiment.load(tmp_path / "state.json")


def test_bad_settings():
    with pytest.raises(ValueError, match="arm_ranks"):
        Experiment(2, 2)
    with pytest.raises(ValueError, match="unknown agent 'oracle'"):
        Experiment(2, 2, True, agent="oracle")
    with pytest.raises(ValueError, match="limit"):
        Experiment(10**9, 10**9, True)


def test_a_million_pairs():
    experiment = Experiment(1000, 1000, True, sigma=1.0)
    for _ in range(20):
        experiment.tell(*experiment.ask(), 1.0, 1.0)
    assert experiment.observation["counts"].sum() == 20

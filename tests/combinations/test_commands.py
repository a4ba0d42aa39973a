"""A short run of every command under each stop, and of every training route."""

import math
from pathlib import Path

import pandas as pd
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO

from matching_agents import evaluate
from matching_agents.cli import COMMANDS, _parser
from matching_agents.learned import MatchingVecEnv, training
from matching_gym import MarketGenerator
from matching_gym.core.stopping import PROVEN_RULES, RULES
from matching_gym.wrappers import ActionMasks, FlatAction, PairFeatures

pytestmark = pytest.mark.slow

EACH_STOP = pytest.mark.parametrize("rule", RULES)
SMALL = "--market random-serial --size 3x3 --gap 1.5"


def test_these_are_all_the_commands_that_take_a_stop():
    def with_a_stop(parser):
        for action in parser._actions:
            if "--rule" in action.option_strings:
                yield parser.prog.split(maxsplit=1)[1]
            for child in action.choices.values() if isinstance(action.choices, dict) else ():
                yield from with_a_stop(child) if hasattr(child, "_actions") else ()

    tested = {"compare", "certify", "reproduce", "benchmark", "train", "plot", "experiment create"}
    tested |= {"experiment plan"}
    assert {name for command in COMMANDS for name in with_a_stop(_parser(command))} == tested


@EACH_STOP
def test_compare_certify_and_reproduce(cli, rule):
    for step in "", "--rounds":
        rows = cli(
            f"compare {SMALL} --rule {rule} --agents att stop-aware --episodes 3 {step} --json"
        )
        assert [(row["errors"], row["truncated"]) for row in rows["results"]] == [(0, 0)] * 4
    rows = cli(f"certify --rule {rule} --side both --json")["results"]
    assert [row["correct"] for row in rows] == [True, True]
    rows = cli(f"reproduce --rule {rule} --episodes 2 --json")["results"]
    assert len(rows) == 12 and not any(row["errors"] or row["truncated"] for row in rows)


@EACH_STOP
@pytest.mark.parametrize("kind", ["dynamics --samples 100", "scaling --episodes 2"])
def test_plot(cli, rule, kind):
    cli(f"plot {kind} --rule {rule} --output figure.svg")
    assert "<svg" in Path("figure.svg").read_text()


@EACH_STOP
def test_benchmark_and_report(cli, rule):
    command = f"benchmark --rule {rule} --agents att --tasks serial-one --episodes 3 --json"
    if rule not in PROVEN_RULES:
        assert rule in cli(command, fails=True)
        return
    (row,) = cli(command)["agents"]
    assert (row["errors"], row["truncated"]) == (0, 0)
    cli("report")
    assert f"rule {rule}" in Path("report.html").read_text(encoding="utf-8")


@EACH_STOP
def test_a_study_from_sheets(cli, rule):
    Path("p.csv").write_text("student\nAnn\nBo\n")
    Path("a.csv").write_text("centre\nNorth\nSouth\n")
    cli(f"experiment create e.json --players p.csv --arms a.csv --side two --sigma 1 --rule {rule}")
    for _ in range(20):
        cli("experiment ask e.json s.csv --overwrite")
        sheet = pd.read_csv("s.csv")
        rewards = 9 * ((sheet.player == "Ann") == (sheet.arm == "South"))
        sheet.assign(player_reward=rewards, arm_reward=rewards).to_csv("s.csv", index=False)
        if "Certified: yes" in cli("experiment tell e.json s.csv"):
            break
    plan = cli(f"experiment plan --size 2x2 --noise 1 --studies 1 --epsilon 0 --rule {rule} --json")
    assert len(plan["early"]) == 4
    status = cli("experiment status e.json --json")
    assert status["certified"] and status["recommendation"] == {"Ann": "South", "Bo": "North"}


@pytest.mark.parametrize(
    "rule, route",
    [(rule, "--imitation-steps 2000") for rule in ("verify2", "mixture", "paper")]
    + [("verify2", r) for r in ("--imitation-steps 0", "--policy mlp", "--policy stock")]
    + [("verify2", r) for r in ("--rounds --imitation-steps 2000", "--rounds --imitation-steps 0")]
    + [("mixture", r) for r in ("--policy stock", "--budget 20", "--budget 6 --rounds")],
)
@pytest.mark.filterwarnings("error:the model was trained")
def test_train_and_the_command_that_it_suggests(cli, small_runs, rule, route):
    out = cli(f"train {SMALL} --side two --rule {rule} {route} --steps 1024 --output run --quiet")
    suggestion = out.splitlines()[-1].split(maxsplit=1)[1]
    _, own = cli(f"{suggestion} {SMALL} --episodes 2 --max-steps 300 --stochastic --json")[
        "results"
    ]
    assert own["agent"] == "run" and math.isfinite(own["mean_samples"]) and own["truncated"] < 2
    assert "--budget" in route or own["errors"] == 0


@pytest.mark.parametrize(
    "rule, options",
    [
        ("verify2", "--goal player-optimal"),
        ("verify2", "--family bounded --bounds 1 10 --capacities 2 1 1 --epsilon 0.5"),
    ],
)
def test_train_on_real_markets(cli, small_runs, monkeypatch, rule, options):
    monkeypatch.setattr(training, "PROVEN_RULES", [])  # ATT would compile under each of them
    steps = "--imitation-steps 2000 --steps 1024"
    out = cli(f"train {SMALL} --side two --rule {rule} {options} {steps} --output run --quiet")
    assert "after PPO" in out and "nan" not in out


def test_train_on_a_mix(cli, small_runs):
    command = "train --mix budget --steps 1024 --output run --quiet"
    assert "--mix draws its own" in cli(f"{command} --size 3x3", fails=True)
    assert "after PPO" in cli(command)
    assert evaluate("run", "random", budget=30, episodes=2).samples.tolist() == [30, 30]


@pytest.mark.parametrize("rule", ["verify2", "mixture"])
@pytest.mark.parametrize("algorithm", [PPO, DQN, MaskablePPO, "rounds"])
def test_stable_baselines_on_the_vec_env(rule, algorithm):
    settings = {"market": MarketGenerator("serial", 3, gap=1.5), "stopping": rule}
    if rounds := algorithm == "rounds":
        model = PPO(
            "MultiInputPolicy", MatchingVecEnv(2, "MatchingRounds-v0", **settings), n_steps=32
        )
    else:
        env = MatchingVecEnv(2, wrappers=[FlatAction, PairFeatures, ActionMasks], **settings)
        short = {"buffer_size": 200, "learning_starts": 8} if algorithm is DQN else {"n_steps": 32}
        model = algorithm("MlpPolicy", env, **short)
    model.learn(64)
    result = evaluate(model, episodes=2, max_episode_steps=20, rounds=rounds, **settings)
    # Twenty steps are too few for a certificate, so this shows only that the model plays them.
    assert result.truncated.all() and result.stopping_times.tolist() == [20, 20]
    assert result.counts.sum() == result.samples.sum() > 0

"""Agents that are written outside the package, with `matching_agents.extend`."""

import doctest
import functools

import numpy as np
import pytest
from support.processes import ROOT

from matching_agents import ATT, Experiment, evaluate, extend, run_suite
from matching_agents.evaluating import evaluation
from matching_agents.extend import Agent, FixedInt, Int, Sampler, check_agent, hot


class Striding(Sampler):
    stride: FixedInt

    @hot
    def choose(self, s):
        return s.samples * self.stride % s.pairs

    @hot
    def prioritise(self, s):
        for pair in range(s.pairs):
            self.priorities[pair] = -s.counts[pair]


class Stride(Agent):
    sampler = Striding

    def __init__(self, env, stride=26):
        super().__init__(env)
        self.parameters = {"stride": stride}


class ReadsItsEnv(ATT):
    def __init__(self, env):
        super().__init__(env.unwrapped.problem)


def with_choice(choose, **members):
    sampler = type("Own", (Sampler,), {"choose": hot(choose), "__annotations__": {"turn": Int}})
    return type("Own", (Agent,), {"sampler": sampler, **members})


@pytest.fixture
def never_through_the_env(monkeypatch):
    monkeypatch.delattr(evaluation, "run_through_env")


@pytest.mark.parametrize(
    "agent",
    [Stride, functools.partial(Stride, stride=1), lambda env: Stride(env), "test_extend:Stride"],
)
def test_every_way_to_name_it_runs_compiled(agent, never_through_the_env):
    expected = evaluate("uniform", episodes=3).counts
    np.testing.assert_array_equal(evaluate(agent, episodes=3).counts, expected)


def test_a_subclass_still_gets_an_env_and_keeps_its_own_predict():
    class Fixed(ATT):
        def predict(self, observation, **_):
            return np.zeros((*observation["counts"].shape[:-1], 2), int), None

    assert (evaluate(ReadsItsEnv, episodes=3).counts == evaluate("att", episodes=3).counts).all()
    assert evaluate(Fixed, episodes=2, max_episode_steps=9).counts[0, 0] == 18


def test_the_example_scores_as_att_does_on_the_benchmark(never_through_the_env, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    scores = run_suite(["att", "compiled_agent:CompiledATT"], tasks=["serial-one", "spc-two"])
    assert scores.agents[0]["score"] == scores.agents[1]["score"]


def test_rounds_are_played_or_refused_by_name():
    assert evaluate(Stride, rounds=True, episodes=3).correct.all()
    with pytest.raises(ValueError, match="does not play rounds.*prioritise"):
        evaluate(with_choice(lambda self, s: 0), rounds=True)


def test_an_experiment_keeps_its_agent_and_opens_without_it(tmp_path, monkeypatch):
    path = tmp_path / "e.json"
    experiment = Experiment(1, 7, sigma=1.0, agent=functools.partial(Stride, stride=3))
    for _ in range(2):
        experiment.tell(*experiment.ask(), 1.0)
        experiment.restate_sigma(2)
        experiment.save(path)
        experiment = Experiment.load(path)
    assert (experiment.ask(), experiment.ask_batch()) == ((0, 6), [(0, 1)])
    (tmp_path / "broken.py").write_text("1 / 0")
    monkeypatch.syspath_prepend(tmp_path)
    for name in "gone:Stride", "os:getcwd", "broken:Stride", "matching_agents:ATT":
        text = path.read_text().replace("test_extend:Stride", name)
        (tmp_path / "moved.json").write_text(text)
        with pytest.warns(UserWarning, match=f"stop-aware stands in for the agent {name}"):
            assert Experiment.load(tmp_path / "moved.json").samples == 2


def test_a_pair_out_of_range_is_an_error_and_no_stray_write():
    with pytest.raises(ValueError, match="out of range"):
        evaluate(with_choice(lambda self, s: s.samples), episodes=1)


@pytest.mark.parametrize(
    "parameters, cause",
    [({"strides": 1}, "no such field"), ({}, "stride .* has no value"), ({"stride": 0.5}, "whole")],
)
def test_bad_parameters_are_named(parameters, cause):
    agent = Stride(evaluation.MarketSource("serial").problem)
    agent.parameters = parameters
    with pytest.raises(ValueError, match=cause):
        evaluate(agent)


def counts_its_calls(self, s):
    self.turn += 1
    return self.turn % s.pairs


def tosses(self, s):
    return int(self.coin(s, 0) * s.pairs)


class Peeks(Stride):
    def __init__(self, env):
        super().__init__(env, 1 + 5 * int(env.unwrapped.market.player_means[0].argmin()) + 1)


@pytest.mark.parametrize(
    "agent, fault",
    [
        (with_choice(lambda self, s: s.samples), "step 25.*out of range"),
        (with_choice(lambda self, s: int(s.counts[s.samples - 1])), r"counts\[-1\] is out of"),
        (with_choice(lambda self, s: int(s.counts[s.samples // 10]) * 0), r"counts\[25\]"),
        (with_choice(counts_its_calls), "observation alone"),
        (with_choice(lambda self, s: s.reward_key % s.pairs), "observation alone"),
        (with_choice(tosses), "tosses_coins"),
        (Peeks, "observation alone"),
        (with_choice(lambda self, s: s.samples % 3), "did not stop"),
        (with_choice(tosses, predict=lambda self, observation: (0, None)), "predict"),
    ],
)
def test_the_checker_finds(agent, fault):
    with pytest.raises(AssertionError, match=fault):
        check_agent(agent, max_episode_steps=20_000)


def test_the_checker_passes_sound_agents():
    for agent in Stride, with_choice(tosses, tosses_coins=True), "att":
        check_agent(agent, episodes=1)
    check_agent(Stride, episodes=1, rounds=True)
    assert doctest.testmod(extend) == (0, 3)

"""What docs/architecture.md promises to those who add a rule or a setting."""

import inspect

import numpy as np
import pytest

from matching_agents import Experiment, evaluate
from matching_agents.rules import COMPILED_AGENTS, Agent
from matching_agents.rules.sampler import Sampler
from matching_gym import MatchingMarketEnv, MatchingMarketVectorEnv
from matching_gym.core.jit import hot
from matching_gym.core.records import FixedInt
from matching_gym.problem import SETTINGS

pytestmark = pytest.mark.core


class Striding(Sampler):
    stride: FixedInt

    @hot
    def choose(self, s):
        return s.samples * self.stride % s.pairs


class Stride(Agent):
    sampler = Striding

    def __init__(self, env):
        super().__init__(env)
        self.parameters = {"stride": 26}


def test_a_sampling_rule_is_two_classes_and_a_line(monkeypatch):
    monkeypatch.setitem(COMPILED_AGENTS, "stride", Stride)
    expected = evaluate("uniform", episodes=3).counts
    for compiled in True, False:
        np.testing.assert_array_equal(
            evaluate("stride", episodes=3, compiled=compiled).counts, expected
        )


@pytest.mark.parametrize(
    "public", [MatchingMarketEnv, MatchingMarketVectorEnv, evaluate, Experiment]
)
def test_every_signature_has_every_setting(public):
    assert SETTINGS.keys() <= inspect.signature(public).parameters.keys()

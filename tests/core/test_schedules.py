"""The fresh test keeps its guarantee under any schedule."""

import pytest
from support.near_ties import error_rate

from matching_agents import evaluate
from matching_gym import Market
from matching_gym._compiler import hot
from matching_gym.core.randomness import derive
from matching_gym.core.stopping import RULES
from matching_gym.core.stopping.verify import Verify

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("uncompiled")]


class Reckless(Verify):
    """It acts at random, even before a pair has been sampled."""

    @hot
    def run_schedule(self):
        act = derive(self.reward_key, -self.samples) % (3 + self.samples // 2)
        if not self.judge_changes() or act == 0:
            self.drop()
        if act == 1 or self.samples == 1:
            self.adopt()
        elif act == 2:
            self.resume_candidate()

    @hot
    def slack(self):
        return 100.0


class Credulous(Reckless):
    @hot
    def fresh_clearance(self, evidence):
        return 0.0 if evidence < 3.0 else 1.0  # NaN is not less


def errors_under(schedule, monkeypatch):
    monkeypatch.setitem(RULES, "verify", schedule)
    market = Market([[0], [0]], [[0], [0.8]])  # the arm's comparison alone decides
    return error_rate(evaluate("uniform", market, True, 0.1, "verify", episodes=60))


def test_errors_stay_under_delta(monkeypatch):
    assert errors_under(Reckless, monkeypatch) < 0.1


def test_that_check_fails_when_evidence_without_a_prior_clears(monkeypatch):
    assert errors_under(Credulous, monkeypatch) > 0.1

"""What docs/architecture.md promises to those who add a rule or a setting."""

import inspect

import pytest

from matching_agents import Experiment, evaluate
from matching_gym import MatchingMarketEnv, MatchingMarketVectorEnv, Problem
from matching_gym.core.stopping import RULES
from matching_gym.core.stopping.mixture import Mixture
from matching_gym.problem import SETTINGS

pytestmark = pytest.mark.core


@pytest.mark.parametrize(
    "public", [MatchingMarketEnv, MatchingMarketVectorEnv, evaluate, Experiment]
)
def test_every_signature_has_every_setting(public):
    assert SETTINGS.keys() <= inspect.signature(public).parameters.keys()


@pytest.fixture
def own_rule():
    """A rule that borrows `mixture`'s code, and declares what it is told to."""
    yield lambda *covered: type(
        "Own",
        (Mixture,),
        {"caveats": {"own": "a test"}} | ({"covers": {"own": covered}} if covered else {}),
    )
    del RULES["own"]


@pytest.mark.parametrize(
    "setting, words",
    [
        ({"goal": "arm-optimal"}, "goal"),
        ({"epsilon": 0.1}, "epsilon"),
        ({"rounds": True}, "rounds"),
        ({"capacities": 2}, "capacities"),
        ({"acceptable": [[True, False]]}, "unacceptable pairs"),
        ({"family": "bounded", "bounds": (0, 1)}, "bounded family"),
    ],
)
def test_a_stopping_rule_refuses_what_it_does_not_declare(own_rule, setting, words):
    own_rule()
    assert Problem(1, 2, True, stopping="own").rule is RULES["own"]
    with pytest.raises(ValueError, match=f"'own' rule has no {words}"):
        Problem(1, 2, stopping="own", **setting)
    own_rule(*setting)
    if "goal" in setting:  # to declare one is not enough, since this class would not run it
        with pytest.raises(ValueError, match="has no goal"):
            Problem(1, 2, stopping="own", **setting)
    else:
        assert Problem(1, 2, stopping="own", **setting).rule is RULES["own"]

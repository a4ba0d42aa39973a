import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from support.processes import python

from matching_agents import Corrected, evaluate
from matching_agents.cli import evolve
from matching_agents.learned import Learned
from matching_agents.legacy import evolution as strategy
from matching_agents.legacy.corrected import PACKING, SHAPE, save_corrections
from matching_gym import Problem

pytestmark = pytest.mark.slow


def play(agent, rounds, episodes=30, **options):
    return evaluate(agent, "random", True, 1e-3, "verify", episodes, rounds=rounds, **options)


@pytest.mark.parametrize("rounds", [False, True])
def test_without_corrections_it_is_its_teacher(rounds, tmp_path):
    save_corrections(tmp_path / "zero.json", np.zeros(SHAPE), {})
    teacher = play("stop-aware", rounds)
    assert data_equivalence(vars(play(tmp_path / "zero.json", rounds)), vars(teacher))
    assert not data_equivalence(vars(play("learned", rounds)), vars(teacher))


@pytest.mark.parametrize("rounds", [False, True])
def test_it_reads_only_observations(rounds):
    fast, slow = (play("learned", rounds, 3, compiled=compiled) for compiled in (True, False))
    assert data_equivalence(vars(fast), vars(slow)) and fast.correct.all()


def test_the_network_keeps_mixture():
    assert isinstance(Learned(Problem(5, 5, True)), Learned)
    assert isinstance(Learned(Problem(5, 5, True, stopping="verify")), Corrected)


def test_it_needs_no_torch(tmp_path):
    script = (
        "import sys; sys.modules['torch'] = None; from matching_agents import evaluate;"
        "print(evaluate('learned', 'random', True, stopping='verify', episodes=3).correct.all())"
    )
    assert python("-c", script, cwd=tmp_path).stdout == "True\n"


def test_evolution_repeats_on_any_number_of_workers(monkeypatch):
    setting = {"market": "random", "two_sided": True, "stopping": "verify", "rounds": False}
    monkeypatch.setattr(strategy, "training_setting", lambda *_: setting)
    one, two = (strategy.evolve(evolve.play, False, 2, False, 0, n, lambda _: None) for n in (1, 2))
    assert one.any() and (one == two).all()


def test_bad_weights_are_refused_by_name(tmp_path):
    save_corrections(tmp_path / "bad.json", np.zeros(3), {})
    with pytest.raises(ValueError, match="bad.json.*shape"):
        play(tmp_path / "bad.json", False)


def test_spreading_is_one_correction_and_only_in_rounds(tmp_path):
    weights = np.zeros(SHAPE)
    weights[PACKING:, 0, 3] = -2
    save_corrections(tmp_path / "trick.json", weights, {})
    for rounds, twin in (True, tmp_path / "trick.json"), (False, "stop-aware"):
        assert data_equivalence(vars(play("spreading", rounds)), vars(play(twin, rounds)))

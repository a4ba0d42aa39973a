"""The import paths of earlier releases keep working."""

import gzip
import importlib
import pickle

import numpy as np
import pytest
from support.processes import ROOT

import matching_agents
from matching_gym import MatchingMarketEnv, wrappers
from matching_gym._compiler import Rows


@pytest.mark.parametrize("package", ["matching_gym", "matching_agents"])
def test_every_module_of_an_earlier_release_imports(package):
    names = (ROOT / "tests/data/modules-0.7.0.txt").read_text().split()
    # The compiler has not moved, and to import its other ways would change this process's.
    for name in (n for n in names if n.startswith(package) and "_compiler." not in n):
        assert importlib.import_module(name).__name__ == name


def test_an_old_path_gives_the_very_same_class():
    from matching_agents.live import Experiment
    from matching_agents.rules.att import ATT

    assert (Experiment, ATT) == (matching_agents.Experiment, matching_agents.ATT)


def test_a_module_that_never_was_is_not_found():
    for name in "rules.nothing", "paper.nothing":
        with pytest.raises(ModuleNotFoundError, match=name):
            importlib.import_module(f"matching_agents.{name}")


def test_a_star_import_brings_no_submodule():
    names = {}
    exec("from matching_agents.live import *", names)
    assert "Experiment" in names and not {"agent", "model"} & names.keys()


def test_a_running_state_that_lacks_older_fields_is_refused_with_advice():
    parts, spans, buffer = MatchingMarketEnv().episodes.states.__getstate__()
    spans = {name: span for name, span in spans.items() if name != "step_budget"}
    with pytest.raises(ValueError, match="pickled by another release"):
        object.__new__(Rows).__setstate__((parts, spans, buffer))


def test_pickled_envs_and_agents_go_on_as_in_their_own_release(uncompiled):
    stored = gzip.decompress((ROOT / "tests/data/running-0.7.0.pickle.gz").read_bytes())
    for saved, expected in pickle.loads(stored):
        env, agent, seen = pickle.loads(saved)
        for _ in range(30):
            seen = env.step(agent.predict(seen)[0])[0]
        assert list(seen) == list(expected)
        for key, values in expected.items():
            np.testing.assert_allclose(seen[key], values, atol=1e-9)


@pytest.mark.parametrize("name", ["PairFeatures", "FixedBudget"])
def test_a_superseded_wrapper_is_found_where_minari_looks(name):
    assert getattr(wrappers.single, name) is getattr(wrappers, name)
    assert getattr(wrappers.vector, name).__name__ == name

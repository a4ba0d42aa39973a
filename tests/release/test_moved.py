"""The import paths of earlier releases keep working."""

import importlib

import pytest
from support.processes import ROOT

import matching_agents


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
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("matching_agents.rules.nothing")

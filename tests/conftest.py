import dataclasses
import json
import os

import pytest
from hypothesis import settings

from matching_agents.cli import main
from matching_gym._compiler import entries, plain

# Two test workers share the cores, so torch must not take them all.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in a scratch folder, and returns its output, parsed if it is JSON."""
    monkeypatch.chdir(tmp_path)

    def run(line, fails=False, with_warnings=False):
        capsys.readouterr()
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        assert bool(code) == fails, err
        if fails:
            (message,) = [text for text in err.splitlines() if "compiling" not in text]
            return message
        return json.loads(out) if "--json" in line else out + err * with_warnings

    return run


@pytest.fixture
def uncompiled(monkeypatch):
    """Runs the core as plain Python. For a few steps of a rare class, that beats compiling it."""
    monkeypatch.setattr(entries, "_way", plain)


@pytest.fixture
def write(tmp_path):
    def write_file(text, name="table.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write_file


@pytest.fixture
def small_runs(monkeypatch):
    from matching_agents.learned import training

    usual, small = training._tuning, {"envs": 16, "rollout": 64, "stage": 64}
    monkeypatch.setattr(training, "_tuning", lambda plan: dataclasses.replace(usual(plan), **small))
    monkeypatch.setattr(training, "_CURVE_EPISODES", 32)

"""Every example of the manual and the docstrings runs. Long commands get shortening options."""

import doctest
import importlib
import inspect
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.processes import ROOT

from matching_agents import Experiment
from matching_agents.cli import main
from matching_gym.suite import TRACKS

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
STUDY, AGENT = (ROOT / f"docs/guides/{name}.md" for name in ("study", "agent"))
MODULES = """matching_gym matching_gym.wrappers matching_gym.suite matching_gym.decentralised
    matching_agents matching_agents.learned matching_agents.decentralised matching_agents.extend"""
PUBLIC = {
    name: module for module in MODULES.split() for name in importlib.import_module(module).__all__
}
# Results and parts, which another name's example shows, and earlier work that we do not recommend.
WITHOUT_EXAMPLE = """Analysis LowerBound FluidPath Evaluation Scores DecentralisedATT Sampler State
    CompileError hot anchor speaking_leaders
    Spreading Corrected FixedBudget PairFeatures EquivariantPolicy""".split()
SHORTER = {
    "compare": "--episodes 2 --max-steps 700 --workers 1",
    "benchmark": "--episodes 2 --workers 1 --overwrite --tasks",
    "report": "--overwrite",
    "reproduce": "--episodes 2",
    "train": "--steps 1",
}


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def run_commands(block):
    for line in block.replace("\\\n", " ").splitlines():
        if line.startswith("python3 -m venv"):
            continue  # .ci/run runs these, and one of them runs this test
        if "train --mix" in line:
            continue  # these take minutes, and test_commands.py trains on one mix
        if not line.startswith("matching-gym"):
            subprocess.run(line, shell=True, check=True)
            continue
        words = shlex.split(line, comments=True)[1:]
        words += SHORTER.get(words[0], "").split()
        if words[0] == "train":  # a folder refuses a run with other settings
            shutil.rmtree(words[words.index("--output") + 1], ignore_errors=True)
        if words[-1] == "--tasks":
            words.append(next(iter(TRACKS[next(filter(words.count, TRACKS), "standard")])))
        assert not main(words), line


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    sys.path.insert(0, str(tmp_path))
    for _, block in blocks(AGENT):
        if name := re.match(r"# (\w+\.py)", block):
            Path(name[1]).write_text(block)


def page_name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=page_name)
@pytest.mark.slow
def test_the_code_runs(page, capsys):
    names, last = {}, None
    for language, block in blocks(page):
        if language == "python":
            capsys.readouterr()
            block = re.sub(r"\.learn\([\d_]+\)", ".learn(1)", block)
            if "model" in names:  # which is now untrained, and seldom stops
                block = block.replace("episodes=100", "episodes=1")
            exec(compile(block, page.name, "exec"), names)
        elif language == "text":
            assert last != "python" or capsys.readouterr().out == block
        elif page != STUDY:  # the next test fills its sheets in
            assert language == "sh"
            run_commands(block)
        last = language


@pytest.mark.slow
def test_the_walk_from_wish_lists_to_a_workbook():
    shell = (block for kind, block in blocks(STUDY) if kind == "sh")
    plan, start, ask, take_back, answer, change, mend, long_plan = shell
    run_commands(
        "".join(f"{own.strip()} --studies 1 --max-rounds 5\n" for own in (plan, long_plan))
    )
    run_commands(start)
    best = {
        "Ann": "Brain",
        "Bo": "Plants",
        "Cy": "Genes",
        "Di": "Brain",
        "Ed": "Cells",
        "Fay": "Cells",
    }
    for name in "round1", "round2", "round3":
        run_commands(ask if name in ask else ask.replace("round1", name).replace("--absent Bo", ""))
        sheet = pd.read_csv(f"{name}.csv")
        ratings = np.where(sheet["player"].map(best) == sheet["arm"], 7, 2)
        sheet.assign(player_reward=ratings, arm_reward=ratings).to_csv(f"{name}.csv", index=False)
        run_commands(take_back.replace("round1", name))
    run_commands(answer)
    book = pd.read_excel("answer.xlsx", None)
    assert all(f"| {title} |" in STUDY.read_text(encoding="utf-8") for title in book)
    places = dict(book["Places"][["player", "arm"]].to_numpy())
    assert "Plants" in places.values() and len(places.items() & best.items()) >= 4
    run_commands(change + mend)
    matching = Experiment.load("study.json").estimate().matching
    assert list(matching) == ["Ann", "Bo", "Cy", "Ed", "Fay", "Gus"] and matching["Ann"] == "Brain"


def test_the_api_reference_has_every_public_name():
    text = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/api/*.md"))
    assert PUBLIC.keys() <= set(re.findall(r"(?:`|:: |\.)(\w+)", text))


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - WITHOUT_EXAMPLE))
def test_each_main_name_has_an_example_that_runs(name):
    value = getattr(importlib.import_module(PUBLIC[name]), name)
    if inspect.isclass(value) or inspect.isfunction(value):
        example = doctest.DocTestParser().get_doctest(value.__doc__, {}, name, None, None)
        failed, tried = doctest.DocTestRunner().run(example)
        assert tried and not failed


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]

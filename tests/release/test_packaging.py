"""Installs, imports, the compile cache and the examples, each in a process of its own."""

import shutil
import subprocess
import tarfile
import zipfile
from pathlib import Path

import pytest
from support.processes import ROOT, python


def test_importing_does_not_import_torch(tmp_path):
    code = "import sys, matching_gym, matching_agents.cli; print('torch' in sys.modules)"
    assert python("-c", code, cwd=tmp_path).stdout == "False\n"


@pytest.mark.parametrize(
    "line, extra",
    [
        ("compare --agents learned", "rl"),
        ("train --output run", "rl"),
        ("benchmark --scheduler 127.0.0.1:1", "dask"),
    ],
)
def test_a_missing_extra_says_what_to_install(line, extra, tmp_path):
    code = "import sys; sys.modules.update(torch=None, distributed=None)\n"
    code += "import matching_agents.cli.__main__"
    done = python("-c", code, *line.split(), cwd=tmp_path, check=False)
    assert done.returncode == 2 and f"pip install '.[{extra}]'" in done.stderr


@pytest.mark.slow
def test_the_cache_notices_a_change_in_another_file(tmp_path):
    header = "from matching_gym._compiler import entry, inner\n"
    (tmp_path / "caller.py").write_text(
        f"{header}from callee import g\n@entry\ndef f(): return g()\n"
    )
    runs = []
    for value in 1, 1, 22:
        (tmp_path / "callee.py").write_text(f"{header}@inner\ndef g(): return {value}\n")
        done = python("-c", "import caller; print(caller.f())", cwd=tmp_path, NUMBA_CACHE_DIR="c")
        runs.append((int(done.stdout), "compiling" in done.stderr))
    assert runs == [(1, True), (1, False), (22, True)]


@pytest.mark.slow
def test_a_wheel_from_a_git_url_runs_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in "matching_gym", "agents":
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, source)
    identity = "-c user.name=test -c user.email=test@example.invalid -c commit.gpgsign=false"
    for command in "init -q", "add .", f"{identity} commit -qm source":
        subprocess.run(["git", *command.split()], cwd=source, check=True)
    python("-m", "pip", "wheel", "--no-deps", f"git+{source.as_uri()}", cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    names = set(zipfile.ZipFile(wheel).namelist())
    for file in filter(
        Path.is_file, [*source.glob("matching_gym/**/*"), *source.glob("agents/**/*")]
    ):
        assert file.relative_to(source).as_posix().replace("agents/", "matching_agents/") in names
    python("-m", "pip", "install", "--no-deps", "--compile", "--target", site, wheel, cwd=tmp_path)
    shutil.rmtree(source)

    code = "import matching_agents; print(matching_agents.__file__)"
    assert str(site) in python("-c", code, cwd=tmp_path, PYTHONPATH=str(site)).stdout
    installed = set(site.rglob("*"))
    done = python(site / "bin/matching-gym", "bound", cwd=tmp_path, PYTHONPATH=str(site))
    assert "T* = 9.23384" in done.stdout
    assert set(site.rglob("*")) == installed  # what pip did not write, it would not remove


@pytest.mark.slow
def test_the_sdist_can_run_its_tests(tmp_path):
    ignored = shutil.ignore_patterns(
        ".git", ".venv", "__pycache__", "build", "*.egg-info", ".*_cache"
    )
    shutil.copytree(ROOT, tmp_path / "source", ignore=ignored)
    python("-m", "build", "--sdist", "--outdir", tmp_path, "source", cwd=tmp_path)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        names = {name.partition("/")[2] for name in archive.getnames()}
    for folder in "tests", "examples", "docs":
        for file in filter(Path.is_file, (tmp_path / "source" / folder).rglob("*")):
            assert file.relative_to(tmp_path / "source").as_posix() in names


EXAMPLES = {
    "tutorial_pictures.py": "Wrote progress.png",
    "quickstart.py": "stable: True",
    "own_agent.py": "ATT: ",
    "maskable_ppo.py": "MaskablePPO: ",
    "minari_dataset.py": "stops where it should: True",
    "baselines.py": "a flat network, by run: [",
    "decentralised_ppo.py": "After training: ",
    "learned_against_rules.py": "In samples, against the best written agent: ",
    "plain_torch.py": "Wrote report.html",
    "planted_ties.py": "stop-aware in rounds: 0 of 50 episodes stalled",
    "repeated_tables.py": "Continuous, 200 rows: 0.0% new refused, 0.0% as past, 0.0% edited",
    "compare_stops.py": "24x6 {'two_sided': True",
    "against_att.py": "stop-aware under verify: 2.",
    "compiled_agent.py": "The same episodes: True",
    "early_answers.py": "one-sided, 40: ",
    "long_study.py": "a ratio of",
    "short_study.py": "none, all kinds: ",
    "live_experiment.py": "{'p1': 'north', 'p2': 'south'}",
}
SHORTER = {
    "baselines.py": ("320", "1"),
    "compare_stops.py": ("1",),
    "decentralised_ppo.py": ("1",),
    "early_answers.py": ("1",),
    "long_study.py": ("48", "24"),
    "plain_torch.py": ("1", "2", "budget-5x5-two", "budget-rounds-8x8-two"),
    "planted_ties.py": ("1",),
    "short_study.py": ("1", "0", "none"),
    "repeated_tables.py": ("1",),
}


@pytest.mark.parametrize("example", sorted(path.name for path in ROOT.glob("examples/*.py")))
@pytest.mark.slow
def test_examples(example, tmp_path):
    done = python(ROOT / "examples" / example, *SHORTER.get(example, ()), cwd=tmp_path)
    assert EXAMPLES[example] in done.stdout

"""Narrow encodings, locked files, full disks and absurd sizes."""

import errno
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from support.processes import ROOT, python

from matching_agents.cli import COMMANDS, inspecting
from matching_gym import named_market
from matching_gym._compiler.entries import TESTED_NUMBA

HUGE = 10**13


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_all_help_prints_in_a_narrow_encoding(encoding, tmp_path):
    lines = [[name] for name in COMMANDS] + [["experiment", step] for step in ("plan", "create")]
    code = f"""
import contextlib
from matching_agents.cli import main
for words in {lines}:
    with contextlib.suppress(SystemExit):
        main([*words, "--help"])
"""
    said = " ".join(python("-c", code, cwd=tmp_path, PYTHONIOENCODING=encoding).stdout.split())
    assert said.count("usage:") == len(lines) and "no delta guarantee" in said
    assert "\\u" not in said


@pytest.mark.parametrize(
    "method, number, remedy",
    [
        ("replace", errno.EACCES, "close it in Excel"),
        ("write_text", errno.ENOSPC, "free some space"),
    ],
)
def test_a_failed_write_names_the_file_and_the_remedy(method, number, remedy, cli, monkeypatch):
    def fail(path, *_, **__):
        raise OSError(number, "No", *[str(path)] * (method == "replace"))

    cli("market")  # so that compiled code is not written below
    Path("kept.json").write_text("earlier")
    monkeypatch.setattr(Path, method, fail)
    message = cli("market --save kept.json --overwrite", fails=True)
    assert "kept.json: not written" in message and message.count(remedy) == 1
    with pytest.raises(OSError, match=f"{remedy}.*'kept.json'") as raised:
        named_market("serial").save("kept.json")
    assert raised.value.errno == number
    assert [path.read_text() for path in Path().iterdir()] == ["earlier"]


def test_a_file_that_cannot_be_read_gets_the_remedy_too(cli, monkeypatch):
    def fail(path):
        raise PermissionError(errno.EACCES, "Permission denied", str(path))

    Path("open.xlsx").touch()
    monkeypatch.setattr(Path, "read_bytes", fail)
    assert "open.xlsx: Permission denied; close it" in cli("market --table open.xlsx", fails=True)


def test_running_out_of_memory_is_said(cli, monkeypatch):
    monkeypatch.setattr(inspecting, "read_fixed_market", lambda *_: [0] * 2**62)
    assert "out of memory; try" in cli("market", fails=True)


@pytest.mark.parametrize(
    "line",
    [
        "compare --episodes",
        "compare --workers",
        "compare --budget",
        "reproduce --episodes",
        "benchmark --episodes",
        "plot scaling --episodes",
        "plot dynamics --samples",
        "evolve --episodes",
        "evolve --generations",
        "train --output run --steps",
        "train --output run --imitation-steps",
        *(
            f"experiment plan --size 3x3 --noise 1 --{name}"
            for name in ("rounds", "studies", "max-rounds")
        ),
    ],
)
@pytest.mark.parametrize("number", [HUGE, HUGE**30])
def test_an_absurd_size_is_refused_with_its_limit(line, number, cli, tmp_path):
    message = cli(f"{line} {number}", fails=True)
    assert line.split("-")[-1] in message and "must be at most" in message
    assert not list(tmp_path.iterdir())


def test_pip_chooses_a_tested_numba_for_each_python_that_has_one():
    lines = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    needs = [need for need in map(Requirement, lines) if need.name == "numba"]

    def allowed(version):
        own = [n for n in needs if not n.marker or n.marker.evaluate({"python_version": version})]
        return [m for m in range(50, 80) if all(f"0.{m}.1" in need.specifier for need in own)]

    tested = list(range(TESTED_NUMBA[0][1], TESTED_NUMBA[1][1] + 1))
    assert allowed("3.11") == allowed("3.15") == tested and max(allowed("3.16")) > max(tested)

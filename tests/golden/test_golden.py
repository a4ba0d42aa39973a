"""No release changes a pinned episode, whichever way it runs the core."""

import json
from pathlib import Path

import pytest
from episodes import CASES, SMALL_CASES, play
from support.processes import python

pytestmark = pytest.mark.slow
HERE = Path(__file__).parent
PINNED = json.loads((HERE / "episodes.json").read_text())


def played(names, **variables):
    done = python("episodes.py", *names, cwd=HERE, **variables)
    is_public = "MATCHING_GYM_PUBLIC_NUMBA" in variables
    assert done.stderr.count("through numba's public API") == is_public
    return json.loads(done.stdout)


def having(*words):
    names = [name for name in CASES if all(word in name.split() for word in words)]
    assert names
    return names


def test_each_case_is_pinned():
    assert list(CASES) == list(PINNED)


def test_plain_python_plays_them_and_reads_nothing_out_of_bounds():
    assert played([], NUMBA_DISABLE_JIT="1") == {name: PINNED[name] for name in SMALL_CASES}


# Each stop, family and agent is compiled apart, so these are the ones that most users run.
@pytest.mark.parametrize(
    "words",
    [
        "market=plain stopping=mixture",
        "market=plain stopping=verify2",
        "market=seats stopping=verify2 agent=stop-aware",
        "market=ratings stopping=verify2 agent=stop-aware",
        "market=large",
        "bounded",
    ],
)
def test_compiled_code_plays_them(words):
    names = having(*words.split())
    assert {name: play(name) for name in names} == {name: PINNED[name] for name in names}


def test_the_public_api_plays_the_one_with_most_parts():
    (name,) = having("evaluated", "market=ratings", "stopping=verify2", "epsilon=0.2")
    assert played([name], MATCHING_GYM_PUBLIC_NUMBA="1") == {name: PINNED[name]}

"""The fallbacks from the fast pipeline. tests/golden shows that they play the same episodes."""

from pathlib import Path

import pytest
from support.processes import python

pytestmark = pytest.mark.slow
HERE = Path(__file__).parent
NOTICE = "through numba's public API"


def test_the_public_api_reads_the_source_in_the_same_way():
    command = "-m", "pytest", "-n", "0", "-p", "no:cacheprovider", "test_language.py"
    command += "-k", "constants_keep or mistake"  # each of the others would compile a whole run
    assert " passed" in python(*command, cwd=HERE, MATCHING_GYM_PUBLIC_NUMBA="1").stdout


PLAY = "from matching_agents import evaluate\nprint(evaluate('uniform', episodes=2).stopping_times)"
DRAW = "from matching_gym import MarketGenerator\nprint(MarketGenerator().draw(0).means)"
BREAK_LATE = """
from matching_gym._compiler import fast
whole = fast._Whole._optimize_final_module
fast._Whole._optimize_final_module = lambda own: own.gone() if own.name == "play" else whole(own)
"""


@pytest.mark.parametrize(
    "change, reason",
    [
        ("import numba; numba.__version__ = '0.99.0'", "not tested on numba 0.99.0"),
        (
            "import sys; sys.modules['matching_gym._compiler.cache'] = None",
            "failed (ModuleNotFound",
        ),
        (BREAK_LATE, "failed (AttributeError"),
    ],
    ids=["another version", "on import", "halfway"],
)
def test_the_public_api_takes_over_and_says_so_once(change, reason, tmp_path):
    work = PLAY if change is BREAK_LATE else DRAW  # which compiles far less
    done = python("-c", f"{change}\n{work}", cwd=tmp_path, NUMBA_CACHE_DIR="cache")
    assert done.stderr.count(NOTICE) == 1 and reason in done.stderr
    assert done.stdout == python("-c", work, cwd=tmp_path).stdout


def test_a_numba_that_no_way_can_use_gets_a_remedy(tmp_path):
    change = "import numba.core.ir; numba.__version__ = '0.99.0'; del numba.core.ir.SetAttr"
    done = python("-c", f"{change}\n{DRAW}", cwd=tmp_path, check=False)
    last = done.stderr.splitlines()[-1]
    assert "numba 0.99.0" in last and 'pip install "numba<0.69"' in last and "SetAttr" in last


def test_plain_python_lets_a_debugger_into_a_kernel_and_checks_bounds(tmp_path):
    code = """
from matching_agents import evaluate
from matching_agents.extend import Agent, Sampler, hot

class Looks(Sampler):
    @hot
    def choose(self, s):
        print(s.samples, s.counts[0])
        return int(s.counts[1 - s.samples])

evaluate(type("Own", (Agent,), {"sampler": Looks}), episodes=1)
"""
    done = python("-c", code, cwd=tmp_path, check=False, NUMBA_DISABLE_JIT="1")
    assert done.stdout == "0 0.0\n1 1.0\n2 1.0\n"
    assert "IndexError: counts[-1] is out of bounds" in done.stderr

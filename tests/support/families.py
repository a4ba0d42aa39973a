"""Each reward family compiles kernels of its own, so most tests are quick for one alone."""

import pytest


def slow_unless_gaussian(cases):
    """Parameters for a test. A case is a family's name, or a tuple that starts with one."""
    rows = [case if isinstance(case, tuple) else (case,) for case in cases]
    return [pytest.param(*row, marks=[pytest.mark.slow] * (row[0] != "gaussian")) for row in rows]

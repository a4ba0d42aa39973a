"""Runs the core's Python source, compiled or as it is. Nothing else touches numba's internals.

docs/reference/samplers.md says what that source may contain.
docs/architecture.md says how it is run.
"""

from .entries import bind, entry, plainly, threaded_entry
from .errors import CompileError
from .primitives import call_bound, hot, inner, is_part, pick, prefetch
from .records import (
    Bools,
    FixedFloat,
    FixedInt,
    Float,
    Floats,
    Int,
    Ints,
    Record,
    Rows,
    combine,
    fields,
)

__all__ = [
    "Bools",
    "CompileError",
    "FixedFloat",
    "FixedInt",
    "Float",
    "Floats",
    "Int",
    "Ints",
    "Record",
    "Rows",
    "bind",
    "call_bound",
    "combine",
    "entry",
    "fields",
    "hot",
    "inner",
    "is_part",
    "pick",
    "plainly",
    "prefetch",
    "threaded_entry",
]

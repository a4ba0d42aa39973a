"""The released home of the real-market track, which is now part of `suite`."""

from .suite.real import REAL_TASKS, RealTask

__all__ = ["REAL_TASKS", "RealTask"]

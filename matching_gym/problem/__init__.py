"""The problem: its settings, its seats, and the compiled state and observation that follow."""

from .settings import GOALS, SETTINGS, EnvLike, Problem, problem_of, settings_in

__all__ = ["GOALS", "SETTINGS", "EnvLike", "Problem", "problem_of", "settings_in"]

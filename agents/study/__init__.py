"""Real experiments: no simulator and no true means, but the same rules and agents."""

from .experiment import Experiment

__all__ = ["Experiment"]

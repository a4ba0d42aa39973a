"""Agents for matching-gym, and the means to compare them."""

from .benchmark.evaluation import evaluate
from .benchmark.outcome import Evaluation
from .live import Experiment
from .policies import ATT, IATT, Oracle, StopAware, TopTwo, TrackAndStop, Uniform

__all__ = [
    "ATT",
    "IATT",
    "Evaluation",
    "Experiment",
    "Oracle",
    "StopAware",
    "TopTwo",
    "TrackAndStop",
    "Uniform",
    "evaluate",
]

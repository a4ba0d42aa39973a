"""The public names. The package imports them on first use, so that `--help` is quick."""

from .evaluating.evaluation import evaluate
from .evaluating.outcome import Evaluation
from .live import Experiment
from .loading import Corrected, Spreading
from .rules.att import ATT, IATT
from .rules.oracle import Oracle
from .rules.stop_aware import StopAware
from .rules.top_two import TopTwo
from .rules.track_and_stop import TrackAndStop
from .rules.uniform import Uniform
from .suite.running import run_suite
from .suite.scoring import Scores

__all__ = [
    "ATT",
    "IATT",
    "Corrected",
    "Evaluation",
    "Experiment",
    "Oracle",
    "Scores",
    "Spreading",
    "StopAware",
    "TopTwo",
    "TrackAndStop",
    "Uniform",
    "evaluate",
    "run_suite",
]

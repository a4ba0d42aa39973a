"""The public names. The package imports them on first use, so that `--help` is quick."""

from .evaluating.evaluation import evaluate
from .evaluating.outcome import Evaluation
from .legacy.corrected import Corrected, Spreading
from .policies.att import ATT, IATT
from .policies.bayes import Bayes
from .policies.oracle import Oracle
from .policies.stop_aware import StopAware
from .policies.top_two import TopTwo
from .policies.track_and_stop import TrackAndStop
from .policies.uniform import Uniform
from .study import Experiment
from .suite.running import run_suite
from .suite.scoring import Scores

__all__ = [
    "ATT",
    "IATT",
    "Bayes",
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

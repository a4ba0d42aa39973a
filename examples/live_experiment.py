"""Run an experiment whose rewards come from outside, and survive a restart."""

import tempfile
from pathlib import Path

import numpy as np

from matching_agents import Experiment

rng = np.random.default_rng(0)
SUCCESS = {("p1", "north"): 0.8, ("p1", "south"): 0.4, ("p2", "north"): 0.6, ("p2", "south"): 0.6}


def run_trial(player, arm):
    """Your real measurement goes here."""
    return float(rng.random() < SUCCESS[player, arm])


experiment = Experiment(
    ["p1", "p2"],
    ["north", "south"],
    arm_ranks=[[0, 0], [1, 1]],
    family="bernoulli",
    epsilon=0.05,
    stopping="verify2",
)
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "experiment.json")
    while not experiment.certified:
        player, arm = experiment.ask()
        experiment.tell(player, arm, run_trial(player, arm))
        experiment.save(path)
    experiment = Experiment.load(path)
print(f"certified after {experiment.samples} trials: {experiment.recommendation}")

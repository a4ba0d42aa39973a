"""Studies with fixed rewards, which a release saved halfway through."""

import numpy as np

from matching_agents import Experiment

MEANS = np.array([[[6, 5.4], [5.6, 5], [4, 6]], [[5, 6], [6, 5.2], [4, 4.4]]])
STUDIES = {
    "verify": {"sigma": 1.0, "stopping": "verify"},
    "goal": {"sigma": 1.0, "goal": "player-optimal"},
    "verified goal": {"sigma": 1.0, "stopping": "verify", "goal": "arm-optimal"},
    "ratings": {"family": "bounded", "bounds": (1, 10), "epsilon": 0.5},
}


def start(name):
    return Experiment(3, 2, True, delta=0.05, capacities=[2, 1], **STUDIES[name])


def step(experiment, seed):
    pair = experiment.ask()
    noise = np.sin(np.array([1.0, 2.7]) * (experiment.samples + seed) ** 2)
    experiment.tell(*pair, *np.round(MEANS[:, *pair] + 1.3 * noise, 1))

"""How much longer `tell` and `status` take with 50,000 trials than with 500, within one process.

The tolerance is so small that neither study is certified.

Usage: python long_study.py [LONG SHORT]
"""

import contextlib
import io
import shutil
import sys
import tempfile
import time

import numpy as np
import pandas as pd

from matching_agents import Experiment
from matching_agents.cli import main

rng = np.random.default_rng(0)
MEANS = rng.uniform(3, 8, (2, 24, 6))


def seconds(line):
    shutil.copy("start.json", "study.json")
    began = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        assert main(["experiment", *line.split()]) == 0
    return time.perf_counter() - began


def timings(trials):
    experiment = Experiment(
        24,
        6,
        True,
        family="bounded",
        bounds=(1, 10),
        epsilon=0.05,
        stopping="verify2",
        capacities=4,
    )
    while experiment.samples < trials:
        for pair in experiment.ask_batch():
            experiment.tell(*pair, *np.clip(rng.normal(MEANS[:, *pair], 1.2).round(), 1, 10))
    experiment.save("start.json")
    seconds(f"ask study.json round-{trials}.csv --overwrite")
    shutil.copy("study.json", "start.json")
    pd.read_csv(f"round-{trials}.csv").assign(player_reward=5, arm_reward=6).to_csv(
        "told.csv", index=False
    )
    runs = {"tell study.json told.csv": 20, "status study.json": 2}
    return [min(seconds(line) for _ in range(repeats)) for line, repeats in runs.items()]


with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    long, short = (timings(int(trials)) for trials in sys.argv[1:] or (50_000, 500))
for name, first, second in zip(("tell", "status"), short, long, strict=True):
    print(f"{name}: {first:.3f} s and {second:.3f} s, a ratio of {second / first:.2f}")

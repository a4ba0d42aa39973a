"""How often a study refuses a table of new trials, and how often it misses repeated ones.

No table has ids. Each case has a market of a random size, with one or both sides rating, and with
its pairs tried evenly or unevenly.

Usage: python repeated_tables.py [CASES]
"""

import sys
import warnings

import numpy as np
import pandas as pd

from matching_agents import Experiment

SHAPES, SIZES, ROUNDS = [(4, 2), (24, 6), (300, 40)], (8, 24, 200, 2000), 100
SCALES = {
    "Yes or no": lambda level, noise: (level + 0.4 * noise > 0.5) * 1.0,
    "1 to 5": lambda level, noise: (1 + 4 * level + 0.7 * noise).round().clip(1, 5),
    "1 to 10": lambda level, noise: (1 + 9 * level + 1.2 * noise).round().clip(1, 10),
    "1 to 10, steady": lambda level, noise: (1 + 9 * level + 0.35 * noise).round().clip(1, 10),
    "Continuous": lambda level, noise: 5 * level + noise,
}
AS_PAST = {"past": True, "only_new": True}  # as the command tells a past table
rng = np.random.default_rng(0)


def start(scale, shape):
    """A maker of empty studies, and one of tables of new trials."""
    two_sided, levels = rng.random() < 0.5, rng.random((2, *shape))
    ranks = None if two_sided else levels[1].argsort(axis=0)

    def table(pairs):
        players, arms = np.divmod(pairs, shape[1])
        ratings = SCALES[scale](levels[:, players, arms], rng.normal(size=(2, len(pairs))))
        names = ["player", "arm", "player_reward", "arm_reward"]
        return pd.DataFrame(dict(zip(names, [players, arms, *ratings], strict=True)))

    return lambda: Experiment(*shape, two_sided, arm_ranks=ranks, sigma=100.0), table


def is_refused(study, *tables, **options):
    """Or left out in part."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return any(study.tell_log(table, **options) < len(table) for table in tables)
    except ValueError as error:
        assert "as_new" in str(error)
        return True


def errors(scale, size):
    shape = SHAPES[rng.integers(len(SHAPES))]
    study, table = start(scale, shape)
    shares = rng.dirichlet(np.full(shape[0] * shape[1], rng.choice([0.3, 30])))
    pairs, others = rng.choice(len(shares), (2, size), p=shares)
    told, new = table(pairs), table(others)
    half = pd.concat([told[size // 2 :], new[: size // 2]])
    copy = pd.concat([told[1:], new[:1]]).sample(size, random_state=rng)
    new = table(pairs) if rng.random() < 0.5 else new
    return {
        "new refused": is_refused(study(), told, new),
        "as past": is_refused(study(), told, new, **AS_PAST),
        "edited, shuffled copy missed": not is_refused(study(), told, copy),
        "as a past one": not is_refused(study(), told, copy, **AS_PAST),
        "half missed": not is_refused(study(), told, half),
        "when shuffled": not is_refused(study(), told, half.sample(size, random_state=rng)),
    }


def is_ever_stopped(scale):
    """A study that tells the same matching's trials in every round."""
    shape = SHAPES[rng.integers(2)]
    study, table = start(scale, shape)
    pairs = np.arange(shape[0]) * shape[1] + np.arange(shape[0]) % shape[1]
    return is_refused(study(), *(table(pairs) for _ in range(ROUNDS)))


cases = int(sys.argv[1]) if sys.argv[1:] else 2
for scale in SCALES:
    for size in SIZES:
        rates = pd.DataFrame([errors(scale, size) for _ in range(cases)]).mean()
        print(f"{scale}, {size} rows:", ", ".join(f"{x:.1%} {kind}" for kind, x in rates.items()))
    stopped = [is_ever_stopped(scale) for _ in range(max(cases // 10, 1))]
    print(f"{scale}: {sum(stopped)} of {len(stopped)} studies of {ROUNDS} rounds were stopped")

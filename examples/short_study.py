"""A short study against the manual way, on simulated cohorts whose true means are known.

By hand, the players take turns to pick the highest wish that they have not tried, and the places
come from deferred acceptance on each pair's average of ratings and hints. A pair blocks if both
would gain over half a point.

Usage: python short_study.py [COHORTS [LARGE_MARKETS [WISHES ...]]]
"""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the cohorts share the cores

import numpy as np
import pandas as pd
from scipy.stats import norm, rankdata

from matching_agents import Experiment
from matching_gym import Market


class Kind(NamedTuple):
    shape: tuple[int, int]
    seats: int
    rounds: int
    top: int  # of the scale, which starts at 1
    noise: float


KINDS = {
    "shared fields": Kind((18, 7), 3, 4, 7, 0.9),
    "noisy ratings": Kind((18, 7), 3, 3, 7, 1.2),
    "tastes in camps": Kind((24, 6), 4, 5, 10, 1.2),
    "a few great fits": Kind((30, 10), 3, 6, 10, 1.2),
    "one-sided": Kind((16, 8), 2, 3, 7, 1.0),
}
PLATFORM, LOGGED = Kind((300, 40), 8, 0, 10, 1.2), 20_000
WISHES = "good", "lists", "poor", "useless", "none"
GOOD_WISHES, POOR_WISHES, INTERVIEWS, PREDICTIONS = 0.8, 2.0, 1.0, 0.3  # their noises
EPSILON, INTERVIEWED = 0.5, 0.4


def draw_cohort(name, kind, rng):
    """The true means, and a function that gives the whole ratings of some pairs."""
    (players, arms), normal, shape = kind.shape, rng.standard_normal, (2, *kind.shape)

    def by_person(draw, is_rater):
        tables = draw((players, 1)), draw((1, arms))
        return np.array(np.broadcast_arrays(*tables)[:: 1 if is_rater else -1])

    noise = np.full(shape, kind.noise)
    if name == "tastes in camps":  # what one camp loves the other hates
        camps = by_person(lambda size: rng.choice([-1, 1], size), True)
        fit = 0.6 * normal(shape) + 1.3 * camps * by_person(normal, False)
    elif name == "a few great fits":  # and raters who differ in their noise
        fit = 0.6 * normal(shape) + 3 * (rng.random(kind.shape) < 0.1)
        noise *= by_person(lambda size: rng.lognormal(0, 0.4, size), True)
    else:
        fields = rng.integers(3, size=(players, 1)) == rng.integers(3, size=arms)
        own = 0.8 if name == "noisy ratings" else 0.5
        fit = fields + 0.45 * normal(kind.shape) + own * normal(shape)
    centres = (1 + kind.top) / 2 + 0.4 * by_person(normal, True) + 0.6 * by_person(normal, False)
    centres += fit
    steps = np.arange(1.5, kind.top)  # between two ratings
    means = 1 + norm.sf(steps, centres[..., None], noise[..., None]).sum(axis=-1)
    return (
        means,
        lambda i, k: rng.normal(centres[:, i, k], noise[:, i, k]).round().clip(1, kind.top),
    )


def draw_hints(means, wishes, kind, rng):
    """The players' scores of every arm, and the arms' of those whom they interviewed."""
    hints = means + rng.standard_normal(means.shape) * np.reshape(
        [POOR_WISHES if wishes == "poor" else GOOD_WISHES, INTERVIEWS], (2, 1, 1)
    )
    hints[1, rng.random(kind.shape) > INTERVIEWED] = np.nan
    if wishes == "lists":  # only the order is known, and it is put back on the scale
        hints[0] = (1 + kind.top) / 2 + norm.ppf((rankdata(hints[0], axis=1) - 0.5) / kind.shape[1])
    return hints


def by_hand(means, rate, hints, kind, two_sided):
    """The estimated means. A pair with no score gets the average of the player's other scores."""
    sums, counts = np.nan_to_num(hints), np.isfinite(hints) * 1.0
    tried, players = np.zeros(kind.shape, bool), kind.shape[0]
    for turn in range(kind.rounds):
        seats = np.full(kind.shape[1], kind.seats)
        for i in np.roll(range(players), -turn * players // kind.rounds):
            for k in [k for k in np.argsort(-hints[0, i]) if seats[k] and not tried[i, k]][:1]:
                seats[k], tried[i, k] = seats[k] - 1, True
                sums[:, i, k], counts[:, i, k] = sums[:, i, k] + rate(i, k), counts[:, i, k] + 1
    usual = sums.sum(axis=2, keepdims=True) / counts.sum(axis=2, keepdims=True)
    averages = np.where(counts > 0, sums / counts.clip(1), usual)
    return averages[0], averages[1] if two_sided else means[1]


def start(means, hints, kind, two_sided, **programme):
    return Experiment(
        *kind.shape,
        two_sided,
        arm_ranks=None if two_sided else -means[1],
        family="bounded",
        bounds=(1, kind.top),
        capacities=kind.seats,
        epsilon=EPSILON,
        player_hints=hints[0],
        arm_hints=hints[1] if two_sided else None,
        **programme,
    )


def judged(means, study, rival, kind):
    """The blocking pairs of the study, and of the rival's means with each side proposing. Then
    whether the study's bound held."""
    truth, guess = Market(*means, capacities=kind.seats), study.estimate()
    answer = [-1 if k is None else k for k in guess.matching.values()]
    believed = Market(*rival, capacities=kind.seats)
    matchings = [answer, *map(believed.deferred_acceptance, ("players", "arms"))]

    def blocking(matching, gain=EPSILON):
        return len(truth.blocking_pairs(matching, epsilon=gain, two_sided=study.problem.two_sided))

    return [*map(blocking, matchings), not blocking(answer, guess.instability_bound)]


def cohort(name, wishes, seed):
    kind, two_sided = KINDS[name], name != "one-sided"
    rng = np.random.default_rng([list(KINDS).index(name), seed])
    (means, rate), (other, _) = draw_cohort(name, kind, rng), draw_cohort(name, kind, rng)
    hints = draw_hints(other if wishes == "useless" else means, wishes, kind, rng)
    given = (None, None) if wishes == "none" else hints
    study = start(means, given, kind, two_sided, planned_rounds=kind.rounds, repeats=False)
    with warnings.catch_warnings(action="ignore"):  # in either way, someone may sit out a round
        for _ in range(kind.rounds):
            for i, k in study.ask_batch():
                study.tell(i, k, *rate(i, k))
    return judged(means, study, by_hand(means, rate, hints, kind, two_sided), kind)


def platform(seed, kind=PLATFORM, logged=LOGGED):
    """A log of ratings beside a good model's predictions, against those predictions alone."""
    rng = np.random.default_rng([len(KINDS), seed])
    means, rate = draw_cohort("shared fields", kind, rng)
    predictions = means + PREDICTIONS * rng.standard_normal(means.shape)
    study, pairs = start(means, predictions, kind, True), rng.integers(kind.shape, size=(logged, 2))
    columns = "player", "arm", "player_reward", "arm_reward"
    study.tell_log(pd.DataFrame(dict(zip(columns, (*pairs.T, *rate(*pairs.T)), strict=True))))
    return judged(means, study, predictions, kind)


def report(title, found):
    """The rival gets the proposing side that was better over all these cohorts."""
    ours, *rivals, held = np.transpose(found).astype(float)
    rival = min(rivals, key=np.mean)
    ratio = ours.mean() / rival.mean()
    error = np.std(ours - ratio * rival) / np.sqrt(len(ours)) / rival.mean()
    print(
        f"{title}: {ours.mean():.2f} blocking pairs against {rival.mean():.2f}, "
        f"a ratio of {ratio:.2f} ± {error:.2f}; the bound held in {held.mean():.0%}",
        flush=True,
    )


if __name__ == "__main__":
    cohorts, platforms = map(int, [*sys.argv[1:3], *["200", "20"][len(sys.argv) - 1 :]])
    with ProcessPoolExecutor() as pool:
        for wishes in sys.argv[3:] or WISHES:
            everyone = []
            for name in KINDS:
                found = list(pool.map(cohort, [name] * cohorts, [wishes] * cohorts, range(cohorts)))
                report(f"{wishes}, {name}", found)
                everyone += found
            report(f"{wishes}, all kinds", everyone)
        if platforms:
            report("300×40", list(pool.map(platform, range(platforms))))

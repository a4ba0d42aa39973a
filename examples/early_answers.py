"""How honest a study's estimates are, on simulated studies whose true means are known.

Each has 24 interns, 6 teams of 4, and whole ratings from 1 to 10. All but the first kind break the
model. With a second argument, it runs that many on to their certificates, to judge the forecast.

Usage: python early_answers.py [STUDIES [FORECASTS]]
"""

import itertools
import sys

import numpy as np
import pandas as pd
from scipy.stats import norm

from matching_agents import Experiment
from matching_gym import Market

SHAPE, SEATS, EPSILON, LOOKS = (2, 24, 6), 4, 1.0, (5, 10, 20, 40)
KINDS = "as modelled", "uneven raters", "tastes in camps", "a few great fits", "one-sided"
LATER_LOOKS = 10, 40, 100
STEPS = np.arange(1.5, 10)  # between two ratings


def by_person(draw, is_rater):
    """One value for each rater, or for each partner, spread over the pairs."""
    tables = draw((24, 1)), draw((1, 6))
    return np.array([np.broadcast_to(t, SHAPE[1:]) for t in tables[:: 1 if is_rater else -1]])


def draw_raters(kind, rng):
    """Each pair's centre and noise, before a rating is rounded and kept on the scale."""
    normal = rng.standard_normal
    fit, scale, noise = 1.3 * normal(SHAPE), 1.0, np.full(SHAPE, 1.2)
    if kind == "uneven raters":  # some use two points of the scale, and some all of it
        scale = by_person(lambda shape: rng.lognormal(0, 0.5, shape), True)
        noise *= by_person(lambda shape: rng.lognormal(0, 0.5, shape), True)
    elif kind == "tastes in camps":  # what one camp loves the other hates
        camps = by_person(lambda shape: rng.choice([-1, 1], shape), True)
        fit = 0.4 * fit + 1.5 * camps * by_person(normal, False)
    elif kind == "a few great fits":
        fit = 0.5 * fit + 4 * (rng.random(SHAPE) < 0.1)
    return 6 + 0.7 * by_person(normal, True) + scale * (0.9 * by_person(normal, False) + fit), noise


def study(kind, seed):
    """The experiment and its true market, after each round."""
    rng, two_sided = np.random.default_rng([KINDS.index(kind), seed]), kind != "one-sided"
    centres, noise = draw_raters(kind, rng)
    means = 1 + norm.sf(STEPS, centres[..., None], noise[..., None]).sum(axis=-1)
    scale = {"family": "bounded", "bounds": (1, 10), "capacities": SEATS}
    ranks = None if two_sided else (-means[1]).argsort(axis=0).argsort(axis=0)
    experiment = Experiment(
        24, 6, two_sided, arm_ranks=ranks, delta=0.05, epsilon=EPSILON, stopping="verify2", **scale
    )
    while True:
        pairs = np.transpose(experiment.ask_batch())
        ratings = np.clip(rng.normal(centres[:, *pairs], noise[:, *pairs]).round(), 1, 10)
        table = dict(
            zip(("player", "arm", "player_reward", "arm_reward"), (*pairs, *ratings), strict=True)
        )
        experiment.tell_log(pd.DataFrame(table), as_new=True)
        yield experiment, Market(*means, **scale)


def judged(experiment, market):
    guess, two_sided = experiment.estimate(), experiment.problem.two_sided
    matching = list(guess.matching.values())
    blocking, beyond = (
        len(market.blocking_pairs(matching, epsilon=gain, two_sided=two_sided))
        for gain in (EPSILON, guess.instability_bound)
    )
    return blocking == 0, guess.chance_stable, blocking, guess.blocking_pairs, beyond == 0


def early_figures(kind, seed):
    rounds = enumerate(itertools.islice(study(kind, seed), LOOKS[-1]), 1)
    return [judged(*now) for number, now in rounds if number in LOOKS]


def forecast_ratios(kind, seed):
    said = {}
    for number, (experiment, _) in enumerate(study(kind, seed), 1):
        if experiment.certified:
            return [
                said[look] / (number - look) if look in said else np.nan for look in LATER_LOOKS
            ]
        if number in LATER_LOOKS:
            said[number] = experiment.forecast().rounds


if __name__ == "__main__":
    studies, forecasts = map(int, [*sys.argv[1:], *["200", "0"][len(sys.argv) - 1 :]])
    print("kind, round: stable, and as stated; blocking pairs, and as stated; the bound held")
    for kind in KINDS[: len(KINDS) * (studies > 0)]:
        found = np.mean([early_figures(kind, seed) for seed in range(studies)], axis=0)
        for look, row in zip(LOOKS, found, strict=True):
            print(
                f"{kind}, {look}: " + "{:.0%}, {:.0%}; {:.1f}, {:.1f}; {:.0%}".format(*row),
                flush=True,
            )
    for kind in KINDS[: len(KINDS) * (forecasts > 0)]:
        ratios = np.array([forecast_ratios(kind, seed) for seed in range(forecasts)])
        for look, own in zip(LATER_LOOKS, ratios.T, strict=True):
            own = own[~np.isnan(own)]  # the others were certified by then
            within, middle = np.sum(np.abs(np.log2(own)) <= 1), np.median(own)
            print(f"{kind}, {look}: {within} of {len(own)} within twofold, median {middle:.2f}")

"""Plain versions of stability with capacities and unacceptable pairs, by brute force."""

import itertools

import numpy as np

from matching_gym import Market


def random_market(seed, players=5, arms=3, levels=None, family="gaussian", spread=4.0):
    rng = np.random.default_rng(seed)
    shape = 2, players, arms
    means = rng.integers(levels, size=shape) if levels else spread * rng.random(shape)
    if not levels and seed % 2:  # opposed sides have many stable matchings
        means[1] = 0.9 * (spread - means[0]) + 0.1 * means[1]
    acceptable, seats = rng.random(shape[1:]) < 0.85, rng.choice([0, 1, 2, 2, 2, 3], arms)
    acceptable[0, 0], seats[0] = True, max(seats[0], 1)
    return Market(*means, family, capacities=seats, acceptable=acceptable)


def blocking(market, matching, epsilon=0.0, two_sided=True):
    (mu, eta), seats, found = market.means, market.capacities, []
    for i, k in np.argwhere(market.acceptable).tolist():
        holders = [j for j, arm in enumerate(matching) if arm == k]
        wants = matching[i] < 0 or mu[i, k] > mu[i, matching[i]] + epsilon
        drops = any(eta[i, k] > eta[j, k] + epsilon * two_sided for j in holders)
        if wants and (len(holders) < seats[k] or drops):
            found.append((i, k))
    return found


def stable(market, epsilon=0.0, two_sided=True):
    options = [[-1, *np.flatnonzero(row).tolist()] for row in market.acceptable]
    return [
        matching
        for matching in itertools.product(*options)
        if all(matching.count(k) <= seats for k, seats in enumerate(market.capacities))
        and not blocking(market, matching, epsilon, two_sided)
    ]


def optimal(market, side):
    def players_total(matching):
        return sum(market.player_means[i, k] for i, k in enumerate(matching) if k >= 0)

    return list((max if side == "players" else min)(stable(market), key=players_total))

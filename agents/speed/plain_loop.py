"""The yardstick for speed: two-sided Gaussian ATT on a square market, recomputed at every step.

It is a second implementation on purpose, written the obvious way, and shares no code with the core.
"""

import numpy as np
from numba import njit

from matching_gym.core.state import Floats, Ints


@njit
def _arm_proposing(mu: Floats, eta: Floats) -> tuple[Ints, Ints]:
    size = len(mu)
    arm_of, holder_of = np.full(size, -1), np.full(size, -1)
    proposed = np.zeros((size, size), np.bool_)
    for newcomer in range(size):
        k = newcomer
        while k >= 0:
            i = -1
            for j in range(size):
                if not proposed[j, k] and (i < 0 or eta[j, k] > eta[i, k]):
                    i = j
            proposed[i, k] = True
            if arm_of[i] < 0 or mu[i, k] > mu[i, arm_of[i]]:
                holder_of[k] = i
                arm_of[i], k = k, arm_of[i]
    return arm_of, holder_of


@njit
def _compare(a: float, n_a: float, b: float, n_b: float) -> tuple[float, float, float, float]:
    """The index, the two divergences and the evidence."""
    gap = max(a - b, 0.0)
    d_a, d_b = (gap * n_b / (n_a + n_b)) ** 2 / 2, (gap * n_a / (n_a + n_b)) ** 2 / 2
    w_a, w_b = n_a**2 / (n_a + 1), n_b**2 / (n_b + 1)
    evidence = w_a * w_b / (w_a + w_b) * gap**2 / 2 - np.log((1 + n_a) * (1 + n_b)) / 2
    return n_a * d_a + n_b * d_b, d_a, d_b, evidence


@njit
def _episode(means: Floats, delta: float, rng: np.random.Generator) -> int:
    size = means.shape[1]
    one_side = np.log(3 * size * size * (size - 1) / 2 / delta)
    both_sides = one_side + np.log(size - 1)
    n, sums = np.ones((size, size)), means + rng.standard_normal(means.shape)
    while True:
        mu, eta = sums[0] / n, sums[1] / n
        arm_of, holder_of = _arm_proposing(mu, eta)
        index, anchors, cleared = np.full((size, size), np.inf), np.full(size, -1.0), True
        for i in range(size):
            for k in range(size):
                if k != arm_of[i]:
                    j = holder_of[k]
                    player = _compare(mu[i, arm_of[i]], n[i, arm_of[i]], mu[i, k], n[i, k])
                    arm = _compare(eta[j, k], n[j, k], eta[i, k], n[i, k])
                    index[i, k] = player[0] + arm[0]
                    anchors[i] += player[1] / (player[2] + arm[2])
                    anchors[j] += arm[1] / (player[2] + arm[2])
                    if max(player[3], arm[3]) < one_side and player[3] + arm[3] < both_sides:
                        cleared = False
        if cleared:
            return int(n.sum())
        totals = n.sum(axis=1)
        i = int(totals.argmin() if totals.min() < totals.sum() ** 0.25 else index.argmin() // size)
        if n[i].min() < totals[i] ** 0.25:
            k = int(n[i].argmin())
        else:
            k = int(index[i].argmin())
            j = holder_of[k]
            player_anchor = anchors[i] if mu[i, arm_of[i]] > mu[i, k] else -1.0
            arm_anchor = anchors[j] if eta[j, k] > eta[i, k] else -1.0
            if max(player_anchor, arm_anchor) > 0:
                i, k = (i, arm_of[i]) if player_anchor >= arm_anchor else (j, k)
        n[i, k] += 1
        sums[0, i, k] += means[0, i, k] + rng.standard_normal()
        sums[1, i, k] += means[1, i, k] + rng.standard_normal()


def plain_stopping_times(means: Floats, delta: float, episodes: int) -> Ints:
    rng, means = np.random.default_rng(0), means.copy()
    return np.array([_episode(means, delta, rng) for _ in range(episodes)])

"""A plain NumPy version of the mathematics, recomputed from an observation alone."""

import itertools
import math

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import betaln, gammaln, rel_entr, xlogy


def divergence(family, a, b, sigma=1.0):
    if family == "gaussian":
        return (a - b) ** 2 / (2 * sigma**2)
    if family == "bernoulli":
        return rel_entr(a, b) + rel_entr(1 - a, 1 - b)
    if family == "poisson":
        return rel_entr(a, b) - a + b
    return a / b - 1 - np.log(a / b)


def all_matchings(players, arms):
    slots = list(range(arms)) + [-1] * max(players - arms, 0)
    return sorted(set(itertools.permutations(slots, players)))


def blocking_pairs(mu, eta, matching, epsilon=0.0, two_sided=True):
    holder = {k: i for i, k in enumerate(matching) if k >= 0}
    return [
        (i, k)
        for i, k in np.ndindex(mu.shape)
        if (matching[i] < 0 or mu[i, k] > mu[i, matching[i]] + epsilon)
        and (k not in holder or eta[i, k] > eta[holder[k], k] + epsilon * two_sided)
    ]


def stable_matchings(mu, eta, epsilon=0.0, two_sided=True):
    candidates = all_matchings(*mu.shape)
    return [m for m in candidates if not blocking_pairs(mu, eta, m, epsilon, two_sided)]


def arm_proposing(mu, eta):
    """In rounds: every arm asks its best player who has not refused it."""
    lists = [list(np.argsort(-column, kind="stable")) for column in eta.T]
    while True:
        offers = [[k for k, rest in enumerate(lists) if rest[:1] == [i]] for i in range(len(mu))]
        kept = [max(ks, key=lambda k: (mu[i, k], -k), default=-1) for i, ks in enumerate(offers)]
        refused = [k for i, ks in enumerate(offers) for k in ks if k != kept[i]]
        if not refused:
            return np.array(kept)
        for k in refused:
            lists[k].pop(0)


def compare(family, a, n_a, b, n_b, sigma=1.0, epsilon=0.0):
    """The index, d(a, x) and d(b, x + epsilon)."""
    if n_a == 0 or n_b == 0:
        return 0.0, 0.0, 0.0

    def slopes(x):
        return divergence(family, a, x, sigma), divergence(family, b, x + epsilon, sigma)

    x = b if a == b - epsilon else (n_a * a + n_b * (b - epsilon)) / (n_a + n_b)
    if epsilon > 0 and family != "gaussian":
        low, high = max(b - epsilon, 0), min(a, 1 - epsilon) if family == "bernoulli" else a
        x = high
        if low < high:
            x = minimize_scalar(
                lambda x: np.dot((n_a, n_b), slopes(x)),
                bounds=(low, high),
                options={"xatol": 1e-13},
            ).x
    d_a, d_b = slopes(x)
    return n_a * d_a + n_b * d_b, d_a, d_b


def log_likelihood(family, n, mean, x):
    if family == "bernoulli":
        return xlogy(n * mean, x) + xlogy(n * (1 - mean), 1 - x)
    if family == "poisson":
        return xlogy(n * mean, x) - n * x
    return -n * np.log(x) - n * mean / x


def log_marginal(family, n, mean):
    total = n * mean
    if family == "bernoulli":
        return betaln(total + 0.5, n - total + 0.5) - betaln(0.5, 0.5)
    shape, rate = (0.1 + total, 1e-4 + n) if family == "poisson" else (0.1 + n, 1e-4 + total)
    return 0.1 * np.log(1e-4) - gammaln(0.1) + gammaln(shape) - shape * np.log(rate)


def evidence(family, a, n_a, b, n_b, sigma=1.0, epsilon=0.0):
    if n_a == 0 or n_b == 0:
        return -np.inf
    if family == "gaussian":
        w_a, w_b = n_a**2 / (n_a + 1), n_b**2 / (n_b + 1)
        gap = max(a - b + epsilon, 0)
        return w_a * w_b / (w_a + w_b) * gap**2 / (2 * sigma**2) - np.log((1 + n_a) * (1 + n_b)) / 2
    index = compare(family, a, n_a, b, n_b, sigma, epsilon)[0] if a + epsilon > b else 0
    return index - sum(
        log_likelihood(family, n, mean, mean) - log_marginal(family, n, mean)
        for mean, n in ((a, n_a), (b, n_b))
    )


class Analysis:
    """The recommendation, challenges, stop and ATT's choice for one observation."""

    def __init__(self, problem, observation, matching=None):
        self.problem, shape = problem, problem.shape
        n = self.counts = observation["counts"].reshape(shape)
        mu = self.mu = np.where(n > 0, observation["player_means"].reshape(shape), -np.inf)
        if problem.two_sided:
            self.eta = np.where(n > 0, observation["arm_means"].reshape(shape), -np.inf)
        else:
            self.eta = -observation["arm_ranks"].reshape(shape)
        self.matching = arm_proposing(mu, self.eta) if matching is None else matching
        self.index, self.anchors = np.full(shape, np.inf), np.full(len(mu), -1.0)
        self.leaders, self.open = {}, set()
        for pair in np.ndindex(shape):
            if comparisons := self._comparisons(*pair):
                self._add_challenge(pair, comparisons)

    def _comparisons(self, i, k):
        p, arm = self.problem, self.matching[i]
        holders = np.flatnonzero(self.matching == k)
        found = {"player": (self.mu, (i, arm))} if arm >= 0 else {}
        if arm == k:
            return {}
        if p.stopping == "paper-table" and not p.two_sided:
            return found
        for j in holders:
            if p.two_sided:
                found["arm"] = self.eta, (j, k)
            elif self.eta[j, k] >= self.eta[i, k]:
                return {}
        return {s: (t, lead) for s, (t, lead) in found.items() if t[lead] + p.epsilon >= t[i, k]}

    def _add_challenge(self, pair, comparisons):
        p, n, parts, proof = self.problem, self.counts, [], {}
        for side, (table, lead) in comparisons.items():
            data = p.family, table[lead], n[lead], table[pair], n[pair], p.sigma, p.epsilon
            parts.append(compare(*data))
            proof[side] = evidence(*data)
        leaders = self.leaders[pair] = [lead for _, lead in comparisons.values()]
        index, d_a, d_b = np.transpose(parts)
        self.index[pair] = index.sum()
        if index.sum() == 0:
            d_a = np.array([(n[pair] + 1e-99) / (n[pair] + n[lead] + 2e-99) for lead in leaders])
            d_a, d_b = d_a**2, (1 - d_a) ** 2
        for (player, _), slope in zip(leaders, d_a, strict=True):
            self.anchors[player] += min(slope / max(d_b.sum(), 1e-290), 1e12)
        if not self._cleared(index.sum(), proof):
            self.open.add(pair)

    def _cleared(self, index, proof):
        p, (m, k) = self.problem, self.problem.shape
        loglog = math.log(1 + math.log(max(self.counts.sum(), 1)))
        if p.stopping == "heuristic":
            return index > loglog - math.log(p.delta)
        if p.stopping != "mixture":
            matchings = math.factorial(max(m, k)) // math.factorial(abs(m - k))
            threshold = math.log((matchings - 1) / p.delta) + 3 * m * k * loglog
            return index > threshold / (2 if p.stopping == "paper-table" else 1)
        player, arm = (np.exp(min(proof.get(s, -np.inf), 300)) * p.delta for s in ("player", "arm"))
        big_p, big_a = m * k * (k - 1) / 2, k * m * (m - 1) / 2
        if not p.two_sided:
            return player >= big_p
        options = (player, big_p), (arm, big_a), (player * arm / p.delta, (m - 1) * big_p)
        return any(0 < 3 * count <= value for value, count in options)

    @property
    def stops(self):
        if self.problem.stopping.startswith("paper") and not self.open:
            holders = arm_proposing(self.eta.T, self.mu.T)
            return all(self.matching[i] == k for k, i in enumerate(holders) if i >= 0)
        return not self.open

    def att_choice(self, with_log_count=False):
        n, totals = self.counts, self.counts.sum(axis=1)
        if n.min() == 0:
            return np.unravel_index(n.argmin(), n.shape)
        index = self.index + with_log_count * np.log(n)

        def first_least(values):
            return int(np.argmax(values <= values.min() * (1 + 1e-9) + 1e-25))

        i = first_least(index.min(axis=1))
        if totals.min() < n.sum() ** 0.25 or not self.leaders:
            i = int(totals.argmin())
        if n[i].min() < totals[i] ** 0.25 or index[i].min() == np.inf:
            return i, n[i].argmin()
        pair = i, first_least(index[i])
        leader = max(self.leaders[pair], key=lambda lead: round(self.anchors[lead[0]], 8))
        return leader if self.anchors[leader[0]] > 1e-9 else pair

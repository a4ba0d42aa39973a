"""A plain NumPy version of the `verify` rule, which follows an env's rewards."""

import dataclasses
import math

import numpy as np
from scipy.special import betaln, gammaln

from support.reference import Analysis, arm_proposing, blocking_pairs, compare, log_likelihood


def gaussian_prior(gap, before_a, before_b):
    """The mean and covariance of the two bets, in units of sigma."""
    doubt, split = 1 / before_a + 1 / before_b, 0.25 + 0.5 * before_b / (before_a + before_b)
    along, across = np.array([split, 1 - split]), np.array([1, -1])
    transfer = (0.008 * doubt + 0.005 * gap**2) * np.outer(across, across)
    return 0.7 * max(gap, 0) * along, 0.5 * doubt * np.outer(along, along) + transfer


def log_marginal(family, total, n):
    if family == "bernoulli":
        return betaln(total + 0.5, n - total + 0.5)
    shape, rate = (0.1 + total, 1e-4 + n) if family == "poisson" else (0.1 + n, 1e-4 + total)
    return gammaln(shape) - shape * np.log(rate)


def fresh_evidence(problem, before, since):
    """Each argument holds the leader's and the challenger's rewards."""
    n, family = np.array(list(map(len, since))), problem.family
    means = [np.mean(rewards) if rewards else 0.0 for rewards in since]
    if family == "gaussian":
        gap = (np.mean(before[0]) - np.mean(before[1]) + problem.epsilon) / problem.sigma
        centre, covariance = gaussian_prior(gap, *map(len, before))
        centre, covariance, n = centre[n > 0], covariance[np.ix_(n > 0, n > 0)], n[n > 0]
        precision = np.linalg.inv(covariance)
        toll = centre @ precision @ centre + np.log(np.linalg.det(np.eye(len(n)) + covariance * n))
        if len(n) < 2:
            return -toll / 2
        lead = (means[0] - means[1] + problem.epsilon) / problem.sigma + precision @ centre @ (
            1 / n
        )
        return (max(lead, 0) ** 2 / ((1 / n) @ (precision + np.diag(n)) @ (1 / n)) - toll) / 2
    total = 0.0
    if means[0] + problem.epsilon > means[1]:
        total = compare(family, means[0], n[0], means[1], n[1], 1.0, problem.epsilon)[0]
    for old, new, mean in zip(before, since, means, strict=True):
        if new:
            total += log_marginal(family, sum(old + new), len(old + new))
            total -= log_marginal(family, sum(old), len(old))
            total -= log_likelihood(family, len(new), mean, mean)
    return total


class Twin:
    """Which stable matching looks cheapest is a free choice, so it takes that from the env."""

    def __init__(self, problem, observation):
        self.problem, self.events = problem, set()
        self.rewards = {(side, pair): [] for side in (0, 1) for pair in np.ndindex(problem.shape)}
        self.adoptions, self.live, self.candidate, self.next_search = 0, False, None, 0
        self._look(observation, None)

    def _look(self, observation, matching):
        stricter = dataclasses.replace(
            self.problem, stopping="mixture", delta=self.problem.delta / 20
        )
        self.observation, self.seen = observation, Analysis(stricter, observation, matching)
        self.matching = self.seen.matching

    def _blockers(self, matching):
        p, seen = self.problem, self.seen
        return set(blocking_pairs(seen.mu, seen.eta, matching, p.epsilon / 2, p.two_sided))

    def _fresh(self, pair):
        total = 0.0
        for side, leader in self.tests[pair]:
            streams = [(self.rewards[side, p], self.counts_then[p]) for p in (leader, pair)]
            before, since = [r[:n] for r, n in streams], [r[n:] for r, n in streams]
            total += fresh_evidence(self.problem, before, since)
        return total

    def clearances(self):
        shares, r = np.ones(self.problem.shape), self.adoptions
        patience = {"gaussian": 0, "poisson": 5}.get(self.problem.family, 20)
        for pair in self.seen.open - (self.cleared if self.live else set()):
            if self.live:
                delta = self.problem.delta * (0.85 if r == 1 else 0.1 / (r * (r - 1)))
                shares[pair] = np.clip(0.2 + 0.8 * self._fresh(pair) / -math.log(delta), -10, 1)
            else:
                n = self.seen.counts[pair]
                trusted = self.seen.index[pair] * n / max(n + patience, 1)
                shares[pair] = 0.2 * min(trusted / (1.15 + 0.3 * r), 1)
        if self.live:
            self.cleared |= set(map(tuple, np.argwhere(shares == 1).tolist()))
        return shares

    def _search(self, chosen):
        self.next_search = int(1.5 * self.seen.counts.sum()) + 1
        if (chosen != self.matching).any():
            assert not self._blockers(chosen)
            self._look(self.observation, chosen)
            self.live, self.candidate = False, None
            self.events.add("switched")

    def _adopt(self):
        self.adoptions += 1
        self.candidate, self.live, self.counts_then = self.matching, True, self.seen.counts
        self.cleared = set(np.ndindex(self.problem.shape)) - self.seen.open
        self.tests = {
            pair: [(int(leader[0] != pair[0]), leader) for leader in self.seen.leaders[pair]]
            for pair in self.seen.open
        }

    def step(self, pair, observation, info):
        """True when the episode ends."""
        for side, key in enumerate(("player_reward", "arm_reward")):
            self.rewards[side, pair].append(info[key])
        self._look(observation, self.matching)
        if self._blockers(self.matching) - (self.cleared if self.live else set()):
            self.events |= {"dropped"} if self.live else set()
            self.live = False
            self._look(observation, arm_proposing(self.seen.mu, self.seen.eta))
        if not self.live and self.candidate is not None:
            if not self._blockers(self.candidate) - self.cleared:
                self._look(observation, self.candidate)
                self.live = True
                self.events.add("resumed")
        if not self.live and self.clearances().min() >= 0.2:
            self._search(info["matching"])
            if self.clearances().min() >= 0.2:
                self._adopt()
        if self.live and self.clearances().min() >= 1:
            return True
        if self.seen.counts.sum() >= max(self.next_search, 2 * self.problem.pairs):
            self._search(info["matching"])
        return False

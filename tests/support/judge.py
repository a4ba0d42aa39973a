"""Judges a matching by trying every other one. It reads a market's tables, and no more."""

import itertools
import math


def matchings(market):
    options = [[-1, *(k for k, ok in enumerate(row) if ok)] for row in market.acceptable.tolist()]
    seats = market.capacities.tolist()
    for matching in itertools.product(*options):
        if all(matching.count(k) <= most for k, most in enumerate(seats)):
            yield matching


class Judge:
    def __init__(self, market, two_sided, epsilon=0.0, goal="stable"):
        self.mu, self.eta = market.player_means.tolist(), market.arm_means.tolist()
        self.seats, self.acceptable = market.capacities.tolist(), market.acceptable.tolist()
        self.slack, self.goal = (epsilon, epsilon * two_sided), goal
        self.all = list(matchings(market))
        self.pairs = list(itertools.product(range(len(self.mu)), range(len(self.seats))))

    def is_stable(self, matching, mu, eta, slack=(0, 0)):
        for i, k in self.pairs:
            held = [eta[j][k] for j, arm in enumerate(matching) if arm == k]
            wants = matching[i] < 0 or mu[i][k] > mu[i][matching[i]] + slack[0]
            takes = len(held) < self.seats[k] or any(eta[i][k] > mean + slack[1] for mean in held)
            if self.acceptable[i][k] and wants and takes:
                return False
        return True

    def welfare(self, matching, mu, eta):
        """A number for each player, or for each arm's seats from the best filled down."""
        if self.goal == "player-optimal":
            return [mu[i][k] if k >= 0 else -math.inf for i, k in enumerate(matching)]
        values = []
        for k, seats in enumerate(self.seats):
            held = sorted((eta[i][k] for i, arm in enumerate(matching) if arm == k), reverse=True)
            values += held + [-math.inf] * (seats - len(held))
        return values

    def is_best(self, matching, mu, eta):
        """Stable, and no stable matching is better for someone on the side and worse for none."""
        own = self.welfare(matching, mu, eta)
        for other in self.all:
            theirs = self.welfare(other, mu, eta)
            if theirs != own and all(a >= b for a, b in zip(theirs, own, strict=True)):
                if self.is_stable(other, mu, eta):
                    return False
        return self.is_stable(matching, mu, eta)

    def nearby(self, lines, slack, is_held):
        """Each line's versions within `slack`, one for each order. A held partner only rises."""
        for n, line in enumerate(lines):
            moves = [(1,) if is_held(n, m) else (-1, 0, 1) for m in range(len(line))]
            versions = {}
            for signs in itertools.product(*moves):
                moved = [mean + slack * sign for mean, sign in zip(line, signs, strict=True)]
                versions.setdefault(tuple(a < b for a in moved for b in moved), moved)
            yield list(versions.values())

    def is_correct(self, matching):
        matching = tuple(map(int, matching))
        if matching not in self.all or not self.is_stable(matching, self.mu, self.eta, self.slack):
            return False
        if self.goal == "stable":
            return True
        # With an epsilon, it must be the best in some market whose learned means are that close.
        rows = self.nearby(self.mu, self.slack[0], lambda i, k: matching[i] == k)
        columns = self.nearby(zip(*self.eta, strict=True), self.slack[1], lambda k, i: False)
        return any(
            self.is_best(matching, mu, list(zip(*eta, strict=True)))
            for mu, eta in itertools.product(
                itertools.product(*rows), list(itertools.product(*columns))
            )
        )

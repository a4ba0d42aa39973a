"""Finds ways to better a stable matching for one side, which ties leave open.

This is Erdil and Ergin's graph, which docs/proofs explains. A node is a group of seats, named
by one of its holders. One more node stands for the outside: having no seat, or leaving one free.
An arrow is a player's move to another node's seat that harms nobody on that side and lets no pair
block. The matching can be bettered exactly when some cycle of arrows has a gain.

It all works on the matching in `trial_arm_of`, under the means in `judged`.
"""

import math
from typing import Annotated

from ..._compiler import FixedInt, Int, hot, inner
from ..matching.acceptance import sort_best_first
from ..state import ArmFloats, ArmInts, Ints, PairInts, PlayerInts, State, StreamFloats

NodeInts = Annotated[Ints, "int64", "nodes"]


class Improving(State):
    for_players: FixedInt
    judged: StreamFloats

    # Each arm's holders, as a chain that ends in -1.
    first_holder: ArmInts
    next_holder: PlayerInts
    weakest_held: ArmFloats  # -inf for an arm with a free seat

    arrows: Int
    arrow_pair: PairInts
    arrow_tail: PairInts
    arrow_head: PairInts
    arrow_gain: PairInts
    levels: NodeInts  # the most gains on any path from the node
    raised_by: NodeInts  # the first arrow of that path

    @inner
    def has_tied_ranks(self) -> bool:
        for k in range(0 if self.two_sided else self.arms):
            for place in range(1, self.players):
                pair = self.arm_order[k * self.players + place] * self.arms + k
                if self.allows(pair) and self.scores[self.pairs + pair] != -place:
                    return True
        return False

    @inner
    def judge_by_scores(self) -> None:
        """The known ranks keep their ties, and the players' go to the lower index."""
        for i in range(self.players):
            row = i * self.arms
            for k in range(self.arms):
                self.arm_scratch[k] = self.scores[row + k]
                self.judged[self.pairs + row + k] = self.scores[self.pairs + row + k]
            sort_best_first(self.arm_scratch, self.arm_cursor, 0, self.arms)
            for place in range(self.arms):
                self.judged[row + self.arm_cursor[place]] = -place

    @hot
    def arm_mean(self, i: int, k: int) -> float:
        return self.judged[self.pairs + i * self.arms + k]

    @hot
    def gain_from(self, i: int, k: int) -> float:
        """What player i gains by moving to arm k."""
        own, row = self.trial_arm_of[i], i * self.arms
        return self.judged[row + k] - self.judged[row + own] if own >= 0 else math.inf

    @inner
    def list_holders(self) -> None:
        for k in range(self.arms):
            self.first_holder[k], self.weakest_held[k], filled = -1, math.inf, 0
            for i in range(self.players):
                if self.trial_arm_of[i] == k:
                    self.next_holder[i], self.first_holder[k] = self.first_holder[k], i
                    self.weakest_held[k] = min(self.weakest_held[k], self.arm_mean(i, k))
                    filled += 1
            if filled < self.holders(k):
                self.weakest_held[k] = -math.inf

    @inner
    def add_arrow(self, pair: int, tail: int, head: int, gain: bool) -> None:
        n = self.arrows
        self.arrow_pair[n], self.arrow_tail[n], self.arrow_head[n] = pair, tail, head
        self.arrow_gain[n], self.arrows = gain, n + 1

    @inner
    def draw_for_players(self) -> None:
        """A node is an arm. It may take only those whom no keen suitor outranks."""
        outside = self.players
        for k in range(self.arms):
            bar = -math.inf
            for i in range(self.players):
                if self.allows(i * self.arms + k) and self.gain_from(i, k) > 0.0:
                    bar = max(bar, self.arm_mean(i, k))
            node = self.first_holder[k] if self.weakest_held[k] > -math.inf else outside
            for i in range(self.players):
                pair, own, gain = i * self.arms + k, self.trial_arm_of[i], self.gain_from(i, k)
                tail = self.first_holder[own] if own >= 0 else outside
                if own == k:
                    if bar == -math.inf:  # nobody would claim the seat, so it may be left free
                        self.add_arrow(pair, outside, tail, False)
                elif self.allows(pair) and gain >= 0.0 and self.arm_mean(i, k) >= bar:
                    self.add_arrow(pair, tail, node, gain > 0.0)

    @inner
    def best_tier(self, k: int, limit: float, may_tie: bool) -> int:
        """The node of arm k's best holders below `limit`, or else of a free seat, or else -1."""
        best, holder = -1, self.first_holder[k]
        while holder >= 0:
            mean = self.arm_mean(holder, k)
            if mean < limit or (may_tie and mean == limit):
                if best < 0 or mean > self.arm_mean(best, k):
                    best = holder
            holder = self.next_holder[holder]
        return self.players if best < 0 and self.weakest_held[k] == -math.inf else best

    @inner
    def move_for_arms(self, i: int, k: int) -> tuple[int, int, bool]:
        """The tail, head and gain of the pair's arrow. The head is -1 if arm k would lose."""
        own, mean = self.trial_arm_of[i], self.arm_mean(i, k)
        tail = self.best_tier(own, self.arm_mean(i, own), True) if own >= 0 else self.players
        head = self.best_tier(k, mean, k != own)
        return tail, head, head == self.players or (head >= 0 and self.arm_mean(head, k) < mean)

    @inner
    def keenest_arm(self, i: int) -> int:
        """Player i's favourite among the arms that put it above a holder or a free seat, or -1."""
        best, row = -1, i * self.arms
        for k in range(self.arms):
            if self.allows(row + k) and self.arm_mean(i, k) > self.weakest_held[k]:
                if best < 0 or self.judged[row + k] > self.judged[row + best]:
                    best = k
        return best

    @inner
    def draw_for_arms(self) -> None:
        """A node is a tier of equally ranked holders. A player may not go below a keen arm."""
        for i in range(self.players):
            row, keenest = i * self.arms, self.keenest_arm(i)
            bar = self.judged[row + keenest] if keenest >= 0 else -math.inf
            for k in range(self.arms):
                is_own = k == self.trial_arm_of[i]
                if self.allows(row + k) and (is_own or self.judged[row + k] >= bar):
                    tail, head, gain = self.move_for_arms(i, k)
                    if head >= 0:
                        self.add_arrow(row + k, tail, head, gain)
                    elif is_own and keenest < 0:  # no arm would claim it, so it may go without
                        self.add_arrow(row + k, tail, self.players, False)

    @inner
    def find_cycle(self) -> int:
        """A node on a cycle with a gain, or -1 once the levels have settled (Bellman and Ford)."""
        self.list_holders()
        self.arrows = 0
        if self.for_players:
            self.draw_for_players()
        else:
            self.draw_for_arms()
        for node in range(self.players + 1):
            self.levels[node], self.raised_by[node] = 0, -1
        while True:
            node = -1
            for n in range(self.arrows):
                level = self.levels[self.arrow_head[n]] + self.arrow_gain[n]
                if self.levels[self.arrow_tail[n]] < level:
                    node = self.arrow_tail[n]
                    self.levels[node], self.raised_by[node] = level, n
            if node < 0:
                return -1
            for _ in range(self.players + 1):  # a path as long as this has entered a cycle
                if self.raised_by[node] >= 0:
                    node = self.arrow_head[self.raised_by[node]]
            if self.raised_by[node] >= 0:
                return node

    @inner
    def improve_trial(self) -> None:
        """Follow cycles until the trial matching is as good as the scores allow."""
        self.judge_by_scores()
        start = node = self.find_cycle()
        while start >= 0:
            n = self.raised_by[node]
            i, k = divmod(self.arrow_pair[n], self.arms)
            goes_without = k == self.trial_arm_of[i] and not self.arrow_gain[n]
            self.trial_arm_of[i], node = -1 if goes_without else k, self.arrow_head[n]
            if node == start:
                start = node = self.find_cycle()

    @inner
    def can_be_bettered(self) -> bool:
        """Of the recommendation. If not, `levels` show it."""
        for i in range(self.players):
            self.trial_arm_of[i] = self.arm_of[i]
        return self.find_cycle() >= 0

"""The paper's opening sweep and forced exploration, which lead up to a challenge."""

from matching_gym.core.jit import hot, inner
from matching_gym.core.records import FixedFloat, Float, Int
from matching_gym.core.state import ARM, PLAYER, Floats, PlayerFloats, State

from .queue import Queue


@hot
def least(values: Floats, start: int, length: int) -> int:
    """The offset from `start` of the first least value."""
    best, smallest = 0, values[start]
    for offset in range(1, length):
        if values[start + offset] < smallest:
            best, smallest = offset, values[start + offset]
    return best


@hot
def rarest(s: State, start: int, length: int) -> int:
    """The first least sampled of these pairs that is allowed."""
    if not s.has_seats:
        return start + least(s.counts, start, length)
    best = -1
    for pair in range(start, start + length):
        if s.allows(pair) and (best < 0 or s.counts[pair] < s.counts[best]):
            best = pair
    return best if best >= 0 else start


@hot
def _starved(count: float, total: float, gamma: float) -> bool:
    if gamma == 0.25:  # the default, without the cost of a power
        return (count * count) * (count * count) < total
    return count < total**gamma


class Explorer(Queue):
    gamma: FixedFloat
    first_unsampled: Int
    # Counts only grow, so the least ones are looked up again only when their old values starve.
    least_total: Float
    least_counts: PlayerFloats

    @inner
    def reset(self, s: State) -> None:
        self.reset_queue(s)
        self.first_unsampled, self.least_total = 0, 0.0
        for i in range(s.players):
            self.least_counts[i] = 0.0

    @hot
    def explore_or_challenge(self, s: State) -> tuple[int, bool]:
        """A pair, and whether it is a challenge to work on rather than a sample that is forced."""
        while self.first_unsampled < s.pairs:
            if s.counts[self.first_unsampled] == 0.0 and s.allows(self.first_unsampled):
                return self.first_unsampled, False
            self.first_unsampled += 1
        pair, gamma = self.most_urgent(s), self.gamma
        if s.sides[pair] == 0 or _starved(self.least_total, s.samples, gamma):
            neglected = least(s.player_totals, 0, s.players)
            self.least_total = s.player_totals[neglected]
            if s.sides[pair] == 0 or _starved(self.least_total, s.samples, gamma):
                pair = self.most_urgent_of(s, neglected)
        i = s.player_of[pair]
        if s.sides[pair] == 0 or _starved(self.least_counts[i], s.player_totals[i], gamma):
            pair_of_few = rarest(s, i * s.arms, s.arms)
            self.least_counts[i] = s.counts[pair_of_few]
            if s.sides[pair] == 0 or _starved(s.counts[pair_of_few], s.player_totals[i], gamma):
                return pair_of_few, False
        return pair, True

    def pick_for(self, s: State, pair: int, turn: int) -> int:
        """The pair that a challenge should have in a round. `turn` numbers the coins."""
        raise NotImplementedError

    @inner
    def prioritise(self, s: State) -> None:
        """The starved, then each challenge's pick by urgency, its other pairs, and the rest."""
        for pair in range(s.pairs):
            total = max(s.player_totals[s.player_of[pair]], 1.0)
            forced = _starved(s.counts[pair], total, self.gamma)
            self.priorities[pair] = 3.0 * forced + 1.0 / (2.0 + s.counts[pair])
        for pair in range(s.pairs):
            if s.sides[pair]:
                urgency, (of_player, of_arm) = (
                    1.0 / (2.0 + max(self.urgency(s, pair), 0.0)),
                    s.leaders(pair),
                )
                for other, speaks in (
                    (pair, 1),
                    (of_player, s.sides[pair] & PLAYER),
                    (of_arm, s.sides[pair] & ARM),
                ):
                    if speaks:
                        self.priorities[other] = max(self.priorities[other], 1.0 + urgency)
                pick = self.pick_for(s, pair, s.samples * s.pairs + pair)
                self.priorities[pick] = max(self.priorities[pick], 2.0 + urgency)

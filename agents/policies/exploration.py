"""The paper's opening sweep and forced exploration, which lead up to a challenge."""

from matching_gym._compiler import FixedFloat, Float, Int, hot, inner
from matching_gym.core.needs import least, rarest
from matching_gym.core.state import ARM, PLAYER, PlayerFloats, State

from .queue import Queue


@hot
def _starved(count: float, total: float, gamma: float) -> bool:
    if gamma == 0.25:  # the default, without the cost of a power
        return (count * count) * (count * count) < total
    return count < total**gamma


class Explorer(Queue[State]):
    gamma: FixedFloat
    first_unsampled: Int
    # Counts only grow, so the least ones are looked up again only when their old values starve.
    least_total: Float
    least_counts: PlayerFloats

    @inner
    def reset(self, s: State) -> None:
        self.first_unsampled, self.least_total = 0, 0.0
        for i in range(s.players):
            self.least_counts[i] = 0.0

    @hot
    def explore_or_challenge(self, s: State) -> tuple[int, bool]:
        """A pair, and whether it is a challenge to work on rather than a sample that is forced."""
        while self.first_unsampled < s.pairs:  # the opening sweep
            if s.counts[self.first_unsampled] == 0.0 and s.allows(self.first_unsampled):
                return self.first_unsampled, False
            self.first_unsampled += 1
        pair = self.choose_player(s)
        forced = self.forced_arm(s, pair)
        return (pair, True) if forced < 0 else (forced, False)

    @hot
    def choose_player(self, s: State) -> int:
        """Step 1: the least index, or a starved player's own least. That pair names the player."""
        pair = self.most_urgent(s)
        if s.sides[pair] == 0 or _starved(self.least_total, s.samples, self.gamma):
            neglected = least(s.player_totals, 0, s.players)
            self.least_total = s.player_totals[neglected]
            if s.sides[pair] == 0 or _starved(self.least_total, s.samples, self.gamma):
                return self.most_urgent_of(s, neglected)
        return pair

    @hot
    def forced_arm(self, s: State, pair: int) -> int:
        """Step 2: the player's rarest pair if it is starved or there is no challenge; else -1."""
        i = s.player_of[pair]
        if s.sides[pair] == 0 or _starved(self.least_counts[i], s.player_totals[i], self.gamma):
            rare = rarest(s, i * s.arms, s.arms)
            self.least_counts[i] = s.counts[rare]
            if s.sides[pair] == 0 or _starved(s.counts[rare], s.player_totals[i], self.gamma):
                return rare
        return -1

    def pick_for(self, s: State, pair: int, turn: int) -> int:
        """The pair that a challenge should have in a round. `turn` numbers the coins."""
        raise NotImplementedError

    @hot
    def begin_round(self, s: State) -> None:
        pass

    @inner
    def prioritise(self, s: State) -> None:
        """The starved, then each challenge's pick by urgency, its other pairs, and the rest.

        Each class has a whole number, and a fraction below 1 orders the pairs within it.
        """
        self.begin_round(s)
        for pair in range(s.pairs):
            total = max(s.player_totals[s.player_of[pair]], 1.0)
            forced = _starved(s.counts[pair], total, self.gamma)
            self.priorities[pair] = 3.0 * forced + 1.0 / (2.0 + s.counts[pair])
        for pair in range(s.pairs):
            if s.sides[pair]:
                urgency = 1.0 / (2.0 + max(self.urgency(s, pair), 0.0))
                of_player, of_arm = s.leaders(pair)
                for other, speaks in (
                    (pair, 1),
                    (of_player, s.sides[pair] & PLAYER),
                    (of_arm, s.sides[pair] & ARM),
                ):
                    if speaks:
                        self.priorities[other] = max(self.priorities[other], 1.0 + urgency)
                pick = self.pick_for(s, pair, s.samples * s.pairs + pair)
                self.priorities[pick] = max(self.priorities[pick], 2.0 + urgency)

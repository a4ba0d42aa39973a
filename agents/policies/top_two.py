"""Top-Two: ATT with coins in its step 3, in place of the anchors."""

from numpy.typing import ArrayLike

from matching_gym import checks
from matching_gym._compiler import hot
from matching_gym.core.randomness import derive, uniform
from matching_gym.core.state import BOTH, PLAYER, ArmFloats, PairFloats, PlayerFloats, State
from matching_gym.problem import EnvLike

from .agent import Agent
from .att import ATTSampler


class TopTwoSampler(ATTSampler):
    beta: PlayerFloats
    alpha: ArmFloats
    player_side: PairFloats

    @classmethod
    def added_fields(cls, older: object) -> dict[str, float]:
        return {"anchors": 0.0}

    @hot
    def leader_or_challenger(self, s: State, challenge: int) -> int:
        return self.toss(s, challenge, s.samples)

    @hot
    def pick_in_round(self, s: State, challenge: int) -> int:
        return self.toss(s, challenge, s.samples * s.pairs + challenge)

    @hot
    def toss(self, s: State, pair: int, turn: int) -> int:
        i, sides, (of_player, of_arm) = s.player_of[pair], s.sides[pair], s.leaders(pair)
        side_coin = uniform(derive(self.coin_key, 2 * turn))
        leader_coin = uniform(derive(self.coin_key, 2 * turn + 1))
        if sides == PLAYER or (sides == BOTH and side_coin < self.player_side[pair]):
            return of_player if leader_coin < self.beta[i] else pair
        return of_arm if leader_coin < self.alpha[pair - i * s.arms] else pair


class TopTwo(Agent):
    """The paper's Top-Two, with fixed chances in place of the anchors.

    Args:
        beta: The chance of sampling the player's leader: one number, or one for each player.
        alpha: The chance of sampling the arm's leader: one number, or one for each arm.
        player_side: With two leaders, the chance of taking the player's (the paper's
            delta bar): one number, or one for each pair.
        gamma: As for `ATT`.

    Example:
        >>> from matching_agents import TopTwo, evaluate
        >>> make = lambda env: TopTwo(env, beta=0.4)
        >>> result = evaluate(make, "serial", True, stopping="verify2", episodes=10)
        >>> print(result.correct.all())
        True
    """

    sampler = TopTwoSampler
    tosses_coins = True

    def __init__(
        self,
        env: EnvLike,
        beta: ArrayLike = 0.5,
        alpha: ArrayLike = 0.5,
        player_side: ArrayLike = 0.5,
        gamma: float = 0.25,
        *,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed=seed)
        self.parameters = {
            "gamma": checks.number("gamma", gamma, 0.0, 1.0),
            "beta": checks.shares("beta", beta, (self.problem.players,)).copy(),
            "alpha": checks.shares("alpha", alpha, (self.problem.arms,)).copy(),
            "player_side": checks.shares("player_side", player_side, self.problem.shape).flatten(),
        }

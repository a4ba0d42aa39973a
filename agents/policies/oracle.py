"""The oracle, which knows the answer: it tracks the optimal weights of the true market."""

import numpy as np

from matching_gym import Problem
from matching_gym._compiler import inner
from matching_gym.core.state import Floats, Ints, PairFloats, PlayerInts
from matching_gym.core.stopping.fresh import FreshTest
from matching_gym.markets.stability import deferred_acceptance
from matching_gym.problem import EnvLike
from matching_gym.theory.bound import optimal_allocation

from .agent import Agent, Seated
from .sampler import Episode, Sampler
from .stop_aware import StopAwareSampler, StopAwareUnderVerify
from .track_and_stop import furthest_behind


class OracleSampler(StopAwareSampler[Episode]):
    answer: PlayerInts
    weights: PairFloats

    @inner
    def choose(self, s: Episode) -> int:
        # The weights certify one matching, and can be zero on a pair that noise has misplaced.
        for i in range(s.players):
            if s.arm_of[i] != self.answer[i]:
                return self.serve_the_stop(s)
        return furthest_behind(s, self.weights)


class OracleUnderVerify(OracleSampler[FreshTest], StopAwareUnderVerify):
    pass


class Oracle(Agent):
    """Knows the answer: tracks the true market's optimal weights. A yardstick, not a rival.

    Example:
        >>> from matching_agents import Oracle, evaluate
        >>> print(evaluate(Oracle, "serial", episodes=10).correct.all())
        True
    """

    sampler = OracleSampler
    tracks_weights = True

    def sampler_class(self) -> type[Sampler]:
        return OracleUnderVerify if self.problem.rule.adopts else self.sampler

    def _bind(self, env: EnvLike) -> None:
        super()._bind(env)
        self._env = env
        self._plans: dict[bytes, tuple[Ints, Floats]] = {}

    def _plan(self, means: Floats) -> tuple[Ints, Floats]:
        matching = deferred_acceptance(means, "arms", self.problem.seating)
        weights = optimal_allocation(self.problem, means, matching).ravel()
        if not 0 < weights.sum() < np.inf:
            # Nothing to track: aim at a matching that no recommendation equals.
            return np.full_like(matching, -2), np.zeros_like(weights)
        return matching, weights

    def _tell(self, seated: Seated, truths: Floats | list[Floats], rows: int) -> None:
        known, plans = self._plans, dict[bytes, tuple[Ints, Floats]]()
        for row in range(rows):
            key = (means := truths[row % len(truths)][:2]).tobytes()
            plans[key] = plans.get(key) or known.get(key) or self._plan(means)
            seated.samplers["answer"][row], seated.samplers["weights"][row] = plans[key]
        self._plans = plans

    def seat_for(self, seated: Seated, truths: Floats) -> Seated:
        seated = self.seat(seated.states, len(truths))
        self._tell(seated, truths, len(truths))
        return seated

    def _prepare(self, seated: Seated, rows: int) -> None:
        if isinstance(self._env, Problem):
            raise ValueError("the oracle needs an environment, whose true means it reads")
        env = self._env.unwrapped
        if hasattr(env, "get_attr"):
            self._tell(seated, [market.means for market in env.get_attr("market")], rows)
        else:
            self._tell(seated, env.episodes.truths, rows)

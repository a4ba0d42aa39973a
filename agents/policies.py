"""The built-in agents, as policies with Stable-Baselines3's `predict`."""

import copy
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from matching_gym import Market, Problem, checks
from matching_gym.core.state import Floats, Ints
from matching_gym.pickling import OwnsArrays
from matching_gym.theory.bound import optimal_allocation
from matching_gym.tracker import Tracker, problem_of

from .rules import dispatch


class Agent(OwnsArrays):
    """A compiled sampling rule that reads only observations and the public problem.

    Args:
        env: A single or vector env, an SB3 VecEnv, or a `Problem`.
        seed: Seeds the coins of agents that toss any.
    """

    _rule: ClassVar[int]
    _tosses_coins = False

    def __init__(self, env: Any, *, seed: int | None = None) -> None:
        self.problem = problem_of(env)
        self._tracker = Tracker(self.problem)
        self._rng = np.random.default_rng(seed)
        self._settings = np.zeros((1, 1))

    def predict(
        self,
        observation: Any,
        state: tuple[Ints, ...] | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Ints, tuple[Ints, ...] | None]:
        """The next `[player, arm]`, for one observation or for each of a batch.

        Agents that toss coins do so even when `deterministic`. Their state holds the key of each
        episode's coins; without it they toss afresh.
        """
        buffers, batched = self._tracker.follow(observation)
        keys = np.zeros(len(buffers), np.int64)
        if self._tosses_coins:
            keys = self._rng.integers(2**63, size=len(buffers))
            if state is not None:
                if np.shape(state[0]) != keys.shape:
                    raise ValueError("the state belongs to a batch of another size")
                fresh = False if episode_start is None else episode_start
                keys = np.where(fresh, keys, state[0]).astype(np.int64)
        actions = np.empty((len(buffers), 2), np.int64)
        dispatch.choose_rows(buffers, self._rule, self._live_parameters(), keys, actions)
        return actions if batched else actions[0], (keys,) if self._tosses_coins else None

    def _parameters(self, markets: Sequence[Market]) -> Floats:
        """The rule's parameters. Only the oracle looks at the markets."""
        return self._settings

    def _live_parameters(self) -> Floats:
        return self._settings

    def _rebound(self, env: Any) -> Self:
        """The same agent, on another env of the same size."""
        agent = copy.copy(self)
        agent.problem = problem_of(env)
        agent._tracker = Tracker(agent.problem)
        return agent


class ATT(Agent):
    """The paper's Anchored Top-Two. Counts below `total ** gamma` force exploration."""

    _rule = dispatch.ATT

    def __init__(self, env: Any, gamma: float = 0.25, *, seed: int | None = None) -> None:
        super().__init__(env, seed=seed)
        self._settings = np.array([[checks.number("gamma", gamma, 0.0, 1.0)]])


class IATT(ATT):
    """ATT with log(challenger's count) added to the index, so that bad luck cannot trap it."""

    _rule = dispatch.IATT


class TopTwo(Agent):
    """The paper's Top-Two, with fixed chances in place of the anchors.

    Args:
        beta: The chance of sampling the player's leader: one number, or one for each player.
        alpha: The chance of sampling the arm's leader: one number, or one for each arm.
        player_side: With two leaders, the chance of taking the player's side (the paper's
            delta bar): one number, or one for each pair.
        gamma: As for `ATT`.
    """

    _rule = dispatch.TOP_TWO
    _tosses_coins = True

    def __init__(
        self,
        env: Any,
        beta: ArrayLike = 0.5,
        alpha: ArrayLike = 0.5,
        player_side: ArrayLike = 0.5,
        gamma: float = 0.25,
        *,
        seed: int | None = None,
    ) -> None:
        super().__init__(env, seed=seed)
        self._settings = np.concatenate(
            [
                [checks.number("gamma", gamma, 0.0, 1.0)],
                checks.shares("beta", beta, (self.problem.players,)),
                checks.shares("alpha", alpha, (self.problem.arms,)),
                checks.shares("player_side", player_side, self.problem.shape).ravel(),
            ]
        )[None]


class Uniform(Agent):
    """Round-robin over all pairs, or with `random=True` a uniform draw."""

    _rule = dispatch.UNIFORM

    def __init__(self, env: Any, random: bool = False, *, seed: int | None = None) -> None:
        super().__init__(env, seed=seed)
        self._tosses_coins = checks.flag("random", random)
        self._settings = np.array([[float(random)]])


class StopAware(Agent):
    """Samples for the environment's own stopping test: the cheapest built-in rule."""

    _rule = dispatch.STOP_AWARE


class TrackAndStop(Agent):
    """Tracks the optimal weights of the empirical means, which it keeps between steps."""

    _rule = dispatch.TRACK_AND_STOP


class Oracle(Agent):
    """Knows the answer: tracks the true market's optimal weights. A yardstick, not a rival."""

    _rule = dispatch.ORACLE

    def __init__(self, env: Any, *, seed: int | None = None) -> None:
        super().__init__(env, seed=seed)
        self._env = env
        self._plans: dict[int, tuple[Market, Floats]] = {}

    def _parameters(self, markets: Sequence[Market]) -> Floats:
        known, plans = self._plans, {}
        for market in markets:
            if id(market) not in plans:
                plans[id(market)] = known.get(id(market)) or (market, self._plan(market))
        self._plans = plans
        return np.array([plans[id(market)][1] for market in markets])

    def _plan(self, market: Market) -> Floats:
        matching = market.deferred_acceptance("arms")
        weights = optimal_allocation(self.problem, market.means, matching)
        if not 0 < weights.sum() < np.inf:
            # Nothing to track: aim at a matching that no recommendation equals.
            matching, weights = np.full_like(matching, -1), np.zeros_like(weights)
        return np.concatenate([matching, weights.ravel()])

    def _live_parameters(self) -> Floats:
        if isinstance(self._env, Problem):
            raise ValueError("the oracle needs an environment, whose true means it reads")
        env = self._env.unwrapped
        if hasattr(env, "get_attr"):
            return self._parameters(env.get_attr("market"))
        return self._parameters(env.markets if hasattr(env, "markets") else [env.market])

    def _rebound(self, env: Any) -> Self:
        agent = super()._rebound(env)
        agent._env, agent._plans = env, {}
        return agent


COMPILED_AGENTS: dict[str, type[Agent]] = {
    "att": ATT,
    "top-two": TopTwo,
    "uniform": Uniform,
    "iatt": IATT,
    "stop-aware": StopAware,
    "track-and-stop": TrackAndStop,
    "oracle": Oracle,
}

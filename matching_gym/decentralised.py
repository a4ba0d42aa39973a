"""A PettingZoo parallel env in which each player is an agent. Needs the `pettingzoo` extra."""

from typing import Any

import numpy as np
from gymnasium import spaces

from . import checks
from .envs.single import MatchingMarketEnv
from .markets.sources import MarketLike

try:
    from pettingzoo import ParallelEnv
except ImportError:
    raise ImportError(
        "the decentralised env needs the 'pettingzoo' extra: run pip install '.[pettingzoo]' "
        "in a clone of matching-gym"
    ) from None

__all__ = ["IDLE", "QUERY", "SAMPLE", "STOP", "DecentralisedMatchingEnv"]

IDLE, QUERY, SAMPLE, STOP = range(4)
Step = tuple[dict[str, Any], dict[str, float], dict[str, bool], dict[str, bool], dict[str, Any]]


class DecentralisedMatchingEnv(ParallelEnv):
    """Players learn a stable matching together, one-sided, without seeing the arms' ranks.

    ## Action space
    A `Dict`: `move` is `IDLE`, `QUERY`, `SAMPLE` or `STOP`; `arm` is an arm, or K for none; and
    `message` is two numbers to announce, or zeros for silence. An arm accepts its favourite among
    the players who query or sample it in one step. An accepted sample draws the player's reward.

    ## Observation space
    A `Dict`: `accepted`, the player's own `reward` (0 if none was drawn), and `announcements`, with
    every player's last message in turn.

    ## Rewards
    Each player gets minus the samples drawn in the step, its own or not.

    ## Episode end
    When all players `STOP` in one step, each on the arm that it claims. The last infos hold the
    `matching`, whether it is `correct`, and the `samples`, `queries` and `messages` in all.
    """

    metadata = {"name": "decentralised_matching_v0", "render_modes": []}
    render_mode = None

    def __init__(
        self,
        market: MarketLike = "serial",
        delta: float = 1e-3,
        epsilon: float = 0.0,
        max_episode_steps: int = 1_000_000,
    ) -> None:
        self._env = MatchingMarketEnv(market, False, delta, epsilon=epsilon)
        self._env.fix_budget(2**62)  # the players decide when to stop
        self.problem, self._limit = self._env.problem, checks.step_limit(max_episode_steps)
        if self.problem.is_constrained or self.problem.bounds:
            raise ValueError(
                "the decentralised env takes no capacities, unacceptable pairs or bounded family"
            )
        players, arms = self.problem.shape
        self.possible_agents, self.agents = [f"player_{i}" for i in range(players)], list[str]()

        def box(size: int) -> spaces.Box:
            return spaces.Box(-checks.MAX_OBSERVED, checks.MAX_OBSERVED, (size,), np.float64)

        self.observation_spaces = {
            name: spaces.Dict(
                accepted=spaces.Discrete(2), reward=box(1), announcements=box(2 * players)
            )
            for name in self.possible_agents
        }
        self.action_spaces = {
            name: spaces.Dict(
                move=spaces.Discrete(4), arm=spaces.Discrete(arms + 1), message=box(2)
            )
            for name in self.possible_agents
        }

    def observation_space(self, agent: str) -> spaces.Dict:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Dict:
        return self.action_spaces[agent]

    def _observe(self, accepted: Any, rewards: Any, messages: Any) -> dict[str, Any]:
        return {
            name: {
                "accepted": np.int64(accepted[i]),
                "reward": rewards[i : i + 1].copy(),
                "announcements": messages.flatten(),
            }
            for i, name in enumerate(self.possible_agents)
        }

    def reset(
        self, seed: int | None = None, options: Any = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        self._ranks = self._env.reset(seed=seed, options=options)[0]["arm_ranks"].reshape(
            self.problem.shape
        )
        self.agents, self._steps = list(self.possible_agents), 0
        self._totals = {"samples": 0, "queries": 0, "messages": 0}
        nothing = np.zeros((len(self.agents), 2))
        return self._observe(nothing[:, 0], nothing[:, 0], nothing), {
            name: {} for name in self.agents
        }

    def _read(self, actions: dict[str, Any]) -> tuple[Any, Any, Any]:
        if not self.agents:
            raise ValueError("no episode is running; call reset()")
        try:
            moves, arms, messages = (
                np.array([actions[name][key] for name in self.agents])
                for key in ("move", "arm", "message")
            )
            valid: Any = (
                np.isin(moves, range(4)).all() and np.isin(arms, range(self.problem.arms + 1)).all()
            )
            valid = (
                valid
                and messages.shape == (len(moves), 2)
                and np.abs(messages).max() <= checks.MAX_OBSERVED
            )
        except (KeyError, TypeError, ValueError):
            valid = False
        if not valid:
            raise ValueError(
                f"every player needs an action in {self.action_spaces[self.agents[0]]}"
            )
        return moves, arms.astype(np.int64), messages.astype(np.float64)

    def _verdict(self, arms: Any) -> dict[str, Any]:
        matching = np.where(arms < self.problem.arms, arms, -1)
        taken = matching[matching >= 0]
        correct = len(set(taken)) == len(taken) and not self._env.market.blocking_pairs(
            matching, epsilon=self.problem.epsilon, two_sided=False
        )
        return {"matching": matching, "correct": correct}

    def step(self, actions: dict[str, Any]) -> Step:
        moves, arms, messages = self._read(actions)
        proposes = ((moves == QUERY) | (moves == SAMPLE)) & (arms < self.problem.arms)
        accepted, rewards = np.zeros(len(moves), np.bool_), np.zeros(len(moves))
        for k in np.unique(arms[proposes]):
            suitors = np.flatnonzero(proposes & (arms == k))
            accepted[suitors[self._ranks[suitors, k].argmin()]] = True
        sampled = np.flatnonzero(accepted & (moves == SAMPLE))
        for i in sampled:
            rewards[i] = self._env.step((i, arms[i]))[4]["player_reward"]
        counts = len(sampled), np.sum(proposes & (moves == QUERY)), messages.any(axis=1).sum()
        for name, count in zip(self._totals, counts, strict=True):
            self._totals[name] += int(count)
        self._steps += 1
        terminated = bool((moves == STOP).all())
        truncated, info, names = not terminated and self._steps >= self._limit, {}, self.agents
        if terminated or truncated:
            info = self._totals | self._verdict(arms) | ({"correct": False} if truncated else {})
            self.agents = []
        return (
            self._observe(accepted, rewards, messages),
            dict.fromkeys(names, -float(len(sampled))),
            dict.fromkeys(names, terminated),
            dict.fromkeys(names, truncated),
            {name: dict(info) for name in names},
        )

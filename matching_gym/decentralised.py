"""A PettingZoo parallel env in which each player is an agent. Needs the `pettingzoo` extra."""

import contextlib
from typing import Any

import numpy as np
from gymnasium import spaces

from . import checks
from .core.state import Bools, Floats, Ints
from .envs import rendering
from .envs.single import MatchingMarketEnv
from .markets.sources import MarketLike

try:
    from pettingzoo import ParallelEnv
    from pettingzoo.utils import BaseParallelWrapper
except ImportError:
    raise ImportError(
        "the decentralised env needs the 'pettingzoo' extra: run pip install '.[pettingzoo]' "
        "in a clone of matching-gym"
    ) from None

__all__ = ["IDLE", "QUERY", "SAMPLE", "STOP", "DecentralisedMatchingEnv", "FlatPlayers"]

IDLE, QUERY, SAMPLE, STOP = range(4)
Start = tuple[dict[str, Any], dict[str, Any]]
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
    Each player gets minus the samples drawn in the step, its own or not. An episode that ends on a
    wrong answer, or is truncated with none, also costs each of them `wrong_stop_cost`. That is 0 by
    default, so set it for training: otherwise the best return is to stop at once.

    ## Episode end
    When all players `STOP` in one step, each on the arm that it claims. The last infos hold the
    `matching`, whether it is `correct`, and the `samples`, `queries` and `messages` in all.

    ## State and rendering
    `state()` is for a central critic: the arms' ranks, the counts and the empirical means, each by
    pair, then the last messages and the share of the step limit that is spent. `render_mode` is
    `ansi` or `rgb_array`, and shows the counts, with the matching that all the samples suggest.

    ## Example
    >>> from matching_gym.decentralised import DecentralisedMatchingEnv
    >>> env = DecentralisedMatchingEnv("serial")
    >>> observations, infos = env.reset(seed=0)
    >>> len(env.agents)
    5
    """

    metadata = rendering.METADATA | {"name": "decentralised_matching_v0"}

    def __init__(
        self,
        market: MarketLike = "serial",
        delta: float = 1e-3,
        epsilon: float = 0.0,
        max_episode_steps: int = 1_000_000,
        *,
        wrong_stop_cost: float = 0.0,
        render_mode: str | None = None,
    ) -> None:
        self._cost = checks.number("wrong_stop_cost", wrong_stop_cost, 0, checks.MAX_MAGNITUDE)
        self._env = MatchingMarketEnv(market, False, delta, "mixture", epsilon, render_mode)
        self.render_mode = render_mode
        self._env.fix_budget(2**62)  # the players decide when to stop
        self.problem, self.step_limit = self._env.problem, checks.step_limit(max_episode_steps)
        if self.problem.is_constrained or self.problem.bounds or self.problem.hinted:
            raise ValueError(
                "the decentralised env takes no capacities, unacceptable pairs or bounded family, "
                "and no hints"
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
        self.state_space = box(3 * self.problem.pairs + 2 * players + 1)

    def observation_space(self, agent: str) -> spaces.Dict:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Dict:
        return self.action_spaces[agent]

    def state(self) -> Floats:
        if not self._env.episodes.started:
            raise ValueError("there is no state yet; call reset()")
        tables = (self._pooled[key] for key in ("arm_ranks", "counts", "player_means"))
        return np.concatenate([*tables, self._messages.ravel(), [self._steps / self.step_limit]])

    def render(self) -> str | np.ndarray | None:
        return self._env.render()

    def _observe(self, accepted: Bools, rewards: Floats, messages: Floats) -> dict[str, Any]:
        self._messages = messages
        return {
            name: {
                "accepted": np.int64(accepted[i]),
                "reward": rewards[i : i + 1].copy(),
                "announcements": messages.flatten(),
            }
            for i, name in enumerate(self.possible_agents)
        }

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> Start:
        self._pooled = self._env.reset(seed=seed, options=options)[0]
        self._ranks = self._pooled["arm_ranks"].reshape(self.problem.shape)
        self.agents, self._steps = list(self.possible_agents), 0
        self._totals = {"samples": 0, "queries": 0, "messages": 0}
        n = len(self.agents)
        observations = self._observe(np.zeros(n, np.bool_), np.zeros(n), np.zeros((n, 2)))
        return observations, {name: {} for name in self.agents}

    def _read(self, actions: dict[str, Any]) -> tuple[Ints, Ints, Floats]:
        if not self.agents:
            raise ValueError("no episode is running; call reset()")
        with contextlib.suppress(KeyError, TypeError, ValueError):
            moves, arms, messages = (
                np.array([actions[name][key] for name in self.agents])
                for key in ("move", "arm", "message")
            )
            if (
                np.isin(moves, (IDLE, QUERY, SAMPLE, STOP)).all()
                and np.isin(arms, range(self.problem.arms + 1)).all()
                and messages.shape == (len(moves), 2)
                and np.abs(messages).max() <= checks.MAX_OBSERVED
            ):
                return moves, arms.astype(np.int64), messages.astype(np.float64)
        raise ValueError(f"every player needs an action in {self.action_spaces[self.agents[0]]}")

    def _verdict(self, arms: Ints) -> dict[str, Any]:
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
            self._pooled, *_, drawn = self._env.step((int(i), int(arms[i])))
            rewards[i] = drawn["player_reward"]
        counts = len(sampled), np.sum(proposes & (moves == QUERY)), messages.any(axis=1).sum()
        for name, count in zip(self._totals, counts, strict=True):
            self._totals[name] += int(count)
        self._steps += 1
        terminated = bool((moves == STOP).all())
        truncated, info, names = not terminated and self._steps >= self.step_limit, {}, self.agents
        reward = -float(len(sampled))
        if terminated or truncated:
            info = self._totals | self._verdict(arms) | ({"correct": False} if truncated else {})
            self.agents, reward = [], reward - self._cost * (not info["correct"])
        return (
            self._observe(accepted, rewards, messages),
            dict.fromkeys(names, reward),
            dict.fromkeys(names, terminated),
            dict.fromkeys(names, truncated),
            {name: dict(info) for name in names},
        )


class FlatPlayers(BaseParallelWrapper):
    """Flat observations and discrete actions, as SuperSuit and Stable-Baselines3 need.

    With K arms, action k samples arm k, K + k queries it, and 2K + k stops on it. 3K stops on no
    arm, and 3K + 1 idles. A player that stops announces so, and there are no other messages.

    A player observes what it could have remembered. By arm: the log of 1 plus its samples, its mean
    reward, and whether the arm refused it last time. Then by player: whether that is itself, and
    whether it stopped in the last step. Last comes the share of the step limit that is spent.

    Example:
        >>> from matching_gym.decentralised import DecentralisedMatchingEnv, FlatPlayers
        >>> env = FlatPlayers(DecentralisedMatchingEnv("serial", wrong_stop_cost=1000))
        >>> print(env.action_space(env.possible_agents[0]))
        Discrete(17)
    """

    def __init__(self, env: DecentralisedMatchingEnv) -> None:
        super().__init__(env)
        players, arms = env.unwrapped.problem.shape
        self._meanings = [(move, k) for move in (SAMPLE, QUERY, STOP) for k in range(arms)]
        self._meanings += [(STOP, arms), (IDLE, arms)]
        size, bound = 3 * arms + 2 * players + 1, checks.MAX_OBSERVED
        names = env.possible_agents
        self.observation_spaces = {name: spaces.Box(-bound, bound, (size,)) for name in names}
        self.action_spaces = {name: spaces.Discrete(len(self._meanings)) for name in names}

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Discrete:
        return self.action_spaces[agent]

    def _flat(self, observations: dict[str, Any]) -> dict[str, Any]:
        counts, sums, refused = self._memory
        players = len(counts)
        stopped = next(iter(observations.values()))["announcements"][::2]
        shared = np.tile([*stopped, self._steps / self.unwrapped.step_limit], (players, 1))
        columns = np.log1p(counts), sums / np.maximum(counts, 1), refused, np.eye(players), shared
        return dict(zip(observations, np.hstack(columns, dtype=np.float32), strict=True))

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> Start:
        observations, infos = self.env.reset(seed=seed, options=options)
        self._memory, self._steps = np.zeros((3, *self.unwrapped.problem.shape)), 0
        return self._flat(observations), infos

    def step(self, actions: dict[str, Any]) -> Step:
        last = len(self._meanings) - 1
        given = (actions.get(name, -1) for name in self.agents)
        if not all(np.ndim(action) == 0 and action in range(last + 1) for action in given):
            raise ValueError(f"every player needs an action from 0 to {last}")
        meant = {name: self._meanings[int(actions[name])] for name in self.agents}
        observations, rewards, terminated, truncated, infos = self.env.step(
            {
                name: {"move": move, "arm": k, "message": (float(move == STOP), 0.0)}
                for name, (move, k) in meant.items()
            }
        )
        counts, sums, refused = self._memory
        for i, (name, (move, k)) in enumerate(meant.items()):
            if move in (SAMPLE, QUERY):
                refused[i, k] = not observations[name]["accepted"]
                counts[i, k] += move == SAMPLE and not refused[i, k]
                sums[i, k] += observations[name]["reward"][0]
        self._steps += 1
        return self._flat(observations), rewards, terminated, truncated, infos

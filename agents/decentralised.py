"""The paper's decentralised ATT, with a proven stop. See docs/reference/decentralised.md."""

import math
from collections.abc import Generator
from typing import Any

import numpy as np

from matching_gym import Analysis, Problem
from matching_gym.analysis.challenges import read_states
from matching_gym.analysis.tracker import Tracker
from matching_gym.core.challenges import ANCHOR_TOLERANCE
from matching_gym.decentralised import IDLE, QUERY, SAMPLE, STOP, DecentralisedMatchingEnv

__all__ = ["DecentralisedATT", "play_decentralised"]

Script = Generator[dict[str, Any], dict[str, Any], Any]
# The first number of a player's report. The second is its least index.
_OPEN, _CLEARED, _BLOCKED = 1, 2, 3
_NO_CHALLENGE = 1e15
_EXPLORATION_ROOT = 4  # an arm or a player with fewer samples than this root of all goes next


class DecentralisedATT:
    """One player, for one episode. It has its number, the public problem and what it observes.

    All players follow one script, and stay in step since each turn depends only on announcements.
    """

    def __init__(self, problem: Problem, player: int) -> None:
        self.problem, self.me = problem, player
        self._counts, self._sums = np.zeros(problem.arms), np.zeros(problem.arms)
        self._totals = np.full(problem.players, problem.arms)  # everyone's samples
        self._duels: dict[tuple[int, int, int], bool] = {}  # only its own outcomes mean anything
        self._trackers: dict[int, Tracker] = {}
        self._script: Script | None = None

    def act(self, observation: dict[str, Any]) -> dict[str, Any]:
        if self._script is None:
            self._script = self._play()
            return next(self._script)
        return self._script.send(observation)

    def _do(self, move: int = IDLE, arm: int = -1, message: tuple[float, float] = (0, 0)) -> Script:
        """Returns whether it was accepted, and everyone's messages."""
        seen = yield {
            "move": move,
            "arm": arm % (self.problem.arms + 1),
            "message": np.array(message, float),
        }
        if move == SAMPLE and seen["accepted"]:
            self._counts[arm] += 1
            self._sums[arm] += seen["reward"][0]
        return bool(seen["accepted"]), seen["announcements"].reshape(-1, 2)

    def _defer(self) -> Script:
        """Deferred acceptance by queries, until nobody reports a refusal. Returns the matching."""
        choices = [*np.argsort(-self._sums / self._counts, kind="stable").tolist(), -1]
        refused = True
        while True:
            accepted, heard = yield from self._do(QUERY, choices[0], (refused, 0))
            if not heard.any():
                break
            if refused := not accepted and choices[0] >= 0:
                choices.pop(0)
        _, heard = yield from self._do(message=(choices[0] + 2, 0))
        return (heard[:, 0] - 2).astype(int).tolist()

    def _find_challengers(self, matching: list[int]) -> Script:
        """The arms that would switch to this player. Each duel with a holder is held only once."""
        holders, found = {k: j for j, k in enumerate(matching) if k >= 0}, []
        for i, k in np.ndindex(self.problem.shape):
            if (j := holders.get(k, -1)) not in (i, -1) and (i, j, k) not in self._duels:
                won, _ = yield from self._do(QUERY if self.me in (i, j) else IDLE, k)
                self._duels[i, j, k] = self._duels[j, i, k] = won
            if i == self.me != j and (j < 0 or self._duels[i, j, k]):
                found.append(k)
        return found

    def _analyse(self, arms: list[int]) -> Analysis:
        """Of its own row: its match and its challengers, under the whole market's union bound."""
        whole, size = self.problem, len(arms)
        if size not in self._trackers:
            share = max(math.comb(size, 2), 1) / max(whole.players * math.comb(whole.arms, 2), 1)
            own = Problem(
                1, size, False, whole.family, whole.sigma, whole.delta * share, whole.epsilon
            )
            self._trackers[size] = Tracker(own)
        row = {"counts": self._counts[arms], "player_means": (self._sums / self._counts)[arms]}
        return read_states(*self._trackers[size].follow(row | {"arm_ranks": np.zeros(size)}))

    def _report(self, match: int, arms: list[int]) -> tuple[tuple[float, float], int]:
        """What to announce, and the arm to sample if it is chosen."""
        rarest = int(self._counts.argmin())
        if len(arms) < 2 or match < 0:
            return (_CLEARED, _NO_CHALLENGE), rarest
        seen = self._analyse(arms)
        if arms[seen.matching[0]] != match:
            return (_BLOCKED, 0), rarest
        weakest, leader = seen.indexes.argmin(), seen.matching[0]
        arm = match if seen.anchors[leader] > ANCHOR_TOLERANCE else arms[weakest]
        status = _CLEARED if seen.clearances.min() >= 1 else _OPEN
        starved = self._counts[rarest] ** _EXPLORATION_ROOT < self._counts.sum()
        return (status, min(seen.indexes[weakest], _NO_CHALLENGE)), rarest if starved else arm

    def _certify(self, match: int, arms: list[int]) -> Script:
        """Sample in turn. True once every player is cleared, and False if one is blocked."""
        reports, chosen = np.zeros((self.problem.players, 2)), self.me
        while True:
            if chosen == self.me:
                report, arm = self._report(match, arms)
            _, heard = yield from self._do(message=report if chosen == self.me else (0, 0))
            reports[heard[:, 0] > 0] = heard[heard[:, 0] > 0]
            if (reports[:, 0] == _BLOCKED).any() or (reports[:, 0] == _CLEARED).all():
                return bool((reports[:, 0] == _CLEARED).all())
            neglected = self._totals.min() ** _EXPLORATION_ROOT < self._totals.sum()
            chosen = int(self._totals.argmin() if neglected else reports[:, 1].argmin())
            self._totals[chosen] += 1
            yield from self._do(SAMPLE if chosen == self.me else IDLE, arm)

    def _play(self) -> Script:
        for shift in range(size := max(self.problem.shape)):  # each pair once, with no collision
            arm = (self.me + shift) % size
            yield from self._do(*((SAMPLE, arm) if arm < self.problem.arms else ()))
        certified = False
        while not certified:
            matching = yield from self._defer()
            challengers, match = (yield from self._find_challengers(matching)), matching[self.me]
            certified = yield from self._certify(match, sorted([match, *challengers]))
        while True:
            yield from self._do(STOP, match)


def play_decentralised(env: DecentralisedMatchingEnv, seed: int | None = None) -> dict[str, Any]:
    """One episode, with a `DecentralisedATT` for each player. Returns its last info.

    Example:
        >>> from matching_agents.decentralised import play_decentralised
        >>> from matching_gym.decentralised import DecentralisedMatchingEnv
        >>> end = play_decentralised(DecentralisedMatchingEnv("serial"), seed=0)
        >>> print(end["correct"])
        True
    """
    observations, infos = env.reset(seed=seed)
    players = {name: DecentralisedATT(env.problem, i) for i, name in enumerate(env.agents)}
    while env.agents:
        actions = {name: player.act(observations[name]) for name, player in players.items()}
        observations, _, _, truncations, infos = env.step(actions)
    return infos["player_0"] | {"truncated": truncations["player_0"]}

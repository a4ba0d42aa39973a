"""Superseded wrappers, each in both its forms: `PairFeatures` and `FixedBudget`."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike, NDArray

from .. import checks
from .._compiler import entry, hot, inner
from ..analysis.masks import mark_useful
from ..analysis.task_features import squash
from ..analysis.tracker import Tracker
from ..core.challenges import comparison, open_anchor, player_leader
from ..core.state import ARM, PLAYER, State
from ..envs.episodes import Observation
from ..errors import AgentWarning
from ..problem import Problem, problem_of
from . import single, vector

# Saved policies depend on these. Three flags come first: in the action mask, in the recommendation,
# and an open challenge. Then the pair's count on two scales, its clearance, that clearance's lead
# over the least, and its anchor if it is matched. Each side then compares a challenge with its
# leader: whether the leader is ahead, by how much, their counts, the pull, and the leader's anchor.
FEATURE_NAMES = (
    "useful",
    "matched",
    "open",
    "few_samples",
    "many_samples",
    "clearance",
    "lead_over_weakest",
    "own_anchor",
    *(
        f"{side}_{name}"
        for side in ("player", "arm")
        for name in ("speaks", "margin", "count_ratio", "pull", "anchor")
    ),
)
_OWN_ANCHOR, _PLAYER_SIDE, _ARM_SIDE = 7, 8, 13


@hot
def _describe_side(
    s: State, side: int, leader: int, pair: int, out: NDArray[np.float32], column: int
) -> None:
    base = 0 if side == PLAYER else s.pairs
    if s.sides[pair] & side:
        margin = math.sqrt(s.side_index[base + pair])
        out[pair, column] = 1.0
        out[pair, column + 3] = squash(s.pulls[base + pair])
        out[pair, column + 4] = out[leader, _OWN_ANCHOR]
    else:
        margin = -math.sqrt(comparison(s, base, s.counts, pair, leader)[0])
    n_a, n_b = s.counts[leader], s.counts[pair]
    out[pair, column + 1] = squash(0.5 * margin)
    out[pair, column + 2] = (n_a - n_b) / max(n_a + n_b, 1.0)


@inner
def _describe(s: State, out: NDArray[np.float32]) -> None:
    weakest = mark_useful(s, out[:, 0])
    for i in range(s.players):
        if s.arm_of[i] >= 0:
            leader = player_leader(s, i)
            out[leader, 1] = 1.0
            out[leader, _OWN_ANCHOR] = squash(2.0 * open_anchor(s, leader))
    for pair in range(s.pairs):
        out[pair, 3] = 1.0 / (1.0 + s.counts[pair])
        out[pair, 4] = squash(s.counts[pair] / 16.0)
        if s.sides[pair] == 0:
            continue
        i, share, (of_player, of_arm) = s.player_of[pair], s.clearance(pair), s.leaders(pair)
        out[pair, 2] = share < 1.0
        out[pair, 5] = min(max(share, -1.0), 1.0)
        out[pair, 6] = squash(8.0 * (share - weakest))
        if s.arm_of[i] >= 0:
            _describe_side(s, PLAYER, of_player, pair, out, _PLAYER_SIDE)
        if s.two_sided and s.holder_of[pair - i * s.arms] >= 0:
            _describe_side(s, ARM, of_arm, pair, out, _ARM_SIDE)


@entry
def _describe_rows(states: State, out: NDArray[np.float32]) -> None:
    for row in range(len(out)):
        _describe(states.row(row), out[row])


def pair_features(tracker: Tracker, observation: Observation) -> NDArray[np.float32]:
    """The flat `FEATURE_NAMES` of every pair, for one observation or for each of a batch."""
    states, batch = tracker.follow(observation)
    features = np.zeros((math.prod(batch), tracker.problem.pairs, len(FEATURE_NAMES)), np.float32)
    _describe_rows(states, features)
    return features.reshape(*batch, -1)


class VectorPairFeatures(vector.Features):
    names = FEATURE_NAMES

    @staticmethod
    def describer(problem: Problem) -> Callable[[Observation], NDArray[np.float32]]:
        return functools.partial(pair_features, Tracker(problem))


class PairFeatures(single.Features, vector_form=VectorPairFeatures):
    """The observation becomes `FEATURE_NAMES` for each pair in turn, flat and within [-1, 1].

    These are the inputs of `EquivariantPolicy`. For new work, use `TaskFeatures`.
    """


def _check_budget(budget: int, env: Any) -> int:
    checks.whole("budget", budget)
    base, limit = env.unwrapped, None
    if isinstance(env, VectorEnv):
        limit = getattr(base, "step_limit", None)
        if limit is None and (spec := base.get_attr("spec")[0]):
            limit = spec.max_episode_steps
    elif env.has_wrapper_attr("_max_episode_steps"):
        limit = env.get_wrapper_attr("_max_episode_steps")
    problem = problem_of(env)
    most = problem.samples_per_step
    if limit and 0 < limit * most < budget:
        each = f" rounds of up to {most} samples" * problem.rounds
        warnings.warn(
            f"the budget of {budget} is above the step limit of {limit}{each}, so every episode "
            "will be truncated with no reward; raise max_episode_steps",
            AgentWarning,
            stacklevel=3,
        )
    return budget


class VectorFixedBudget(vector.VectorForm):
    def __init__(self, env: VectorEnv, budget: int) -> None:
        super().__init__(env)
        vector.call(env.unwrapped, "fix_budget", _check_budget(budget, env))

    def step(self, actions: ArrayLike) -> vector.Step:
        observation, _, terminated, truncated, info = self.env.step(actions)
        reward = vector.before_reset(info, "correct").astype(np.float64)
        return observation, reward, terminated, truncated, info


class FixedBudget(single.SingleForm, vector_form=VectorFixedBudget):
    """Episodes terminate after exactly `budget` samples, in place of the stopping rule.

    The last reward is 1 if the recommendation is stable, and every other is 0. There is no delta
    guarantee. In rounds, the last one seats only as many players as fit, by index. It changes the
    env that it wraps.
    """

    def __init__(self, env: single.Env, budget: int) -> None:
        super().__init__(env, budget=budget)
        self.get_wrapper_attr("fix_budget")(_check_budget(budget, env))

    def step(self, action: ArrayLike) -> single.Step:
        observation, _, terminated, truncated, info = self.env.step(action)
        return observation, float(info["correct"]), terminated, truncated, info


# An env's `repr` shows a wrapper under its public name, whatever its form.
VectorPairFeatures.__name__, VectorFixedBudget.__name__ = "PairFeatures", "FixedBudget"
# Older pickles and Minari's data sets look for them in these modules.
vars(single).update(PairFeatures=PairFeatures, FixedBudget=FixedBudget)
vars(vector).update(PairFeatures=VectorPairFeatures, FixedBudget=VectorFixedBudget)

"""The public description of a problem: everything that a policy may know beforehand."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from . import checks
from .core import kernels, state
from .core.families import FAMILIES
from .core.state import Floats, Ints
from .core.stopping import RULES, thresholds

if TYPE_CHECKING:
    from .markets.market import Market


@dataclasses.dataclass(frozen=True)
class Problem:
    """Sizes, reward family, which sides learn, and the stopping rule with its parameters."""

    players: int
    arms: int
    two_sided: bool = False
    family: str = "gaussian"
    sigma: float = 1.0
    delta: float = 1e-3
    epsilon: float = 0.0
    stopping: str = "mixture"

    def __post_init__(self) -> None:
        players, arms = checks.size(self.players, self.arms)
        checked = {
            "players": players,
            "arms": arms,
            "two_sided": checks.flag("two_sided", self.two_sided),
            "family": checks.choice("family", self.family, FAMILIES),
            "sigma": checks.sigma(self.sigma),
            "delta": checks.delta(self.delta),
            "epsilon": checks.number("epsilon", self.epsilon, 0.0, checks.MAX_MAGNITUDE),
            "stopping": checks.choice("stopping rule", self.stopping, RULES),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.family == "bernoulli" and self.epsilon >= 1:
            raise ValueError("epsilon must be below 1 for bernoulli rewards: no gain exceeds 1")
        if self.epsilon > 0 and self.needs_unique_matching:
            raise ValueError(f"the {self.stopping!r} rule has no epsilon; use stopping='mixture'")

    @classmethod
    def of(cls, market: "Market", **settings: Any) -> "Problem":
        """The problem of learning `market` under the given settings."""
        problem = cls(*market.shape, family=market.family, sigma=market.sigma, **settings)
        for side in market.ordinal:
            if side == "players" or problem.two_sided:
                other = ", or run it one-sided" if side == "arms" else ""
                raise ValueError(
                    f"the {side} only have ranks, and a learning side needs means: give a mean for "
                    f"each rank with means= or --means{other}"
                )
        return problem

    @property
    def shape(self) -> tuple[int, int]:
        return self.players, self.arms

    @property
    def pairs(self) -> int:
        return self.players * self.arms

    @property
    def needs_unique_matching(self) -> bool:
        return self.stopping in ("paper", "paper-table")

    @property
    def arm_key(self) -> str:
        """The observation's key for the arms' side."""
        return "arm_means" if self.two_sided else "arm_ranks"


def allocate_states(problem: Problem, rows: int = 1) -> Ints:
    rule = RULES.index(problem.stopping)
    return state.allocate(
        rows,
        players=problem.players,
        arms=problem.arms,
        pairs=problem.pairs,
        two_sided=problem.two_sided,
        family=FAMILIES.index(problem.family),
        sigma=problem.sigma,
        half_precision=0.5 / problem.sigma**2,
        epsilon=problem.epsilon,
        rule=rule,
        every_arm_challenges=problem.stopping == "paper-table" and not problem.two_sided,
        budget=0,
        **thresholds(rule, problem.players, problem.arms, problem.two_sided, problem.delta),
    )


def state_at(
    problem: Problem, means: Floats, counts: Floats | float = 1.0, matching: Ints | None = None
) -> Ints:
    """A state with these means (2, players, arms) and counts.

    Its challenges are those of `matching`, by default the recommendation.
    """
    buffers = allocate_states(problem)
    state.view(buffers, "counts")[0] = np.ravel(counts)
    state.view(buffers, "player_scores")[0] = means[0].ravel()
    state.view(buffers, "arm_scores")[0] = means[1].ravel()
    kernels.rebuild_one(buffers, np.array([] if matching is None else matching, np.int64))
    return buffers


def read_challenges(problem: Problem, buffers: Ints, row: int = 0) -> tuple[Floats, Floats]:
    """Each pair's clearance (open below 1, inf for no challenge) and each player's anchor."""
    clearances, anchors = np.empty(problem.shape), np.empty(problem.players)
    kernels.read_challenges(buffers, row, clearances, anchors)
    return clearances, anchors

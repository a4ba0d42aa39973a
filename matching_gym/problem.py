"""The public description of a problem: everything that a policy may know beforehand."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from . import checks
from .core.families import FAMILIES
from .core.stopping import RULES

if TYPE_CHECKING:
    from .markets.market import Market


def _setting(default: Any, check: Callable[[Any], Any], **option: Any) -> Any:
    """A field that users choose beside the market. `option` describes its flag, if it has one."""
    return dataclasses.field(default=default, metadata={"check": check, "option": option})


@dataclasses.dataclass(frozen=True)
class Problem:
    """Sizes, reward family, which sides learn, and the stopping rule with its parameters."""

    players: int
    arms: int
    two_sided: bool = _setting(False, functools.partial(checks.flag, "two_sided"))
    family: str = "gaussian"
    sigma: float = 1.0
    delta: float = _setting(1e-3, checks.delta, type=float, help="the chance of a wrong stop")
    epsilon: float = _setting(0.0, checks.epsilon, type=float, help="gains up to this do not block")
    stopping: str = _setting(
        "mixture",
        lambda name: checks.choice("stopping rule", name, RULES),
        flag="rule",
        choices=RULES,
        help="when to stop; heuristic and the paper's rules have no proof",
    )

    def __post_init__(self) -> None:
        players, arms = checks.size(self.players, self.arms)
        checked = {
            "players": players,
            "arms": arms,
            "family": checks.choice("family", self.family, FAMILIES),
            "sigma": checks.sigma(self.sigma),
        }
        checked |= {name: about["check"](getattr(self, name)) for name, about in SETTINGS.items()}
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.family == "bernoulli" and self.epsilon >= 1:
            raise ValueError("epsilon must be below 1 for bernoulli rewards: no gain exceeds 1")
        RULES[self.stopping].check(self)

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
        return RULES[self.stopping].needs_unique_matching(self.stopping)

    @property
    def arm_key(self) -> str:
        """The observation's key for the arms' side."""
        return "arm_means" if self.two_sided else "arm_ranks"


SETTINGS = {field.name: field.metadata for field in dataclasses.fields(Problem) if field.metadata}


def settings_in(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The settings among a public function's arguments, to travel on as one value."""
    return {name: arguments[name] for name in SETTINGS}


def problem_of(env: Any) -> Problem:
    """The problem behind a single or vector env, wrapped or not, or an SB3 VecEnv."""
    if isinstance(env, Problem):
        return env
    inner = getattr(env, "unwrapped", env)
    problem = getattr(inner, "problem", None)
    if problem is None and hasattr(inner, "get_attr"):
        problem = inner.get_attr("problem")[0]
    if not isinstance(problem, Problem):
        raise ValueError(f"expected a matching-gym environment or a Problem, not {env!r}")
    return problem

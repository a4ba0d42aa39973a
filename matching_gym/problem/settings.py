"""The public description of a problem: everything that a policy may know beforehand."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from .. import checks
from .._compiler import combine
from ..core.families import FAMILIES
from ..core.goals import goal as goals
from ..core.hints import SIDES
from ..core.state import Bools
from ..core.stopping import RULES
from .seat_limits import Seating, check_acceptable, check_capacities

GOALS = ("stable", "player-optimal", "arm-optimal")
_ALWAYS_COVERED = (
    "players arms two_sided family sigma delta stopping budget _ruled_out hinted".split()
)
_IN_WORDS = {"acceptable": "unacceptable pairs", "bounds": "bounded family"}


def _setting(default: Any, check: Callable[[Any], Any], **option: Any) -> Any:
    """A field that users choose beside the market. `option` describes its flag, if it has one."""
    return dataclasses.field(default=default, metadata={"check": check, "option": option})


@dataclasses.dataclass(frozen=True)
class Problem:
    """All that an agent may know of an environment, as `env.unwrapped.problem`.

    It has the sizes, the family of the rewards and the environment's settings.
    `capacities` and `acceptable` are None for one seat each, and for all pairs.

    Example:
        >>> import gymnasium as gym
        >>> problem = gym.make("matching_gym:MatchingMarket-v0", delta=0.05).unwrapped.problem
        >>> problem.players, problem.arms, problem.delta
        (5, 5, 0.05)
    """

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
        alias="rule",
        choices=RULES,
        help="when to stop; heuristic and the paper's rules have no proof",
    )
    goal: str = _setting(
        "stable",
        lambda name: checks.choice("goal", name, GOALS),
        choices=GOALS,
        help="which stable matching to certify",
    )
    bounds: tuple[float, float] | None = None
    capacities: Any = None  # a tuple, once checked
    acceptable: Any = dataclasses.field(default=None, compare=False, repr=False)
    rounds: bool = False  # whether a step plays a whole matching
    budget: int | None = None  # so many steps end the episode, in place of the stopping rule
    _ruled_out: bytes = dataclasses.field(default=b"", repr=False)  # to compare by
    hinted: tuple[str, ...] = ()  # the learning sides whose hints the observation shows

    def __post_init__(self) -> None:
        players, arms = checks.size(self.players, self.arms)
        checked = {
            "players": players,
            "arms": arms,
            "family": checks.choice("family", self.family, FAMILIES),
            "sigma": checks.sigma(self.sigma),
            "rounds": checks.flag("rounds", self.rounds),
            "budget": None if self.budget is None else checks.budget(self.budget),
            "bounds": checks.bounds(self.family, self.bounds),
        }
        seats = check_capacities(self.capacities, arms)
        mask = check_acceptable(self.acceptable, (players, arms))
        checked["capacities"] = None if (seats == 1).all() else tuple(seats.tolist())
        checked["acceptable"] = None if mask.all() else mask
        checked["_ruled_out"] = b"" if mask.all() else np.packbits(mask).tobytes()
        checked |= {name: about["check"](getattr(self, name)) for name, about in SETTINGS.items()}
        hinted = {checks.choice("side", side, SIDES) for side in self.hinted}
        checked["hinted"] = tuple(own for own in SIDES[: 1 + self.two_sided] if own in hinted)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        low, high = checks.mean_range(self.family, self.bounds)
        if self.family in ("bernoulli", "bounded") and self.epsilon >= high - low:
            width = f"{high - low:g}"
            raise ValueError(
                f"epsilon must be below {width} for these {self.family} rewards: "
                f"no gain exceeds {width}"
            )
        if self.is_constrained and not self.allowed.any():
            raise ValueError(
                "no pair is acceptable at an arm with a seat, so there is nothing to match"
            )
        if self.budget and self.goal != "stable":
            raise ValueError(f"a budget takes no goal={self.goal!r}, as it scores stability alone")
        self._check_covered()

    def _check_covered(self) -> None:
        """Refuse each optional setting that is in use, unless the stopping rule declares it."""
        rule = RULES[self.stopping]
        covered = {*_ALWAYS_COVERED, *rule.covers.get(self.stopping, ())}
        if rule.for_goals() is None:
            covered.discard("goal")  # whatever it declares, its own code would not certify one
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            is_default = value is None if field.default is None else value == field.default
            if not is_default and field.name not in covered:
                raise ValueError(
                    f"the {self.stopping!r} rule has no {_IN_WORDS.get(field.name, field.name)}; "
                    "use stopping='verify2' or 'mixture'"
                )

    @classmethod
    def of(cls, market: Any, **settings: Any) -> "Problem":
        """The problem of learning `market` under the given settings."""
        problem = cls(
            market.shape[0],
            market.shape[1],
            family=market.family,
            sigma=market.sigma,
            bounds=market.bounds,
            capacities=market.capacities,
            acceptable=market.acceptable,
            hinted=market.hinted,
            **settings,
        )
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
    def is_constrained(self) -> bool:
        return self.capacities is not None or self.acceptable is not None

    @functools.cached_property
    def seating(self) -> Seating:
        return Seating.of(self.capacities, self.acceptable, self.shape)

    @property
    def allowed(self) -> Bools:
        """The pairs that can be matched: acceptable, at an arm with a seat."""
        return self.seating.allowed

    @property
    def samples_per_step(self) -> int:
        """At most: one, or as many as a round can seat."""
        return min(self.players, int(self.seating.capacities.sum())) if self.rounds else 1

    @property
    def rule_parts(self) -> tuple[Any, ...]:
        rule = RULES[self.stopping]
        return (rule,) if self.goal == "stable" else (goals.Goal, rule.for_goals())

    @property
    def rule(self) -> Any:
        """The class that runs the stopping rule, with its goal."""
        return RULES[self.stopping] if self.goal == "stable" else combine(*self.rule_parts)

    @property
    def family_part(self) -> Any:
        """The class that draws the rewards, and gives this rule its evidence."""
        return self.rule.families[self.family]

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


class AnyEnv(Protocol):
    """A single or vector env, wrapped or not, or an SB3 VecEnv."""

    @property
    def unwrapped(self) -> Any: ...


EnvLike = AnyEnv | Problem


def problem_of(env: EnvLike) -> Problem:
    if isinstance(env, Problem):
        return env
    inner = getattr(env, "unwrapped", env)
    problem = getattr(inner, "problem", None)
    if problem is None and hasattr(inner, "get_attr"):
        problem = inner.get_attr("problem")[0]
    if not isinstance(problem, Problem):
        raise ValueError(f"expected a matching-gym environment or a Problem, not {env!r}")
    return problem

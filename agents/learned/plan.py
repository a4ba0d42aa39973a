"""What a training run trains, and the markets on which it does."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.wrappers.vector import TransformReward
from stable_baselines3.common.vec_env import VecEnv

from matching_gym import Problem, checks, wrappers
from matching_gym.core.state import Floats
from matching_gym.markets.sources import MarketSource

from ..evaluating.batches import env_kind
from ..evaluating.evaluation import evaluate
from ..evaluating.outcome import Evaluation
from ..legacy.equivariant import EquivariantPolicy
from ..sb3.base_policy import GivesLogits
from ..sb3.pair_policy import PairPolicy
from ..sb3.vec_env import MatchingVecEnv, SideBySide

Wrapper = Callable[[VectorEnv], Any]


class _Architecture(NamedTuple):
    policy: type[GivesLogits] | str
    features: Wrapper | None
    takes_shape: bool = False


POLICIES = {
    "pairs": _Architecture(PairPolicy, wrappers.TaskFeatures),
    "equivariant": _Architecture(EquivariantPolicy, wrappers.PairFeatures, takes_shape=True),
    "mlp": _Architecture("MlpPolicy", wrappers.PairFeatures),
    "stock": _Architecture("MultiInputPolicy", None),
}
WARM_STARTS = "pairs", "equivariant"

# Far from the small seeds that people evaluate on, so training sees none of their markets.
_SEED_BASE, _SEEDS_PER_USE = 2**40, 512
_MIXED_SETTINGS = 16
_REFERENCE_EPISODES = 64
# To a certificate: the unit's worth in rewards, and how many units an episode may take.
_UNIT_REWARD, _PATIENCE = 10, 20
# Where ATT leaves less instability than this share of the means' spread, it is no useful unit:
# a few rare mistakes there would outweigh all that the other markets of a mix teach.
_LEAST_INSTABILITY = 0.15

# The sizes of a mix, on which the shipped networks train. No benchmark task has them.
_ONE_TO_ONE = (3, 3), (4, 6), (6, 4), (5, 6), (7, 5), (5, 8), (6, 7), (7, 7)
_MANY_TO_ONE = (8, 3), (11, 3), (11, 4), (14, 3), (16, 3)
# A certificate's mask leaves few pairs to score, so it can afford larger markets.
_LARGER = (9, 9), (20, 4)
_RATINGS = {"family": "bounded", "bounds": [1, 10]}


def _shapes(task: str) -> tuple[tuple[int, int], ...]:
    return _ONE_TO_ONE + _MANY_TO_ONE + _LARGER * (task != "budget")


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _draw_market(task: str, rng: np.random.Generator) -> dict[str, Any]:
    players, arms = _shapes(task)[rng.integers(len(_shapes(task)))]
    market: dict[str, Any] = {"players": players, "arms": arms}
    if players > 2 * arms:
        seats = round(players / arms * rng.uniform(0.7, 1.3))
        market["capacities"] = (seats + rng.integers(-1, 2, arms)).tolist()
        if rng.random() < 0.3:
            market |= _RATINGS
    if "bounds" not in market and rng.random() < 0.2:
        acceptable = rng.random((players, arms)) < 0.7
        market["acceptable"] = (acceptable | np.eye(players, arms, dtype=np.bool_)).tolist()
    if "bounds" not in market and rng.random() < (0.25 if task == "budget" else 0.5):
        gaps = (0.2, 0.7) if task == "budget" else (0.5, 1.5)
        kind = "random" if rng.random() < 0.7 else "serial"
        return market | {"kind": kind, "gap": _log_uniform(rng, *gaps)}
    tastes = {"level": 5.5, "spread": _log_uniform(rng, 0.7, 2.4)}
    alike = [rng.uniform(0, 0.7), rng.uniform(0, 0.98)]
    return market | tastes | {"kind": "correlated", "correlation": alike}


def _draw_setting(task: str, rng: np.random.Generator) -> dict[str, Any]:
    """`evaluate`'s arguments for one kind of market."""
    market = _draw_market(task, rng)
    setting: dict[str, Any] = {"market": market, "two_sided": bool(rng.random() < 0.65)}
    if task == "budget":
        rounds, shape = bool(rng.random() < 0.3), (market["players"], market["arms"])
        problem = Problem(*shape, capacities=market.get("capacities"), rounds=rounds)
        samples = problem.pairs * _log_uniform(rng, 1.0, 5.0)
        return setting | {"rounds": rounds, "budget": round(samples / problem.samples_per_step)}
    return setting | {
        "rounds": task == "rounds",
        "stopping": "verify2",
        "delta": _log_uniform(rng, 1e-4, 0.1),
        "epsilon": rng.uniform(0.5, 1.2) if market["kind"] == "correlated" else 0.0,
    }


@dataclasses.dataclass(frozen=True)
class Setting:
    """`evaluate`'s arguments, and a unit of cost there, so that one tuning suits any market."""

    arguments: dict[str, Any]
    unit: float

    @classmethod
    def of(cls, arguments: dict[str, Any], seed: int) -> "Setting":
        # The unit is an agent's mean. On some markets ATT takes too long to a certificate for that.
        agent = "att" if arguments.get("budget") else "stop-aware"
        result = evaluate(agent, episodes=_REFERENCE_EPISODES, seed=seed, **arguments)
        unit = float(costs(result, arguments).mean())
        if arguments.get("budget"):
            spread = MarketSource(**arguments).market(seed, 0).player_means.std()
            unit = max(unit, _LEAST_INSTABILITY * spread) or 1.0
        return cls(arguments, unit)

    @property
    def limited(self) -> dict[str, Any]:
        limit = self.arguments.get("budget") or int(_PATIENCE * self.unit)
        return self.arguments | {"max_episode_steps": limit}


def costs(result: Evaluation, arguments: dict[str, Any]) -> Floats:
    return result.instability if arguments.get("budget") else result.stopping_times.astype(float)


@dataclasses.dataclass(frozen=True)
class Plan:
    """`env` holds `evaluate`'s arguments in their JSON form, or names a task's `mix` of markets."""

    env: dict[str, Any]
    policy: str
    steps: int
    imitation_steps: int
    seed: int

    def __post_init__(self) -> None:
        checks.choice("policy", self.policy, POLICIES)
        for name in "steps", "imitation_steps":
            checks.whole(name, getattr(self, name), 0, checks.MAX_MAGNITUDE)
        checks.whole("seed", self.seed, 0)
        if self.imitation_steps and self.policy not in WARM_STARTS:
            raise ValueError(f"only the policies {' and '.join(WARM_STARTS)} have a warm start")
        for name in "mix", "rounds", "budget":
            if self.env.get(name) and self.policy != "pairs":
                raise ValueError(f"the {self.policy} policy takes no --{name}; use --policy pairs")
        if not self.mix:
            MarketSource(**self.env)

    @property
    def mix(self) -> str | None:
        return self.env.get("mix")

    @property
    def has_budget(self) -> bool:
        return self.mix == "budget" or bool(self.env.get("budget"))

    def env_seed(self, use: int) -> int:
        """Use 0 is the held-out episodes, imitation's are below it, and PPO's above."""
        return _SEED_BASE * (self.seed + 1) + use * _SEEDS_PER_USE

    @functools.cached_property
    def held_out(self) -> list[Setting]:
        return self._drawn(0) if self.mix else [Setting.of(self.env, self.env_seed(0))]

    def _drawn(self, use: int) -> list[Setting]:
        rng, task = np.random.default_rng(self.env_seed(use)), str(self.mix)
        drawn = (_draw_setting(task, rng) for _ in range(_MIXED_SETTINGS))
        return [Setting.of(arguments, self.env_seed(use)) for arguments in drawn]

    def make_env(self, envs: int, use: int, watcher: Wrapper | None = None) -> VecEnv:
        """A `watcher` wraps each vector env where it has flat actions and raw observations."""
        settings = self._drawn(use) if self.mix else self.held_out
        parts = [self._part(envs // len(settings), setting, watcher) for setting in settings]
        env = SideBySide(parts, max(map(math.prod, _shapes(self.mix)))) if self.mix else parts[0]
        env.seed(self.env_seed(use))
        return env

    def _part(self, envs: int, setting: Setting, watcher: Wrapper | None) -> VecEnv:
        shaping: Wrapper | None = None
        if self.has_budget:
            shaping = wrappers.InstabilityShaping
        elif not self.imitation_steps:  # it would pull a warm start towards greed
            shaping = functools.partial(wrappers.ProgressShaping, scale=setting.unit)
        scale = (1 if self.has_budget else _UNIT_REWARD) / setting.unit
        layers: list[Wrapper | None] = [
            shaping,
            functools.partial(TransformReward, func=lambda rewards: rewards * scale),
            wrappers.SeatBySeat if setting.arguments.get("rounds") else wrappers.FlatAction,
            watcher,
            POLICIES[self.policy].features,
        ]
        kind, arguments = env_kind(setting.limited)
        return MatchingVecEnv(envs, f"{kind}-v0", list(filter(None, layers)), **arguments)

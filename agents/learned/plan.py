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

from matching_gym import checks, wrappers
from matching_gym.core.state import Floats
from matching_gym.markets.sources import MarketSource

from ..evaluating.batches import env_kind
from ..evaluating.evaluation import evaluate
from ..evaluating.outcome import Evaluation
from ..legacy.equivariant import EquivariantPolicy
from ..sb3.base_policy import GivesLogits
from ..sb3.graph_policy import GraphPolicy
from ..sb3.pair_policy import PairPolicy
from ..sb3.vec_env import MatchingVecEnv, SideBySide
from .mixes import MIXES, Arguments

Wrapper = Callable[[VectorEnv], Any]


class _Architecture(NamedTuple):
    policy: type[GivesLogits] | str
    features: Wrapper | None
    takes_shape: bool = False
    plays_every_env: bool = False  # and not only samples to a certificate, on one size


POLICIES = {
    "pairs": _Architecture(PairPolicy, wrappers.TaskFeatures, plays_every_env=True),
    "graph": _Architecture(GraphPolicy, wrappers.GraphInputs, plays_every_env=True),
    "graph-labels": _Architecture(GraphPolicy, wrappers.GraphInputs, plays_every_env=True),
    "equivariant": _Architecture(EquivariantPolicy, wrappers.PairFeatures, takes_shape=True),
    "mlp": _Architecture("MlpPolicy", wrappers.PairFeatures),
    "stock": _Architecture("MultiInputPolicy", None),
}
WARM_STARTS = "pairs", "graph", "equivariant"

# Far from the small seeds that people evaluate on, so training sees none of their markets.
_SEED_BASE, _SEEDS_PER_USE = 2**40, 512
_MIXED_SETTINGS = 16
_REFERENCE_EPISODES = 64
# To a certificate: the unit's worth in rewards, and how many units an episode may take.
_UNIT_REWARD, _PATIENCE = 10, 20
_GRAPH_PATIENCE = 4  # its steps are slow, and its reward needs no episode to end
# Where ATT leaves less instability than this share of the means' spread, it is no useful unit:
# a few rare mistakes there would outweigh all that the other markets of a mix teach.
_LEAST_INSTABILITY = 0.15


@dataclasses.dataclass(frozen=True)
class Setting:
    """`evaluate`'s arguments, and a unit of cost there, so that one tuning suits any market."""

    arguments: dict[str, Any]
    unit: float
    patience: int

    @classmethod
    def of(
        cls,
        arguments: dict[str, Any],
        seed: int,
        patience: int,
        episodes: int = _REFERENCE_EPISODES,
    ) -> "Setting":
        # The unit is an agent's mean. On some markets ATT takes too long to a certificate for that.
        agent = "att" if arguments.get("budget") else "stop-aware"
        result = evaluate(agent, episodes=episodes, workers=1, seed=seed, **arguments)
        unit = float(costs(result, arguments).mean())
        if arguments.get("budget"):
            spread = MarketSource(**arguments).market(seed, 0).player_means.std()
            unit = max(unit, _LEAST_INSTABILITY * spread) or 1.0
        return cls(arguments, unit, patience)

    @property
    def limited(self) -> dict[str, Any]:
        limit = self.arguments.get("budget") or int(self.patience * self.unit)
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
            raise ValueError(f"only the policies {checks.listing(WARM_STARTS)} have a warm start")
        for name in "mix", "rounds", "budget":
            if self.env.get(name) and not POLICIES[self.policy].plays_every_env:
                raise ValueError(f"the {self.policy} policy takes no --{name}; use --policy pairs")
        if not self.mix:
            problem = MarketSource(**self.env).problem  # which checks the settings of any policy
            if self.is_graph and problem.goal != "stable":
                raise ValueError(f"the {self.policy} policy takes no --goal; use --policy pairs")

    @property
    def mix(self) -> str | None:
        return self.env.get("mix")

    @property
    def has_budget(self) -> bool:
        return MIXES[self.mix].has_budget if self.mix else bool(self.env.get("budget"))

    @property
    def learns_from_labels(self) -> bool:
        """In place of PPO."""
        return self.policy == "graph-labels"

    @property
    def earns_evidence(self) -> bool:
        return self.is_graph and not self.has_budget

    @property
    def is_graph(self) -> bool:
        return POLICIES[self.policy].policy is GraphPolicy

    def env_seed(self, use: int) -> int:
        """Use 0 is the held-out episodes, imitation's are below it, and PPO's above."""
        return _SEED_BASE * (self.seed + 1) + use * _SEEDS_PER_USE

    @functools.cached_property
    def held_out(self) -> list[Setting]:
        settings = self._drawn(0)
        if self.mix and self.earns_evidence:  # the slow ones would take longer than the training
            return sorted(settings, key=lambda setting: setting.unit)[: _MIXED_SETTINGS // 2]
        return settings

    def arguments(self, count: int, rng: np.random.Generator) -> list[Arguments]:
        """So many of the mix's settings, or the one setting."""
        return MIXES[self.mix].draw(count, rng) if self.mix else [self.env]

    @property
    def patience(self) -> int:
        return _GRAPH_PATIENCE if self.is_graph else _PATIENCE

    def _drawn(self, use: int) -> list[Setting]:
        drawn = self.arguments(_MIXED_SETTINGS, np.random.default_rng(self.env_seed(use)))
        return [Setting.of(arguments, self.env_seed(use), self.patience) for arguments in drawn]

    def make_env(self, envs: int, use: int, watcher: Wrapper | None = None) -> VecEnv:
        """A `watcher` wraps each vector env where it has flat actions and raw observations."""
        settings = self._drawn(use) if self.mix else self.held_out
        parts = [self._part(envs // len(settings), setting, watcher) for setting in settings]
        env = parts[0]
        if self.mix:
            env = SideBySide(parts, max(map(math.prod, MIXES[self.mix].shapes)))
        env.seed(self.env_seed(use))
        return env

    def _part(self, envs: int, setting: Setting, watcher: Wrapper | None) -> VecEnv:
        flat = wrappers.SeatBySeat if setting.arguments.get("rounds") else wrappers.FlatAction
        scale = (1 if self.has_budget else _UNIT_REWARD) / setting.unit
        scaled = functools.partial(TransformReward, func=lambda rewards: rewards * scale)
        shaping: Wrapper | None = None
        if self.has_budget:
            shaping = wrappers.InstabilityShaping
        elif not self.imitation_steps:  # it would pull a warm start towards greed
            shaping = functools.partial(wrappers.ProgressShaping, scale=setting.unit)
        layers: list[Wrapper | None] = [
            *([flat, wrappers.EvidenceShaping] if self.earns_evidence else [shaping, scaled, flat]),
            watcher,
            POLICIES[self.policy].features,
        ]
        kind, arguments = env_kind(setting.limited)
        return MatchingVecEnv(envs, f"{kind}-v0", list(filter(None, layers)), **arguments)

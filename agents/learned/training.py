"""Trains a policy with PPO, in a folder from which an interrupted run resumes."""

import contextlib
import dataclasses
import functools
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium.wrappers.vector import TransformReward
from stable_baselines3 import PPO
from tqdm import tqdm

from matching_gym import MatchingMarketVectorEnv, checks, storage, wrappers
from matching_gym.core.stopping import PROVEN_RULES
from matching_gym.markets.sources import MarketSource
from matching_gym.problem import problem_of

from ..evaluating.evaluation import evaluate
from ..plots import learning_curve, save_figure
from .imitation import imitate
from .policy import EquivariantPolicy
from .vec_env import MatchingVecEnv
from .weights import check_finite, save_weights

FORMAT_VERSION = 1
POLICIES: dict[str, Any] = {
    "equivariant": EquivariantPolicy,
    "mlp": "MlpPolicy",
    "stock": "MultiInputPolicy",
}

_ENVS, _ROLLOUT = 256, 128
_STAGE = 16 * _ENVS * _ROLLOUT  # the steps between two checkpoints
_CURVE_EPISODES = 256
# Far from the small seeds that people evaluate on, so training sees none of their markets.
_SEED_BASE = 2**40


@dataclasses.dataclass(frozen=True)
class Plan:
    """What a run trains. `env` holds the environment's arguments, in their JSON form."""

    env: dict[str, Any]
    policy: str
    steps: int
    imitation_steps: int
    seed: int

    def __post_init__(self) -> None:
        checks.choice("policy", self.policy, POLICIES)
        for name in "steps", "imitation_steps", "seed":
            checks.whole(name, getattr(self, name), 0)
        if self.imitation_steps and self.policy != "equivariant":
            raise ValueError("only the equivariant policy has a warm start")
        MarketSource(**self.env)

    def env_seed(self, use: int) -> int:
        return _SEED_BASE * (self.seed + 1) + use * _ENVS


def _make_env(plan: Plan, att_samples: float) -> MatchingVecEnv:
    # Rewards are in units of ATT's samples, so one set of settings suits any market.
    layers: list[Any] = [
        wrappers.FlatAction,
        functools.partial(TransformReward, func=lambda rewards: rewards * (10 / att_samples)),
    ]
    # Shaping guides a policy that starts from nothing, but pulls a warm start towards greed.
    if not plan.imitation_steps:
        layers.insert(0, functools.partial(wrappers.ProgressShaping, scale=att_samples))
    if plan.policy != "stock":
        layers.append(wrappers.PairFeatures)
    return MatchingVecEnv(_ENVS, wrappers=layers, max_episode_steps=_limit(att_samples), **plan.env)


def _limit(att_samples: float) -> int:
    return int(20 * att_samples)


def _new_model(plan: Plan, env: MatchingVecEnv) -> PPO:
    equivariant = plan.policy == "equivariant"
    return PPO(
        POLICIES[plan.policy],
        env,
        policy_kwargs={"shape": problem_of(env).shape} if equivariant else None,
        n_steps=_ROLLOUT,
        batch_size=1024,
        n_epochs=1 if equivariant else 4,
        gamma=1.0,
        # Near a good policy the critic's bias outweighs the real advantages, so lean on it less.
        gae_lambda=0.99 if plan.imitation_steps else 0.92,
        seed=plan.seed,
        device="cpu",
    )


def _att_samples(plan: Plan) -> dict[str, float]:
    """ATT's mean samples on the held-out episodes: under the plan's stop, then each proven one."""
    own, samples = plan.env.get("stopping", "mixture"), {}
    for stopping in dict.fromkeys((own, *PROVEN_RULES)):
        # Another stop may refuse the market, or warn of it.
        with contextlib.suppress(*[ValueError] * (stopping != own)):
            with warnings.catch_warnings(action="ignore" if stopping != own else None):
                env: dict[str, Any] = plan.env | {"stopping": stopping}
                result = evaluate("att", episodes=_CURVE_EPISODES, seed=plan.env_seed(0), **env)
                samples[stopping] = float(result.stopping_times.mean())
    return samples


class _Run:
    def __init__(self, plan: Plan, folder: Path, command: str) -> None:
        self.plan, self.folder = plan, folder
        self.checkpoint = folder / "model.zip"
        settings = storage.stamp("training", FORMAT_VERSION) | dataclasses.asdict(plan)
        marker = folder / "settings.json"
        storage.claim_folder(marker, settings, "training", FORMAT_VERSION, free=("steps",))
        att = _att_samples(plan)
        self.att_samples = next(iter(att.values()))
        self.att_at_best = min(att.items(), key=lambda item: item[1])
        env = _make_env(plan, self.att_samples)
        self.model: Any
        if self.checkpoint.exists():
            self.model = PPO.load(self.checkpoint, env, device="cpu")
            check_finite(self.model.policy, self.checkpoint)
        else:
            self.model = _new_model(plan, env)
            # SB3 stores a model's attributes with it, so the record and the weights stay in step.
            self.model.record = settings | {"curve": [], "seconds": 0.0}
        self.model.record |= {"command": command, "steps": plan.steps}
        self._clock = time.monotonic()

    def warm_start(self, bar: tqdm) -> None:
        if self.plan.imitation_steps:
            env = MatchingMarketVectorEnv(
                _ENVS, max_episode_steps=_limit(self.att_samples), **self.plan.env
            )
            actor = self.model.policy.actor
            imitate(actor, env, self.plan.imitation_steps, self.plan.env_seed(1), bar.update)
            save_weights(self.folder / "warm-start.safetensors", actor, self.model.record)
        self.save()

    def stage(self, bar: tqdm) -> None:
        """Train up to the next checkpoint, from fresh episodes, so a resumed run is the same."""
        model, plan = self.model, self.plan
        stage, began = len(model.record["curve"]), model.num_timesteps
        model.set_random_seed((plan.seed * 1_000_003 + stage) % 2**32)
        model.env.seed(plan.env_seed(1 + stage))
        model._last_obs = None
        rate = (1e-4 if plan.imitation_steps else 1e-3) * (1 - began / plan.steps)
        model.lr_schedule = lambda _: rate
        if plan.imitation_steps:
            # A new critic's advice would undo the warm start, so it first trains alone.
            model.policy.actor.requires_grad_(stage > 1)

        def on_step(*_: Any) -> bool:
            bar.update(_ENVS)
            return True

        model.learn(min(_STAGE, plan.steps - began), on_step, reset_num_timesteps=False)
        self.save()

    def save(self) -> None:
        check_finite(self.model.policy, f"the model for {self.folder}")
        record, limit = self.model.record, _limit(self.att_samples)
        result = evaluate(
            self.model,
            episodes=_CURVE_EPISODES,
            seed=self.plan.env_seed(0),
            max_episode_steps=limit,
            progress=False,
            deterministic=False,  # PPO trains the policy that draws its actions
            **self.plan.env,
        )
        point = self.model.num_timesteps, result.stopping_times.mean(), result.truncated.mean()
        record["curve"].append(np.array(point).tolist())
        record["seconds"] += time.monotonic() - self._clock
        self._clock = time.monotonic()
        with storage.replacing(self.checkpoint) as scratch:
            self.model.save(scratch, exclude=["_last_obs", "lr_schedule"])
        self.export()

    def export(self) -> None:
        record = self.model.record
        if self.plan.policy == "equivariant":
            save_weights(self.folder / "model.safetensors", self.model.policy.actor, record)
        save_figure(learning_curve(record["curve"], *self.att_at_best), self.folder / "curve.png")


def train(plan: Plan, folder: Path, command: str, threads: int, progress: bool) -> dict[str, Any]:
    """Train, or go on training, in `folder`. Returns the run's record."""
    torch.set_num_threads(threads)
    run = _Run(plan, folder, command)
    resumed = bool(run.model.record["curve"])
    with tqdm(
        total=plan.imitation_steps + plan.steps,
        initial=resumed * plan.imitation_steps + run.model.num_timesteps,
        unit="step",
        unit_scale=True,
        disable=not progress,
    ) as bar:
        if resumed:
            run.export()
        else:
            run.warm_start(bar)
        while run.model.num_timesteps < plan.steps:
            samples = run.model.record["curve"][-1][1]
            bar.set_postfix_str(f"{samples:.0f} samples, ATT {run.att_at_best[1]:.0f}")
            run.stage(bar)
    return run.model.record | {"att_samples": run.att_samples, "att_at_best": run.att_at_best}

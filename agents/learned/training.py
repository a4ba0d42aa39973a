"""Trains a policy with PPO or from labels, in a folder from which an interrupted run resumes."""

import contextlib
import dataclasses
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv
from tqdm import tqdm

from matching_gym import storage
from matching_gym.core.stopping import PROVEN_RULES
from matching_gym.errors import AgentWarning
from matching_gym.markets.sources import MarketSource
from matching_gym.problem import problem_of

from ..evaluating.evaluation import evaluate
from ..plots import learning_curve, save_figure
from ..policies.agent import AgentLike
from ..policies.graph_network import LAYERS, WIDTH
from ..sb3.base_policy import GivesLogits, check_finite
from ..sb3.graph_policy import AnsweringGraphPolicy, GraphPolicy
from ..sb3.saved_models import as_trained
from .imitation import imitate
from .labels import learn_from_labels
from .muon import Muon
from .plan import POLICIES, WARM_STARTS, Plan, costs

FORMAT_VERSION = 1

_BATCH, _CURVE_EPISODES = 512, 256
_MOST_PAIRS = 40_000  # in all the envs together, which keeps a rollout under a gigabyte
_CRITIC_STAGES = 1  # a new critic's advice would undo the warm start, so it first trains alone


@dataclasses.dataclass(frozen=True)
class _Tuning:
    envs: int = 256
    rollout: int = 128
    stage: int = 2048  # each env's steps before the markets are drawn anew
    stages_a_checkpoint: int = 1
    first_rate: float = 1e-3
    gae_lambda: float = 0.92
    entropy_bonus: float = 0.0
    discount: float = 1.0
    layers: tuple[int, ...] = (WIDTH,) * LAYERS  # of a graph network


def _tuning(plan: Plan) -> _Tuning:
    problem, tuning = MarketSource(**plan.held_out[0].arguments).problem, _Tuning()
    if plan.has_budget:
        turns = 0 if plan.mix else (problem.budget or 0) * problem.samples_per_step
        tuning = _Tuning(
            envs=512,
            rollout=64,
            stage=max(256, 2 * turns),
            first_rate=3e-3,
            gae_lambda=0.7,
            entropy_bonus=0.005,
        )
    if plan.learns_from_labels:  # which has no envs and rollouts of PPO's, but only stages
        if plan.has_budget:
            return _Tuning(envs=16, stage=2**17, first_rate=6e-3, layers=(48,) * 3)
        return _Tuning(envs=16, stage=2**20, first_rate=1e-2, layers=(32,) * 4)
    if plan.earns_evidence:
        tuning = _Tuning(
            rollout=32,
            stage=1024,
            stages_a_checkpoint=8 if plan.mix else 2,
            first_rate=3e-3,
            gae_lambda=0.5,
            entropy_bonus=0.01,
            discount=0.5,
        )
    if plan.imitation_steps:
        # Near a good policy the critic's bias outweighs the real advantages, so lean on it less.
        tuning = dataclasses.replace(tuning, first_rate=1e-4, gae_lambda=0.99)
    if POLICIES[plan.policy].plays_every_env and tuning.envs * problem.pairs > _MOST_PAIRS:
        fitting = max(_MOST_PAIRS // problem.pairs, 1)
        tuning = dataclasses.replace(tuning, envs=2 ** fitting.bit_length() // 2)
    return tuning


def _new_model(plan: Plan, tuning: _Tuning, env: VecEnv) -> PPO:
    architecture = POLICIES[plan.policy]
    options: Any = {"shape": problem_of(env).shape} if architecture.takes_shape else None
    if plan.is_graph:
        layers = GraphPolicy.usual_widths | {"pi": list(tuning.layers)}
        options = {"net_arch": layers, "optimizer_class": Muon}
    gives_answers = plan.learns_from_labels and plan.has_budget
    return PPO(
        AnsweringGraphPolicy if gives_answers else architecture.policy,
        env,
        policy_kwargs=options,
        n_steps=tuning.rollout,
        batch_size=min(_BATCH, tuning.envs * tuning.rollout),
        n_epochs=1 if plan.policy in WARM_STARTS else 4,
        gamma=tuning.discount,
        gae_lambda=tuning.gae_lambda,
        ent_coef=tuning.entropy_bonus,
        seed=plan.seed,
        device="cpu",
    )


def _held_out(agent: AgentLike, plan: Plan, **changes: Any) -> tuple[float, float]:
    """The mean cost, and the share of truncated episodes. A mix counts in its settings' units."""
    episodes, found = _CURVE_EPISODES // len(plan.held_out), []
    for setting in plan.held_out:
        arguments = setting.limited | changes
        arguments.update(episodes=episodes, seed=plan.env_seed(0))
        # A stock policy's likeliest action may repeat for ever, so it draws them, as in training.
        result = evaluate(agent, progress=False, deterministic=False, **arguments)
        cost = costs(result, arguments).mean() / (setting.unit if plan.mix else 1)
        found.append((cost, result.truncated.mean()))
    cost, truncated = np.mean(found, axis=0).tolist()
    return cost, truncated


def _att_costs(plan: Plan) -> dict[str, float]:
    """ATT's on the held-out episodes: under the plan's stop, then each other proven one."""
    own = plan.held_out[0].arguments.get("stopping", "mixture")
    found = {own: _held_out("att", plan)[0]}
    for stopping in () if plan.mix or plan.has_budget else (s for s in PROVEN_RULES if s != own):
        # Another stop may refuse the market, or warn of it.
        with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
            found[stopping] = _held_out("att", plan, stopping=stopping)[0]
    return found


def measure(plan: Plan) -> str:
    """What the learning curve shows."""
    if plan.mix:
        return "relative cost"
    return "instability" if plan.has_budget else "rounds" if plan.env.get("rounds") else "samples"


class _Run:
    def __init__(self, plan: Plan, folder: Path, command: str) -> None:
        self.plan, self.folder = plan, folder
        self.checkpoint = folder / "model.zip"
        settings = storage.stamp("training", FORMAT_VERSION) | dataclasses.asdict(plan)
        marker = folder / "settings.json"
        storage.claim_folder(marker, settings, "training", FORMAT_VERSION, free=("steps",))
        self.att = _att_costs(plan)
        self.att_at_best = min(self.att.items(), key=lambda item: item[1])
        self.tuning = _tuning(plan)
        env = plan.make_env(self.tuning.envs, 1)
        self.model: Any
        if self.checkpoint.exists():
            self.model = PPO.load(self.checkpoint, env, device="cpu")
            check_finite(self.model.policy, self.checkpoint)
        else:
            self.model = _new_model(plan, self.tuning, env)
            # SB3 stores a model's attributes with it, so the record and the weights stay in step.
            self.model.record = settings | {"curve": [], "seconds": 0.0}
        self.model.record |= {"command": command, "steps": plan.steps}
        self._clock = time.monotonic()

    def warm_start(self, bar: tqdm) -> None:
        if self.plan.imitation_steps:
            policy = self.model.policy
            imitate(policy, self.plan, self.tuning.envs, bar.update)
            policy.save_actor(self.folder / "warm-start.safetensors", self.model.record)
        self.save()

    def advance(self, bar: tqdm) -> None:
        """Train up to the next checkpoint."""
        stages = self.tuning.stages_a_checkpoint
        first = 1 + stages * (len(self.model.record["curve"]) - 1)
        for stage in range(first, first + stages):
            if self.model.num_timesteps < self.plan.steps:
                self._stage(stage, bar)
        self.save()

    def _stage(self, stage: int, bar: tqdm) -> None:
        """From fresh episodes, so that a resumed run is the same."""
        model, plan, tuning = self.model, self.plan, self.tuning
        model.set_random_seed((plan.seed * 1_000_003 + stage) % 2**32)
        steps = min(tuning.envs * tuning.stage, plan.steps - model.num_timesteps)
        span = range(model.num_timesteps, model.num_timesteps + steps)

        def rate(step: int) -> float:
            return tuning.first_rate * max(1 - step / plan.steps, 0)

        if plan.learns_from_labels:
            done = learn_from_labels(model.policy, plan, 1 + stage, span, rate, bar.update)
            model.num_timesteps = done
            return
        model.set_env(plan.make_env(tuning.envs, 1 + stage))
        model.lr_schedule = lambda _: rate(span.start)
        if plan.imitation_steps:
            model.policy.actor.requires_grad_(stage > _CRITIC_STAGES)

        def on_step(*_: object) -> bool:
            bar.update(tuning.envs)
            return True

        model.learn(steps, on_step, reset_num_timesteps=False)

    def save(self) -> None:
        check_finite(self.model.policy, f"the model for {self.folder}")
        record = self.model.record
        measured = _held_out(lambda env: as_trained(self.model, problem_of(env)), self.plan)
        record["curve"].append([self.model.num_timesteps, *measured])
        record["seconds"] += time.monotonic() - self._clock
        self._clock = time.monotonic()
        with storage.replacing(self.checkpoint) as scratch:
            self.model.save(scratch, exclude=["_last_obs", "lr_schedule"])
        self.export()

    def export(self) -> None:
        record = self.model.record
        if isinstance(self.model.policy, GivesLogits):
            self.model.policy.save_actor(self.folder / "model.safetensors", record)
        figure = learning_curve(record["curve"], *self.att_at_best, measure(self.plan))
        save_figure(figure, self.folder / "curve.png")


def train(plan: Plan, folder: Path, command: str, threads: int, progress: bool) -> dict[str, Any]:
    """Train, or go on training, in `folder`. Returns the run's record, and ATT's cost by stop."""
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
            cost = run.model.record["curve"][-1][1]
            bar.set_postfix_str(f"{measure(plan)} {cost:.4g}, ATT {run.att_at_best[1]:.4g}")
            run.advance(bar)
    if plan.imitation_steps and len(run.model.record["curve"]) == 1 + _CRITIC_STAGES:
        warnings.warn(
            "PPO has so far trained only its critic, so the policy is still the warm start; "
            "repeat the command with more --steps",
            AgentWarning,
            stacklevel=2,
        )
    return run.model.record | {"att": run.att}

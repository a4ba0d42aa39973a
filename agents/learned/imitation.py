"""The warm start: DAgger (Ross, Gordon and Bagnell, 2011) with `stop-aware` as the teacher."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from gymnasium.vector import VectorEnv, VectorWrapper
from numpy.typing import ArrayLike

from matching_gym.analysis.tracker import Tracker
from matching_gym.core.state import Ints
from matching_gym.problem import problem_of
from matching_gym.wrappers.shared import Options, Start
from matching_gym.wrappers.vector import Step

from ..policies.agent import Seated
from ..policies.stop_aware import StopAware
from ..sb3.base_policy import RULED_OUT, GivesLogits
from .plan import Plan

# Each env takes so many steps between two fits, and before the markets are drawn anew.
_LESSON_STEPS, _ENV_STEPS = 128, 2048
_BATCH, _LEARNING_RATE, _SMOOTHING, _MOST_OWN_STEPS = 256, 5e-3, 0.01, 0.9


class Taught(VectorWrapper):
    """Keeps the last observation, so that the teacher can be asked about it."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._teacher, self._tracker = StopAware(env), Tracker(problem_of(env))
        self._seated: Seated | None = None

    def reset(self, *, seed: int | None = None, options: Options = None) -> Start:
        self._observation, info = self.env.reset(seed=seed, options=options)
        return self._observation, info

    def step(self, actions: ArrayLike) -> Step:
        outcome = self.env.step(actions)
        self._observation = outcome[0]
        return outcome

    def advice(self) -> Ints:
        """The teacher's pair. In a round, the first in its order that still fits."""
        states, _ = self._tracker.follow(self._observation)
        seated = self._seated = self._seated or self._teacher.seat(states)
        keys = np.zeros(self.num_envs, np.int64)
        if not seated.rounds:
            return seated.answer(keys)
        if not self._observation["seated"].any():  # the order holds for the whole round
            seated.answer(keys)
        order, rows = seated.samplers["by_priority"], np.arange(self.num_envs)
        return order[rows, self._observation["action_mask"][rows[:, None], order].argmax(axis=1)]


def _lessons(
    policy: GivesLogits, plan: Plan, envs: int
) -> Iterator[tuple[torch.Tensor, torch.Tensor]]:
    """Features and the teacher's choices, in the states that the pupil itself comes to visit."""
    total, rng, seen = plan.imitation_steps // envs, np.random.default_rng(plan.env_seed(1)), []
    teachers: list[Taught] = []

    def watched(env: VectorEnv) -> Taught:
        teachers.append(Taught(env))
        return teachers[-1]

    for step in range(total):
        if step == 0 or (plan.mix and step % _ENV_STEPS == 0):
            teachers.clear()
            env = plan.make_env(envs, -1 - step // _ENV_STEPS, watched)
            features: Any = env.reset()
        actions = np.concatenate([teacher.advice() for teacher in teachers])
        seen.append((features, actions))
        if rng.random() < min(2 * step / total, _MOST_OWN_STEPS):
            actions = policy.predict(features, deterministic=False)[0]
        features = env.step(actions)[0]
        if len(seen) == _LESSON_STEPS or step == total - 1:
            inputs, targets = map(np.concatenate, zip(*seen, strict=True))
            yield torch.from_numpy(inputs), torch.from_numpy(targets)
            seen = []


def imitate(policy: GivesLogits, plan: Plan, envs: int, report: Callable[[int], object]) -> None:
    """Fit the policy's actor to the teacher's choices."""
    optimizer, done = torch.optim.Adam(policy.actor.parameters()), 0
    for inputs, targets in _lessons(policy, plan, envs):
        optimizer.param_groups[0]["lr"] = _LEARNING_RATE * (1 - done / plan.imitation_steps)
        for rows in torch.randperm(len(targets)).split(_BATCH):
            logits = policy.mlp_extractor.forward_actor(inputs[rows])
            log_chances, is_choice = logits.log_softmax(1), logits != RULED_OUT
            taught = torch.arange(len(rows)), targets[rows]
            # The teacher sometimes explores outside the mask. No weights could copy that, and
            # trying would drive them to infinity.
            copied = log_chances[taught] * is_choice[taught]
            # Smoothed towards every choice, so that PPO has something left to explore.
            spread = (log_chances * is_choice).sum(1) / is_choice.sum(1)
            optimizer.zero_grad()
            (-copied - _SMOOTHING * spread).mean().backward()
            optimizer.step()
        done += len(targets)
        report(len(targets))

"""The warm start: DAgger (Ross, Gordon and Bagnell, 2011) with `stop-aware` as the teacher."""

from collections.abc import Callable

import numpy as np
import torch

from matching_gym import MatchingMarketVectorEnv
from matching_gym.analysis.features import pair_features
from matching_gym.analysis.tracker import Tracker

from ..rules.stop_aware import StopAware
from .agent import Learned
from .network import PairNetwork

_ROUND_STEPS, _BATCH, _LEARNING_RATE = 256, 256, 5e-3


def imitate(
    actor: PairNetwork,
    env: MatchingMarketVectorEnv,
    steps: int,
    seed: int,
    report: Callable[[int], object],
) -> None:
    """Fit `actor` to the teacher's choices, in the states that the actor itself comes to visit."""
    problem, rng = env.problem, np.random.default_rng(seed)
    teacher, pupil, tracker = StopAware(env), Learned(env, actor, seed=seed), Tracker(problem)
    optimizer = torch.optim.Adam(actor.parameters())
    observation, _ = env.reset(seed=seed)
    total, done = steps // env.num_envs, 0
    while done < total:
        features, choices = [], []
        length = min(_ROUND_STEPS, total - done)
        for _ in range(length):
            actions, _ = teacher.predict(observation)
            features.append(pair_features(tracker, observation))
            choices.append(actions[:, 0] * problem.arms + actions[:, 1])
            if rng.random() < min(2 * done / total, 0.9):
                actions, _ = pupil.predict(observation, deterministic=False)
            observation, *_ = env.step(actions)
        inputs = torch.from_numpy(np.concatenate(features)).unflatten(1, (*problem.shape, -1))
        targets = torch.from_numpy(np.concatenate(choices))
        # The teacher sometimes explores outside the mask. No weights could copy that, and trying
        # would drive them to infinity.
        can_copy = actor.mask(inputs)[torch.arange(len(targets)), targets]
        inputs, targets = inputs[can_copy], targets[can_copy]
        optimizer.param_groups[0]["lr"] = _LEARNING_RATE * (1 - done / total)
        for rows in torch.from_numpy(rng.permutation(len(targets))).split(_BATCH):
            # Smoothed towards every useful pair, so that PPO has something left to explore.
            batch = inputs[rows]
            log_chances, useful = actor.logits(batch).log_softmax(1), actor.mask(batch)
            spread = -((log_chances * useful).sum(1) / useful.sum(1)).mean()
            loss = torch.nn.functional.nll_loss(log_chances, targets[rows]) + 0.01 * spread
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
        done += length
        report(length * env.num_envs)

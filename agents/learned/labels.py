"""Trains a graph network on labels, in the states that its own episodes come to.

On a budget the labels are the true means, and there is no teacher. The predictor learns those
means, by the Gaussian log loss. The actor learns which pairs are to blame where the predictions'
matching is truly unstable. To a certificate, the actor imitates a teacher, which draws each pair by
a power of its reward under `EvidenceShaping`.

The constants were chosen on generated markets, of other sizes than the benchmark's.
"""

from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np
import scipy
import torch

from matching_gym.analysis.evidence_gains import evidence_gains
from matching_gym.analysis.graph_inputs import ALLOWED, ARM_RANK, TWO_SIDED, GraphTracker
from matching_gym.core.state import Floats
from matching_gym.markets.sources import MarketSource

from ..evaluating.batches import env_kind
from ..policies.bayes import share_removed
from ..policies.graph import TEMPERATURE, Chooser
from ..policies.graph_network import MEANS, GraphNetwork, Inputs, Prediction, leaders_of
from ..sb3.base_policy import RULED_OUT
from ..sb3.graph_policy import GraphPolicy
from .plan import Plan, Setting

# A course is a batch of episodes of one setting. Many run at once, and each update takes a few, so
# that successive updates see other markets.
_COURSES, _COURSES_AN_UPDATE, _PAIRS_A_COURSE = 32, 2, 2500
# Only so many states of an episode are learned from, on a budget and to a certificate. In between,
# the network draws several steps from one set of logits.
_BUDGET_LOOKS, _CERTIFICATE_LOOKS = 10, 80
_REPEAT_PENALTY = 2.0  # on a budget, off the logit of a pair that those steps have sampled
# To a certificate it takes this share of those steps, and the teacher the rest. A course lasts for
# so many of `stop-aware`'s episodes, whose length is measured on a few.
_OWN_SHARE, _COURSE_LENGTH, _MEASURED_EPISODES = 0.7, 2.0, 4
_TEACHERS_POWER, _LEAST_GAIN = 3.0, 1e-4
# Where the observation does not show which challenges are cleared, the teacher still gives those
# this weight. A pupil that takes all for cleared then goes on with the weakest, and is not stuck.
_AFTERWARDS = 0.45
_MARGIN = 0.3  # a pair that is so near to blocking counts too, since few truly block
_LONGEST_GRADIENT = 2.0
_SIDES = np.arange(2)


def blame(read: Inputs, truths: Floats, variances: Floats) -> Floats:
    """For each pair, the squared gains that were missed through it, as far as a sample would help.

    `read` is what the actor read, and `truths` and `variances` have a last axis for the two sides.
    """
    is_learned = (read[..., TWO_SIDED, None] > 0) | (_SIDES == 0)
    true = read.copy()
    true[..., MEANS] = truths * is_learned
    of_players, of_arms = leaders_of(true)
    leaders = np.stack(np.broadcast_arrays(of_players[:, :, None], of_arms[:, None]), axis=-1)

    def gains(inputs: Inputs) -> Floats:
        means = inputs[..., MEANS] + inputs[..., ARM_RANK, None] * _SIDES
        return np.where(leaders < 0, np.inf, means - means.reshape(-1, 2)[leaders, _SIDES])

    real = gains(true)
    least = np.where(is_learned, real, np.where(real > 0, np.inf, -np.inf)).min(axis=-1)
    is_matched = leaders[..., 0] == np.arange(least.size).reshape(least.shape)
    missed = np.where((read[..., ALLOWED] > 0) & ~is_matched, least + _MARGIN, 0).clip(0) ** 2
    is_wrong = is_learned & (gains(read) <= _MARGIN)  # the sides that were not expected to gain
    shares = missed[..., None] * is_wrong / is_wrong.sum(axis=-1, keepdims=True).clip(1)
    of_leaders = variances.reshape(-1, 2)[leaders, _SIDES]
    own = (shares * share_removed(variances, of_leaders)).sum(axis=-1)
    led = (shares * share_removed(of_leaders, variances)).ravel()
    return own + np.bincount(leaders.clip(0).ravel(), led, own.size).reshape(own.shape)


def _actors_loss(
    network: GraphNetwork, read: Inputs, labels: Floats
) -> tuple[torch.Tensor, Floats]:
    """The cross-entropy with labels of any scale, and the actor's logits."""
    allowed = network.wrap(read[..., ALLOWED] > 0)
    logits = torch.where(allowed, network.act(read)[0], RULED_OUT).flatten(1)
    shares = (labels / (labels.sum() or 1.0)).astype(np.float32).reshape(logits.shape)
    return -(network.wrap(shares) * logits.log_softmax(1)).sum(), network.unwrap(logits)


def _budget_loss(
    network: GraphNetwork, inputs: Inputs, truths: Floats
) -> tuple[torch.Tensor, Floats]:
    prediction, learning = network.predict(inputs), slice(2 if inputs[..., TWO_SIDED].any() else 1)
    errors = (prediction.means - network.wrap(truths.astype(np.float32)))[..., learning]
    errors = errors - errors.mean((1, 2), keepdim=True)  # a side's level changes no matching
    variances = prediction.variances[..., learning]
    surprises = (errors**2 / variances + variances.log())[network.wrap(inputs[..., ALLOWED] > 0)]
    fixed = Prediction(*map(network.unwrap, prediction))
    read = fixed.put_into(inputs)
    of_actor, logits = _actors_loss(network, read, blame(read, truths, fixed.variances))
    return surprises.mean() / 2 + of_actor, logits


def _taught(env: Any) -> Floats:
    """The teacher's logits."""
    gains = evidence_gains(env.episodes.states, 0.0 if env.problem.rule.adopts else _AFTERWARDS)
    return _TEACHERS_POWER * np.log(gains + _LEAST_GAIN)


def _episodes(
    network: GraphNetwork, setting: Setting, rng: np.random.Generator, seed: int
) -> Iterator[tuple[torch.Tensor, int]]:
    """The loss at each look at one batch of episodes, and the steps that follow it."""
    problem = MarketSource(**setting.arguments).problem
    kind, arguments = env_kind(setting.limited)
    rows, length = max(_PAIRS_A_COURSE // problem.pairs, 2), problem.budget or setting.unit
    env: Any = gym.make_vec(f"{kind}-v0", rows, autoreset_mode="NextStep", **arguments)
    observation, tracker = env.reset(seed=seed)[0], GraphTracker(problem)
    chooser, left = Chooser(problem), problem.budget or round(_COURSE_LENGTH * length)
    while left:
        inputs = tracker(observation).reshape(rows, *problem.shape, -1)
        if problem.budget:
            truths = np.moveaxis(tracker.scaled(env.episodes.truths[:, :2]), 1, 3)
            loss, logits = _budget_loss(network, inputs, truths)
        else:
            labels = scipy.special.softmax(_taught(env), axis=1)
            loss, logits = _actors_loss(network, inputs, labels * problem.allowed.ravel())
        looks = _BUDGET_LOOKS if problem.budget else _CERTIFICATE_LOOKS
        steps = min(left, max(round(rng.uniform(0, 2) * length / looks), 1))
        yield loss, rows * steps
        left, before = left - steps, observation["counts"]
        for step in range(steps):
            scores = logits / TEMPERATURE
            if problem.budget:
                scores = scores - _REPEAT_PENALTY * (observation["counts"] - before)
            elif step > _OWN_SHARE * steps:
                scores = _taught(env)
            actions = chooser.choose(tracker.states, scores + rng.gumbel(size=scores.shape))
            observation = env.step(actions)[0]


def learn_from_labels(
    policy: GraphPolicy,
    plan: Plan,
    use: int,
    span: range,
    rate: Callable[[int], float],
    report: Callable[[int], object],
) -> int:
    """Train through this `span` of the run's steps, or a little further. Returns the last one."""
    network, rng = policy.mlp_extractor.network(), np.random.default_rng(plan.env_seed(use))
    least_seed = min(2 * plan.env_seed(0), 2**61)  # beyond the held-out episodes'

    def course() -> Iterator[tuple[torch.Tensor, int]]:
        while True:
            seed = int(rng.integers(least_seed, 2**62))
            (arguments,) = plan.arguments(1, rng)
            setting = Setting(arguments, 1.0, plan.patience)  # a budget needs no unit
            if not plan.has_budget:
                setting = Setting.of(arguments, seed, plan.patience, _MEASURED_EPISODES)
            yield from _episodes(network, setting, rng, seed)

    courses, done = [course() for _ in range(_COURSES)], span.start
    while done < span.stop:
        policy.optimizer.zero_grad()
        for number in rng.choice(_COURSES, _COURSES_AN_UPDATE, replace=False):
            loss, steps = next(courses[number])
            loss.backward()
            done += steps
            report(steps)
        torch.nn.utils.clip_grad_norm_(policy.actor.parameters(), _LONGEST_GRADIENT)
        policy.optimizer.param_groups[0]["lr"] = rate(done)
        policy.optimizer.step()
    return done

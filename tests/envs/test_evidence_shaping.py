"""The reward of `EvidenceShaping`, against a plain version that reads only the observation."""

import gymnasium as gym
import numpy as np
import pytest

from matching_gym import MarketGenerator
from matching_gym.wrappers import EvidenceShaping, FlatAction, SeatBySeat

pytestmark = pytest.mark.core

SETTING = {"market": MarketGenerator("random", 3, 3, gap=3.0), "two_sided": True, "delta": 0.1}
SETTING |= {"stopping": "verify2"}


def gains(seen):
    counts, clearances = (seen[key].reshape(3, 3) for key in ("counts", "clearances"))
    means = [
        np.where(counts > 0, seen[f"{s}_means"].reshape(3, 3), -np.inf) for s in ("player", "arm")
    ]
    arm_of = seen["matching"].astype(int)
    waiting = [tuple(pair) for pair in np.argwhere(clearances < (1 if seen["phase"] else 0.2))]
    shares, found = clearances.clip(0, 1), np.zeros((3, 3))
    leads = 1 + 10 * shares + (1 - shares) * np.log1p(counts)
    for i, k in waiting:
        weight = 2 * (min(leads[pair] for pair in waiting) / leads[i, k]) ** 4
        for own, leader in zip(means, [(i, arm_of[i]), (list(arm_of).index(k), k)], strict=True):
            if own[leader] >= own[i, k]:
                a, b = counts[leader] + 0.5, counts[i, k] + 0.5
                found[leader] += weight * (b / (a + b)) ** 2
                found[i, k] += weight * (a / (a + b)) ** 2
    return np.minimum(found, 1)


def test_the_reward_is_the_stated_function_of_the_observation():
    env, rng = EvidenceShaping(gym.make("MatchingMarket-v0", **SETTING)), np.random.default_rng(0)
    rewards = []
    for episode in range(8):
        seen, terminated = env.reset(seed=episode)[0], False
        while not terminated:
            expected = gains(seen)[pair := tuple(rng.integers(3, size=2))]
            seen, reward, terminated, *_ = env.step(pair)
            assert reward == pytest.approx(expected - 1) and type(reward) is float
            rewards.append(reward)
    assert {-1.0, 0.0} < set(rewards)


@pytest.mark.parametrize(
    "kind, wrappers, mode",
    [
        ("Market", [EvidenceShaping], "NextStep"),
        ("Market", [FlatAction, EvidenceShaping], "SameStep"),
        ("Rounds", [EvidenceShaping], "SameStep"),
        ("Rounds", [SeatBySeat, EvidenceShaping], "SameStep"),
    ],
)
def test_the_vector_form_gives_the_single_ones_rewards(kind, wrappers, mode, uncompiled):
    setting = SETTING | {"max_episode_steps": 5}
    single = {"wrappers": wrappers, "vector_kwargs": {"autoreset_mode": mode}}
    sync = gym.make_vec(f"Matching{kind}-v0", 2, "sync", **single, **setting)
    native = gym.make_vec(f"Matching{kind}-v0", 2, autoreset_mode=mode, **setting)
    for wrapper in wrappers:
        native = wrapper(native)
    sync.reset(seed=0), native.reset(seed=0), sync.action_space.seed(0)
    rewards = []
    for actions in (sync.action_space.sample() for _ in range(40)):
        rewards.append(sync.step(actions)[1])
        np.testing.assert_allclose(native.step(actions)[1], rewards[-1])
    assert len(np.unique(rewards)) > 5


def test_a_round_earns_the_mean_over_its_seats(uncompiled):
    env = EvidenceShaping(gym.make("MatchingRounds-v0", **SETTING))
    env.reset(seed=0)
    expected = gains(env.step([0, 1, 2])[0])
    assert env.step([1, 3, 0])[1] == pytest.approx((expected[0, 1] + expected[2, 0]) / 3 - 1)


def test_a_budget_and_a_goal_are_refused(uncompiled):
    with pytest.raises(ValueError, match="use InstabilityShaping"):
        EvidenceShaping(gym.make("MatchingBudget-v0"))
    with pytest.raises(ValueError, match="no goal"):
        EvidenceShaping(gym.make_vec("MatchingMarket-v0", 2, goal="player-optimal"))

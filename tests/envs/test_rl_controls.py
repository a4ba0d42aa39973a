"""Choosing the market at reset, forks, masks in the observation, and rounds filled by seat."""

import copy
import functools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import RecordEpisodeStatistics

from matching_gym import MarketGenerator, named_market, wrappers
from matching_gym.wrappers import ActionMasks, FlatAction, ProgressShaping, SeatBySeat, TaskFeatures

ID = "MatchingMarket-v0"
SEATED = MarketGenerator(
    "random", 5, 3, capacities=[2, 0, 2], acceptable=np.arange(15).reshape(5, 3) % 4 != 1
)


def rewards(env, steps=6):
    return [env.step([0, 0])[4]["player_reward"] for _ in range(steps)]


@pytest.mark.parametrize("own", ["serial", "random"])
@pytest.mark.parametrize("chosen", ["spc", named_market("spc"), MarketGenerator("serial", gap=2)])
def test_a_chosen_market_plays_one_episode_as_an_env_of_its_own_would(own, chosen):
    env, twin, plain = (gym.make(ID, market=market) for market in (own, chosen, own))
    assert data_equivalence(env.reset(seed=3, options={"market": chosen}), twin.reset(seed=3))
    assert (env.unwrapped.market.means == twin.unwrapped.market.means).all()
    assert rewards(env) == rewards(twin)
    assert data_equivalence(env.reset(), plain.reset(seed=3, options={"episode": 1}))
    assert (env.unwrapped.market.means == plain.unwrapped.market.means).all()
    assert rewards(env) == rewards(plain)


@pytest.mark.parametrize("own", ["serial", "random"])
def test_each_vector_env_may_get_its_own_market_until_its_next_reset(own):
    envs, plain = (gym.make_vec(ID, 3, market=own, max_episode_steps=1) for _ in range(2))
    chosen, actions = named_market("spc").scaled(100), np.zeros((3, 2), int)
    envs.reset(seed=0, options={"market": [None, chosen, None]}), plain.reset(seed=0)
    assert envs.markets[1] is chosen
    drawn, usual = (e.step(actions)[4]["player_reward"] for e in (envs, plain))
    assert (drawn == usual).tolist() == [True, False, True] and drawn[1] > 100
    for _ in range(2):
        assert data_equivalence(envs.step(actions), plain.step(actions))


def test_a_market_that_does_not_fit_is_refused_and_the_episode_goes_on():
    env, twin = gym.make(ID), gym.make(ID)
    env.reset(seed=0), twin.reset(seed=0)
    for market, words in (MarketGenerator("random", 4), "shape"), (3, "must be a name"):
        with pytest.raises(ValueError, match=words):
            env.reset(options={"market": market})
    assert rewards(env) == rewards(twin)


@pytest.mark.parametrize("env_id", [ID, "MatchingBudget-v0"])
def test_a_fork_has_the_same_past_and_another_future(env_id):
    env = gym.make(env_id, market="random", two_sided=True, stopping="verify2").unwrapped
    with pytest.raises(gym.error.ResetNeeded):
        env.fork(0)
    env.reset(seed=0)
    past, future = rewards(env), rewards(copy.deepcopy(env))
    first, again, second = env.fork(0), env.fork(0), env.fork(1)
    nested = first.fork(0)
    assert (first.market.means == env.market.means).all()
    drawn = [rewards(fork) for fork in (first, second, nested)]
    assert rewards(again) == drawn[0] and len({*future, *np.ravel(drawn)}) == 4 * len(future)
    observation, *_, info = first.step([0, 0])
    seen = [*past, *drawn[0], info["player_reward"]]
    assert observation["player_means"][0] == pytest.approx(np.mean(seen))
    assert rewards(env) == future
    first.reset(), env.reset()
    assert not set(rewards(first)) & set(rewards(env))


def test_forks_draw_from_the_true_market():
    env = gym.make(ID).unwrapped
    env.reset(seed=0)
    drawn = [rewards(env.fork(seed), 1)[0] for seed in range(400)]
    assert abs(np.mean(drawn) - env.market.player_means[0, 0]) < 0.2 and 0.9 < np.std(drawn) < 1.1


def test_a_vector_env_forks_too():
    envs, actions = gym.make_vec(ID, 2, market="random"), np.zeros((2, 2), int)
    envs.reset(seed=0)
    envs.step(actions)
    forked, real = envs.fork(0).step(actions), envs.step(actions)
    assert (forked[0]["counts"] == real[0]["counts"]).all()
    assert (forked[4]["player_reward"] != real[4]["player_reward"]).all()


@pytest.mark.parametrize("into", ["observation", "info"])
@pytest.mark.parametrize("layers", [[], [FlatAction], [FlatAction, TaskFeatures]])
def test_the_mask_is_where_it_was_asked_for(into, layers):
    single, vector = (
        gym.make(ID, max_episode_steps=9),
        gym.make_vec(ID, 2, max_episode_steps=9, autoreset_mode="SameStep"),
    )
    for env in single, vector:
        for layer in layers:
            env = layer(env)
        env = ActionMasks(env, into)
        observation, info = env.reset(seed=0)
        env.action_space.seed(0)
        for _ in range(9):
            shown = (info if into == "info" else observation)["action_mask"]
            assert (shown == env.action_masks()).all() and observation in env.observation_space
            observation, *_, info = env.step(env.action_space.sample())
    assert info["final_obs"][0] in env.single_observation_space


@pytest.mark.parametrize("two_sided", [False, True])
def test_a_round_filled_by_seat_is_that_round(two_sided):
    arguments = {"market": SEATED, "two_sided": two_sided}
    env, plain = (
        SeatBySeat(gym.make("MatchingRounds-v0", **arguments)),
        gym.make("MatchingRounds-v0", **arguments),
    )
    rng, (observation, _), _ = np.random.default_rng(0), env.reset(seed=0), plain.reset(seed=0)
    allowed, seats = plain.unwrapped.problem.allowed, np.array([2, 0, 2])
    for _ in range(20):
        arms = np.full(5, -1)
        for turn in range(4):
            taken = np.bincount(arms[arms >= 0], minlength=3)
            fits = allowed & (arms < 0)[:, None] & (taken < seats)
            assert (observation["action_mask"] == (fits if fits.any() else allowed).ravel()).all()
            assert (observation["seated"] == (arms[:, None] == np.arange(3)).ravel()).all()
            pair = (
                rng.integers(15)
                if rng.random() < 0.3
                else rng.choice(np.flatnonzero(env.action_masks()))
            )
            if fits.flat[pair]:
                arms[pair // 3] = pair % 3
            observation, reward, *_, info = env.step(pair)
            assert reward == -(turn == 3) and (turn == 3 or not info["seated"].any())
        expected, *_, expected_info = plain.step(arms)
        assert data_equivalence({key: observation[key] for key in expected}, expected)
        assert data_equivalence(info, expected_info) and (info["seated"] == (arms >= 0)).all()


def test_between_rounds_no_episode_is_logged_again_and_no_row_is_reset():
    arguments = {"rounds": True, "budget": 1, "autoreset_mode": "SameStep"}
    env = SeatBySeat(RecordEpisodeStatistics(gym.make_vec("MatchingBudget-v0", 2, **arguments)))
    env.reset(seed=0)
    assert [turn for turn in range(8) if "episode" in env.step(np.zeros(2, int))[4]] == [4]
    with pytest.raises(ValueError, match="between rounds"):
        env.reset(options={"reset_mask": np.array([True, False])})


def test_features_do_not_swallow_a_mask():
    with pytest.raises(ValueError, match="ActionMasks outside"):
        TaskFeatures(ActionMasks(FlatAction(gym.make(ID)), "observation"))


def test_filling_by_seat_is_alike_in_single_and_vector_envs():
    arguments = {"market": SEATED, "rounds": True, "budget": 3}

    def wrap(env):
        return ActionMasks(TaskFeatures(SeatBySeat(env)), "observation")

    mode = {"autoreset_mode": "SameStep"}
    native = wrap(gym.make_vec("MatchingBudget-v0", 3, **mode, **arguments))
    sync = gym.make_vec("MatchingBudget-v0", 3, "sync", mode, [wrap], **arguments)
    assert data_equivalence(native.reset(seed=0)[0], sync.reset(seed=0)[0])
    native.action_space.seed(0)
    for _ in range(30):
        actions = native.action_space.sample()
        assert data_equivalence(native.step(actions)[:4], sync.step(actions)[:4])
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(wrap(gym.make("MatchingBudget-v0", **arguments)), skip_render_check=True)
    with pytest.raises(ValueError, match="SameStep"):
        SeatBySeat(gym.make_vec("MatchingRounds-v0", 2))
    with pytest.raises(ValueError, match="use FlatAction"):
        SeatBySeat(gym.make(ID))


class WithoutFirst(ActionMasks):
    def action_masks(self):
        masks = super().action_masks()
        return masks & (np.arange(masks.shape[-1]) > 0)


@pytest.mark.parametrize("masking", [ActionMasks, WithoutFirst])
@pytest.mark.parametrize("into", ["observation", "info"])
@pytest.mark.parametrize("layers", [[], [FlatAction, TaskFeatures]])
@pytest.mark.parametrize("kind", ["vector_entry_point", "sync"])
def test_a_truncated_episode_ends_with_the_mask_that_a_single_env_gives(
    into, layers, kind, masking
):
    def wrap(env):
        return masking(functools.reduce(lambda env, layer: layer(env), layers, env), into)

    arguments, mode = {"market": "random", "max_episode_steps": 9}, {"autoreset_mode": "SameStep"}
    options = {"vector_kwargs": mode} if kind == "sync" else mode
    vector = wrap(gym.make_vec(ID, 2, kind, **options, **arguments))
    single = wrap(gym.make(ID, **arguments))
    vector.reset(seed=0), single.reset(seed=1), vector.action_space.seed(0)
    for _ in range(9):
        actions = vector.action_space.sample()
        info, (observation, *_, own_info) = vector.step(actions)[4], single.step(actions[1])
    assert data_equivalence(info["final_obs"][1], observation)
    if into == "info":
        assert (info["final_info"]["action_mask"][1] == own_info["action_mask"]).all()
    assert not layers or (single.action_masks() != vector.action_masks()[1]).any()


def shaped_rewards(env):
    env.reset(seed=0), env.action_space.seed(0)
    return [env.step(env.action_space.sample())[1].tolist() for _ in range(60)]


@pytest.mark.core
def test_another_vector_env_does_not_change_this_ones_rewards():
    def make(mode):
        market = {"market": MarketGenerator("random", 1, 2, 3.0), "max_episode_steps": 9}
        return gym.make_vec(ID, 2, "sync", {"autoreset_mode": mode}, **market)

    expected = shaped_rewards(ProgressShaping(make("NextStep")))
    wrapped, bare = ProgressShaping(make("NextStep")), make("NextStep")
    make("SameStep")
    assert shaped_rewards(wrapped) == shaped_rewards(ProgressShaping(bare)) == expected
    assert bare.metadata["autoreset_mode"] == AutoresetMode.NEXT_STEP


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_the_outermost_wrapper_shows_the_autoreset_mode(mode):
    env = gym.make_vec(ID, 2, autoreset_mode=mode)
    for layer in ProgressShaping, FlatAction, TaskFeatures, ActionMasks:
        env = layer(env)
        assert env.autoreset_mode == mode


class Doubled(ProgressShaping):
    def __init__(self, env):
        super().__init__(env, scale=7.0)

    def step(self, action):
        observation, reward, *rest = super().step(action)
        return observation, 2 * reward, *rest


def test_a_subclass_wraps_a_vector_env_as_it_wraps_each_single_one():
    arguments = {"market": MarketGenerator("random", 1, 2, 3.0), "max_episode_steps": 9}
    native = Doubled(gym.make_vec(ID, 2, **arguments))
    expected = shaped_rewards(gym.make_vec(ID, 2, "sync", wrappers=[Doubled], **arguments))
    assert isinstance(native, Doubled) and len(set(np.ravel(expected))) > 9
    for env in native, pickle.loads(pickle.dumps(native)), copy.deepcopy(native):
        np.testing.assert_allclose(shaped_rewards(env), expected)


@pytest.mark.parametrize("name", [name for name in wrappers.__all__ if name[1].islower()])
def test_every_wrapper_can_be_subclassed(name):
    ours, more = getattr(wrappers, name), [5] * (name == "FixedBudget")
    needs_a_stop = name in ("FixedBudget", "EvidenceShaping")
    settings = {} if needs_a_stop else {"budget": 9, "rounds": name == "SeatBySeat"}
    env_id = "MatchingBudget-v0" if settings else ID
    envs = [
        kind(gym.make_vec(env_id, 2, autoreset_mode="SameStep", **settings), *more)
        for kind in (ours, type("Own", (ours,), {}))
    ]
    assert shaped_rewards(envs[0]) == shaped_rewards(envs[1])
    assert envs[0].observation_space == envs[1].observation_space

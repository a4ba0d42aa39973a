"""A user's policy: its own answer, its reset, and its wrappers."""

import dataclasses
import functools
import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import TimeLimit, TransformObservation, vector

from matching_agents import TopTwo, Uniform, evaluate
from matching_agents.evaluating.batches import env_kind
from matching_agents.evaluating.parallel_runs import seeded_globally
from matching_gym import MarketGenerator
from matching_gym.markets.sources import MarketSource
from matching_gym.wrappers import ActionMasks, FlatAction, SeatBySeat

pytestmark = [pytest.mark.core, pytest.mark.filterwarnings("error::UserWarning")]

MARKET = {"market": MarketGenerator("random", 3, 3, gap=1.0), "two_sided": True}
BUDGET, CERTIFICATE = MARKET | {"budget": 13}, MARKET | {"delta": 0.2, "max_episode_steps": 150}
EPISODES = 7


def run(policy, setting, **options):
    return evaluate(policy, episodes=EPISODES, **setting, **options)


def assert_same(first, second):
    assert data_equivalence(dataclasses.asdict(first), dataclasses.asdict(second), exact=True)


def instability(market, matching):
    players, arms, holder = market.player_means, market.arm_means, np.argsort(matching)
    return max(
        min(players[i, k] - players[i, matching[i]], arms[i, k] - arms[holder[k], k])
        for i, k in itertools.product(range(3), repeat=2)
    )


class Least:
    def predict(self, observation):
        return observation["counts"].argmin(axis=-1), None


def favourites_in_turn(means):
    """A matching that depends on the episode."""
    return np.argsort(means[..., :3], axis=-1)


class AnswersBatches(Least):
    def recommend(self, observation):
        return np.array([favourites_in_turn(row) for row in observation["player_means"][:, :]])


class AnswersOne(Least):
    def recommend(self, observation):
        return favourites_in_turn(observation["player_means"].reshape(9)).tolist()


class CompiledAndAnswers(Uniform):
    recommend = AnswersOne.recommend


@pytest.mark.parametrize(
    "policy, options",
    [
        (AnswersBatches(), {"batch_size": 3}),
        (AnswersOne(), {}),
        (AnswersOne(), {"batch_size": 1, "wrappers": [FlatAction]}),
        (CompiledAndAnswers, {"workers": 2}),
        (CompiledAndAnswers, {"compiled": False}),
    ],
)
def test_an_own_answer_is_scored_in_place_of_the_envs(policy, options):
    result, plain = run(policy, BUDGET, **options), run("uniform", BUDGET)
    env, source = gym.make("MatchingBudget-v0", **BUDGET), MarketSource(**BUDGET)
    for episode, matching in enumerate(result.matchings):
        env.reset(seed=0, options={"episode": episode})
        *_, last = (env.step(divmod(step % 9, 3))[0] for step in range(13))
        assert (matching == favourites_in_turn(last["player_means"])).all()
        assert result.instability[episode] == instability(source.market(0, episode), matching)
    assert (result.correct == (result.instability == 0)).all()
    assert result.own_answer.all() and not plain.own_answer.any()
    assert (result.env_instability == plain.instability).all()
    assert (plain.env_instability == plain.instability).all()
    assert (result.instability != plain.instability).any()


def test_a_certificate_is_for_the_envs_matching_alone():
    assert_same(run(AnswersOne(), CERTIFICATE), run(Least(), CERTIFICATE))


def answering(matching):
    return type("Answering", (Least,), {"recommend": lambda self, observation: matching})()


@pytest.mark.parametrize(
    "matching, cause",
    [
        ([0, 0, 1], "one arm to two players"),
        ([0, 1, 3], "in range"),
        ([0, 1], "3 whole numbers"),
        ([0.0, 1.0, 2.0], "3 whole numbers"),
        (None, "3 whole numbers"),
        ([[0], [1, 2]], "3 whole numbers"),
    ],
)
def test_an_answer_that_is_no_matching_is_refused(matching, cause):
    with pytest.raises(ValueError, match=f"recommend gave .*{cause}"):
        run(answering(matching), BUDGET)


def test_an_answer_with_an_unacceptable_pair_is_refused(uncompiled):
    market = MarketGenerator("random", 3, 3, acceptable=np.eye(3) == 0)
    with pytest.raises(ValueError, match=r"unacceptable pair \(0, 0\)"):
        run(answering([0, 2, 1]), BUDGET | {"market": market})


def test_an_answer_cannot_gain_by_placing_nobody():
    with pytest.warns(UserWarning, match="unplaced.*infinite"):
        assert np.isinf(run(answering([-1] * 3), BUDGET).instability).all()


class Counting:
    """Round-robin, by a count that it keeps on itself."""

    steps = 0

    def predict(self, observation):
        self.steps += 1
        return np.full(observation["counts"].shape[:-1], (self.steps - 1) % 9), None


class Resetting(Counting):
    def reset(self):
        self.steps = 0


class ResettingAlone(Resetting):
    def predict(self, observation):
        return super().predict(observation)[0].item(), None


class WithState:
    def predict(self, observation, state, episode_start):
        steps = np.where(episode_start, 0, 0 if state is None else state + 1)
        return steps % 9, steps


@pytest.mark.parametrize("setting", [BUDGET, CERTIFICATE], ids=["budget", "certificate"])
@pytest.mark.parametrize("wrappers", [None, [FlatAction]])
@pytest.mark.parametrize("kind", [Resetting, ResettingAlone, WithState])
def test_a_policy_with_a_history_starts_each_episode_anew(kind, wrappers, setting):
    assert_same(run(kind(), setting, batch_size=3, wrappers=wrappers), run("uniform", setting))


class CountingWithCoins(Counting):
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def predict(self, observation):
        pairs = super().predict(observation)[0]
        return (pairs + self.rng.integers(2, size=pairs.shape)) % 9, None


@pytest.mark.parametrize("options", [{}, {"batch_size": 1}, {"wrappers": [FlatAction]}])
@pytest.mark.parametrize("kind", [Counting, CountingWithCoins])
def test_a_history_that_is_never_reset_is_warned_of(kind, options):
    with pytest.warns(UserWarning, match=r"from one episode into the next.*reset\(\)"):
        run(kind(), BUDGET, **options)


class Summing(Least):
    """Its history reaches only its answer."""

    total = 0

    def predict(self, observation):
        self.total = self.total + observation["player_means"][..., :3]
        return super().predict(observation)

    def recommend(self, observation):
        return np.argsort(self.total * 1e6 % 1, axis=-1)


def test_a_history_that_only_the_answer_uses_is_warned_of():
    with pytest.warns(UserWarning, match="from one episode into the next"):
        run(Summing(), BUDGET)


def test_a_history_with_gradients_is_warned_of():
    torch = pytest.importorskip("torch")

    class Recurrent:
        step = hidden = torch.ones((), requires_grad=True)

        def predict(self, observation):
            self.hidden = self.hidden + self.step
            return np.full(observation["counts"].shape[:-1], int(self.hidden.detach()) % 9), None

    with pytest.warns(UserWarning, match="from one episode into the next"):
        run(Recurrent(), BUDGET)


def test_coins_caches_and_tallies_are_no_history():
    class Harmless:
        def __init__(self, env):
            self.inner, self.calls = TopTwo(env, seed=0), 0

        def reset(self, its_own_argument):
            raise AssertionError("this is not for us to call")

        def predict(self, observation):
            self.calls += 1
            return self.inner.predict(observation)

    assert run(Harmless, BUDGET).samples.tolist() == [13] * EPISODES


class Noting:
    """Takes the pair with the lowest mean for its count, of those that the mask allows."""

    def __init__(self):
        self.shapes = set()

    def predict(self, observation, action_masks=True):
        self.shapes.add(observation["counts"].shape)
        keys = observation["counts"] + 0.3 * observation["player_means"]
        return np.where(action_masks, keys, np.inf).argmin(axis=-1), None


def negated(observation):
    return observation | {"player_means": -observation["player_means"]}


def for_singles(env):
    return TransformObservation(env, negated, None)


def for_vectors(env):
    return vector.TransformObservation(env, negated)


class WrittenForOne(ActionMasks):
    def action_masks(self):
        mask = super().action_masks().copy()
        mask[0] = True  # on a vector env this would be the first row, and not the first pair
        return mask


def stepped(setting, wrappers):
    """The samples of each episode, by a plain loop over one env."""
    kind, arguments = env_kind(setting)
    env = functools.reduce(lambda e, wrap: wrap(e), wrappers, gym.make(f"{kind}-v0", **arguments))
    for episode in range(EPISODES):
        (observation, _), ends = env.reset(seed=0, options={"episode": episode}), ()
        while not any(ends):
            masks = env.has_wrapper_attr("action_masks") and env.get_wrapper_attr("action_masks")
            action = Noting().predict(observation, masks() if masks else True)[0]
            observation, _, *ends, _ = env.step(action)
        yield observation["counts"]


ROUNDS = CERTIFICATE | {"rounds": True}


@pytest.mark.parametrize(
    "setting, wrappers, as_single",
    [
        (CERTIFICATE, [FlatAction, ActionMasks], None),
        (CERTIFICATE, [FlatAction, WrittenForOne], None),
        (CERTIFICATE, [FlatAction, for_singles], None),
        (CERTIFICATE, [FlatAction, for_vectors], [FlatAction, for_singles]),
        (CERTIFICATE, [FlatAction, lambda env: TimeLimit(env, 5)], None),
        (BUDGET, ["FlatAction", "SeatBySeat"], [FlatAction]),
        (ROUNDS, ["FlatAction", "matching_gym.wrappers:SeatBySeat"], [SeatBySeat]),
        (ROUNDS | {"budget": 4}, [SeatBySeat, for_singles], None),
    ],
)
def test_wrappers_run_in_batches_as_they_do_in_a_plain_loop(setting, wrappers, as_single):
    counts, policy = np.array(list(stepped(setting, as_single or wrappers))), Noting()
    result = run(policy, setting, wrappers=wrappers, batch_size=4)
    assert policy.shapes == {(4, 9)}
    assert (result.samples == counts.sum(axis=1)).all()
    assert (result.counts.ravel() == counts.sum(axis=0)).all()
    assert_same(result, run(Noting(), setting, wrappers=wrappers, batch_size=1))


class Looking(Noting):
    """Reads the mask from its env, but only after the first sweep, and through a closure."""

    def __init__(self, env):
        self.shapes, self.mask = set(), lambda: env.action_masks()

    def predict(self, observation, action_masks=True):
        is_late = observation["counts"].min() > 0
        return super().predict(observation, self.mask() if is_late else True)


class GivenTheMask(Noting):
    def predict(self, observation, action_masks):
        is_late = observation["counts"].min(axis=-1, keepdims=True) > 0
        return super().predict(observation, action_masks | ~is_late)


def test_a_policy_that_looks_at_its_env_plays_on_that_env():
    wrappers = [FlatAction, ActionMasks]
    assert_same(*(run(own, CERTIFICATE, wrappers=wrappers) for own in (Looking, GivenTheMask)))


def test_a_policy_that_keeps_its_env_for_the_settings_still_plays_batches():
    class Keeping(Noting):
        def __init__(self, env):
            self.env = env

        def predict(self, observation):
            assert self.env.action_space.n == self.env.unwrapped.problem.pairs
            return super().predict(observation)

    Keeping.shapes = set()
    run(Keeping, BUDGET, wrappers=[FlatAction])
    assert (EPISODES, 9) in Keeping.shapes and (9,) not in Keeping.shapes


def test_an_answer_may_come_from_the_state():
    class Remembering(WithState):
        def recommend(self, observation, state):
            matchings = (state[:, None] + np.arange(3) + 1) % 3
            return matchings.reshape(*observation["counts"].shape[:-1], 3)

    for batch_size in 1, 4:
        result = run(Remembering, BUDGET, batch_size=batch_size)
        assert result.matchings.tolist() == [[1, 2, 0]] * EPISODES


class Tossing:
    def predict(self, observation):
        rows = np.atleast_2d(observation["counts"])
        pairs = [np.random.choice(9, p=(1 / (1 + n)) / (1 / (1 + n)).sum()) for n in rows]
        return np.reshape(pairs, observation["counts"].shape[:-1]), None


@pytest.mark.parametrize("episodes, times", [(1, [97]), (5, [108, 126, 150, 150, 150])])
def test_a_seeded_agent_plays_as_in_release_0_8_0(episodes, times):
    with seeded_globally(0, range(1)):
        result = evaluate(Tossing(), episodes=episodes, batch_size=3, **CERTIFICATE)
    assert result.stopping_times.tolist() == times


class DropsOptions(gym.Wrapper):
    def reset(self, seed=None, options=None):
        return self.env.reset(seed=seed)


def test_a_lone_episode_is_still_a_batch():
    assert evaluate(AnswersBatches(), episodes=1, **BUDGET).own_answer.all()


@pytest.mark.parametrize(
    "wrappers, cause",
    [
        (["Flat"], "unknown wrapper.*FlatAction"),
        (["nowhere:Wrapper"], "cannot import the wrapper"),
        (FlatAction, "must be a list"),
        ([3], "a class or function"),
        ([SeatBySeat], "use FlatAction"),
        ([lambda env: None], "must give an env"),
        ([FlatAction, DropsOptions], "another episode.*its seed and its options"),
        ([FlatAction, vector.DictInfoToList], "info a dict"),
        ([for_singles, for_vectors], "all take a single env, or all a vector env"),
    ],
)
def test_bad_wrappers_are_named(wrappers, cause):
    with pytest.raises(ValueError, match=cause):
        run(Least(), BUDGET, wrappers=wrappers)

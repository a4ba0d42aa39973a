import dataclasses

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test
from support.near_ties import near_tie

from matching_agents import evaluate
from matching_agents.decentralised import DecentralisedATT, play_decentralised
from matching_gym import Market, named_market
from matching_gym.decentralised import SAMPLE, DecentralisedMatchingEnv, FlatPlayers


def test_pettingzoos_own_tests_pass():
    parallel_api_test(DecentralisedMatchingEnv(max_episode_steps=100), num_cycles=200)
    parallel_seed_test(DecentralisedMatchingEnv, num_cycles=50)


def test_a_player_sees_nothing_of_ranks_or_of_another_players_rewards():
    """Change all that player 0 may not see, and its observations stay the same."""
    markets = (
        Market([[1, 0], [1, 0], [0, 1]], [[3, 3], [2, 1], [1, 2]]),
        Market([[1, 0], [9, 5], [7, 2]], [[3, 3], [1, 2], [2, 1]]),
    )
    histories = []
    for market in markets:
        env, rng = DecentralisedMatchingEnv(market), np.random.default_rng(0)
        seen = [env.reset(seed=0)]
        for _ in range(20):
            moves = {
                name: {"move": SAMPLE, "arm": rng.integers(2), "message": np.zeros(2)}
                for name in env.agents
            }
            step = env.step(moves)
            seen.append((step[0], step[4]))
        histories.append([repr((step[0]["player_0"], step[1]["player_0"])) for step in seen])
    assert histories[0] == histories[1] and len(set(histories[0])) > 10


def test_a_player_acts_on_its_own_observations_alone():
    env, history = DecentralisedMatchingEnv("serial"), []
    seen = env.reset(seed=2)[0]
    players = {name: DecentralisedATT(env.problem, i) for i, name in enumerate(env.agents)}
    while env.agents:
        actions = {name: player.act(seen[name]) for name, player in players.items()}
        history.append((seen["player_3"], actions["player_3"]))
        seen = env.step(actions)[0]
    # Alone, and made for another market of the same size.
    replayed = DecentralisedATT(DecentralisedMatchingEnv("distinct").problem, 3)
    assert all(repr(replayed.act(own)) == repr(action) for own, action in history)


@pytest.mark.parametrize("name", ["serial", "spc"])
def test_it_takes_the_samples_of_central_att(name):
    env = DecentralisedMatchingEnv(named_market(name))
    ends = [play_decentralised(env, None if n else 0) for n in range(12)]
    central = evaluate("att", name, episodes=12).stopping_times.mean()
    assert all(end["correct"] and end["queries"] and end["messages"] for end in ends)
    assert np.mean([end["samples"] for end in ends]) == pytest.approx(central, rel=0.1)


def near_tie_error_rate():
    env = DecentralisedMatchingEnv(near_tie("gaussian", 0.4), delta=0.1)
    ends = [play_decentralised(env, seed) for seed in range(60)]
    assert not any(end["truncated"] for end in ends)
    return np.mean([not end["correct"] for end in ends])


@pytest.mark.slow
def test_its_error_rate_is_under_delta():
    assert near_tie_error_rate() < 0.1


@pytest.mark.slow
def test_that_check_fails_for_players_who_stop_at_one_standard_error(monkeypatch):
    honest = DecentralisedATT._analyse

    def hasty(player, arms):
        seen = honest(player, arms)
        return dataclasses.replace(seen, clearances=2 * seen.indexes)

    monkeypatch.setattr(DecentralisedATT, "_analyse", hasty)
    assert near_tie_error_rate() > 0.1


def test_tied_means_are_warned_of():
    market = Market([[1, 1], [2, 2], [2, 2], [1, 1]], [[1, 1], [0, 0], [0, 0], [1, 1]])
    with pytest.warns(UserWarning, match="may never stop.*epsilon"):
        DecentralisedMatchingEnv(market)
    assert play_decentralised(DecentralisedMatchingEnv(market, 0.1, epsilon=1), 0)["correct"]


def test_with_a_cost_giving_up_is_no_longer_the_best_return():
    def total(cost, *actions):
        market = Market([[1, 0], [0, 1]], np.eye(2))
        env = FlatPlayers(
            DecentralisedMatchingEnv(market, max_episode_steps=3, wrong_stop_cost=cost)
        )
        env.reset(seed=0)
        return sum(
            env.step(dict(zip(env.agents, own, strict=True)))[1]["player_0"] for own in actions
        )

    sample, right, wrong, idle = (0, 1), (4, 5), (5, 4), (7, 7)
    assert total(0, wrong) == 0 > total(0, sample, right) == total(50, sample, right) == -2
    assert total(50, wrong) == total(50, idle, idle, idle) == -50


def test_flat_players_remember_their_own_steps_and_the_state_has_everyones():
    market = Market([[9, 0], [0, 1]], [[1, 0], [0, 1]], sigma=1e-6)
    env = FlatPlayers(DecentralisedMatchingEnv(market, max_episode_steps=10, render_mode="ansi"))
    parallel_api_test(env, num_cycles=30)
    env.reset(seed=0)
    env.step({"player_0": 0, "player_1": 0})
    seen = env.step({"player_0": 0, "player_1": 5})[0]
    np.testing.assert_allclose(seen["player_0"], [np.log(3), 0, 9, 0, 0, 0, 1, 0, 0, 1, 0.2], 1e-4)
    np.testing.assert_allclose(seen["player_1"], [0, 0, 0, 0, 1, 0, 0, 1, 0, 1, 0.2])
    ranks, counts, means = [0, 1, 1, 0], [2, 0, 0, 0], [9, 0, 0, 0]
    np.testing.assert_allclose(env.state(), [*ranks, *counts, *means, 0, 0, 1, 0, 0.2], 1e-4)
    assert env.state() in env.state_space and env.render().startswith("2 samples")
    with pytest.raises(ValueError, match="from 0 to 7"):
        env.step({"player_0": 8, "player_1": 0})

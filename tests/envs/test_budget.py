import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from support.judge import Judge

from matching_agents import StopAware, evaluate
from matching_gym import Market, MarketGenerator
from matching_gym.wrappers import FixedBudget, InstabilityShaping

ID = "MatchingBudget-v0"
PLAIN = MarketGenerator("correlated", 4, 3)
SEATED = MarketGenerator(
    "correlated", 5, 3, capacities=[2, 0, 2], acceptable=np.arange(15).reshape(5, 3) % 4 != 1
)
EACH_STEP = pytest.mark.parametrize("rounds", [False, True])


def play(env, seed=0):
    steps = [env.reset(seed=seed)]
    env.action_space.seed(seed)
    while len(steps) == 1 or not steps[-1][2]:
        steps.append(env.step(env.action_space.sample()))
    return steps[1:]


@EACH_STEP
@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker_passes(rounds):
    env = gym.make(ID, market=PLAIN, budget=7, rounds=rounds, render_mode="ansi").unwrapped
    check_env(env, skip_render_check=True)
    assert all(box.dtype == np.float64 for box in env.observation_space.values())
    assert "no δ guarantee" in env.render()


@EACH_STEP
@pytest.mark.parametrize("market", [PLAIN, SEATED])
@pytest.mark.parametrize("two_sided", [False, True])
def test_the_return_is_minus_the_least_epsilon_that_brute_force_accepts(market, two_sided, rounds):
    env = gym.make(ID, market=market, two_sided=two_sided, budget=6, rounds=rounds)
    returns = []
    for seed in range(15):
        steps = play(env, seed)
        assert [step[0]["budget_left"][0] for step in steps] == [5, 4, 3, 2, 1, 0]
        assert not any(step[1] or step[3] for step in steps[:-1])
        least, info = -steps[-1][1], steps[-1][4]

        def is_correct(epsilon, matching=tuple(info["matching"])):  # noqa: B008
            return Judge(env.unwrapped.market, two_sided, epsilon, "stable").is_correct(matching)

        assert is_correct(least + 1e-9) and info["correct"] == (least == 0)
        assert least == 0 or not is_correct(least - 1e-9)
        returns.append(least)
    assert max(returns) > 0


def test_a_certificate_does_not_end_it_and_ties_are_allowed():
    for market in "distinct", Market(np.ones((2, 2)), np.ones((2, 2))):
        assert len(play(gym.make(ID, market=market, budget=300))) == 300


@EACH_STEP
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("wrap", [lambda env: env, InstabilityShaping])
def test_the_native_vector_env_is_the_sync_one(mode, rounds, wrap):
    arguments = {"market": SEATED, "two_sided": True, "budget": 5, "rounds": rounds}
    native = wrap(gym.make_vec(ID, 3, autoreset_mode=mode, **arguments))
    sync = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, [wrap], **arguments)
    assert data_equivalence(native.reset(seed=1)[0], sync.reset(seed=1)[0])
    native.action_space.seed(0)
    for _ in range(20):
        actions = native.action_space.sample()
        assert data_equivalence(native.step(actions)[:4], sync.step(actions)[:4])


@EACH_STEP
def test_shaping_is_dense_and_keeps_the_return(rounds):
    env = gym.make(ID, market=PLAIN, two_sided=True, budget=9, rounds=rounds)
    early = 0
    for seed in range(5):
        plain, shaped = ([s[1] for s in play(e, seed)] for e in (env, InstabilityShaping(env)))
        assert sum(shaped) == pytest.approx(sum(plain))
        early += np.count_nonzero(shaped[:-1])
    assert early > 10


@EACH_STEP
@pytest.mark.parametrize("agent", ["stop-aware", "learned"])
def test_evaluate_plays_the_envs_episodes_on_every_path(agent, rounds):
    settings = {"market": SEATED, "two_sided": True, "budget": 12, "rounds": rounds}
    fast, slow, wrapped = (
        evaluate(agent, episodes=6, **settings, **path)
        for path in ({}, {"compiled": False}, {"wrappers": []})
    )
    assert data_equivalence(vars(fast), vars(slow)) and data_equivalence(vars(fast), vars(wrapped))
    assert (fast.stopping_times == 12).all() and not fast.truncated.any()
    assert ((fast.instability == 0) == fast.correct).all() and fast.instability.any()
    if agent == "stop-aware":
        env = gym.make(ID, **settings)
        policy, (observation, _) = StopAware(env), env.reset(seed=0)
        for _ in range(12):
            observation, reward, *_ = env.step(policy.predict(observation)[0])
        assert reward == -fast.instability[0]


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: gym.make(ID, budget=0), "budget"),
        (lambda: gym.make(ID, budget=None), "budget"),
        (lambda: gym.make(ID, goal="arm-optimal"), "budget takes no goal"),
        (lambda: FixedBudget(gym.make(ID), 5), "budget of its own"),
        (lambda: InstabilityShaping(gym.make("MatchingMarket-v0")), "needs MatchingBudget"),
        (lambda: evaluate("att", budget=50, max_episode_steps=10), "above the step limit"),
    ],
)
def test_refusals_name_their_cause(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_compare_gives_a_row_for_each_budget_and_a_plot(cli, tmp_path):
    line = "compare --market random --side two --agents att uniform --episodes 200 --budget"
    rows = cli(f"{line} 200 30 --picture curves.png --json")["results"]
    assert [row["budget"] for row in rows] == [30, 30, 200, 200]
    expected = evaluate("uniform", "random", True, episodes=200, budget=30).instability.mean()
    assert rows[1]["mean_instability"] == expected > rows[3]["mean_instability"]
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")
    assert "no δ guarantee" in cli(f"{line} 30")
    assert "needs --budget" in cli("compare --picture other.png", fails=True)

"""Other processes, threads, and machines that cannot cache."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from joblib import Parallel, delayed
from support.processes import python

from matching_agents import Experiment, StopAware, TopTwo
from matching_agents.cli import COMMANDS
from matching_gym import wrappers


def use(env, agent, experiment):
    observation, _ = env.reset(seed=0)
    for _ in range(30):
        observation, reward, *_ = env.step(agent.predict(observation)[0])
    for _ in range(3):
        experiment.tell(*experiment.ask(), 1.0, 2.0)
    return observation["counts"].tolist(), reward.tolist(), experiment.ask()


def test_large_objects_work_through_joblib():
    env = wrappers.ProgressShaping(gym.make_vec("MatchingMarket-v0", 512))
    agent, experiment = StopAware(env), Experiment(400, 400, True, sigma=1.0)
    agent.predict(env.reset(seed=1)[0])
    (answer,) = Parallel(2)([delayed(use)(env, agent, experiment)])
    assert answer == use(env, agent, experiment)


def test_read_only_buffers_are_copied():
    env = gym.make_vec("MatchingMarket-v0", 2)
    objects, buffers = (env, TopTwo(env, seed=0), Experiment(2, 2, True, sigma=1.0)), []
    data = pickle.dumps(objects, 5, buffer_callback=buffers.append)
    frozen = [bytes(buffer) for buffer in buffers]
    assert use(*pickle.loads(data, buffers=frozen)) == use(*objects)


def test_threads_that_share_an_env_lose_no_step():
    env = gym.make("MatchingMarketTwoSided-v0", market={"players": 30, "gap": 1e-3}).unwrapped
    env.reset(seed=0)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(env.step, np.random.default_rng(0).integers(30, size=(4000, 2))))
    assert env.step([0, 0])[0]["counts"].sum() == 4001


def test_the_problem_cannot_be_swapped():
    for env in gym.make("MatchingMarket-v0").unwrapped, gym.make_vec("MatchingMarket-v0"):
        with pytest.raises(AttributeError):
            env.problem = None


MATCH = "import matching_gym as m; print(m.named_market('serial').deferred_acceptance())"


@pytest.mark.slow
def test_the_cache_goes_where_it_is_told_and_survives_damage(tmp_path):
    def compiles():
        return "compiling" in python("-c", MATCH, cwd=tmp_path, NUMBA_CACHE_DIR="cache").stderr

    assert compiles() and not compiles()
    for file in (tmp_path / "cache/matching-gym").iterdir():
        file.write_bytes(file.read_bytes()[:-9])
    assert compiles()


@pytest.mark.slow
def test_without_a_writable_cache_it_runs_and_says_so_once(tmp_path):
    (tmp_path / "file").touch()
    code = MATCH + "; m.MarketGenerator().draw(0)"
    done = python("-c", code, cwd=tmp_path, NUMBA_CACHE_DIR="file/cache")
    assert done.stdout == "[2 0 3 1 4]\n" and done.stderr.count("cannot write the cache") == 1


def test_help_needs_neither_the_compiler_nor_the_core(tmp_path):
    code = "import sys, matching_agents.cli as c\n"
    code += "try: c.main(['--help'])\nfinally: print(*sys.modules)"
    words = python("-c", code, cwd=tmp_path).stdout.split()
    assert set(COMMANDS) - set(words) == {"evolve"}
    assert not {"numba", "matching_gym.core"} & set(words)

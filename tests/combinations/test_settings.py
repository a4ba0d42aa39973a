"""Each pair of options is refused by name, or stops on a matching that brute force accepts."""

import dataclasses
import inspect
import warnings

import numpy as np
import pytest
from support.judge import Judge
from support.settings_grid import (
    ALL_PAIRS,
    OPTIONS,
    covering_cases,
    draw_market,
    pairs_of,
    refusals,
    settings_of,
)

from matching_agents import Experiment, evaluate
from matching_gym import Market, MatchingMarketEnv, Problem
from matching_gym.core.stopping import PROVEN_RULES
from matching_gym.wrappers import PairFeatures

pytestmark = pytest.mark.slow

CASES = covering_cases(seed=0)
STEP_LIMIT = 50_000


def play_live(case, market, settings, path):
    """The env only draws the rewards. The experiment goes through its file now and then."""
    experiment = Experiment(
        *market.shape,
        arm_ranks=None if case["two_sided"] else -market.arm_means,
        agent=case["agent"],
        **{
            n: getattr(market, n) for n in ("family", "sigma", "bounds", "capacities", "acceptable")
        },
        **settings,
    )
    env = MatchingMarketEnv(market, **settings)
    env.fix_budget(2**62)
    env = PairFeatures(env)
    env.reset(seed=0)
    for step in range(STEP_LIMIT):
        for pair in experiment.ask_batch() if case["rounds"] else [experiment.ask()]:
            features, *_, info = env.step(pair)
            assert np.abs(features).max() <= 1
            experiment.tell(*pair, info["player_reward"], info["arm_reward"])
        if step.bit_count() == 1:
            experiment.save(path)
            experiment = Experiment.load(path)
        if experiment.certified:
            return [[-1 if k is None else k for k in experiment.recommendation.values()]]
    raise AssertionError("the experiment did not stop")


def play(case, market, settings, path):
    if case["path"] == "live":
        return play_live(case, market, settings, path)
    compiled = case["path"] == "compiled"
    run = {"episodes": 10 if compiled else 2, "max_episode_steps": STEP_LIMIT, "workers": 1}
    result = evaluate(
        case["agent"], market, rounds=case["rounds"], compiled=compiled, **run, **settings
    )
    if result.truncated.any() and case["stopping"] not in PROVEN_RULES and not result.wrong.any():
        raise ValueError("trapped by a tie")  # which `check` takes only where it is warned of
    assert not result.truncated.any() and result.correct.all()
    return result.matchings.tolist()


def check_on_a_budget(case, market, settings):
    run = {"budget": 12, "episodes": 5, "rounds": case["rounds"], "workers": 1} | settings
    if case["goal"] != "stable":
        with pytest.raises(ValueError, match="budget takes no goal"):
            evaluate(case["agent"], market, **run)
        return
    result = evaluate(case["agent"], market, compiled=case["path"] == "compiled", **run)
    assert (result.stopping_times == 12).all() and np.isfinite(result.instability).all()
    judge = Judge(market, case["two_sided"])
    for matching, instability in zip(result.matchings.tolist(), result.instability, strict=True):
        assert judge.is_correct(tuple(matching)) == (instability == 0)


def check(case, seed, path):
    """Markets are drawn until one is played. The others must be refused for their ties."""
    rng, settings = np.random.default_rng(seed), settings_of(case)
    is_tied = case["ties"] != "none" and not case["epsilon"]
    for _ in range(200):
        market = draw_market(case, rng)
        try:
            with warnings.catch_warnings(action="error"):
                if is_tied:  # a trap is rare, so these are played all the same
                    warnings.filterwarnings("ignore", "some episodes may never stop")
                matchings = play(case, market, settings, path)
        except (ValueError, UserWarning) as error:
            if any(word in str(error) for word in refusals(case)):
                return
            is_plural = case["stopping"].startswith("paper") and "several stable" in str(error)
            assert is_plural or (is_tied and " tie" in str(error)), (error, market.to_dict())
            continue
        assert not refusals(case)
        judge = Judge(market, case["two_sided"], settings["epsilon"], case["goal"])
        assert all(map(judge.is_correct, set(map(tuple, matchings)))), market.to_dict()
        if case["path"] != "live":  # a study has no budget
            check_on_a_budget(case, market, settings)
        return
    raise AssertionError("no market was accepted")


@pytest.mark.parametrize("number", range(len(CASES)))
def test_a_case_is_refused_by_name_or_is_right(number, tmp_path, request):
    # Each family, stop and goal is a class to compile. Gaussian rewards are compiled with them all.
    case = CASES[number]
    is_rare = case["goal"] != "stable" or case["capacities"] or case["acceptable"]
    if case["family"] != "gaussian" and (is_rare or case["stopping"] not in PROVEN_RULES):
        request.getfixturevalue("uncompiled")
    check(case, number, tmp_path / "study.json")


def test_the_cases_have_every_pair_of_every_option():
    played = set().union(*(pairs_of(case) for case in CASES if not refusals(case)))
    refused = set().union(*map(pairs_of, filter(refusals, CASES)))
    assert all(pair in (refused if refusals(dict(pair)) else played) for pair in ALL_PAIRS)
    # A new setting needs a place in OPTIONS, or a reason to be here.
    elsewhere = "players arms player_means arm_means sigma bounds player_names arm_names ordinal"
    elsewhere += " budget"  # each case is played on one too
    elsewhere += " player_hints arm_hints hint_values hinted"  # test_hints.py: no stop reads them
    names = {field.name for field in dataclasses.fields(Problem) if field.name[0] != "_"}
    assert names | set(inspect.signature(Market).parameters) <= {*OPTIONS, *elsewhere.split()}

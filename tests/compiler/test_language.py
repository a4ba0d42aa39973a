"""Compiled source does what Python would, or is refused at the author's own line."""

import enum
import inspect
import os

import mistakes
import pytest
from mistakes import agent_of, from_factory

from matching_agents import evaluate
from matching_agents.extend import CompileError, FixedInt, Int, Sampler, hot

pytestmark = pytest.mark.core


def pairs_chosen(sampler, **settings):
    result = evaluate(agent_of(sampler), episodes=1, max_episode_steps=4, **settings)
    return result.counts.ravel().nonzero()[0].tolist()


def test_constants_keep_their_values():
    assert pairs_chosen(mistakes.Constants) == [9]


def test_classes_from_one_factory_have_their_own_constants():
    made = [from_factory(1, 0), from_factory(2, 0), from_factory(2, 3)]
    assert list(map(pairs_chosen, made)) == [[1], [2], [5]]
    made[0].offset = 7
    assert pairs_chosen(made[0]) == [7]


def test_an_enum_is_a_constant_too():
    def sampler_for(mode):
        return type("Own", (Sampler,), {"choose": hot(lambda self, s: mode.value)})

    modes = [enum.IntEnum("Mode", {"A": value}).A for value in (3, 4)]
    assert [pairs_chosen(sampler_for(mode)) for mode in modes] == [[3], [4]]


@pytest.mark.parametrize("name", ["rows", "pairs", "tickets"])
def test_a_name_that_every_sampler_has_is_refused(name):
    sampler = type("Own", (mistakes.Constants,), {"__annotations__": {name: FixedInt}})
    with pytest.raises(ValueError, match=f"uses the name '{name}' already"):
        evaluate(agent_of(sampler, **{name: 2}))


def test_a_base_whose_fields_would_displace_the_samplers_is_refused():
    memory = type("Memory", (), {"__annotations__": {"last": Int}})
    with pytest.raises(ValueError, match="must name Sampler last"):
        pairs_chosen(type("Own", (mistakes.Constants, memory), {}))


@pytest.mark.parametrize("compiled", [True, False])
def test_assert_and_raise_reach_the_caller(compiled):
    with pytest.raises(AssertionError, match="too many"):
        pairs_chosen(mistakes.Asserts, compiled=compiled)
    with pytest.raises(KeyError, match="no more"):
        pairs_chosen(mistakes.Raises, compiled=compiled)


REFUSED = {
    sampler: (first + number, line.partition("  # ")[2].strip())
    for _, sampler in inspect.getmembers(mistakes, inspect.isclass)
    if sampler.__module__ == "mistakes"
    for lines, first in [inspect.getsourcelines(sampler)]
    for number, line in enumerate(lines)
    if "  # " in line
}


@pytest.mark.parametrize("sampler", REFUSED)
def test_a_mistake_gets_a_short_error_at_its_own_line(sampler):
    if sampler is mistakes.Allocates and os.environ.get("MATCHING_GYM_PUBLIC_NUMBA"):
        assert pairs_chosen(sampler) == [0]  # as in Python
        return
    with pytest.raises(CompileError) as caught:
        pairs_chosen(sampler)
    (line, reason), (message, _source) = REFUSED[sampler], str(caught.value).splitlines()
    assert message.startswith(f"{mistakes.__file__}, line {line}: ") and reason in message
    assert not any("numba" in entry.path.parts for entry in caught.traceback)

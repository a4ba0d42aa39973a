"""A policy's own answer at the end of a budget: asks for it, checks it and scores it."""

import contextlib
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from matching_gym import Problem
from matching_gym.core.state import Floats, Ints
from matching_gym.errors import AgentWarning
from matching_gym.markets.stability import blocking_mask, check_matching, instabilities

from .outcome import Evaluation


def gives_answers(policy: object, problem: Problem) -> bool:
    """A certificate is for the env's recommendation, so only a budget takes another."""
    return bool(problem.budget) and hasattr(policy, "recommend")


def answers_of(
    policy: Any, observe: Callable[[Any], Any], rows: Iterable[int], shape: tuple[int, int] | None
) -> list[Any]:
    """`observe` gives a row's observation, or a slice's. `shape` is that of a batch's answers.

    `recommend` may take only single observations, even where `predict` takes batches.
    """
    with contextlib.suppress(Exception):  # a real fault shows again on a single one
        if shape and np.shape(answers := policy.recommend(observe(slice(None)))) == shape:
            return [answers[row] for row in rows]
    return [policy.recommend(observe(row)) for row in rows]


def take_answer(
    result: Evaluation, row: int, answer: Ints, truth: Floats, problem: Problem
) -> None:
    """Score it in place of the env's, which `result` holds so far."""
    two_sided, seating = problem.two_sided, problem.seating
    try:
        matching = check_matching(answer, seating)
    except ValueError as error:
        raise ValueError(f"recommend gave {answer!s:.200}, but {error}") from None
    result.matchings[row], vars(result)["_replaced"][row] = matching, result.instability[row]
    result.correct[row] = not blocking_mask(
        truth, matching, problem.epsilon, two_sided, seating
    ).any()
    result.instability[row] = instabilities(truth[None], matching[None], two_sided, seating).item()
    if np.isinf(result.instability[row]):
        warnings.warn(
            "recommend left a player unplaced whom some arm is known to take, by a free seat or "
            "by its ranks, so the instability is infinite",
            AgentWarning,
            stacklevel=1,
        )

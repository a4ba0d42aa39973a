"""Spreads the episodes of a policy that is written in Python over processes."""

import contextlib
import os
import pickle
import random
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from matching_gym.errors import AgentWarning

from .outcome import Evaluation, joined

Run = Callable[[range, Callable[[int], object]], Evaluation]


@contextlib.contextmanager
def seeded_globally(seed: int) -> Iterator[None]:
    """Seeds the generators of Python, NumPy and torch, and then gives the caller its own back."""
    with contextlib.ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())
        random.seed(seed)
        np.random.seed(seed % 2**32)
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
            torch.manual_seed(seed % 2**63)
        yield


def _run_block(run: Run, directory: str, seed: int, block: range) -> tuple[Evaluation, list[Any]]:
    os.chdir(directory)  # joblib reuses processes that were started elsewhere
    with seeded_globally(seed * 1_000_003 + block.start):
        with warnings.catch_warnings(record=True) as caught:
            return run(block, lambda _: None), [warning.message for warning in caught]


def run_in_processes(
    run: Run, seed: int, episodes: range, workers: int, report: Callable[[int], object]
) -> Evaluation:
    """Each worker plays one block with its own copy of the policy."""
    from joblib import Parallel, delayed

    size = -(-len(episodes) // workers)
    blocks = [episodes[start : start + size] for start in range(0, len(episodes), size)]
    jobs, parts = (delayed(_run_block)(run, os.getcwd(), seed, block) for block in blocks), []
    with contextlib.suppress(pickle.PicklingError):
        for part, messages in Parallel(workers, return_as="generator")(jobs):
            parts.append(part)
            report(len(part.correct))
            for message in messages:
                warnings.warn(message, AgentWarning, stacklevel=3)
        return joined(parts)
    warnings.warn(
        "the policy cannot be pickled, so it runs in this process alone", AgentWarning, stacklevel=3
    )
    return run(episodes, report)

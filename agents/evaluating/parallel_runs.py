"""Spreads the episodes of a policy that is written in Python over processes."""

import contextlib
import os
import pickle
import random
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from matching_gym.errors import AgentWarning

from .outcome import Evaluation, joined

Report = Callable[[int], object]  # is told how many more episodes have ended
Run = Callable[[range, Report], Evaluation]
_T = TypeVar("_T")
_SEED_STRIDE = 1_000_003  # keeps the blocks of neighbouring seeds apart


@contextlib.contextmanager
def seeded_globally(seed: int, block: range) -> Iterator[None]:
    """Seeds the generators of Python, NumPy and torch, and then gives the caller its own back."""
    seed = seed * _SEED_STRIDE + block.start
    with contextlib.ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())
        random.seed(seed)
        np.random.seed(seed % 2**32)
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
            torch.manual_seed(seed % 2**63)
        yield


def in_directory(directory: str, job: Callable[..., _T], *arguments: object) -> _T:
    os.chdir(directory)  # joblib reuses processes that were started elsewhere
    return job(*arguments)


def run_in_processes(
    run: Run, seed: int, episodes: range, workers: int, report: Report
) -> Evaluation:
    """Each worker plays one block with its own copy of the policy."""
    from joblib import Parallel, delayed

    def run_block(block: range) -> tuple[Evaluation, list[Warning | str]]:
        with seeded_globally(seed, block), warnings.catch_warnings(record=True) as caught:
            return run(block, lambda _: None), [warning.message for warning in caught]

    size = -(-len(episodes) // workers)
    blocks = [episodes[start : start + size] for start in range(0, len(episodes), size)]
    jobs, parts = (delayed(in_directory)(os.getcwd(), run_block, block) for block in blocks), []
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

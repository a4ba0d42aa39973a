"""Plays a policy under its wrappers, in the quickest way that they and it allow."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

from matching_gym.errors import AgentWarning
from matching_gym.wrappers.shared import layers

from ..loading import is_sb3, load_policy
from ..policies.agent import AgentLike, Policy
from .batches import Batch, SinglesBatch, VectorBatch, Wrappers
from .calling import PROBED_ROWS, Caller, takes_batches, watching_for_a_history
from .env_runs import Job, play
from .outcome import Evaluation

# What an env has that no step changes.
_UNCHANGING = (
    "env unwrapped problem spec metadata num_envs "
    "action_space observation_space single_action_space single_observation_space"
).split()


class _EnvWasRead(BaseException):
    """Of no class that a policy, or a trial of one, would catch."""


@contextlib.contextmanager
def _sealed(env: Any) -> Iterator[None]:
    """Until this ends, all that may change in any layer of the env raises `_EnvWasRead`."""
    with contextlib.ExitStack() as stack:
        every = layers(env)
        known = [{n: getattr(own, n) for n in _UNCHANGING if hasattr(own, n)} for own in every]
        for layer, unchanging in zip(every, known, strict=True):

            def read(self: object, name: str, unchanging: dict[str, Any] = unchanging) -> Any:
                if name.startswith("__"):
                    return object.__getattribute__(self, name)
                if name not in unchanging:
                    raise _EnvWasRead
                return unchanging[name]

            stack.callback(object.__setattr__, layer, "__class__", kind := type(layer))
            layer.__class__ = type(kind.__name__, (kind,), {"__getattribute__": read})
        yield


def _kinds_of_batch(job: Job, wrappers: Wrappers) -> list[Batch]:
    """A row of each kind that the wrappers take, with the quicker kind last."""
    kinds: list[Batch] = []
    faults = []
    for kind in SinglesBatch, VectorBatch:
        try:
            kinds.append(kind(1, job.env_arguments, wrappers))
        except Exception as fault:
            faults.append(fault)
    if kinds:
        return kinds
    # These are how a wrapper refuses the other kind of env.
    if not isinstance(faults[0], AssertionError | AttributeError | TypeError):
        raise faults[0]
    raise ValueError(
        "the wrappers must all take a single env, or all a vector env whose autoreset mode is "
        f"Disabled. A single one gave {faults[0]!r}, and a vector one {faults[1]!r}"
    ) from faults[0]


def _policy_for(agent: AgentLike, env: Any) -> Policy:
    policy = load_policy(agent, env)
    if is_sb3(policy):
        from ..sb3.saved_models import as_wrapped

        return as_wrapped(policy, env)
    return policy


def run_wrapped(agent: AgentLike, job: Job, wrappers: Wrappers) -> Evaluation:
    kinds = _kinds_of_batch(job, wrappers)
    alone, quickest = kinds[0], type(kinds[-1])
    if any(own.obs_rms.count < 1 for own in layers(alone.env) if "obs_rms" in vars(own)):
        warnings.warn(
            "this NormalizeObservation starts from no statistics, so the policy will not see the "
            "inputs that it knew; set its obs_rms to that of training, and "
            "update_running_mean = False",
            AgentWarning,
            stacklevel=1,
        )

    def batch_of(rows: int, kind: type[Batch] = quickest) -> Batch:
        return kind(int(min(rows, kind.most_rows)), job.env_arguments, wrappers)

    policy = _policy_for(agent, alone.env)
    # The env that the policy was made from stands still while a batch is played. So if the policy
    # ever looks at it, all begins again, one episode at a time on that env.
    try:
        with _sealed(alone.env):
            if job.most_rows > 1 and takes_batches(policy, probe := batch_of(PROBED_ROWS)):
                batch = batch_of(min(job.most_rows, len(job.episodes)))
                caller = Caller(policy, batch, True, job.deterministic)
                with watching_for_a_history(caller, lambda: probe):
                    return play(caller, job)
    except _EnvWasRead:
        policy = _policy_for(agent, alone.env)
    caller = Caller(policy, alone, False, job.deterministic)
    with watching_for_a_history(caller, lambda: batch_of(1, type(alone))):
        return play(caller, job)

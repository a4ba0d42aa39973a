"""Calls a policy that is written in Python, and finds out first how it can be called."""

import contextlib
import copy
import inspect
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import cloudpickle
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from matching_gym.core.state import Bools, Ints
from matching_gym.errors import AgentWarning

from ..loading import fresh_copy, is_compiled
from ..policies.agent import Policy
from .answers import answers_of, gives_answers
from .batches import Batch, Rows
from .parallel_runs import seeded_globally

PROBED_ROWS = 3  # no single action can pass for a batch of this size
_OFFERED = "state", "episode_start", "deterministic"  # the keywords of SB3's predict
_REPLAYED_STEPS = 101  # a prime, so that a cycle through the pairs is not back at its start
_GENERATORS = "Generator", "RandomState", "Random"  # the classes of NumPy, torch and Python


def reset_of(policy: object) -> Callable[[], object] | None:
    """A `reset` that needs arguments has some other purpose."""
    reset: Any = getattr(policy, "reset", None)
    with contextlib.suppress(TypeError, ValueError):
        inspect.signature(reset).bind()
        return reset
    return None


class Caller:
    """Calls `predict` with those of SB3's arguments that it takes, and carries its state."""

    def __init__(self, policy: Any, batch: Batch, batched: bool, deterministic: bool) -> None:
        self.policy, self.batch, self._batched = policy, batch, batched
        self._deterministic, self.reset = deterministic, reset_of(policy)
        parameters = inspect.signature(policy.predict).parameters
        takes_all = any(p.kind == p.VAR_KEYWORD for p in parameters.values())
        self._keywords = [name for name in _OFFERED if takes_all or name in parameters]
        self._takes_masks = "action_masks" in parameters
        self._is_stateless = batched and getattr(policy, "stateless", False)
        self.state: object = None
        self.coin_keys: Ints | None = None  # an `Agent` is given these as its state
        self._actions: Any = None

    def like(self, policy: Policy, batch: Batch) -> "Caller":
        return Caller(policy, batch, self._batched, self._deterministic)

    def _predict(self, rows: Rows, starts: Bools) -> Any:
        if self.coin_keys is not None:  # at an episode's start it would draw other keys
            self.state, starts = (self.coin_keys,), starts & (not self.policy.tosses_coins)
        offered = dict(zip(_OFFERED, (self.state, starts, self._deterministic), strict=True))
        keywords = {key: offered[key] for key in self._keywords}
        if self._takes_masks and (masks := self.batch.masks()) is not None:
            keywords["action_masks"] = masks[rows]
        answer = self.policy.predict(self.batch.observation(rows), **keywords)
        if not (isinstance(answer, tuple) and len(answer) == 2) or np.isscalar(answer[1]):
            raise ValueError("predict must return (action, state), as in Stable-Baselines3")
        actions, self.state = answer
        return self.batch.checked(actions, starts.shape if self._batched else ())

    def actions(self, starts: Bools, wanted: Bools) -> Any:
        """One for each row. Those that are not `wanted` may just repeat their last."""
        if self._is_stateless and not wanted.all():
            self._actions = np.array(self._actions)
            self._actions[wanted] = self._predict(wanted, starts[wanted])
        else:
            self._actions = self._predict(slice(None) if self._batched else 0, starts)
        return self._actions

    def answers(self, rows: Iterable[int], players: int) -> list[Any]:
        """The policy's own matchings for these rows."""
        if "state" in inspect.signature(self.policy.recommend).parameters:
            seen = self.batch.observation(slice(None) if self._batched else 0)
            answers = self.policy.recommend(seen, state=self.state)
            if self._batched and np.shape(answers) != (self.batch.rows, players):
                raise ValueError(
                    "recommend names state and predict plays batches, so it must give a matching "
                    "for each row; or give batch_size=1"
                )
            return [answers[row] if self._batched else answers for row in rows]
        shape = (self.batch.rows, players) if self._batched else None
        return answers_of(self.policy, self.batch.observation, rows, shape)

    def opening(self, steps: int) -> list[Any]:
        """The first actions of an episode in each row."""
        everyone = np.ones(self.batch.rows, np.bool_)
        if self.reset:
            self.reset()
        self.batch.start(everyone, 0, np.arange(self.batch.rows))
        taken = [copy.deepcopy(self.actions(everyone, everyone))]
        while len(taken) < steps and not np.any(self.batch.step(taken[-1], everyone)[:2]):
            taken.append(copy.deepcopy(self.actions(~everyone, everyone)))
        return taken


def takes_batches(policy: Policy, batch: Batch) -> bool:
    try:
        Caller(fresh_copy(policy), batch, True, True).opening(1)
    except Exception:
        return False  # a real fault shows again, with its own traceback, on single observations
    return True


def _remembers(policy: Policy, caller_of: Callable[[Policy], Caller]) -> bool:
    """Whether a copy plays or answers otherwise the second time, with its generators wound back."""

    def opening(player: Policy) -> list[Any]:
        caller, torch = caller_of(player), sys.modules.get("torch")
        # A tensor that was computed with gradients could not be copied.
        with seeded_globally(0, range(1)), torch.no_grad() if torch else contextlib.nullcontext():
            taken, problem = caller.opening(_REPLAYED_STEPS), caller.batch.bases[0].problem
            if gives_answers(player, problem):
                taken += caller.answers(range(caller.batch.rows), problem.players)
            return taken

    parts: dict[int, Any] = {}
    used = copy.deepcopy(policy, parts)
    unused = {id(p): copy.deepcopy(p) for p in parts.values() if type(p).__name__ in _GENERATORS}
    first = opening(used)
    if data_equivalence(first, opening(copy.deepcopy(used, unused))):
        return False
    return data_equivalence(first, opening(copy.deepcopy(policy)))  # or else it never repeats


@contextlib.contextmanager
def watching_for_a_history(caller: Caller, spare: Callable[[], Batch]) -> Iterator[None]:
    """If the run changed the policy, see whether that matters, on a batch from `spare`."""
    policy, before, remembers = caller.policy, None, False
    with contextlib.suppress(Exception):  # one that cannot be copied is taken on trust
        if not (is_compiled(policy) or getattr(policy, "stateless", False)):
            unplayed, before = fresh_copy(policy), cloudpickle.dumps(policy)
    yield
    with contextlib.suppress(Exception):
        if before and cloudpickle.dumps(policy) != before:
            batch = spare()
            remembers = _remembers(unplayed, lambda own: caller.like(own, batch))
    if remembers:
        warnings.warn(
            "the policy carries something from one episode into the next, which changed how it "
            "played; give it a method reset() that forgets all of that, or keep it in predict's "
            "state and clear the rows that episode_start marks",
            AgentWarning,
            stacklevel=3,
        )

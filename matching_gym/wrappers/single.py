"""The wrappers, in their form for a single env."""

import functools
from typing import Any, ClassVar, SupportsFloat

import gymnasium as gym
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike

from ..analysis.masks import action_mask
from ..core.state import Bools
from ..envs.spaces import unflatten_actions
from ..problem import problem_of
from . import shared, vector
from .shared import Filling, Info, Options, Potential, ShownMask, Start

Env = gym.Env | VectorEnv
Step = tuple[Any, SupportsFloat, bool, bool, Info]


@functools.cache
def _vector_subclass(subclass: type) -> type:
    """A user's subclass, whose `super()` leads to the vector form of our class."""
    ours: Any = next(base for base in subclass.__mro__ if "_vector_form" in vars(base))
    bridge = type(ours.__name__, (ours._vector_form, ours), {})
    pickled = {"__reduce__": lambda self: (_blank_vector_form, (subclass,), vars(self))}
    return type(subclass.__name__, (subclass, bridge), pickled)


def _blank_vector_form(subclass: type) -> object:
    return object.__new__(_vector_subclass(subclass))


class SingleForm(gym.Wrapper, RecordConstructorArgs):
    """Given a vector env, makes the class's `vector_form` instead."""

    _vector_form: ClassVar[Any]

    def __init_subclass__(cls, vector_form: type | None = None, **kwargs: object) -> None:
        super().__init_subclass__(**kwargs)
        if vector_form:
            cls._vector_form = vector_form

    def __new__(cls, env: Env | None = None, *args: object, **kwargs: object) -> Any:
        if not isinstance(env, VectorEnv):
            return super().__new__(cls)
        if "_vector_form" in vars(cls):
            return cls._vector_form(env, *args, **kwargs)
        return _blank_vector_form(cls)

    def __init__(self, env: Any, **arguments: Any) -> None:
        RecordConstructorArgs.__init__(self, **arguments)
        gym.Wrapper.__init__(self, env)
        self._problem = problem_of(env)


class FlatAction(SingleForm, vector_form=vector.FlatAction):
    """The action becomes `Discrete(M * K)`: `player * K + arm`.

    Example:
        >>> import gymnasium as gym
        >>> from matching_gym.wrappers import FlatAction
        >>> print(FlatAction(gym.make("MatchingMarket-v0")).action_space)
        Discrete(25)
    """

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        self.action_space = shared.flat_action_space(self._problem)

    def step(self, action: ArrayLike) -> Step:
        return self.env.step(unflatten_actions(action, (), self._problem))


class SeatBySeat(SingleForm, vector_form=vector.SeatBySeat):
    """A round is filled one pair at a time, so the action becomes `Discrete(M * K)`.

    Each round takes as many turns as it can seat players, and its last turn plays it and gets its
    reward. A pair that does not fit passes the turn. The observation gains `seated` and
    `action_mask`, by pair, and `action_masks()` gives that mask too.

    Example:
        >>> import gymnasium as gym
        >>> from matching_gym.wrappers import SeatBySeat
        >>> env = SeatBySeat(gym.make("MatchingRounds-v0", two_sided=True, stopping="verify2"))
        >>> observation, info = env.reset(seed=0)
        >>> observation, *_ = env.step(0)
        >>> print(env.action_masks().sum(), "pairs still fit")
        16 pairs still fit
    """

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        self._filling = Filling(self._problem, 1)
        self.action_space = gym.spaces.Discrete(self._problem.pairs)
        self.observation_space = self._filling.space(env.observation_space)

    def reset(self, *, seed: int | None = None, options: Options = None) -> Start:
        self._observation, self._info = self.env.reset(seed=seed, options=options)
        self._filling.clear()
        return self._filling.shown(self._observation, 0), self._info

    def step(self, action: ArrayLike) -> Step:
        rounds = self._filling.seat(unflatten_actions(action, (), self._problem)[None])
        if rounds is None:
            info = shared.between_rounds(self._info)
            return self._filling.shown(self._observation, 0), 0.0, False, False, info
        self._observation, reward, terminated, truncated, self._info = self.env.step(rounds[0])
        return self._filling.shown(self._observation, 0), reward, terminated, truncated, self._info

    def action_masks(self) -> Bools:
        return self._filling.mask()[0]


class Features(SingleForm):
    """The observation becomes the features that the vector form names, for each pair in turn."""

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        shared.check_mask_is_outside(env.observation_space)
        self._describe = self._vector_form.describer(self._problem)
        self.observation_space = self._vector_form.space(self._problem)

    def reset(self, *, seed: int | None = None, options: Options = None) -> Start:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._describe(observation), info

    def step(self, action: ArrayLike) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return self._describe(observation), reward, terminated, truncated, info


class TaskFeatures(Features, vector_form=vector.TaskFeatures):
    """The observation becomes `TASK_FEATURE_NAMES` for each pair in turn, flat and within [-1, 1].

    They serve every env and stop, and are the inputs of `PairPolicy`.

    Example:
        >>> import gymnasium as gym
        >>> from matching_gym.wrappers import FlatAction, TaskFeatures
        >>> env = TaskFeatures(FlatAction(gym.make("MatchingBudget-v0", two_sided=True)))
        >>> observation, info = env.reset(seed=0)
        >>> observation.reshape(25, -1).shape
        (25, 40)
    """


class GraphInputs(Features, vector_form=vector.GraphInputs):
    """The same observation, scaled and laid out pair by pair, with the recommendation beside it.

    These are the inputs of `GraphPolicy`. They compare no pair with another, and hold no mask but
    that of the pairs that can be sampled.

    Example:
        >>> import gymnasium as gym
        >>> from matching_gym.wrappers import FlatAction, GraphInputs
        >>> env = GraphInputs(FlatAction(gym.make("MatchingMarket-v0", two_sided=True)))
        >>> observation, info = env.reset(seed=0)
        >>> observation.reshape(5, 5, -1).shape
        (5, 5, 28)
    """


class EvidenceShaping(SingleForm, vector_form=vector.EvidenceShaping):
    """Adds up to 1 to the reward, for the evidence that the sample is expected to give the stop.

    **This reward is engineered and no potential, so it can change the best policy.** It has no
    noise, and reads only what the observation determines. Learn it with a discount of 0.5 or less.
    Outside `SeatBySeat` it rewards each turn. Inside, it gives a round the mean over its seats.

    Example:
        >>> import gymnasium as gym
        >>> from matching_gym.wrappers import EvidenceShaping
        >>> env = EvidenceShaping(gym.make("MatchingMarket-v0", two_sided=True, stopping="verify2"))
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, *_ = env.step([0, 2])
    """

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        shared.check_has_a_stop(self._problem)
        self._takes_rounds = self._problem.rounds and bool(self.action_space.shape)

    def step(self, action: ArrayLike) -> Step:
        gains = self.get_wrapper_attr("evidence_gains")()
        if self._problem.rounds and not self._takes_rounds:
            gains *= self.get_wrapper_attr("action_masks")()
        observation, reward, terminated, truncated, info = self.env.step(action)
        seated = info["seated"] if self._takes_rounds else None
        bonus = shared.gained(self._problem, gains, action, seated).item()
        return observation, float(reward) + bonus, terminated, truncated, info


class ProgressShaping(SingleForm, vector_form=vector.ProgressShaping):
    """Adds `gamma * potential(after) - potential(before)` to the reward.

    The potential is `scale * (info["progress"] - 1)`. With the learner's own `gamma`, the best
    policy stays the same. The return is then no longer minus the sample count.

    Example:
        >>> import gymnasium as gym
        >>> from matching_gym.wrappers import ProgressShaping
        >>> env = gym.make("MatchingMarket-v0", market="serial", two_sided=True, stopping="verify2")
        >>> env = ProgressShaping(env, scale=100, gamma=1.0)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, *_ = env.step([0, 2])
    """

    def __init__(self, env: Env, scale: float = 100.0, gamma: float = 1.0) -> None:
        super().__init__(env, scale=scale, gamma=gamma)
        self._potential, self._progress = Potential(scale, gamma), 0.0

    def reset(self, *, seed: int | None = None, options: Options = None) -> Start:
        observation, info = self.env.reset(seed=seed, options=options)
        self._progress = info["progress"]
        return observation, info

    def step(self, action: ArrayLike) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(action)
        bonus = self._potential.bonus(self._progress, info["progress"], terminated)
        self._progress = info["progress"]
        return observation, float(reward) + bonus, terminated, truncated, info


class InstabilityShaping(SingleForm, vector_form=vector.InstabilityShaping):
    """A dense training reward for `MatchingBudget-v0`, with the same return.

    Each step earns the fall in the true instability, weighted by the squared share of the budget
    that is spent. So this reward reads the true means: train on it, and never show it to a policy.

    Example:
        >>> import gymnasium as gym
        >>> from matching_gym.wrappers import InstabilityShaping
        >>> env = InstabilityShaping(gym.make("MatchingBudget-v0", two_sided=True, budget=40))
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, *_ = env.step([0, 2])
    """

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        self._budget, self._charged = shared.budget_of(env), 0.0

    def reset(self, *, seed: int | None = None, options: Options = None) -> Start:
        self._charged = 0.0
        return self.env.reset(seed=seed, options=options)

    def step(self, action: ArrayLike) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(action)
        base: Any = self.unwrapped
        charged = shared.charge(self._budget, base.budget_left(), base.instability())
        before, self._charged = self._charged, float(charged[0]) * (not truncated)
        return observation, float(reward) + before - self._charged, terminated, truncated, info


class ActionMasks(SingleForm, vector_form=vector.ActionMasks):
    """Adds `action_masks()` for MaskablePPO: the open challenges and their leaders.

    Put it outside `FlatAction`. Without that, it can only mask whole players and whole arms.
    Outside `SeatBySeat`, the mask is the pairs that still fit.

    With `into="info"`, the mask is also the info's `action_mask`, as int8. With
    `into="observation"` it is that key of the observation, as floats, and an observation that was
    no dict becomes the key `observation`.

    Example:
        >>> import gymnasium as gym
        >>> from matching_gym.wrappers import ActionMasks, FlatAction
        >>> env = gym.make("MatchingMarket-v0", market="serial", two_sided=True, stopping="verify2")
        >>> env = ActionMasks(FlatAction(env))
        >>> observation, info = env.reset(seed=0)
        >>> env.action_masks().shape
        (25,)
    """

    def __init__(self, env: Env, into: str | None = None) -> None:
        super().__init__(env, **({} if into is None else {"into": into}))
        self._shown = ShownMask(into, env.observation_space, env.action_space)
        self.observation_space = self._shown.space

    def action_masks(self) -> Bools:
        flat = isinstance(self.action_space, gym.spaces.Discrete)
        if flat and self._problem.rounds:
            return self.env.get_wrapper_attr("action_masks")()
        return action_mask(self._problem, self.get_wrapper_attr("useful_pairs")()[0], flat)

    def reset(self, *, seed: int | None = None, options: Options = None) -> Start:
        return self._shown.add(self.action_masks, *self.env.reset(seed=seed, options=options))

    def step(self, action: ArrayLike) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(action)
        observation, info = self._shown.add(self.action_masks, observation, info)
        return observation, reward, terminated, truncated, info

"""Argument checks and the stated limits."""

import math
import numbers
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import MatchingWarning

Bounds = tuple[float, float] | None

MAX_PAIRS = 2_000_000
MAX_EPISODES = 100_000_000  # in one evaluation, whose results are held in memory
MAX_WORKERS = 4096
MAX_MAGNITUDE = 1e12
_MAX_BOUND = 1e7  # so that a variance fits the observation
# The bound of the observation's boxes: finite, as the checkers ask, and far beyond any mean.
MAX_OBSERVED = 1e15
# Beyond this the Poisson evidence loses precision, and the Gaussian family fits anyway.
_MAX_POISSON_MEAN = 1e6

_MEAN_RANGES = {
    "gaussian": (-MAX_MAGNITUDE, MAX_MAGNITUDE),
    "bernoulli": (0.0, 1.0),
    "poisson": (0.0, _MAX_POISSON_MEAN),
    "exponential": (1 / MAX_MAGNITUDE, MAX_MAGNITUDE),
}


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items for a message, with a count in place of a long tail."""
    texts = list(map(str, items))
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if texts[most:] else "")


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" + ("" if number == 1 else "s")


def choice(what: str, name: object, valid: Iterable[str]) -> str:
    valid = list(valid)
    if not isinstance(name, str) or name not in valid:
        raise ValueError(f"unknown {what} {name!r}; choose from {', '.join(valid)}")
    return name


def reset_options(options: object, known: tuple[str, ...]) -> Mapping[str, Any]:
    """Unknown ones only warn, since wrappers pass their own options on to the env."""
    if not isinstance(options, Mapping | None):
        raise ValueError(f"the reset options must be a dict, not {options!r}")
    if unknown := [key for key in options or () if key not in known]:
        warnings.warn(
            f"unknown reset option {listing(map(repr, unknown))} has no effect; "
            f"this env takes {listing(known)}",
            MatchingWarning,
            stacklevel=3,
        )
    return options or {}


def whole(what: str, value: object, least: int = 1, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{what} must be a whole number of at least {least}, not {value!r}")
    if int(value) > most:
        raise ValueError(f"{what} must be at most {most:,.0f}, not {value:,}")
    return int(value)


def episode(what: str, value: object) -> int:
    if (index := whole(what, value, 0)) >= 2**62:
        raise ValueError(f"{what} must be below 2**62, not {value}")
    return index


def budget(value: object) -> int:
    return whole("budget", value, most=MAX_MAGNITUDE)


def step_limit(value: object) -> int:
    """As in `gym.make`, -1 lifts the limit."""
    return 2**62 if value == -1 else min(whole("max_episode_steps", value), 2**62)


def number(what: str, value: Any, low: float, high: float, *, strict: bool = False) -> float:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not low <= value <= high or (strict and value in (low, high)):
        interval = f"({low:g}, {high:g})" if strict else f"[{low:g}, {high:g}]"
        raise ValueError(f"{what} must be a number in {interval}, not {value!r}")
    return float(value)


def flag(what: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_ | int) or value not in (0, 1):
        raise ValueError(f"{what} must be True or False, not {value!r}")
    return bool(value)


def sigma(value: object) -> float:
    return number("sigma", value, 1 / MAX_MAGNITUDE, MAX_MAGNITUDE)


def delta(value: object) -> float:
    return number("delta", value, 0.0, 1.0, strict=True)


def epsilon(value: object) -> float:
    return number("epsilon", value, 0.0, MAX_MAGNITUDE)


def size(players: object, arms: object) -> tuple[int, int]:
    shape = whole("the number of players", players), whole("the number of arms", arms)
    if math.prod(shape) > MAX_PAIRS:
        raise ValueError(
            f"a {players}x{arms} market has {math.prod(shape):,} pairs; the limit is {MAX_PAIRS:,}"
        )
    return shape


def means_by_rank(values: ArrayLike, least: int) -> tuple[float, ...]:
    means = tuple(map(float, np.ravel(values)))
    if len(means) < least or not (np.diff(means) < 0).all():
        raise ValueError(f"means must be at least {least} strictly decreasing numbers")
    return means


def bounds(family: str, value: Any) -> Bounds:
    if family != "bounded":
        if value is not None:
            raise ValueError(f"bounds go with family='bounded', not with {family!r}")
        return None
    if np.shape(value) != (2,):
        raise ValueError(f"the bounded family needs bounds=(lowest, highest), not {value!r}")
    low, high = (number("a bound", end, -_MAX_BOUND, _MAX_BOUND) for end in value)
    if not high - low >= max(abs(low), abs(high), 1e-3) * 1e-6:
        raise ValueError(f"the bounds must rise, by at least a millionth of their size: {value!r}")
    return low, high


def mean_range(family: str, limits: Bounds = None) -> tuple[float, float]:
    return limits or _MEAN_RANGES[family]


def outside_support(
    family: str, means: NDArray[np.float64], limits: Bounds = None
) -> NDArray[np.bool_]:
    low, high = mean_range(family, limits)
    return ~((means >= low) & (means <= high))


def support_text(family: str, limits: Bounds = None) -> str:
    low, high = mean_range(family, limits)
    return f"[{low:g}, {high:g}], the {'bounds' if limits else f'range of the {family} family'}"


def shares(
    what: str, values: ArrayLike, shape: tuple[int, ...], *, strict: bool = False
) -> NDArray[np.float64]:
    """One probability, or an array of them, spread to `shape`."""
    try:
        array = np.broadcast_to(np.asarray(values, np.float64), shape)
    except (TypeError, ValueError):
        raise ValueError(f"{what} must be one number or an array of shape {shape}") from None
    for extreme in array.min(), array.max():
        number(what, float(extreme), 0.0, 1.0, strict=strict)
    return array

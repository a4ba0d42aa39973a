"""Counter-based randomness: every draw is a pure function of a key and a position.

The standard episodes are made of these draws, so they must never change.
"""

import math
import sys

import numpy as np
from numpy.typing import ArrayLike

from .._compiler import entry, hot, inner
from .state import Floats, Ints

# The independent uses of one episode's key.
REWARDS, MARKET, COINS, FORKS = range(4)

# The 256-layer ziggurat of Marsaglia and Tsang (2000).
_TAIL, _LAYER_AREA = 3.6541528853610088, 0.00492867323399
_LARGEST_EXPONENT = math.log(sys.float_info.max)


def _ziggurat_edges() -> Floats:
    edges = [_LAYER_AREA / math.exp(-0.5 * _TAIL**2), _TAIL]
    while len(edges) < 256:
        height = _LAYER_AREA / edges[-1] + math.exp(-0.5 * edges[-1] ** 2)
        edges.append(math.sqrt(-2.0 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_HEIGHTS = np.array([math.exp(-0.5 * edge**2) for edge in _EDGES])


@hot
def derive(key: int, position: int) -> int:
    """Output number `position` of the SplitMix64 generator seeded with `key`."""
    z = np.uint64(np.int64(key)) + np.uint64(np.int64(position + 1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(z ^ (z >> np.uint64(31)))  # type: ignore[return-value]


@hot
def uniform(bits: int) -> float:
    """A number strictly between 0 and 1."""
    return ((bits >> 12) + 0.5) * 2.0**-52 + 0.5


@hot
def _layer_point(bits: int) -> tuple[int, float]:
    layer = bits & 255
    return layer, (bits >> 11) * 2.0**-52 * _EDGES[layer]


@inner
def _normal_by_rejection(bits: int) -> float:
    key, used = bits, 0
    while True:
        layer, x = _layer_point(bits)
        if abs(x) < _EDGES[layer + 1]:
            return x
        while layer == 0:
            beyond = -math.log(uniform(derive(key, used))) / _TAIL
            if -2.0 * math.log(uniform(derive(key, used + 1))) > beyond * beyond:
                return math.copysign(_TAIL + beyond, x)
            used += 2
        rise = uniform(derive(key, used)) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        if _HEIGHTS[layer] + rise < math.exp(-0.5 * x * x):
            return x
        bits = derive(key, used + 1)
        used += 2


@hot
def normal(bits: int) -> float:
    layer, z = _layer_point(bits)
    return z if abs(z) < _EDGES[layer + 1] else _normal_by_rejection(bits)


@inner
def poisson(mean: float, bits: int) -> float:
    if mean < 10.0:
        count, mass = 0.0, math.exp(-mean)
        left = uniform(bits) - mass
        while left > 0.0 and mass > 1e-18:
            count += 1.0
            mass *= mean / count
            left -= mass
        return count
    # Hörmann's transformed rejection (1993), without its optional squeeze.
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = 0.02483 * b - 0.059
    envelope = 1.1239 + 1.1328 / (b - 3.4)
    used = 0
    while True:
        u = uniform(derive(bits, used)) - 0.5
        margin = 0.5 - abs(u)
        count = np.floor((2.0 * a / margin + b) * u + mean + 0.43)
        height = uniform(derive(bits, used + 1)) * envelope / (a / (margin * margin) + b)
        if count >= 0.0:
            if math.log(height) <= count * math.log(mean) - mean - math.lgamma(count + 1.0):
                return count
        used += 2


@inner
def _log_gamma_draw(shape: float, key: int) -> float:
    """By Marsaglia and Tsang's rejection (2000), for the shape plus 1, and then brought down."""
    d, used = shape + 2.0 / 3.0, 1
    while True:
        z = normal(derive(key, used))
        v = (1.0 + z / math.sqrt(9.0 * d)) ** 3
        if v > 0.0 and math.log(uniform(derive(key, used + 1))) < 0.5 * z * z + d * (
            1.0 - v + math.log(v)
        ):
            return math.log(d * v) + math.log(uniform(derive(key, 0))) / shape
        used += 2


@hot
def beta(mean: float, variance: float, bits: int) -> float:
    """A draw in [0, 1]. Beyond the largest variance that the mean allows, it is 0 or 1."""
    weight = min(mean * (1.0 - mean) / variance - 1.0, 1e12)
    if not weight > 1e-6:
        return 1.0 if uniform(bits) < mean else 0.0
    upper = _log_gamma_draw(mean * weight, derive(bits, 0))
    log_odds = _log_gamma_draw((1.0 - mean) * weight, derive(bits, 1)) - upper
    return 1.0 / (1.0 + math.exp(log_odds)) if log_odds <= _LARGEST_EXPONENT else 0.0


@hot
def episode_key(seed: int, episode: int, use: int) -> int:
    """The key for one use (such as `REWARDS`) in one episode of a seed."""
    return derive(derive(derive(seed, 0), episode), use)


@entry
def _fill_keys(seeds: Ints, episodes: Ints, use: int, keys: Ints) -> None:
    for row in range(len(keys)):
        keys[row] = episode_key(seeds[row % len(seeds)], episodes[row], use)


def as_key(seed: int) -> int:
    """A seed's lowest 64 bits, as the signed integer that compiled code takes."""
    return (int(seed) + 2**63) % 2**64 - 2**63


def episode_keys(seeds: int | Ints, episodes: ArrayLike, use: int) -> Ints:
    """A key for each episode, of one seed or of a seed for each."""
    numbers = np.array(episodes, np.int64)
    keys = np.empty_like(numbers)
    _fill_keys(
        seeds if isinstance(seeds, np.ndarray) else np.array([as_key(seeds)]), numbers, use, keys
    )
    return keys


def fork_keys(keys: Ints, seed: int) -> Ints:
    """A new key for each key and seed."""
    return episode_keys(keys.copy(), np.full(len(keys), as_key(seed)), FORKS)

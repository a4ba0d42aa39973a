"""Means with no least gap, for the generators. Each has average 0 and variance 1.

Arrays of means have the shape (markets, 2, players, arms), and each key gives one market.
"""

import math

import numpy as np

from .._compiler import threaded_entry
from ..core.randomness import derive, normal, uniform
from ..core.state import Floats, Ints

# In units of the noise: a pair's affinity, which both sides share, and each side's own parts.
_CAMPS, _WITHIN_A_CAMP = 3, 2.4
_FACTORS, _FACTOR_WEIGHT = 2, 0.8
_POPULARITY, _OWN_FIT = 0.6, 0.4
# Both kinds of affinity have this variance.
_AFFINITY_VARIANCE = _FACTORS * _FACTOR_WEIGHT**2
STRUCTURED_SPREAD = math.sqrt(_AFFINITY_VARIANCE + _POPULARITY**2 + _OWN_FIT**2)
# Further uses of a market's key, at positions that no table reaches.
_AFFINITY, RUMOUR, _HINTED = range(2**40, 2**40 + 3)


@threaded_entry
def _fill_uniform(keys: Ints, out: Floats) -> None:
    for row in range(len(keys)):
        for position in range(out.shape[1]):
            out[row, position] = uniform(derive(keys[row], position))


@threaded_entry
def _fill_normal(keys: Ints, out: Floats) -> None:
    for row in range(len(keys)):
        for position in range(out.shape[1]):
            out[row, position] = normal(derive(keys[row], position))


@threaded_entry
def _fill_keys(keys: Ints, use: int, out: Ints) -> None:
    for row in range(len(keys)):
        out[row] = derive(keys[row], use)


def uniforms(keys: Ints, size: int) -> Floats:
    _fill_uniform(keys, out := np.empty((len(keys), size)))
    return out


def _normals(keys: Ints, size: int) -> Floats:
    _fill_normal(keys, out := np.empty((len(keys), size)))
    return out


def keys_for(use: int, keys: Ints) -> Ints:
    _fill_keys(keys, use, out := np.empty_like(keys))
    return out


def correlated(keys: Ints, shape: tuple[int, int], shares: tuple[float, ...]) -> Floats:
    """The partner's popularity, with each side's share of the variance, plus the pair's fit."""
    players, arms = shape
    noise = _normals(keys, arms + players + 2 * players * arms)
    of_arms, of_players, fits = np.split(noise, [arms, arms + players], axis=1)
    shared = np.array(shares)
    means = fits.reshape(len(keys), 2, players, arms) * np.sqrt(1 - shared)[:, None, None]
    means[:, 0] += np.sqrt(shared[0]) * of_arms[:, None, :]
    means[:, 1] += np.sqrt(shared[1]) * of_players[:, :, None]
    return means


def structured(kind: str, keys: Ints, shape: tuple[int, int]) -> Floats:
    """The same, plus an affinity by which one pair tells about another: `camps` or `factors`."""
    hidden, players = keys_for(_AFFINITY, keys), shape[0]
    if kind == "camps":
        camps = np.floor(_CAMPS * uniforms(hidden, sum(shape)))
        is_shared = camps[:, :players, None] == camps[:, None, players:]
        affinity = _WITHIN_A_CAMP * (is_shared - 1 / _CAMPS)
    else:
        factors = _normals(hidden, _FACTORS * sum(shape)).reshape(len(keys), -1, _FACTORS)
        affinity = _FACTOR_WEIGHT * (factors[:, :players, None] * factors[:, None, players:]).sum(3)
    variance = _POPULARITY**2 + _OWN_FIT**2
    own = math.sqrt(variance) * correlated(keys, shape, (_POPULARITY**2 / variance,) * 2)
    return (affinity[:, None] + own) / STRUCTURED_SPREAD


def _standardised(means: Floats) -> Floats:
    spreads = means.std(axis=(2, 3), keepdims=True)
    return (means - means.mean(axis=(2, 3), keepdims=True)) / np.where(spreads > 0, spreads, 1)


def hints_of(
    means: Floats, rumours: Floats, keys: Ints, quality: tuple[float, ...], share: float
) -> Floats:
    """A mix of the means with `rumours`, which are another market's, and NaN beyond a `share`.

    So the errors look like real tastes, and a false reputation can be widely shared.
    """
    coins = uniforms(keys_for(_HINTED, keys), 1 + math.prod(means.shape[1:]))
    correlation = (quality[0] + (quality[1] - quality[0]) * coins[:, 0])[:, None, None, None]
    hints = correlation * _standardised(means)
    hints += np.sqrt(1 - correlation**2) * _standardised(rumours)
    return np.where(coins[:, 1:].reshape(means.shape) < share, hints, np.nan)

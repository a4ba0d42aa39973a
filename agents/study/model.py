"""The model behind a study's estimates. None of what rests on it is proven.

A reward is a level, plus the rater's leniency, the partner's popularity, the pair's fit, and noise.
All but the level are normal, and their variances are fitted to the same trials.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import scipy  # which loads its slow parts on first use

from matching_gym import checks
from matching_gym.core.state import Floats, Ints
from matching_gym.markets.stability import deferred_acceptance

from .evidence import Evidence

# Before any trial: the rewards' standard deviation, in ranges or in sigmas, and how many trials
# that guess counts for. Each of the four terms is expected to have an equal share of the variance.
_SPREAD_IN_RANGES, _SPREAD_IN_SIGMAS, _GUESSED_TRIALS, _SHARE = 0.25, 2.0, 10.0, 0.25
# The prior's standard deviation for the log of each variance, and the range that is searched.
_LOG_DOUBT, _LOG_RANGE = 1.0, 12.0
# A rater's noise is drawn towards the side's, and a pair's towards its rater's, by so many repeats.
_BORROWED_REPEATS = 8.0
_GRADIENT_STEP, _CURVATURE_STEP = 1e-5, 0.02
_DRAWS_A_SOLVE = 20


def _pooled(squares: Floats, repeats: Floats, borrowed: float, towards: Floats | float) -> Floats:
    return (squares + borrowed * towards) / (repeats + borrowed)


class _Solution:
    """The posterior for given variances. The longer side's effects are eliminated first.

    The logs are of the variances of the rows' effects, the columns' and the fits, and of a factor
    on the noise.
    """

    def __init__(self, means: Floats, precisions: Floats, logs: Floats) -> None:
        of_rows, of_columns, self._of_fits, factor = np.exp(logs)
        self._means = means
        self._weights = weights = precisions / (factor + self._of_fits * precisions)
        self._row_precisions = 1 / of_rows + weights.sum(axis=1)
        self._row_sums, column_sums = (weights * means).sum(axis=1), (weights * means).sum(axis=0)
        shares = weights / self._row_precisions[:, None]
        self._root = scipy.linalg.cholesky(
            np.diag(1 / of_columns + weights.sum(axis=0)) - weights.T @ shares, check_finite=False
        )
        rest = column_sums - self._row_sums @ shares
        self._columns = scipy.linalg.cho_solve((self._root, False), rest, check_finite=False)
        explained = self._row_sums**2 @ (1 / self._row_precisions) + rest @ self._columns
        volume = np.log(self._row_precisions).sum() + 2 * np.log(self._root.diagonal()).sum()
        volume += logs[:2] @ means.shape - np.log(weights[weights > 0]).sum()
        # Minus twice the log of the marginal likelihood of the pairs' means.
        self.deviance = float((weights * means**2).sum() - explained + volume)

    def means(self, rng: np.random.Generator | None = None) -> Floats:
        """Their expectation, or with `rng` one draw."""
        (rows, columns), normal = self._means.shape, rng.standard_normal if rng else np.zeros
        of_columns = self._columns + scipy.linalg.solve_triangular(
            self._root, normal(columns), check_finite=False
        )
        of_rows = (self._row_sums - self._weights @ of_columns) / self._row_precisions
        of_rows += normal(rows) / np.sqrt(self._row_precisions)
        expected, trust = of_rows[:, None] + of_columns, self._of_fits * self._weights
        doubts = np.sqrt(self._of_fits * np.maximum(1 - trust, 0.0))
        return expected + trust * (self._means - expected) + doubts * normal((rows, columns))


class _SideModel:
    """The rewards of one side. Each table is of players by arms."""

    def __init__(self, evidence: Evidence, side: int) -> None:
        problem, spread, shape = evidence.problem, evidence.spread, evidence.problem.shape
        counts = evidence.state["counts"].reshape(shape)
        means = evidence.state["scores"].reshape(2, *shape)[side]
        squares, repeats = spread.squares[side].reshape(shape), spread.degrees.reshape(shape)
        self._limits, is_sampled = checks.mean_range(problem.family, problem.bounds), counts > 0
        low, high = self._limits
        has_range = problem.family in ("bounded", "bernoulli")
        middle = (low + high) / 2 if has_range else float(low >= 0)
        self._level = means[is_sampled].mean() if is_sampled.any() else middle
        deviations = np.where(is_sampled, means - self._level, 0.0)
        guess = _SPREAD_IN_RANGES * (high - low) if has_range else self._level or 1.0
        if problem.family == "gaussian":
            guess = _SPREAD_IN_SIGMAS * problem.sigma
        total = (counts * deviations**2 + squares).sum()
        self._unit = np.sqrt(_pooled(total, counts.sum(), _GUESSED_TRIALS, guess**2))

        noise = problem.sigma**2 if problem.family == "gaussian" else _SHARE * self._unit**2
        noise = _pooled(squares.sum(), repeats.sum(), 1.0, noise)
        by_rater = functools.partial(np.sum, axis=1 - side, keepdims=True)
        noise = _pooled(by_rater(squares), by_rater(repeats), _BORROWED_REPEATS, noise)
        self._noises = _pooled(squares, repeats, _BORROWED_REPEATS, noise)  # variances

        self._axes = (1, 0) if problem.arms > problem.players else (0, 1)  # the longer first
        scaled = (deviations / self._unit).transpose(self._axes)
        precisions = (counts * self._unit**2 / self._noises).transpose(self._axes)
        self._solve = functools.partial(_Solution, scaled, precisions)
        self._repeats, self._prior = repeats, np.log([_SHARE, _SHARE, _SHARE, 1.0])
        ranges = np.add.outer(self._prior, [-_LOG_RANGE, _LOG_RANGE])
        self._logs = scipy.optimize.minimize(
            self._cost, self._prior, bounds=ranges, options={"eps": _GRADIENT_STEP, "ftol": 1e-7}
        ).x

    def _cost(self, logs: Floats) -> float:
        """Minus the log of the variances' posterior."""
        within_pairs = self._repeats.sum() * (logs[3] + np.expm1(-logs[3]))
        prior = ((logs - self._prior) ** 2).sum() / _LOG_DOUBT**2
        return (self._solve(logs).deviance + within_pairs + prior) / 2

    def _in_rewards(self, table: Floats) -> Floats:
        return np.clip(self._level + self._unit * table.transpose(self._axes), *self._limits)

    def expected(self) -> Floats:
        return self._in_rewards(self._solve(self._logs).means())

    def draw_noises(self, rng: np.random.Generator) -> Floats:
        """Each pair's variance."""
        degrees = self._repeats + _BORROWED_REPEATS
        return self._noises * degrees / rng.chisquare(degrees)

    def draws(self, rng: np.random.Generator) -> Iterator[Floats]:
        """Without end. The variances are drawn too, from the normal law that fits their peak."""
        slope = functools.partial(scipy.optimize.approx_fprime, epsilon=_CURVATURE_STEP)
        hessian = slope(self._logs, lambda logs: slope(logs, self._cost))
        curvatures, axes = np.linalg.eigh(hessian)
        spreads = axes / np.sqrt(np.maximum(curvatures, _LOG_DOUBT**-2))
        while True:
            solution = self._solve(self._logs + spreads @ rng.standard_normal(len(spreads)))
            for _ in range(_DRAWS_A_SOLVE):
                yield self._in_rewards(solution.means(rng))


class Posterior:
    """Means have the shape (2, players, arms). One-sided, the arms' are minus their known ranks."""

    def __init__(self, evidence: Evidence) -> None:
        self.problem = problem = evidence.problem
        self._scores = evidence.state["scores"].reshape(2, *problem.shape)
        self.sides = [_SideModel(evidence, side) for side in range(1 + problem.two_sided)]

    def _with_known(self, learned: Sequence[Floats]) -> Floats:
        return np.array([*learned, *self._scores[len(learned) :]], order="C")

    def matching(self) -> Ints:
        """Stable under the expected means."""
        means = self._with_known([side.expected() for side in self.sides])
        proposing = "players" if self.problem.goal == "player-optimal" else "arms"
        return deferred_acceptance(means, proposing, self.problem.seating)

    def draw_noises(self, rng: np.random.Generator) -> Floats:
        return np.array([side.draw_noises(rng) for side in self.sides])

    def draws(self, number: int, rng: np.random.Generator) -> Iterator[Floats]:
        each = zip(*(side.draws(rng) for side in self.sides), strict=True)
        return map(self._with_known, itertools.islice(each, number))

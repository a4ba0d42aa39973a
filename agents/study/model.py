"""The model behind a study's estimates. None of what rests on it is proven.

A reward is a level, plus the rater's leniency, the partner's popularity, the pair's fit, and noise.
All but the level are normal, and their variances are fitted to the same trials. A short study also
fits how much of a mean its hint foretells, and how much the other side's fit does.
"""

import functools
import itertools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy  # which loads its slow parts on first use

from matching_gym import checks
from matching_gym.core.state import Bools, Floats
from matching_gym.files.hints import normal_scores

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
# The prior's mean and standard deviation: of the inverse tanh of the hints' correlation with the
# means, and of the share of the other side's fit that a side has too.
_HINT_QUALITY, _MUTUAL_FIT = (0.75, 0.6), (0.3, 0.2)
# In a short study most pairs are untried, and any may be a great fit or a dreadful one. So this
# share of the drawn fits is so many times as wide as the rest, at the same variance overall.
_OUTLIERS, _OUTLIER_WIDTH = 0.07, 4.0
# A short study has too few repeats to tell a fit from noise, so it has a tuned prior of its own.
# These are the shares of leniency, popularity, the fit and noise.
_SHORT_SHARES = 0.1, 0.2, 0.3, 0.4
_HINT_PRECISION = 100.0  # a hint is read as it is, with next to no noise
_BEST_HINTS = 0.999  # the most of a variance that they can explain
_PRIOR_LOGS = np.log([_SHARE, _SHARE, _SHARE, 1.0])


def _pooled(squares: Floats, repeats: Floats, borrowed: float, towards: Floats | float) -> Floats:
    return (squares + borrowed * towards) / (repeats + borrowed)


class _Solution:
    """The posterior for given variances. The longer side's effects are eliminated first.

    The logs are of the variances of the rows' effects, the columns' and the fits, and of a factor
    on the noise. `extra` is added to the variance of each fit.
    """

    def __init__(
        self, means: Floats, precisions: Floats, logs: Floats, extra: Floats | float = 0.0
    ) -> None:
        of_rows, of_columns, of_fits, factor = np.exp(logs)
        self._means, self._of_fits = means, of_fits + extra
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

    def parts(
        self, rng: np.random.Generator | None = None, shocks: Floats | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """The rows' effects, the columns' and the fits: as expected, or with `rng` one draw.

        `shocks` stand in for the fits' standard normal draws.
        """
        (rows, columns), normal = self._means.shape, rng.standard_normal if rng else np.zeros
        of_columns = self._columns + scipy.linalg.solve_triangular(
            self._root, normal(columns), check_finite=False
        )
        of_rows = (self._row_sums - self._weights @ of_columns) / self._row_precisions
        of_rows = (of_rows + normal(rows) / np.sqrt(self._row_precisions))[:, None]
        trust, surprises = self._of_fits * self._weights, self._means - of_rows - of_columns
        doubts = np.sqrt(self._of_fits * np.maximum(1 - trust, 0.0))
        shocks = normal((rows, columns)) if shocks is None else shocks
        return of_rows, of_columns, trust * surprises + doubts * shocks


def _peak(cost: Callable[[Floats], float], start: Floats) -> Floats:
    ranges = np.add.outer(start, [-_LOG_RANGE, _LOG_RANGE])
    options = {"eps": _GRADIENT_STEP, "ftol": 1e-7}
    return scipy.optimize.minimize(cost, start, bounds=ranges, options=options).x


class Hints(NamedTuple):
    """One side's, without their raters' leniency, and scaled to a variance of 1."""

    of_partners: Floats  # which also stand in where a pair has no hint
    of_pairs: Floats
    is_given: Bools

    @classmethod
    def split(cls, table: Floats, side: int) -> "Hints":
        """Like the solution, it has the longer side first."""
        axes = _longer_first(table.shape)
        table, partners = table.transpose(axes), axes[1 - side]
        standard = np.nan_to_num((table - np.nanmean(table)) / (np.nanstd(table) or 1.0))
        solve = functools.partial(_Solution, standard, _HINT_PRECISION * ~np.isnan(table))
        logs = _peak(lambda x: solve(x).deviance + _surprise(x, _PRIOR_LOGS), _PRIOR_LOGS)
        parts, spread = solve(logs).parts(), np.sqrt(np.exp(logs[[partners, 2]]).sum())
        return cls(parts[partners] / spread, parts[2] / spread, ~np.isnan(table))


def _longer_first(shape: tuple[int, ...]) -> tuple[int, int]:
    return (1, 0) if shape[1] > shape[0] else (0, 1)


def _surprise(values: Floats, prior: Floats, doubts: Floats | float = _LOG_DOUBT) -> float:
    return float((((values - prior) / doubts) ** 2).sum())


class _SideModel:
    """The rewards of one side. Its answers are tables of players by arms.

    The parameters are the four logs of `_Solution`, then any for the hints and for the mutual fit.
    """

    def __init__(
        self, evidence: Evidence, side: int, hints: Mapping[int, Hints] | None, lone: Floats | None
    ) -> None:
        problem, spread, shape = evidence.problem, evidence.spread, evidence.problem.shape
        counts = evidence.state["counts"].reshape(shape)
        means = evidence.state["scores"].reshape(2, *shape)[side]
        if lone is not None and lone[0].any():
            sums, counts = counts * np.where(counts > 0, means, 0.0) + lone[1], counts + lone[0]
            means = sums / np.maximum(counts, 1)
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

        self._axes = _longer_first(shape)
        self._scaled = (deviations / self._unit).transpose(self._axes)
        self._precisions = (counts * self._unit**2 / self._noises).transpose(self._axes)
        self._repeats, self._partner_axis = repeats, self._axes[1 - side]
        self._hints, logs = (hints or {}).get(side), _PRIOR_LOGS.copy()
        if hints is not None:
            logs[[1 - self._partner_axis, self._partner_axis, 2]] = np.log(_SHORT_SHARES[:3])
            logs[3] = np.log(_SHORT_SHARES[3] / _SHARE) * (problem.family != "gaussian")
        self._others: Floats | None = None
        priors = [(log, _LOG_DOUBT) for log in logs] + [_HINT_QUALITY] * bool(self._hints)
        self._prior, self._doubts = np.transpose(priors)
        self._best = _peak(self._cost, self._prior)

    def fits(self) -> Floats:
        """The expected part of each mean that belongs to its pair alone."""
        solution, _, foretold = self._solve(self._best)
        return solution.parts()[2] + foretold

    def borrow(self, others: Floats) -> float:
        """Fit again, knowing the other side's `fits`. Returns the share that this side has too."""
        self._others = others
        self._prior, self._doubts = np.column_stack([[self._prior, self._doubts], _MUTUAL_FIT])
        self._best = _peak(self._cost, np.append(self._best, _MUTUAL_FIT[0]))
        return float(self._best[-1])

    def _solve(self, parameters: Floats) -> tuple[_Solution, Floats, Floats]:
        """The posterior of the rest, what the other tables foretell, and its pairs' part."""
        logs, extra = parameters[:4].copy(), np.zeros(())
        foretold = of_pairs = np.zeros(())
        if self._others is not None:
            foretold = of_pairs = parameters[-1] * self._others
        if hints := self._hints:
            quality, variances = np.tanh(parameters[4]), np.exp(logs[[self._partner_axis, 2]])
            slope, explained = quality * np.sqrt(variances.sum()), _BEST_HINTS * quality**2
            of_pairs = of_pairs + slope * hints.of_pairs
            foretold = of_pairs + slope * hints.of_partners
            # Some popularity stays unexplained, or a false reputation would pass for good hints.
            logs[self._partner_axis] += np.log1p(-explained * hints.is_given.mean())
            logs[2] += np.log1p(-explained)
            extra = variances[1] * explained * ~hints.is_given
        if foretold.ndim and self._precisions.any():  # the level is that of the tried pairs
            foretold = foretold - foretold[self._precisions > 0].mean()
        return _Solution(self._scaled - foretold, self._precisions, logs, extra), foretold, of_pairs

    def _cost(self, parameters: Floats) -> float:
        """Minus the log of their posterior."""
        within_pairs = self._repeats.sum() * (parameters[3] + np.expm1(-parameters[3]))
        prior = _surprise(parameters, self._prior, self._doubts)
        return (self._solve(parameters)[0].deviance + within_pairs + prior) / 2

    def _in_rewards(self, foretold: Floats, parts: Sequence[Floats]) -> Floats:
        table = sum(parts, foretold).transpose(self._axes)
        return np.clip(self._level + self._unit * table, *self._limits)

    def expected(self) -> Floats:
        solution, foretold, _ = self._solve(self._best)
        return self._in_rewards(foretold, solution.parts())

    def draw_noises(self, rng: np.random.Generator) -> Floats:
        """Each pair's variance."""
        degrees = self._repeats + _BORROWED_REPEATS
        return self._noises * degrees / rng.chisquare(degrees)

    @functools.cached_property
    def _spreads(self) -> Floats:
        """A root of the parameters' covariance, in the normal law that fits their peak."""
        slope = functools.partial(scipy.optimize.approx_fprime, epsilon=_CURVATURE_STEP)
        hessian = slope(self._best, lambda parameters: slope(parameters, self._cost))
        curvatures, axes = np.linalg.eigh(hessian)
        return axes / np.sqrt(np.maximum(curvatures, _LOG_DOUBT**-2))

    def draws(self, rng: np.random.Generator, shocks: Iterator[Floats | None]) -> Iterator[Floats]:
        """Without end. The parameters are drawn too."""
        while True:
            shift = self._spreads @ rng.standard_normal(len(self._best))
            solution, foretold, _ = self._solve(self._best + shift)
            for own in itertools.islice(shocks, _DRAWS_A_SOLVE):
                yield self._in_rewards(foretold, solution.parts(rng, own))

    def hint_quality(self, errors: Floats) -> Floats:
        """The hints' correlation with the means, so many standard errors from the likeliest."""
        return np.tanh(self._best[4] + errors * np.linalg.norm(self._spreads[4]))


class Posterior:
    """Means have the shape (2, players, arms). One-sided, the arms' are minus their known ranks.

    `hints` is None unless the study is short, and then has those of each side that has any.
    `lone` has each side's count and sum of the ratings whose other half is missing.
    """

    def __init__(
        self,
        evidence: Evidence,
        hints: Mapping[int, Hints] | None = None,
        lone: Floats | None = None,
    ) -> None:
        self.problem = problem = evidence.problem
        self._scores = evidence.state["scores"].reshape(2, *problem.shape)
        self.sides = [
            _SideModel(evidence, side, hints, lone if lone is None else lone[side])
            for side in range(1 + problem.two_sided)
        ]
        self._mutual_fit: float | None = None
        if hints is not None:
            fits = [side.fits() for side in self.sides] + self._fits_in_ranks()
            shares = [side.borrow(fits[1 - n]) for n, side in enumerate(self.sides)]
            self._mutual_fit = float(np.clip(np.mean(shares), 0, 1))

    def _fits_in_ranks(self) -> list[Floats]:
        """One-sided, the arms' known ranks tell of the fits as their ratings would."""
        if self.problem.two_sided:
            return []
        scores = normal_scores(np.where(self.problem.allowed, -self._scores[1], np.nan).T).T
        scores[~self.problem.allowed] = np.nan
        return [np.sqrt(_SHARE) * Hints.split(scores, 1).of_pairs]

    def _shocks(self, rng: np.random.Generator) -> Iterator[Sequence[Floats | None]]:
        """For each side's fits. A pair that is a surprise to one side tends to be so to both."""
        shape, share = sorted(self.problem.shape, reverse=True), self._mutual_fit
        while share is not None:
            both, *own = rng.standard_normal((1 + len(self.sides), *shape))
            tails = np.where(rng.random(shape) < _OUTLIERS, _OUTLIER_WIDTH, 1.0)
            tails /= np.sqrt(1 + _OUTLIERS * (_OUTLIER_WIDTH**2 - 1))
            yield tails * (np.sqrt(share) * both + np.sqrt(1 - share) * np.array(own))
        yield from itertools.repeat((None, None))

    def _with_known(self, learned: Sequence[Floats]) -> Floats:
        return np.array([*learned, *self._scores[len(learned) :]], order="C")

    def expected(self) -> Floats:
        return self._with_known([side.expected() for side in self.sides])

    def draw_noises(self, rng: np.random.Generator) -> Floats:
        return np.array([side.draw_noises(rng) for side in self.sides])

    def draws(self, number: int, rng: np.random.Generator) -> Iterator[Floats]:
        copies = enumerate(itertools.tee(self._shocks(rng), len(self.sides)))
        each = (self.sides[n].draws(rng, map(operator.itemgetter(n), own)) for n, own in copies)
        return map(self._with_known, itertools.islice(zip(*each, strict=True), number))

"""The model: how its coefficients make a log rate in each year and age group, and their prior.

    log m(x, t) = guess(x, t) + level(x) + sum over j of B_j(x) u_j(t) + w(x) c(t - x)

The coefficients come in three blocks, each a matrix: the `level` is (1, spline), the `period` block u is
(year, spline), and the `cohort` block c is (year of birth, 1).

A series' coefficients are a sum of independent parts. A part belongs to a tier: it is "common" to all the series,
shared by a "sex", or a series' "own". Its `Covariance` is its sd² times that of its rows (years, or years of birth)
times that of its columns (functions of age).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mortlab.support.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

BLOCKS = ("level", "period", "cohort")
_OLDEST = 112.0
_PERIOD_KNOTS = np.array([1, 14, 22, 34, 46, 58, 69, 80, 90, 100, _OLDEST])
_LEVEL_KNOTS = np.array([1, 2, 3, 5, 8, 11, 14, 16, 18, 20, 23, 27, *range(32, 105, 6), _OLDEST])
_YEARS_INTO_OPEN_GROUP = 5
USUAL_IMPROVEMENT = 0.02  # the yearly fall of a young adult's log rate


class Basis(NamedTuple):
    """(age, function) values, and the age at the centre of each function."""

    values: Array
    centres: Array


class AgePatterns(NamedTuple):
    """How improvement and a cohort's effect vary with age. A fit keeps those that it was fitted with."""

    slowing_at_100: float = 2.0
    slowing_power: float = 8.0
    cohort_starts: float = 0.0
    cohort_full_from: float = 20.0
    cohort_full_until: float = 80.0
    cohort_ends: float = 105.0

    def slowing(self, ages: Array) -> Array:
        """Return the share of a young adult's rate of improvement that is usual at each age."""
        # The infants' function of age has its centre below 0.
        share: Array = np.exp(-self.slowing_at_100 * (np.abs(ages) / 100) ** self.slowing_power)
        return share

    def cohort_weights(self, ages: Array) -> Array:
        """Return the share of a cohort's effect that shows at each age."""
        corners = self.cohort_starts, self.cohort_full_from, self.cohort_full_until, self.cohort_ends
        return np.asarray(np.interp(ages, corners, [0, 1, 1, 0]))


HIGH_MORTALITY_UNTIL, _LOW_MORTALITY_FROM = 62, 72  # life expectancies at birth
AGE_PATTERNS = AgePatterns()  # at low mortality
# Those of a saved fit that states none. Their slowing is also that of high mortality.
EARLIER_AGE_PATTERNS = AgePatterns(
    slowing_at_100=1.2, slowing_power=4, cohort_starts=25, cohort_full_from=50, cohort_full_until=100, cohort_ends=112
)


def age_patterns_at(life_expectancy: float) -> AgePatterns:
    """Return the patterns for this life expectancy at birth. Where it is low, old ages improve less."""
    ends = HIGH_MORTALITY_UNTIL, _LOW_MORTALITY_FROM
    at_high, at_low = EARLIER_AGE_PATTERNS, AGE_PATTERNS
    return AgePatterns(
        slowing_at_100=float(np.interp(life_expectancy, ends, (at_high.slowing_at_100, at_low.slowing_at_100))),
        slowing_power=float(np.interp(life_expectancy, ends, (at_high.slowing_power, at_low.slowing_power))),
    )


@dataclass(frozen=True, eq=False)
class SplineSurface:
    """A grid of years, `step` apart, and of groups that start at `ages`. The year `origin` is the last with data."""

    years: Array
    step: int
    ages: Array
    origin: float
    has_open_rates: bool = True  # without them, the open group can only continue the curve of the other ages
    improvement: float = USUAL_IMPROVEMENT
    age_patterns: AgePatterns = AGE_PATTERNS

    def extended(self, steps: int) -> SplineSurface:
        """Return the same surface with further years."""
        return replace(self, years=self.years[0] + self.step * np.arange(len(self.years) + steps))

    @cached_property
    def middles(self) -> Array:
        """The age that stands for each group."""
        widths = np.append(np.diff(self.ages), 2 * _YEARS_INTO_OPEN_GROUP if self.ages[-1] < 105 else 2)
        return np.asarray(np.minimum(self.ages + widths / 2, _OLDEST))

    @cached_property
    def period_basis(self) -> Basis:
        """Twelve smooth functions of age, and one for infants."""
        return _splines(self.middles, _PERIOD_KNOTS)

    @cached_property
    def level_basis(self) -> Basis:
        """Finer functions. The last is for the open group, whose rate is no smooth continuation of the others."""
        values, centres = _splines(self.middles, _LEVEL_KNOTS)
        is_apart = (self.ages == self.ages[-1]) & self.has_open_rates
        return Basis(np.column_stack([values, is_apart]), np.append(centres, np.inf))

    @cached_property
    def guess(self) -> Array:
        """The prior's mean, as (year, age): a plain schedule that falls at the rate of `improvement`."""
        ageing = 2e-5 * np.exp(0.1 * self.middles)
        schedule = 0.02 * np.exp(-2 * self.middles) + 4e-4 + ageing / (1 + ageing)
        logs: Array = np.log(schedule) + self.improvement * self.per_improvement
        return logs

    @cached_property
    def per_improvement(self) -> Array:
        """What each unit of `improvement` adds to the prior's mean."""
        return -np.outer(self.years - self.origin, self.age_patterns.slowing(self.middles))

    @cached_property
    def births(self) -> Array:
        """The years of birth whose effect shows in some cell."""
        _, births, _ = self._cohort_entries
        return np.arange(births.min(), births.max() + 1) if len(births) else births

    @cached_property
    def cohort_design(self) -> csr_array:
        """The (cell, year of birth) weights. The cells run through the ages of one year after another."""
        from scipy.sparse import csr_array

        cells, births, weights = self._cohort_entries
        columns = np.searchsorted(self.births, births)
        return csr_array((weights, (cells, columns)), shape=(self.guess.size, len(self.births)))

    @cached_property
    def design(self) -> csr_array:
        """The (cell, coefficient) weights of all three blocks."""
        from scipy import sparse

        level = sparse.kron(np.ones((len(self.years), 1)), sparse.csr_array(self.level_basis.values))
        period = sparse.kron(sparse.eye_array(len(self.years)), sparse.csr_array(self.period_basis.values))
        design = sparse.csr_array(sparse.hstack([level, period, self.cohort_design]))
        design.eliminate_zeros()
        return design

    @cached_property
    def shapes(self) -> dict[str, tuple[int, int]]:
        """Each block's numbers of rows and columns."""
        return {
            "level": (1, len(self.level_basis.centres)),
            "period": (len(self.years), len(self.period_basis.centres)),
            "cohort": (len(self.births), 1),
        }

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each block stands in a vector of coefficients."""
        ends = np.cumsum([0, *(rows * columns for rows, columns in self.shapes.values())]).tolist()
        return {block: slice(start, stop) for block, start, stop in zip(BLOCKS, ends, ends[1:])}

    def block(self, vectors: Array, name: str) -> Array:
        """Pick one block from (coefficient, ...) vectors, as (row, column, ...)."""
        return vectors[self.places[name]].reshape(*self.shapes[name], *vectors.shape[1:])

    @cached_property
    def _cohort_entries(self) -> tuple[Array, Array, Array]:
        """Share each closed cell out among the years of birth that pass through it."""
        single_ages = np.arange(np.ceil(self.ages[0]), self.ages[-1])
        sizes = self.age_patterns.cohort_weights(single_ages)
        groups = np.searchsorted(self.ages, single_ages, side="right") - 1
        shares = sizes / np.bincount(groups)[groups] / self.step
        row, within_step, age = np.meshgrid(
            np.arange(len(self.years)), np.arange(self.step), np.flatnonzero(sizes), indexing="ij"
        )
        cells = row * len(self.ages) + groups[age]
        births = self.years[row] + within_step - single_ages[age]
        return cells.ravel(), births.ravel(), shares[age].ravel()


def _splines(ages: Array, knots: Array) -> Basis:
    """Return quadratic B-splines and an indicator of infancy, leaving out those that are 0 at all these ages."""
    from scipy.interpolate import BSpline

    padded = np.pad(knots, 2, mode="edge").astype(float)
    is_infant = ages < 1
    splines = BSpline.design_matrix(np.maximum(ages, 1), padded, 2).toarray() * ~is_infant[:, None]
    values = np.column_stack([is_infant, splines])
    centres = np.append(-5, (padded[1:-2] + padded[2:-1]) / 2)
    is_used = values.any(axis=0)
    return Basis(values[:, is_used], centres[is_used])


# From tools/tune_trend.py. `CoherentTrend` says what each means.
DEFAULT_SDS = MappingProxyType(
    {
        "line": 0.007,
        "common_improvement": 0.0034,
        "pattern_improvement": 0.01,
        "common_shock": 0.0085,
        "sex_improvement": 0.013,
        "own_improvement": 0.016,
        "own_step": 0.013,
        "own_shock": 0.0023,
        "cohort": 0.07,
        "single_cohort": 0.008,
        "noise": 0.033,
    }
)
SD_ALIASES = {f"{tier}_pace": f"{tier}_improvement" for tier in ("common", "pattern", "sex", "own")}
STUDENT_DF = 3
_AFTERMATH = 0.4  # the share of a large shock's variance that the next year's is expected to have
# Time constants, in years: of a shared change in improvement, of a series' own, of a gap, and between cohorts' effects.
_IMPROVEMENT_LASTS, _OWN_IMPROVEMENT_LASTS, _GAP_LASTS, _COHORTS_ALIKE = 15, 7, 50, 25
# The distances in age at which a correlation falls to 1/e.
_BROAD, _NARROW = 100, 10
_HALF_AS_WILD = 70  # the age at which a sex or a series strays half as far as in childhood
_SHOCK_AGES, _SHOCK_WIDTH = np.array([0, 28, 60, 95]), 18
_LEVEL_SDS = {"common": 2.0, "sex": 0.4, "own": 0.4}
_LEVEL_REACH = 2.5  # in the square root of age


@dataclass(frozen=True, eq=False)
class Covariance:
    """`name` is that of its sd, and `block` that of the coefficients which it adds to. `rows` includes the sd²."""

    name: str
    block: str
    rows: Array
    columns: Array

    @cached_property
    def roots(self) -> tuple[Array, Array]:
        """Square roots of the two covariances."""
        return _root(self.rows), _root(self.columns)


def lasting(surface: SplineSurface, tier: str, sds: Mapping[str, float]) -> list[Covariance]:
    """List a tier's parts, other than its shocks."""
    times = surface.years - surface.origin
    ages = surface.period_basis.centres
    calming = 0.5 ** ((ages / _HALF_AS_WILD) ** 2)
    slowing = surface.age_patterns.slowing(ages)
    shared, own = _by_age(ages, slowing, _BROAD), _by_age(ages, calming, _BROAD)
    bounded_improvement = _changing_improvement(times, 1 / _GAP_LASTS, _IMPROVEMENT_LASTS)
    same_at_all_ages = np.ones((1, 1))

    def part(name: str, block: str, rows: Array, columns: Array) -> Covariance:
        return Covariance(name, block, sds[name] ** 2 * rows, columns)

    level = Covariance("level", "level", np.full((1, 1), _LEVEL_SDS[tier] ** 2), _of_levels(surface))
    if tier == "common":
        return [
            level,
            part("line", "period", np.outer(times, times), shared),
            part("common_improvement", "period", _changing_improvement(times, 0, _IMPROVEMENT_LASTS), shared),
            part("pattern_improvement", "period", bounded_improvement, _by_age(ages, slowing, _NARROW)),
        ]
    if tier == "sex":
        return [level, part("sex_improvement", "period", bounded_improvement, _by_age(ages, calming, _NARROW))]
    return [
        level,
        part("own_improvement", "period", _changing_improvement(times, 1 / _GAP_LASTS, _OWN_IMPROVEMENT_LASTS), own),
        part("own_step", "period", _walk(times, 1 / _GAP_LASTS), own),
        part("cohort", "cohort", _matern(surface.births / _COHORTS_ALIKE), same_at_all_ages),
        part("single_cohort", "cohort", np.eye(len(surface.births)), same_at_all_ages),
    ]


def with_volatility(parts: list[Covariance], volatility: float) -> list[Covariance]:
    """Multiply the sd of a series' own steps by its volatility."""
    return [replace(part, rows=volatility**2 * part.rows) if part.name == "own_step" else part for part in parts]


def shocks(surface: SplineSurface, tier: str, sds: Mapping[str, float], scales: Array) -> list[Covariance]:
    """List a tier's passing shocks. Each year's variance is multiplied by its entry of `scales`."""
    if tier == "sex":
        return []
    patterns = shock_patterns(surface)
    return [
        Covariance(
            f"{tier}_shock", "period", np.diag(shock_variance(surface, tier, sds) * scales), patterns @ patterns.T
        )
    ]


def shock_variance(surface: SplineSurface, tier: str, sds: Mapping[str, float]) -> float:
    """Return that of an ordinary shock. A period of several years averages theirs."""
    return sds[f"{tier}_shock"] ** 2 / surface.step


def usual_scale(previous: Array) -> Array:
    """Return the scale that a shock is expected to have after one of this scale. A crisis seldom ends all at once."""
    return np.asarray(np.maximum(1, _AFTERMATH * previous))


def shock_patterns(surface: SplineSurface) -> Array:
    """Return the (function of age, pattern) shapes that a shock mixes: bells whose squares sum to 1."""
    bells = np.exp(-(((surface.period_basis.centres[:, None] - _SHOCK_AGES) / _SHOCK_WIDTH) ** 2) / 2)
    return np.asarray(bells / np.linalg.norm(bells, axis=1, keepdims=True))


def covariance(surface: SplineSurface, parts: list[Covariance]) -> Array:
    """Add parts up to the covariance of a vector of coefficients."""
    total = np.zeros((surface.design.shape[1],) * 2)
    for part in parts:
        place = surface.places[part.block]
        total[place, place] += np.kron(part.rows, part.columns)
    return total


def _by_age(ages: Array, sizes: Array, reach: float) -> Array:
    return np.asarray(np.outer(sizes, sizes) * np.exp(-_distances(ages) / reach))


def _of_levels(surface: SplineSurface) -> Array:
    """Make the level a smooth curve, from which infants and the open group stand apart."""
    centres = surface.level_basis.centres
    is_curve = (centres > 0) & np.isfinite(centres)
    smooth = _matern(np.sqrt(np.where(is_curve, centres, 0)) / _LEVEL_REACH)
    return np.where(np.outer(is_curve, is_curve), smooth, np.eye(len(centres)))


def _matern(places: Array) -> Array:
    """Return the correlations of a curve that has a slope everywhere: Matérn's, of order 3/2."""
    apart = _distances(places)
    return np.asarray((1 + apart) * np.exp(-apart))


def _walk(times: Array, reversion: float) -> Array:
    """Return the covariance of u(t) - u(0), for a random walk u that is drawn back to 0 at the rate `reversion`."""
    return _from_variogram(times, lambda lag: _faded(lag, reversion) / 2)


def _changing_improvement(times: Array, reversion: float, lasts: float) -> Array:
    """Return the same for a u whose slope is r - reversion u, where the yearly change r is an AR(1) with variance 1.

    With f = 1 / `lasts` and r the reversion, u's covariance at a lag d is
    f (exp(-r d) / r - exp(-f d) / f) / (f² - r²).
    """
    fading = 1 / lasts
    factor = fading / (fading**2 - reversion**2)
    return _from_variogram(times, lambda lag: factor * (_faded(lag, reversion) - _faded(lag, fading)))


def _faded(lag: Array, rate: float) -> Array:
    """Return (1 - exp(-rate lag)) / rate, which is the lag itself if the rate is 0."""
    return -np.expm1(-rate * lag) / rate if rate else lag


def _from_variogram(times: Array, half_variance: Callable[[Array], Array]) -> Array:
    """Find the covariance of x(t) - x(0) from half the variance of the change over a lag."""
    from_origin = half_variance(np.abs(times))
    return np.asarray(from_origin[:, None] + from_origin - half_variance(_distances(times)))


def _distances(places: Array) -> Array:
    return np.asarray(np.abs(places[:, None] - places), dtype=float)


def _root(matrix: Array) -> Array:
    variances, directions = np.linalg.eigh(matrix)
    return np.asarray(directions * np.sqrt(np.maximum(variances, 0)))

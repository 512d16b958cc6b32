"""Laws whose shape comes from data rather than from a formula.

TOPALS and Brass's relational model bend a standard table. The penalised spline assumes nothing but smoothness.
"""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real

import numpy as np

from mortlab.data import lifetable
from mortlab.data.mortality import Mortality, only_table, require_data, without_limiting_age
from mortlab.data.old_ages import TYPICAL_SLOPE, OldAgeCurve
from mortlab.data.regroup import regroup
from mortlab.data.table import Table
from mortlab.models.cells import LogLinearCells
from mortlab.models.model import Model
from mortlab.models.parameter import Parameter
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, spans
from mortlab.support.findings import warn

_LAST_AGE = 220  # beyond any age that a life table is asked for


class Relational(Model):
    """A law that bends one `standard` table, and so has no rates below that table's first age."""

    standard: Table

    def as_before_format_5(self) -> Relational:
        """Return the law that older saved files used, in which one cubic also split a first group such as 0-4."""
        raise NotImplementedError


class Topals(Relational):
    """`ml.topals` makes one. `roughness` is the precision matrix of its parameters under its penalty."""

    def __init__(self, standard: Table, hazards: Array, knots: Sequence[float]) -> None:
        self.standard, self.knots = standard, tuple(knots)
        parameters = {
            f"alpha_{age:g}": Parameter(-12.0, 12.0, f"log rate over the standard's at age {age:g}", typical=(-1, 1))
            for age in knots
        }
        count = len(parameters)
        corners = np.eye(count)
        basis = np.column_stack([np.interp(np.arange(len(hazards)), knots, corner) for corner in corners])

        def qx(x: Array, **offsets: Array) -> Array:
            line = sum(offsets[name] * np.interp(x, knots, corner) for name, corner in zip(parameters, corners))
            return np.asarray(-np.expm1(-hazards[np.minimum(x, _LAST_AGE - 1).astype(int)] * np.exp(line)))

        super().__init__(
            f"topals on {standard.label}",
            parameters,
            qx=qx,
            kernel=LogLinearCells(hazards, basis),
            formula=r"\log m(x) = \log m^*(x) + \sum_k \alpha_k B_k(x)",
            ages=(standard.ages[0], np.inf),
            citation="de Beer (2012); Gonzaga and Schmertmann (2016)",
        )
        differences = np.diff(corners, axis=0)
        # The penalty leaves the overall level free, so that gets a very wide normal of its own.
        level_sd = 3.0  # in log rates
        self.roughness: Array = 2 * differences.T @ differences + np.full((count, count), (count * level_sd) ** -2)

    def unreached(self, first_age: float, end: float) -> list[str]:
        """Name the parameters whose knots have no effect on any age from the first until the end."""
        ages = np.arange(np.floor(first_age), min(end, _LAST_AGE))
        effects = [np.interp(ages, self.knots, corner) for corner in np.eye(len(self.knots))]
        return [name for name, effect in zip(self.parameters, effects) if not effect.any()]

    def as_before_format_5(self) -> Topals:
        """Return the law on a standard that one cubic splits."""
        return Topals(self.standard, _yearly_hazards(self.standard), self.knots)


class Brass(Relational):
    """`ml.brass` makes one."""

    def __init__(self, standard: Table, hazards: Array) -> None:
        self.standard, first_age = standard, int(standard.ages[0])
        edges = np.arange(first_age, _LAST_AGE + 1)
        cumulative = np.append(0, np.cumsum(hazards[first_age:]))
        parameters = {
            "alpha": Parameter(-4, 4, "level: higher means more deaths at every age", typical=(-0.7, 0.7)),
            "beta": Parameter(0.2, 5, "slope: higher moves deaths from the young to the old", typical=(0.7, 1.4)),
        }

        def survival(x: Array, alpha: Array, beta: Array) -> Array:
            standard_odds = np.expm1(np.interp(x, edges, cumulative, left=np.nan))  # of having died
            return np.asarray(1 / (1 + np.exp(2 * alpha) * standard_odds**beta))

        super().__init__(
            f"brass on {standard.label}",
            parameters,
            survival=survival,
            formula=r"Y(x) = \alpha + \beta Y^*(x),\ Y = \tfrac12 \log\frac{1-l}{l}",
            ages=(first_age, np.inf),
            citation="Brass (1971)",
        )

    def as_before_format_5(self) -> Brass:
        """Return the law on a standard that one cubic splits."""
        return Brass(self.standard, _yearly_hazards(self.standard))


def topals(standard: Mortality, knots: Sequence[float] = (0, 1, 10, 20, 40, 70, 99)) -> Model:
    """Make the TOPALS law: log death rates are those of a standard, plus a broken line.

    `ml.Bayesian` gives it TOPALS's own penalty as its prior: the sum of squared differences between neighbouring knots.
    A plain `ml.fit` has no penalty, and suits only large populations.

    Parameters
    ----------
    standard : Mortality
        One table of a large population that resembles yours. The law holds from its first age.
    knots : sequence of numbers
        The ages at which the line may bend. Each has a parameter, such as `alpha_20`. Beyond the last, it is level.
        One knot gives a multiple of the standard. A plain fit holds at 0 any that its ages do not reach.

    Returns
    -------
    Model

    Examples
    --------
    >>> law = ml.topals(ml.load("USA").select(sex="male", year=2000))
    >>> list(law.parameters)[:3]
    ['alpha_0', 'alpha_1', 'alpha_10']
    """
    if np.ndim(knots) != 1 or not len(knots) or np.any(np.diff(knots) <= 0) or np.any(np.mod(knots, 1)):
        raise DataError(f"knots must be one or more rising whole ages, not {knots!r}.")
    table = _checked_standard(standard)
    return Topals(table, _yearly_hazards(_with_infants_apart(table)), knots)


def brass(standard: Mortality) -> Model:
    """Make Brass's relational law: Y(x) = alpha + beta Y*(x), where Y = ½ log((1 - l) / l) and Y* is a standard's.

    Parameters
    ----------
    standard : Mortality
        One table of a large population that resembles yours. Survival is counted from its first age.

    Returns
    -------
    Model
        At alpha = 0 and beta = 1 it is the standard.

    Examples
    --------
    >>> usa = ml.load("USA").select(sex="male", year=2000)
    >>> fit = ml.fit(ml.brass(usa), usa)
    >>> print(f"{fit.params['beta']:.2f}")
    1.00
    """
    table = _checked_standard(standard)
    return Brass(table, _yearly_hazards(_with_infants_apart(table)))


def require_rates_from(model: Model, age: float) -> None:
    """Refuse to fit a law from an age below its standard's first."""
    if isinstance(model, Relational) and age < (first_age := model.standard.ages[0]):
        raise DataError(
            f"The standard of {model.name} starts at age {first_age:g}, but the ages to be fitted start at {age:g}. "
            f"Choose later ones, as with ages=({first_age:g}, 100)."
        )


def _checked_standard(standard: Mortality) -> Table:
    table = only_table(without_limiting_age(require_data(standard)))
    life = lifetable.build(table)
    if np.isfinite(life.known_until) or table.ages[0] % 1:
        raise table.error("a standard must run from a whole age to old age.")
    warn(each.worded(f"In the standard: {each}") for each in life.warnings)
    return table


def _with_infants_apart(table: Table) -> Table:
    """Split a first group such as 0-4 into single ages, since no smooth curve describes infancy."""
    if table.ages[0] > 0 or not 1 < table.widths[0] < np.inf:
        return table
    split, _ = regroup(table, np.union1d(np.arange(table.widths[0]), table.ages).tolist())
    return split


def _yearly_hazards(table: Table) -> Array:
    """Return a table's hazard in each year of age, or NaN below its first. Wide groups keep their survivors."""
    from scipy.interpolate import PchipInterpolator

    life = lifetable.build(table)
    columns = life.estimate(hidden=False)
    # Up to the last group that many reach; a curve takes over from there.
    last = int(np.flatnonzero(columns["lx"] > 1e-4 * columns["lx"][0])[-1])
    if np.any(is_zero := columns["qx"][:last] == 0):
        raise table.error(
            f"a standard needs a positive rate at every age, but it is 0 at {spans(table.ages[:last][is_zero])}. Take "
            "a larger population, or merge ages with regroup('abridged')."
        )
    end = int(table.ages[last])
    cumulative = PchipInterpolator(table.ages[: last + 1], -np.log(columns["lx"][: last + 1] / columns["lx"][0]))
    own = np.diff(cumulative(np.arange(end + 1), extrapolate=False))

    # Of the logistic curves with the usual slope, the one that keeps the table's life expectancy at that age.
    levels = np.linspace(6, -8, 1401)
    expectancies = OldAgeCurve("kannisto", end, levels, np.array(TYPICAL_SLOPE)).life_expectancy(end)
    level = np.array(np.interp(columns["ex"][last], expectancies, levels))
    return np.append(
        own, OldAgeCurve("kannisto", end, level, np.array(TYPICAL_SLOPE)).hazard(np.arange(end, _LAST_AGE) + 0.5)
    )


_LAST_SPLINE_AGE = 115  # from which the rate is level


class Spline(Model):
    """`ml.spline` makes one. Its penalty is half of θ' (smoothing × `roughness` + `anchor`) θ."""

    def __init__(self, smoothing: float | None) -> None:
        self.smoothing = smoothing
        self.basis = _spline_basis()
        count = self.basis.shape[1]
        names = ["infant", *(f"c{number}" for number in range(1, count))]
        parameters = {name: Parameter(-40.0, 20.0, "a log rate near one age") for name in names}
        formula = r"\log m(x) = \sum_k c_k B_k(x)"
        kernel = LogLinearCells(np.ones(len(self.basis)), self.basis)
        super().__init__(
            "spline", parameters, qx=self._qx, kernel=kernel, formula=formula, citation="Eilers and Marx (1996)"
        )

        second_differences = np.diff(np.eye(count)[1:], 2, axis=0)
        infant_sd = 3.0  # around the start of the curve, so that infants have a rate even where the data have none
        infant_step = np.diff(np.eye(count)[:2], axis=0) / infant_sd
        self.roughness: Array = second_differences.T @ second_differences
        self.anchor: Array = infant_step.T @ infant_step

    def _qx(self, x: Array, **coefficients: Array) -> Array:
        rows = self.basis[np.minimum(x, _LAST_SPLINE_AGE).astype(int)]
        by_set = np.column_stack([np.ravel(each) for each in coefficients.values()])
        qx = -np.expm1(-np.exp(by_set @ rows.T))
        return np.asarray(qx if np.ndim(coefficients["infant"]) else qx[0])


def spline(smoothing: float | None = None) -> Model:
    """Make a P-spline of the log death rates, the benchmark that any law should be held against.

    `ml.fit` maximises its likelihood less a penalty on the second differences of its 35 coefficients. Infants have a
    rate of their own. AIC and BIC count its effective number of parameters.

    Parameters
    ----------
    smoothing : float, optional
        The weight of the penalty. By default each table gets the one with the highest marginal likelihood.

    Returns
    -------
    Model

    Examples
    --------
    >>> men = ml.load("DNK").select(sex="male", year=2000)
    >>> list(ml.compare([ml.spline(), "siler"], men).index)
    ['spline', 'siler']
    """
    if smoothing is not None and not (isinstance(smoothing, Real) and 1e-3 <= smoothing <= 1e8):
        raise DataError(
            f"smoothing must be a number from 0.001 to 1e8, or None for a choice by the data, not {smoothing!r}."
        )
    return Spline(smoothing)


def require_plain_law(model: Model, user: str) -> Model:
    """Refuse a spline where its penalty would be lost."""
    if isinstance(model, Spline):
        raise DataError(f"{user} would drop the spline's penalty. Use a law, ml.topals or ml.CoherentTrend.")
    return model


def cubic_basis(places: Array, pieces: int) -> Array:
    """Return (place, spline) cubic B-splines, with knots that cut the range of the places into equal pieces."""
    from scipy.interpolate import BSpline

    knots = places[0] + (np.ptp(places) + 1e-9) * np.arange(-3, pieces + 4) / pieces
    return np.asarray(BSpline.design_matrix(places, knots, 3).toarray())


def _spline_basis() -> Array:
    """Return (age, function) values at the middle of each year of age. Knots crowd in youth, where rates turn fast."""
    middles = np.arange(1, _LAST_SPLINE_AGE + 1) + 0.5
    places = middles + 25 * np.log1p(middles / 2)
    basis = np.pad(cubic_basis(places, pieces=32), ((1, 0), (1, 0)))  # 35 coefficients, and the infants' own
    basis[0, 0] = 1
    return basis

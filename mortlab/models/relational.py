"""Laws that bend a standard table: Brass's relational model, and TOPALS."""

from collections.abc import Mapping, Sequence

import numpy as np

from mortlab.data import lifetable
from mortlab.data.mortality import Mortality, only_table, require_data
from mortlab.data.old_ages import TYPICAL_SLOPE, OldAgeCurve
from mortlab.models.formula import Function
from mortlab.models.model import Model
from mortlab.models.parameter import Parameter
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, warn
from mortlab.support.text import spans

_LAST_AGE = 220  # beyond any age that a life table is asked for
_WIDEST_OFFSET, _LEVEL_SD = 12.0, 3.0  # in log rates


class Topals(Model):
    """`ml.topals` makes one. `roughness` is the precision matrix of its parameters under its penalty."""

    def __init__(self, name: str, parameters: Mapping[str, Parameter], qx: Function) -> None:
        formula = r"\log m(x) = \log m^*(x) + \sum_k \alpha_k B_k(x)"
        super().__init__(
            name, parameters, qx=qx, formula=formula, citation="de Beer (2012); Gonzaga and Schmertmann (2016)"
        )
        count = len(parameters)
        differences = np.diff(np.eye(count), axis=0)
        # The penalty leaves the overall level free, so that gets a very wide normal of its own.
        self.roughness: Array = 2 * differences.T @ differences + np.full((count, count), (count * _LEVEL_SD) ** -2)


def topals(standard: Mortality, knots: Sequence[float] = (0, 1, 10, 20, 40, 70, 99)) -> Model:
    """Make the TOPALS law: log death rates are those of a standard, plus a broken line.

    `ml.Bayesian` gives it TOPALS's own penalty as its prior: the sum of squared differences between neighbouring knots.
    A plain `ml.fit` has no penalty, and suits only large populations.

    Parameters
    ----------
    standard : Mortality
        One table from birth, of a large population that resembles yours.
    knots : sequence of numbers
        The ages at which the line may bend. Each has a parameter, such as `alpha_20`. Beyond the last, it is level.

    Returns
    -------
    Model

    Examples
    --------
    >>> law = ml.topals(ml.load("USA").select(sex="male", year=2000))
    >>> list(law.parameters)[:3]
    ['alpha_0', 'alpha_1', 'alpha_10']
    """
    if np.ndim(knots) != 1 or len(knots) < 2 or np.any(np.diff(knots) <= 0) or np.any(np.mod(knots, 1)):
        raise DataError(f"knots must be at least two rising whole ages, not {knots!r}.")
    hazards, corners = _yearly_hazards(standard), np.eye(len(knots))
    parameters = {
        f"alpha_{age:g}": Parameter(
            -_WIDEST_OFFSET, _WIDEST_OFFSET, f"log rate over the standard's at age {age:g}", typical=(-1, 1)
        )
        for age in knots
    }

    def qx(x: Array, **heights: Array) -> Array:
        line = sum(heights[name] * np.interp(x, knots, corner) for name, corner in zip(parameters, corners))
        return np.asarray(-np.expm1(-hazards[np.minimum(x, _LAST_AGE - 1).astype(int)] * np.exp(line)))

    return Topals(f"topals on {only_table(standard).label}", parameters, qx)


def brass(standard: Mortality) -> Model:
    """Make Brass's relational law: Y(x) = alpha + beta Y*(x), where Y = ½ log((1 - l) / l) and Y* is a standard's.

    Parameters
    ----------
    standard : Mortality
        One table from birth, of a large population that resembles yours.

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
    cumulative = np.append(0, np.cumsum(_yearly_hazards(standard)))
    parameters = {
        "alpha": Parameter(-4, 4, "level: higher means more deaths at every age", typical=(-0.7, 0.7)),
        "beta": Parameter(0.2, 5, "slope: higher moves deaths from the young to the old", typical=(0.7, 1.4)),
    }

    def survival(x: Array, alpha: Array, beta: Array) -> Array:
        standard_odds = np.expm1(np.interp(x, np.arange(len(cumulative)), cumulative))  # of having died
        return np.asarray(1 / (1 + np.exp(2 * alpha) * standard_odds**beta))

    formula = r"Y(x) = \alpha + \beta Y^*(x),\ Y = \tfrac12 \log\frac{1-l}{l}"
    name = f"brass on {only_table(standard).label}"
    return Model(name, parameters, survival=survival, formula=formula, citation="Brass (1971)")


def _yearly_hazards(standard: Mortality) -> Array:
    """Return a table's hazard in each year of age. Wide groups are split smoothly, and keep their survivors."""
    from scipy.interpolate import PchipInterpolator

    table = only_table(require_data(standard))
    life = lifetable.build(table)
    if table.ages[0] != 0 or np.isfinite(life.known_until):
        raise table.error("a standard must run from birth to old age.")
    warn(f"In the standard: {text}" for text in life.warnings)
    columns = life.columns
    # Up to the last group that many reach; a curve takes over from there.
    last = int(np.flatnonzero(columns["lx"] > 1e-4 * columns["lx"][0])[-1])
    if np.any(is_zero := columns["qx"][:last] == 0):
        raise table.error(
            f"a standard needs a positive rate at every age, but it is 0 at {spans(table.ages[:last][is_zero])}. Take "
            "a larger population, or merge ages with regroup('abridged')."
        )
    end = int(table.ages[last])
    cumulative = PchipInterpolator(table.ages[: last + 1], -np.log(columns["lx"][: last + 1] / columns["lx"][0]))
    own = np.diff(cumulative(np.arange(end + 1)))

    # Of the logistic curves with the usual slope, the one that keeps the table's life expectancy at that age.
    levels = np.linspace(6, -8, 1401)
    expectancies = OldAgeCurve("kannisto", end, levels, np.array(TYPICAL_SLOPE)).life_expectancy(end)
    level = np.array(np.interp(columns["ex"][last], expectancies, levels))
    return np.append(
        own, OldAgeCurve("kannisto", end, level, np.array(TYPICAL_SLOPE)).hazard(np.arange(end, _LAST_AGE) + 0.5)
    )

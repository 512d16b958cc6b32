"""A penalised spline through the log death rates: the law that assumes nothing but smoothness."""

from __future__ import annotations

from numbers import Real

import numpy as np

from mortlab.models.model import Model
from mortlab.models.parameter import Parameter
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError

_LAST_AGE = 115  # from which the rate is level
_PIECES = 32
_INFANT_SD = 3.0  # around the start of the curve, so that infants have a rate even where the data have none


class Spline(Model):
    """`ml.spline` makes one. Its penalty is half of θ' (smoothing × `roughness` + `anchor`) θ."""

    def __init__(self, smoothing: float | None) -> None:
        self.smoothing = smoothing
        self.basis = _basis()
        count = self.basis.shape[1]
        names = ["infant", *(f"c{number}" for number in range(1, count))]
        parameters = {name: Parameter(-40.0, 20.0, "a log rate near one age") for name in names}
        formula = r"\log m(x) = \sum_k c_k B_k(x)"
        super().__init__("spline", parameters, qx=self._qx, formula=formula, citation="Eilers and Marx (1996)")

        second_differences = np.diff(np.eye(count)[1:], 2, axis=0)
        infant_step = np.diff(np.eye(count)[:2], axis=0) / _INFANT_SD
        self.roughness: Array = second_differences.T @ second_differences
        self.anchor: Array = infant_step.T @ infant_step

    def _qx(self, x: Array, **coefficients: Array) -> Array:
        rows = self.basis[np.minimum(x, _LAST_AGE).astype(int)]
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


def _basis() -> Array:
    """Return (age, function) values at the middle of each year of age. Knots crowd in youth, where rates turn fast."""
    from scipy.interpolate import BSpline

    middles = np.arange(1, _LAST_AGE + 1) + 0.5
    places = middles + 25 * np.log1p(middles / 2)
    knots = places[0] + (np.ptp(places) + 1e-9) * np.arange(-3, _PIECES + 4) / _PIECES
    basis = np.pad(BSpline.design_matrix(places, knots, 3).toarray(), ((1, 0), (1, 0)))
    basis[0, 0] = 1
    return basis

"""The comparison of overdispersed fits by QAIC, which notebook 1 builds by hand."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

import mortlab as ml

if TYPE_CHECKING:  # only the annotations name mortlab's inner modules, which may move
    from mortlab.fitting.result import Fit


def dispersion(fit: Fit) -> float:
    """Return a Poisson or multinomial fit's deviance over its residual degrees of freedom."""
    if fit.objective not in ("poisson", "multinomial"):
        raise ValueError(f"This needs a Poisson or multinomial fit, and not one by {fit.objective}.")
    residuals = fit.residuals()
    parameters = round(fit.aic / 2 + fit.loglik)  # those that were estimated, and not fixed
    degrees_of_freedom = len(residuals) - parameters
    if fit.objective == "multinomial":
        degrees_of_freedom -= 1  # the total of the deaths is given
    return float((residuals**2).sum() / degrees_of_freedom)


def compare_by_qaic(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits of one table by QAIC, best first. All share the smallest of their dispersions, or 1 if that is more."""
    table = ml.compare(fits)
    table["dispersion"] = pd.Series({name: dispersion(fit) for name, fit in fits.items()})
    shared_dispersion = max(table["dispersion"].min(), 1)
    qaic = -2 * table["loglik"] / shared_dispersion + 2 * table["parameters"]
    table["delta_qaic"] = qaic - qaic.min()
    return table.sort_values("delta_qaic")[["parameters", "dispersion", "delta_aic", "delta_qaic"]]

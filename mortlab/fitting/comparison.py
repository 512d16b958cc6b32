"""Ranking fits of the same data, and drawing them together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mortlab.display.names import literal
from mortlab.fitting.result import Fit
from mortlab.support.errors import DataError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def by_name(fits: Sequence[Fit]) -> dict[str, Fit]:
    """Name fits by their laws, and number any further fit of the same law."""
    named: dict[str, Fit] = {}
    for position, fit in enumerate(fits):
        count = sum(each.model.name == fit.model.name for each in fits[: position + 1])
        named[fit.model.name if count == 1 else f"{fit.model.name} ({count})"] = fit
    return named


def require_comparable(fits: Mapping[str, Fit]) -> None:
    """Refuse fits whose scores do not measure the same thing."""
    (first_name, first), *others = fits.items()
    for name, fit in others:
        difference = _difference(first, fit)
        if difference:
            raise DataError(
                f"The scores of {first_name} and {name} cannot be compared, since {difference}. "
                "ml.compare(models, data, ...) fits laws on equal terms."
            )


def _difference(one: Fit, other: Fit) -> str:
    first, second = one.specification, other.specification
    a, b = first.likelihood.target, second.likelihood.target
    is_same_function = not callable(first.options.objective) or first.options.objective is second.options.objective
    if a.objective.name != b.objective.name or not is_same_function:
        return f"they have different objectives: {a.objective.name} and {b.objective.name}"
    different_tables = f"they were fitted to different data: {first.table.label} and {second.table.label}"
    if not np.array_equal(a.ages_fitted, b.ages_fitted) or a.span != b.span:
        if first.table.key != second.table.key:
            return different_tables
        ranges = [
            f"{len(each.ages_fitted)} groups from age {each.span[0]:g} to {each.ages_fitted[-1]:g}" for each in (a, b)
        ]
        return f"they were fitted to different ages: {ranges[0]}, and {ranges[1]}"
    if first.options.truncate != second.options.truncate:
        return "only one of them has truncate=False"
    if a.observed.shape != b.observed.shape or not np.allclose(a.observed, b.observed, rtol=1e-9, atol=0):
        return different_tables
    if a.objective.is_likelihood and not np.allclose(a.weight, b.weight, rtol=1e-9, atol=0):
        return "their data have different numbers of deaths or exposures"
    return ""


def ranking(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Return a row of scores for each fit, best first."""
    table = pd.DataFrame([_scores(fit) for fit in fits.values()], index=pd.Index(list(fits), name="model"))
    table.insert(table.columns.get_loc("bic"), "delta_aic", table["aic"] - table["aic"].min())
    return table.sort_values(["aic", "loss"])


def qaic_of(deviance: pd.Series, parameters: pd.Series, dispersion: float) -> pd.Series:
    """Return each model's QAIC. A constant in the deviances changes no difference between two of them."""
    return deviance / dispersion + 2 * parameters


def by_qaic(table: pd.DataFrame, dispersions: Mapping[str, float]) -> pd.DataFrame:
    """Rank a table of AICs and numbers of parameters again, allowing for overdispersion.

    All share the smallest dispersion, or a poor model would be excused by its own large residuals.
    """
    if table["aic"].isna().any():
        raise DataError('QAIC needs a likelihood, and a loss has none. Fit by objective="poisson" or "multinomial".')
    dispersion = pd.Series(dispersions)
    shared = np.fmax(dispersion.min(), 1)
    minus_twice_loglik = table["aic"] - 2 * table["parameters"]
    qaic = qaic_of(minus_twice_loglik, table["parameters"], shared)
    return table.assign(dispersion=dispersion, delta_qaic=qaic - qaic.min()).sort_values("delta_qaic")


def _scores(fit: Fit) -> dict[str, object]:
    remarks = [warning.split(". ")[0] for warning in fit.warnings]
    target = fit.specification.likelihood.target
    if target.is_nominal and target.objective.is_likelihood:
        remarks.append("With no death total, the AIC is nominal")
    return {
        "objective": fit.objective,
        "parameters": fit.specification.likelihood.parameters,
        "converged": fit.converged,
        "loglik": fit.loglik,
        "aic": fit.aic,
        "bic": fit.bic,
        "loss": fit.loss,
        "warnings": "; ".join(remarks),
    }


def plot_together(fits: Mapping[str, Fit], view: str | None, ax: Axes | None) -> None:
    """Draw the data once, and each fit over them."""
    for name, fit in fits.items():
        label = None if name == fit.model.name else literal(name)
        ax = fit.plot(view, ax, label=label, components=False)

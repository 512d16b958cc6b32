"""How far a fit and a forecast are from what was observed."""

import numpy as np
import pandas as pd

from mortlab.forecasting.panel import Panel
from mortlab.forecasting.paths import Forecast
from mortlab.support.arrays import RADIX, Array
from mortlab.support.errors import tails


def crps(paths: Array, observed: Array) -> Array:
    """The continuous ranked probability score of samples along the first axis."""
    count = len(paths)
    spread = np.tensordot(2 * np.arange(1, count + 1) - count - 1, np.sort(paths, axis=0), 1) / count**2
    return np.abs(paths - observed).mean(axis=0) - spread


def score_paths(paths: Forecast, truth: Panel, level: float) -> pd.DataFrame:
    """A row per series and year that the truth has. Errors are those of the median; dx is a share of deaths."""
    parts = []
    for row, series in enumerate(paths._panel.series):
        known = truth.series.index(series)
        years = np.intersect1d(paths._years, truth.years[truth.observed[known]])
        rates = paths._rates[:, row][:, np.searchsorted(paths._years, years)].astype(float)
        model = truth.shown_columns(rates, known)
        observed = truth.shown_columns(truth.mx[known, np.searchsorted(truth.years, years)], known)
        covered = truth.ages < truth.known_until[known]
        columns: dict[str, object] = {"population": series[0], "sex": series[1], "year": years}
        for name, unit in (("dx", RADIX), ("mx", 1)):
            errors = (np.median(model[name], axis=0) - observed[name])[:, covered] / unit
            columns |= {f"{name}_mae": np.abs(errors).mean(axis=1), f"{name}_mse": (errors**2).mean(axis=1)}
        errors = np.median(model["ex"], axis=0) - observed["ex"]
        first, seen = model["ex"][..., 0], observed["ex"][:, 0]
        lower, upper = np.quantile(first, tails(level), axis=0)
        columns |= {
            "e0_error": errors[:, 0],
            "e65_error": errors[:, truth.ages == 65].sum(axis=1) if 65 in truth.ages else np.nan,
            "coverage": np.where(np.isnan(seen), np.nan, (lower <= seen) & (seen <= upper)),
            "width": upper - lower,
            "crps": crps(first, seen),
            "pit": np.where(np.isnan(seen), np.nan, (first < seen).mean(axis=0)),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)

"""The premature-mortality paper's trends, redrawn by `ml.Dynamic`. This is mortlab's extension, not the paper's."""

import numpy as np
import pandas as pd

import mortlab as ml
from studies import study
from studies.premature import COUNTRIES, YEARS

SHOWN = {
    ("premature", "mode"): "mode_m",
    ("adult", "mode"): "mode_M",
    ("premature", "e0_contribution"): "e_m",
}
COLUMNS = ["population", "year", "parameter", "estimate", "lower", "upper"]
RISE_FROM, RISE_TO = 1990, 2010


def history_of(men: ml.Mortality) -> pd.DataFrame:
    """Give one country's parameters and components by year, and the rise in alpha since 1990."""
    posterior = ml.fit(ml.Dynamic("hn_2sn", method="laplace"), men, seed=1)
    parts = posterior.components()
    parts["parameter"] = [SHOWN.get(pair) for pair in zip(parts["component"], parts["quantity"])]

    alpha = posterior.draws["state"].sel(parameter="alpha")
    rise = np.quantile(alpha.sel(year=RISE_TO) - alpha.sel(year=RISE_FROM), [0.5, 0.05, 0.95])
    rise_row = pd.DataFrame([[men.populations[0], RISE_TO, "rise in alpha", *rise]], columns=COLUMNS)
    return pd.concat([posterior.summary(), parts.dropna(subset="parameter"), rise_row])[COLUMNS]


@study("premature_paths", list(COUNTRIES))
def paths(data: ml.Mortality) -> pd.DataFrame:
    """Fit each country over its own years."""
    men = data.select(sex="male", year=YEARS)
    return pd.concat([history_of(men.select(population=code)) for code in men.populations], ignore_index=True)

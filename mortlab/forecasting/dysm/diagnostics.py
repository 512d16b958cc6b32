"""Rank-normalised R-hat and effective sample sizes, from arviz-stats."""

from typing import Any

import numpy as np
import pandas as pd

LARGEST_RHAT, SMALLEST_ESS = 1.01, 400
_LABELS = ["population", "sex", "group", "year", "parameter", "pair"]


@np.errstate(all="ignore")
def diagnose(draws: Any) -> pd.DataFrame:
    from arviz_stats.base import array_stats

    axes, parts = {"chain_axis": 0, "draw_axis": 1}, []
    for name, variable in draws.drop_vars("loglik").items():
        frame = variable.isel(chain=0, draw=0, drop=True).to_dataframe().reset_index()
        places = frame[[label for label in _LABELS if label in frame]].astype(str).to_numpy()
        labels = pd.DataFrame(index=pd.Index([f"{name}[{', '.join(place)}]" for place in places], name="quantity"))
        values, enough = variable.to_numpy().reshape(*variable.shape[:2], -1), variable.shape[1] >= 4
        parts.append(
            labels.assign(
                rhat=array_stats.rhat(values, **axes) if enough and len(values) > 1 else np.nan,
                ess_bulk=array_stats.ess(values, **axes) if enough else np.nan,
                ess_tail=array_stats.ess(values, method="tail", prob=(0.05, 0.95), **axes) if enough else np.nan,
            )
        )
    return pd.concat(parts)


def passes(table: pd.DataFrame) -> pd.Series:
    return (table["rhat"] <= LARGEST_RHAT) & (table["ess_bulk"] >= SMALLEST_ESS)

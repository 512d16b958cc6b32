"""Rank-normalised R-hat and effective sample sizes, from arviz-stats."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mortlab.support.arrays import Array

LARGEST_RHAT, SMALLEST_ESS = 1.01, 400
_BATCH = 200  # quantities at a time, which bounds the memory
_LABELS = ["population", "sex", "group", "year", "parameter", "pair"]


@np.errstate(all="ignore")
def diagnose(draws: Any) -> pd.DataFrame:
    parts = []
    for name, variable in draws.drop_vars("loglik").items():
        frame = variable.isel(chain=0, draw=0, drop=True).to_dataframe().reset_index()
        places = frame[[label for label in _LABELS if label in frame]].astype(str).to_numpy()
        labels = pd.DataFrame(index=pd.Index([f"{name}[{', '.join(place)}]" for place in places], name="quantity"))
        values = np.moveaxis(variable.to_numpy().reshape(*variable.shape[:2], -1), 2, 0)
        for batch in (slice(first, first + _BATCH) for first in range(0, len(values), _BATCH)):
            parts.append(labels.iloc[batch].assign(**_statistics(np.ascontiguousarray(values[batch]))))
    return pd.concat(parts)


def _statistics(values: Array) -> dict[str, Any]:
    """For (quantity, chain, draw). Ranking here, once for the whole batch, halves the time that ArviZ takes."""
    from arviz_stats.base import array_stats

    axes, (_, chains, count) = {"chain_axis": 1, "draw_axis": 2}, values.shape
    if count < 4:
        return dict.fromkeys(["rhat", "ess_bulk", "ess_tail"], np.nan)
    # Splitting a chain in two leaves out an odd middle draw.
    halves = np.delete(values, count // 2, axis=2) if count % 2 else values
    bulk, folded = _normal_scores(halves), _normal_scores(abs(halves - np.median(halves, (1, 2), keepdims=True)))
    rhats = [array_stats.rhat(each, method="split", **axes) for each in (bulk, folded)] if chains > 1 else [np.nan]
    tails = (values <= np.quantile(values, [0.05, 0.95], (1, 2), keepdims=True)).astype(float)
    return {
        "rhat": np.max(rhats, axis=0),
        "ess_bulk": array_stats.ess(bulk, method="mean", **axes),
        "ess_tail": np.min([array_stats.ess(each, method="mean", **axes) for each in tails], axis=0),
    }


def _normal_scores(values: Array) -> Array:
    """Blom's scores within each quantity. Ties, which every rejected proposal makes, share their mean rank."""
    rows = values.reshape(len(values), -1)
    size, order = rows.shape[1], np.argsort(rows)
    firsts = np.flatnonzero(np.diff(np.take_along_axis(rows, order, 1), prepend=np.nan) != 0)
    lengths = np.diff(firsts, append=rows.size)
    by_half_rank, scores = special.ndtri((np.arange(2 * size) / 2 + 5 / 8) / (size + 1 / 4)), np.empty_like(rows)
    in_order = np.repeat(by_half_rank[2 * (firsts % size) + lengths - 1], lengths)
    np.put_along_axis(scores, order, in_order.reshape(rows.shape), 1)
    return np.where(np.isnan(values), np.nan, scores.reshape(values.shape))


def passes(table: pd.DataFrame) -> pd.Series:
    return (table["rhat"] <= LARGEST_RHAT) & (table["ess_bulk"] >= SMALLEST_ESS)

"""Mazzuco, Scarpa and Zanotto: the half-normal and skew-bimodal-normal mixture."""

import pandas as pd

import mortlab as ml
from studies import study

MODELS = ["hn_sbn", "siler", "heligman_pollard"]
# The paper names each of its two ambiguous regimes by both years.
REGIMES = {
    "Sweden 1751": ("SWE", 1751),
    "Sweden 1781": ("SWE", 1781),
    "Sweden 2010": ("SWE", 2010),
    "Hungary 1994": ("HUN", 1994),
    "Hungary 2009": ("HUN", 2009),
}
PRINTED_REGIMES = ["Sweden 1781", "Sweden 2010", "Hungary 2009", "Agincourt 2002"]


def _table(columns: str, rows: list[list[float]]) -> pd.DataFrame:
    return pd.DataFrame(rows, index=PRINTED_REGIMES, columns=columns.split())


PUBLISHED = {
    "hn_sbn": _table("m sigma omega alpha lambda xi", [
        [0.289, 0.833, 16.487, 1.947, 0.271, 42.504], [0.010, 0.465, 19.884, 0.000, -6.480, 94.904],
        [0.069, 0.357, 18.773, 0.449, -10.000, 88.533], [0.094, 0.928, 15.515, 2.110, 0.131, 58.880]]),
    # Table 3's other columns repeat Table 1 by mistake.
    "siler": _table("a1", [[0.447], [0.042], [0.131], [0.078]]),
    "heligman_pollard": _table("A B C D E F G H", [
        [0.126, 0.000, 0.737, 0.009, 0.000, 15.263, 0.000, 1.102],
        [0.001, 0.015, 0.280, 0.001, 0.971, 55.000, 0.000, 1.141],
        [0.003, 0.000, 0.671, 0.005, 18.652, 56.987, 0.000, 1.103],
        [0.025, 0.000, 0.318, 0.018, 1.561, 51.221, 0.000, 1.172]]),
}  # fmt: skip
PUBLISHED_SE = {
    "hn_sbn": _table("m sigma omega alpha lambda xi", [
        [0.007, 0.161, 0.108, 0.081, 0.021, 0.538], [0.007, 0.413, 0.402, 0.045, 0.336, 0.358],
        [0.021, 1.269, 0.824, 0.143, 0.050, 0.219], [0.016, 0.134, 0.383, 0.300, 0.067, 1.766]]),
    "siler": _table("a1", [[0.050], [0.028], [0.046], [0.346]]),
    "heligman_pollard": _table("A B C D E F G H", [
        [0.003, 0.022, 0.052, 0.000, 0.025, 0.979, 0.000, 0.001],
        [0.000, 0.008, 0.005, 0.000, 0.147, 0.253, 0.000, 0.001],
        [0.001, 0.084, 0.010, 0.001, 1.290, 1.114, 0.000, 0.018],
        [0.002, 0.056, 0.036, 0.001, 0.340, 1.709, 0.000, 0.005]]),
}  # fmt: skip
PUBLISHED_AIC = _table("heligman_pollard hn_sbn siler", [
    [182196.27, 184246.40, 182133.28], [337125.61, 338787.65, 343838.84],
    [543042.43, 539920.98, 544107.69], [16279.43, 16447.16, 16623.39]])  # fmt: skip


def fit_regime(name: str, table: ml.Mortality, samples: int = 1000) -> pd.DataFrame:
    """A row per model and parameter, with bootstrap errors and the model's AIC."""
    parts = []
    for model in MODELS:
        fit = ml.fit(model, table, objective="multinomial")
        summary = fit.bootstrap(samples, seed=2015).summary()[["estimate", "se"]]
        # The curvature gives no standard error for a parameter on its bound.
        rows = summary.assign(on_bound=fit.summary()["se"].isna(), aic=fit.aic).reset_index(names="parameter")
        rows.insert(0, "model", model)
        parts.append(rows)
    return pd.concat(parts).assign(regime=name)


@study("mixture_regimes", ["SWE", "HUN"], quick=True)
def regimes(data: ml.Mortality) -> pd.DataFrame:
    """The three models in each regime that HMD holds."""
    tables = {name: data.select(population=code, sex="male", year=year) for name, (code, year) in REGIMES.items()}
    return pd.concat([fit_regime(name, table) for name, table in tables.items()], ignore_index=True)


@study("mixture_italy", ["ITA"], quick=True)
def italy(data: ml.Mortality) -> pd.DataFrame:
    """Italian men's life expectancy in each year: the life table's, and two models'."""
    men = data.select(sex="male", year=range(1872, 2009))
    frame = men.life_expectancy().rename(columns={"estimate": "life_table"})
    for model in ("hn_sbn", "siler"):
        fits = ml.fit_each(model, men, objective="multinomial")
        frame[model] = [fit.life_table().loc[0, "ex"] for fit in fits]
    return frame


def beside_published(results: pd.DataFrame, model: str) -> pd.DataFrame:
    """Estimates with errors in brackets; a star marks a value on its bound."""
    rows = {}
    for regime, fit in results[results["model"] == model].groupby("regime", sort=False):
        printed = "Agincourt 2002" if "stand-in" in regime else regime
        if printed in PRINTED_REGIMES:
            values, errors = PUBLISHED[model].loc[printed], PUBLISHED_SE[model].loc[printed]
            rows[printed, "published"] = {name: f"{values[name]:.3f} ({errors[name]:.3f})" for name in values.index}
        recomputed = {}
        for row in fit.itertuples():
            star = "*" if row.on_bound else ""
            recomputed[row.parameter] = f"{row.estimate:.4g}{star} ({row.se:.2g})"
        rows[regime, "recomputed"] = recomputed
    table = pd.DataFrame.from_dict(rows, orient="index").loc[list(rows)]
    return table.fillna("misprinted")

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
# Bounds on the mean age of premature deaths, which hold the component near one of its two optima.
HELD = {"free": None, "young": {"mu_m": (18, 30)}, "middle-aged": {"mu_m": (40, 60)}}
RECENT_YEARS = range(1970, 2012)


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


def held_changes_of(men: ml.Mortality, held: str) -> pd.DataFrame:
    """Give one country's change in alpha from 1990 to 2010, and over the same span a year earlier and a year later."""
    posterior = ml.fit(ml.Dynamic("hn_2sn", method="laplace", bounds=HELD[held]), men, seed=1)
    alpha = posterior.draws["state"].sel(parameter="alpha")
    modes = posterior.components().query("component == 'premature' and quantity == 'mode'").set_index("year")
    rows = []
    for shift in (-1, 0, 1):
        first, last = RISE_FROM + shift, RISE_TO + shift
        change = np.quantile(alpha.sel(year=last) - alpha.sel(year=first), [0.5, 0.05, 0.95])
        row = {"population": men.populations[0], "held": held, "first": first, "last": last}
        row |= dict(zip(["estimate", "lower", "upper"], change))
        for end, year in {"first": first, "last": last}.items():
            row[f"alpha_{end}"] = float(alpha.sel(year=year).median())
            row[f"mode_{end}"] = modes.loc[year, "estimate"]
            row[f"risk_{end}"] = 1 - men.select(year=year).survival(50, age=15)  # observed, from 15 to 65
        rows.append(row)
    return pd.DataFrame(rows)


@study("premature_held", list(COUNTRIES))
def held_changes(data: ml.Mortality) -> pd.DataFrame:
    """Fit each country from 1970, with the premature component free, held young, and held in middle age."""
    men = data.select(sex="male", year=RECENT_YEARS)
    changes = [held_changes_of(men.select(population=code), held) for held in HELD for code in men.populations]
    return pd.concat(changes, ignore_index=True)

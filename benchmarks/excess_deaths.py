"""How often the 95% intervals of `ml.excess` hold zero in calm years. Needs the HMD's counts in MORTLAB_HMD."""

import warnings

import pandas as pd

import mortlab as ml

COUNTRIES = ["AUT", "CHE", "CZE", "DNK", "ESP", "FIN", "FRATNP", "GBRTENW", "HUN", "ITA", "NLD", "NOR", "SWE", "USA"]
CALM_YEARS = range(2010, 2020)
YEARS_FITTED = 25
ABRIDGED = [0, 1, *range(5, 100, 5)]
BASELINES = {"Lee-Carter": ml.LeeCarter(), "CoherentTrend": ml.CoherentTrend()}


def one_year(data: ml.Mortality, year: int, model: ml.Forecaster) -> pd.DataFrame:
    """Hold a year against a forecast from the years before it."""
    baseline = ml.fit(model, data.select(year=range(year - YEARS_FITTED, year))).forecast(1, seed=1)
    observed = data.select(year=year)
    total, by_age = (ml.excess(observed, baseline, measure="p_score", by=by) for by in (None, ABRIDGED))
    by_age["holds"] = by_age["lower"].le(0) & by_age["upper"].ge(0)
    ratios = ml.smr(observed, baseline)
    return pd.DataFrame(
        {
            "sex": total["sex"],
            "smr holds 1": ratios["lower"].le(1) & ratios["upper"].ge(1),
            "total holds 0": total["lower"].le(0) & total["upper"].ge(0),
            "age groups hold 0": total["sex"].map(by_age.groupby("sex")["holds"].mean()),
            "half width (%)": (total["upper"] - total["lower"]) / 2,
            "absolute P-score": total["estimate"].abs(),
        }
    )


def main() -> None:
    warnings.simplefilter("ignore")
    rows = {}
    for country in COUNTRIES:
        data = ml.load(country).select(sex=["female", "male"], year=range(1985, 2020))
        for year in sorted(set(CALM_YEARS) & set(data.years)):
            for name, model in BASELINES.items():
                rows[name, country, year] = one_year(data, year, model).set_index("sex")
    scores = pd.concat(rows, names=["baseline", "country", "year"])
    print(f"{len(scores) // len(BASELINES)} tables")
    print(scores.groupby("baseline").mean().round(3).to_string())
    print(scores.groupby(["baseline", "country"])["total holds 0"].mean().unstack().round(2).to_string())
    print("England and Wales, men")
    print(scores.xs(("GBRTENW", "male"), level=["country", "sex"]).groupby("baseline").mean().round(2).to_string())


if __name__ == "__main__":
    main()

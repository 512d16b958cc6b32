"""How often the check of plausibility speaks up on ordinary work, and whether anything absurd gets past it.

    python plausibility.py                    every part
    python plausibility.py tables forecasts   the parts named

It reads the HMD folder in MORTLAB_HMD. docs/plausibility.md has the results.
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mortlab as ml
import sweeps

SEXES = ["female", "male"]
PEACETIME = [range(first, first + 20) for first in (1950, 1960, 1970, 1980, 1990, 2000)]


def counts_alone(data: ml.Mortality) -> ml.Mortality:
    return ml.read(data.to_frame()[["population", "sex", "year", "age", "width", "deaths", "exposure"]])


def tables(hmd: ml.Mortality) -> None:
    """False alarms on every real table."""
    sets = {"HMD as published": hmd, "HMD from counts": counts_alone(hmd)}
    sets["HMD from counts, abridged"] = sets["HMD from counts"].regroup("abridged")
    sets |= {f"bundled {name}": ml.load(name, bundled=True) for name in ("USA", "NCHS", "WPP", "DNK", "FIN")}
    for name, data in sets.items():
        flagged = {text.split(": ")[0] for text in data.warnings}
        populations = Counter(label.split(", ")[0] for label in flagged)
        print(f"{name}: {len(flagged)} of {len(data):,} tables have a warning {dict(populations)}")


def fits(hmd: ml.Mortality) -> None:
    """Fits whose life table has a warning, on every tenth year."""
    data = hmd.select(sex=SEXES, year=range(1750, 2021, 10))
    for law in ("hn_2sn", "hn_sbn", "heligman_pollard", "siler", "carriere"):
        flagged = sum(bool(fit.life_table().attrs["warnings"]) for fit in ml.fit_each(law, data))
        print(f"{law}: {flagged} of {len(data)} life tables have a warning")


def closures(hmd: ml.Mortality) -> None:
    """The error in e0 when counts since 1970 are cut short, or end with an early open group."""
    data = counts_alone(hmd.select(sex=SEXES, year=range(1970, 2020, 5)))
    truth = data.life_expectancy()["estimate"]
    rows = {}
    for end in (50, 60, 70, 80, 85, 90):
        shortened = {"closed": data.select(age=range(end)), "open": data.regroup(range(end + 1))}
        for kind, each in shortened.items():
            errors = (each.life_expectancy()["estimate"] - truth).abs()
            rows[kind, end] = {"median": errors.median(), "90%": errors.quantile(0.9), "missing": errors.isna().mean()}
    print(pd.DataFrame(rows).T.sort_index().round(2))


def last_rows(hmd: ml.Mortality) -> None:
    """How an unmarked last row is read, a table at a time, when the truth is known."""
    data = counts_alone(hmd.select(sex=SEXES, year=range(1900, 2020, 25)))
    rows = []
    for width, last, is_open in np.ndindex(2, 5, 2):
        width, last = (1, 5)[width], (60, 70, 80, 85, 90)[last]
        grouped = data.regroup(range(0, last + (1 if is_open else width + 1), width)).select(age=range(last + 1))
        for table in grouped:
            frame = table.to_frame()
            forms = {"counts": frame[["age", "deaths", "exposure"]]}
            forms["rates"] = pd.DataFrame({"age": frame["age"], "mx": frame["deaths"] / frame["exposure"]})
            for form, columns in forms.items():
                read = ml.read(columns)
                is_wrong = np.isinf(read.to_frame()["width"].iloc[-1]) != is_open
                is_unclear = any("unclear" in text for text in read.warnings)
                rows.append((width, form, is_open, last, is_wrong and not is_unclear, is_unclear))
    frame = pd.DataFrame(rows, columns=["width", "form", "open", "last", "silently wrong", "unclear"])
    print((100 * frame.groupby(["width", "form", "open", "last"]).mean()).unstack().round().to_string())


def _forecast_warnings(name: str, data: ml.Mortality) -> list[str]:
    fitted = ml.fit(sweeps.FORECASTERS[name], data, seed=1, workers=1, progress=False)
    found = fitted.forecast(30, seed=1, paths=200).warnings
    # The short chains that make this study affordable are no fault of the data.
    return [text for text in found if "NOT CONVERGED" not in text]


def forecasts(hmd: ml.Mortality) -> None:
    """Warnings on 30-year forecasts from 20 years of peace, one population and sex at a time."""
    series = [hmd.select(population=name, sex=sex) for name in hmd.populations for sex in SEXES]
    windows = [each.select(year=years) for each in series for years in PEACETIME if set(years) <= set(each.years)]
    for name in sweeps.FORECASTERS:
        found = Parallel(-1)(delayed(_forecast_warnings)(name, data) for data in windows)
        kinds = Counter(sweeps.kind_of(text) for texts in found for text in texts)
        print(f"{name}: {sum(map(bool, found))} of {len(windows)} have a warning {dict(kinds)}", flush=True)


def sweep(hmd: ml.Mortality) -> None:
    """The long version of the sweeps that the tests run."""
    data = hmd.select(sex=SEXES)
    faults = Parallel(-1)(delayed(sweeps.life_table_faults)(*sweeps.draw_table(data, seed)) for seed in range(5000))
    print(f"life tables: {sum(map(bool, faults))} faulty of {len(faults):,}", *filter(None, faults), sep="\n")
    for name, model in sweeps.FORECASTERS.items():
        faults = Parallel(-1)(delayed(sweeps.forecast_faults)(model, *sweeps.draw_series(data, s)) for s in range(100))
        print(f"{name}: {sum(map(bool, faults))} faulty of {len(faults)}", *filter(None, faults), sep="\n", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    parts = {part.__name__: part for part in (tables, fits, closures, last_rows, forecasts, sweep)}
    everything = ml.load(ml.hmd_populations())
    for chosen in sys.argv[1:] or parts:
        print(f"\n{chosen}: {parts[chosen].__doc__}", flush=True)
        parts[chosen](everything)

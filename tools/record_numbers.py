"""Record the numbers of a broad set of public calls, or compare two records, to show that a rewrite moves nothing.

    PYTHONPATH=path/to/old/checkout python tools/record_numbers.py record before.npz
    python tools/record_numbers.py record after.npz
    python tools/record_numbers.py compare before.npz after.npz

Each result is asked every question that it can answer. A later record may gain answers, but must not lose any.
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from operator import attrgetter, methodcaller

import numpy as np
import pandas as pd

import mortlab as ml

TOLERANCE = 1e-6  # relative to the largest number of the same column
SHORT_CHAINS = {"chains": 2, "draws": 60}
FORECASTERS = [
    ml.LeeCarter(),
    ml.LeeCarter(method="poisson"),
    ml.LeeCarter(exclude_years=[2005]),
    ml.LiLee(),
    ml.HyndmanUllah(),
    ml.Oeppen(),
    ml.MEM5(),
    ml.LawTrend("siler"),
    ml.CoherentTrend(),
    ml.DYSM(warmup=40, **SHORT_CHAINS),
    ml.CoherentDYSM(warmup=40, **SHORT_CHAINS),
    ml.Dynamic("siler", method="laplace"),
    ml.Dynamic("gompertz", ages=(50, 90), warmup=40, **SHORT_CHAINS),
]
COHORT_MODELS = [ml.CBD(), ml.APC(clip=3), ml.M6(clip=3), ml.M7(clip=3), ml.Plat(clip=3), ml.RenshawHaberman(clip=3)]
QUESTIONS = {
    **{name: attrgetter(name) for name in ("params", "loglik", "aic", "bic", "loss", "deviance", "converged")},
    **{name: methodcaller(name) for name in ("summary", "life_table", "residuals", "lifespan", "lifespans", "rivals")},
    "e0": methodcaller("life_expectancy"),
    "e65": methodcaller("life_expectancy", 65),
    "e65 with an interval": methodcaller("life_expectancy", 65, level=0.9),
    "qx": methodcaller("to_frame", "qx"),
    "survival": methodcaller("survival", 12.5, age=62),
    "annuity": methodcaller("annuity", 65, interest=0.03, term=5),
    "insurance": methodcaller("insurance", 60, interest=0.03, term=5),
    "components": methodcaller("components"),
    "period terms": methodcaller("terms", "period"),
    "standardised rate": ml.standardised_rate,
    "warnings": lambda result: len(result.warnings),
}


def results() -> Iterator[tuple[str, object]]:
    denmark, usa = (ml.load(name, bundled=True) for name in ("DNK", "USA"))
    men = denmark.select(sex="male")
    tables = {
        "counts": men.select(year=2000),
        "abridged": men.select(year=2000).regroup("abridged"),
        "rates": usa.select(sex="female", year=1950),
        "high mortality": ml.load("Botswana", bundled=True).select(sex="female", year=2000),
    }
    for kind, table in tables.items():
        yield kind, table
        for law in ("hn_sbn", "hn_2sn", "carriere", "heligman_pollard", "siler"):
            yield f"{law} on {kind}", ml.fit(law, table)

    table, recent = tables["counts"], men.select(year=range(2007, 2013))
    for law in ml.catalogue().index:
        first_age, last_age = ml.model(law).ages
        yield f"{law} on its own ages", ml.fit(law, table, ages=(first_age, min(last_age, 95)))
    for objective in ("poisson", "binomial", "multinomial", "relative_qx"):
        fit = ml.fit("makeham", table, ages=(40, 90), objective=objective)
        yield f"makeham by {objective}", fit
        yield f"bootstrap by {objective}", fit.bootstrap(50, seed=1)
    for law in (ml.spline(), ml.topals(men.select(year=1990)), ml.brass(men.select(year=1990))):
        yield law.name, ml.fit(law, table)
    yield "periods", recent.pool(years=3)
    yield "a cohort", men.cohort(1915)
    yield "many fits", ml.fit_each("hn_2sn", recent, workers=1)
    for law in ("siler", "heligman_pollard"):
        yield f"Bayesian {law}", ml.fit(ml.Bayesian(law, **SHORT_CHAINS), table, seed=1)
    yield "a prior", ml.learn_prior("gompertz", recent, ages=(50, 90))

    panel = denmark.select(sex=["female", "male"], year=range(1998, 2013))
    for models, data in [(FORECASTERS, panel), (COHORT_MODELS, panel.select(age=range(55, 90)))]:
        for model in models:
            fitted = ml.fit(model, data, seed=1, progress=False)
            yield model.label(), fitted
            yield f"forecast of {model.label()}", fitted.forecast(8, seed=1, paths=50)
    yield "backtest", ml.backtest([ml.LeeCarter(), ml.Oeppen()], men, every=5, paths=50, workers=1)


def comparisons() -> Iterator[tuple[str, object]]:
    men, women = (ml.load("DNK", bundled=True).select(sex=sex, year=2010) for sex in ("male", "female"))
    fits = [ml.fit("siler", table) for table in (men, women)]
    yield "decomposition by age", ml.decompose(men, women)
    yield "decomposition by parameter", ml.decompose(*fits, by="parameter")
    yield "smr", ml.smr(men, women)
    yield "graduation tests", ml.graduation_tests(fits[0])
    yield "ranking", ml.compare([fits[0], ml.fit("heligman_pollard", men)])


def answers(name: str, result: object, questions: dict[str, Callable[[object], object]]) -> dict[str, np.ndarray]:
    found = {}
    for question, ask in questions.items():
        try:
            answer = ask(result)
        except (AttributeError, TypeError, ml.DataError):
            continue
        frame = pd.DataFrame(np.atleast_1d(answer) if np.ndim(answer) == 0 else answer)
        for column, values in frame.select_dtypes(["number", "bool"]).items():
            found[f"{name}: {question}: {column}"] = values.to_numpy(dtype=float, na_value=np.nan)
    return found


def record(path: str) -> None:
    warnings.simplefilter("ignore", UserWarning)
    numbers = {}
    for name, result in results():
        numbers |= answers(name, result, QUESTIONS)
    for name, frame in comparisons():
        numbers |= answers(name, frame, {"table": pd.DataFrame})
    np.savez_compressed(path, **numbers)
    print(f"Recorded {sum(map(len, numbers.values())):,} numbers in {len(numbers):,} columns.")


def difference(before: np.ndarray, after: np.ndarray | None) -> str:
    """Say how a column has moved, or return nothing."""
    if after is None:
        return "lost"
    if before.shape != after.shape or not np.array_equal(np.isfinite(before), np.isfinite(after)):
        return "other rows, or other missing values"
    is_finite = np.isfinite(before)
    largest_move = np.abs(after[is_finite] - before[is_finite]).max(initial=0)
    size = np.abs(before[is_finite]).max(initial=0)
    return f"moved by {largest_move:.2g}, in values up to {size:.2g}" if largest_move > TOLERANCE * size else ""


def compare(before_path: str, after_path: str) -> bool:
    before, after = np.load(before_path), np.load(after_path)
    moved = {name: how for name in before if (how := difference(before[name], after.get(name)))}
    for name, how in moved.items():
        print(f"{name}: {how}")
    print(f"{len(moved):,} of {len(before):,} columns differ, and {len(set(after) - set(before)):,} are new.")
    return not moved


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("record").add_argument("path")
    commands.add_parser("compare").add_argument("paths", nargs=2)
    arguments = parser.parse_args()
    if arguments.command == "record":
        record(arguments.path)
    else:
        sys.exit(not compare(*arguments.paths))

"""Heligman-Pollard with a learned prior against TOPALS, on deaths simulated from countries that neither has seen.

The countries are split in two. Each half gives the priors and the standards for the other. It needs MORTLAB_HMD.
With --quick it leaves out the priors that are learned from like countries.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import mortlab as ml
from mortlab.display.names import population_name
from mortlab.lifetable.actuarial import AgeGroups

sys.path.insert(0, str(Path(__file__).parents[1] / "notebooks"))
from studies.priors import COUNTRIES, SEXES, training_tables  # noqa: E402

PERSON_YEARS = (2000, 10_000)
KNOTS = [0, 1, 10, 20, 40, 70, 99]
HIGH_MORTALITY = 60  # a life expectancy
UN_NAMES = {
    "CZE": "Czech Republic",
    "DEUTE": "Germany",
    "DEUTW": "Germany",
    "GBRTENW": "United Kingdom",
    "USA": "United States",
}


def schedule(table: ml.Mortality) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a table's ages to 100+, its rates, and the shares of its people."""
    table = table.regroup([age for age in table.tables[0].ages if age <= 100])
    counts = table.to_frame()
    rates = table.life_table()["mx"].to_numpy()
    return counts["age"].to_numpy(float), rates, (counts["exposure"] / counts["exposure"].sum()).to_numpy()


def topals(ages: np.ndarray, standard: np.ndarray, deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Gonzaga and Schmertmann's penalised fit, by Newton's method. It shares no code with mortlab's."""
    middles = ages + (np.append(np.diff(ages), 1) - 1) / 2
    basis = np.column_stack([np.interp(middles, KNOTS, corner) for corner in np.eye(len(KNOTS))])
    differences = np.diff(np.eye(len(KNOTS)), axis=0)
    penalty = 2 * differences.T @ differences
    heights = np.zeros(len(KNOTS))
    for _ in range(50):
        expected = exposure * standard * np.exp(basis @ heights)
        gradient = basis.T @ (deaths - expected) - penalty @ heights
        heights += np.clip(np.linalg.solve((basis.T * expected) @ basis + penalty, gradient), -1, 1)
    return standard * np.exp(basis @ heights)


def errors(ages: np.ndarray, sex: str, rates: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    """Return the root mean square error of the log rates below 100, and the life expectancy of `rates`."""
    mean_square = np.average(np.log(rates / truth)[:-1] ** 2, weights=np.diff(ages))
    return np.sqrt(mean_square), AgeGroups.starting_at(ages, sex).from_rates(rates)["ex"][0]


def trial(truth: ml.Mortality, size: int, priors: dict, standards: dict, rng: np.random.Generator) -> list[dict]:
    """Simulate one small population, and score every method on it."""
    warnings.simplefilter("ignore", UserWarning)  # in a worker process too
    ages, rates, shares = schedule(truth)
    sex, exposure = truth.sexes[0], size * shares
    deaths = rng.poisson(exposure * rates)
    village = ml.read(pd.DataFrame({"age": ages, "deaths": deaths, "exposure": exposure}), sex=sex, open_last=True)
    _, true_e0 = errors(ages, sex, rates, rates)

    rows = []
    for name, standard in standards.items():
        log_error, e0 = errors(ages, sex, topals(ages, standard[sex], deaths, exposure), rates)
        rows.append({"method": f"TOPALS, {name}", "log rates": log_error, "e0": abs(e0 - true_e0)})
    for name, prior in priors.items():
        start = time.perf_counter()
        posterior = ml.fit(ml.Bayesian("heligman_pollard", prior=prior), village, seed=int(rng.integers(2**31)))
        seconds = time.perf_counter() - start
        log_error, _ = errors(ages, sex, posterior.to_frame("mx")["estimate"].to_numpy(), rates)
        e0 = posterior.life_expectancy(0, 0.9).iloc[0]
        rows.append(
            {
                "method": f"Heligman-Pollard, {name}",
                "log rates": log_error,
                "e0": abs(e0["estimate"] - true_e0),
                "covered": e0["lower"] <= true_e0 <= e0["upper"],
                "converged": posterior.converged,
                "conflict": any("conflict" in text for text in posterior.warnings),
                "seconds": seconds,
            }
        )
    return rows


def mean_schedules(tables: list[ml.Mortality], ages: np.ndarray) -> dict[str, np.ndarray]:
    """Return each sex's geometric mean rates on these ages. A wide group's rate stands at its middle."""
    means = {}
    for sex in SEXES:
        logs = []
        for own_ages, rates, _ in (schedule(table) for table in tables if table.sexes == [sex]):
            middles = [each + np.append(np.diff(each), 1) / 2 for each in (ages, own_ages)]
            logs.append(np.interp(*middles, np.log(np.maximum(rates, 1e-5))))
        means[sex] = np.exp(np.mean(logs, axis=0))
    return means


def main(replicates: int, is_quick: bool) -> None:
    """Run this many trials for each half, kind of country and size."""
    warnings.simplefilter("ignore", UserWarning)
    hmd, world = ml.load(COUNTRIES).select(sex=SEXES), ml.load("WPP").select(sex=SEXES)
    un_name = {code: UN_NAMES.get(code, population_name(code)) for code in COUNTRIES}
    rich = sorted(set(un_name.values()))
    others = [name for name in world.populations if name not in rich]
    rng, rows = np.random.default_rng(1), []

    def half(number: int) -> tuple[ml.Mortality, dict[str, list[ml.Mortality]]]:
        own_hmd = hmd.select(population=[code for code in COUNTRIES if un_name[code] in rich[number::2]])
        own_world = world.select(population=others[number::2])
        kinds = {
            "low mortality": [table for table in own_hmd.select(year=range(1980, 2020, 3)) if is_positive(table)],
            "high mortality": [table for table in own_world if table.life_table()["ex"].iloc[0] < HIGH_MORTALITY],
        }
        return training_tables(own_hmd, own_world), kinds

    for (training, seen), (_, unseen) in [(half(0), half(1)), (half(1), half(0))]:
        of_world = ml.learn_prior("heligman_pollard", training)
        for kind, truths in unseen.items():
            ages = schedule(truths[0])[0]
            priors = {"world prior": of_world}
            if not is_quick:
                priors["like prior"] = ml.learn_prior("heligman_pollard", ml.read(seen[kind]))
            standards = {
                "world standard": mean_schedules(list(training), ages),
                "like standard": mean_schedules(seen[kind], ages),
            }
            for size in PERSON_YEARS:
                chosen = zip(rng.choice(len(truths), replicates), rng.spawn(replicates))
                trials = (joblib.delayed(trial)(truths[row], size, priors, standards, own) for row, own in chosen)
                for scores in joblib.Parallel(-1)(trials):
                    rows += [{"countries": kind, "person-years": size, **each} for each in scores]
    table = pd.DataFrame(rows).set_index(["countries", "person-years", "method"]).astype(float)
    print(table.groupby(level=[0, 1, 2]).mean().round(3).to_string())


def is_positive(table: ml.Mortality) -> bool:
    """Say whether every rate has a logarithm."""
    return bool(np.all(schedule(table)[1] > 0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("replicates", nargs="?", type=int, default=100)
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    main(arguments.replicates, arguments.quick)

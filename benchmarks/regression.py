"""`ml.Regression` on simulated districts: how often its 90% intervals hold the truth, and how long it takes.

It also times `ml.from_records`. Give "coverage" or "speed" to run only that part.
It needs no data but the bundled sets.
"""

import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import mortlab as ml
from mortlab.lifetable.actuarial import AgeGroups
from mortlab.models import schedule

LINKS = {"log": (np.log, np.exp), "logit": (logit, expit), "linear": (np.asarray, np.asarray)}


class Scenario(NamedTuple):
    """One parameter of a law has a gradient, a difference by sex and an effect of each district, on its link scale."""

    law: str
    parameter: str
    gradient: float
    sd: float
    districts: int = 100
    people: int = 20_000  # of each sex
    first_age: int = 0
    cell_noise: float = 0.0  # the coefficient of variation of each cell's rate
    has_random: bool = True


SCENARIOS = {
    "Gompertz": Scenario("gompertz", "A", 0.15, 0.08, first_age=40),
    "Gompertz, 2,000 people": Scenario("gompertz", "A", 0.15, 0.08, people=2000, first_age=40),
    "Gompertz, 10 districts": Scenario("gompertz", "A", 0.15, 0.08, districts=10, first_age=40),
    "Gompertz, no true effects": Scenario("gompertz", "A", 0.15, 0.0, first_age=40),
    "Gompertz, noisy cells, no random=": Scenario("gompertz", "A", 0.15, 0.0, 100, 50_000, 40, 0.2, False),
    "Siler": Scenario("siler", "a3", 0.15, 0.08),
    "HN + 2SN": Scenario("hn_2sn", "mu_M", -1.5, 0.8),
}


def simulate(scenario: Scenario, rng: np.random.Generator) -> tuple[ml.Mortality, pd.DataFrame, np.ndarray]:
    """Return the deaths, the covariates, and each table's true life expectancy. The law is that of Danish women."""
    law, denmark = ml.model(scenario.law), ml.load("DNK", bundled=True).select(sex="female", year=2012)
    ages = np.arange(scenario.first_age, 96.0)
    base = ml.fit(law, denmark, ages=(scenario.first_age, 99), objective="poisson").params
    link, inverse = LINKS[law.parameters[scenario.parameter].scale]

    names = [f"D{number:04}" for number in range(scenario.districts)]
    covariates = pd.DataFrame({"deprivation": rng.normal(size=len(names))}, index=names)
    of_district = scenario.gradient * covariates["deprivation"] + rng.normal(0, scenario.sd, len(names))
    keys = pd.MultiIndex.from_product([names, ["female", "male"]], names=["population", "sex"]).to_frame(index=False)
    shifts = keys["population"].map(of_district) + 2 * scenario.gradient * (keys["sex"] == "male")
    parameters = pd.DataFrame([base] * len(keys))
    parameters[scenario.parameter] = inverse(link(base[scenario.parameter]) + shifts.to_numpy())

    life = schedule.life_table(law, parameters.to_numpy(), AgeGroups.starting_at(ages))
    rates = life["mx"].copy()
    rates[:, 1:-1] = -np.log1p(-life["qx"][:, 1:-1])  # a year's mean hazard
    exposure = scenario.people * life["Lx"] / life["Lx"].sum(axis=1, keepdims=True)
    if scenario.cell_noise:
        rates *= rng.gamma(scenario.cell_noise**-2, scenario.cell_noise**2, rates.shape)
    cells = keys.merge(pd.DataFrame({"age": ages, "width": np.append(np.diff(ages), np.inf)}), how="cross")
    data = ml.read(cells.assign(deaths=rng.poisson(rates * exposure).ravel(), exposure=exposure.ravel()))
    return data, covariates, life["ex"][:, 0]


def model_of(scenario: Scenario) -> ml.Regression:
    random = [scenario.parameter] if scenario.has_random else []
    return ml.Regression(scenario.law, {scenario.parameter: "sex + deprivation"}, random=random)


def coverage(scenario: Scenario, repeats: int, seed: int = 0) -> dict[str, float]:
    """Score the two coefficients, and the life expectancy of both sexes in five of the districts."""
    rng, outcomes = np.random.default_rng(seed), []
    for _ in range(repeats):
        data, covariates, truth = simulate(scenario, rng)
        fit = ml.fit(model_of(scenario), data, covariates=covariates)
        terms = fit.coefficients(0.9).set_index("term")
        tables = fit.select(population=data.populations[:5]).life_expectancy(scenario.first_age, level=0.9)
        true_terms = pd.Series({"deprivation": scenario.gradient, "sex[T.male]": 2 * scenario.gradient})
        holds = true_terms.between(terms.loc[true_terms.index, "lower"], terms.loc[true_terms.index, "upper"])
        outcomes.append(
            {
                **holds,
                "life expectancy": pd.Series(truth[: len(tables)]).between(tables["lower"], tables["upper"]).mean(),
                "gradient / truth": terms.loc["deprivation", "estimate"] / scenario.gradient,
                "converged": fit.converged,
                "warned": bool(fit.warnings),
            }
        )
    return {"repeats": repeats, **pd.DataFrame(outcomes).mean()}


def speed(scenario: Scenario) -> dict[str, float]:
    data, covariates, _ = simulate(scenario, np.random.default_rng(0))
    start = time.perf_counter()
    fit = ml.fit(model_of(scenario), data, covariates=covariates)
    fitted = time.perf_counter()
    fit.life_expectancy(scenario.first_age, level=0.9)
    return {"tables": len(data), "fit (s)": fitted - start, "every interval (s)": time.perf_counter() - fitted}


def seconds_for_records(count: int = 1_000_000) -> dict[str, float]:
    """Time people who are followed for up to 20 years, by their dates."""
    rng, day = np.random.default_rng(0), pd.Timedelta(days=1)
    entry = pd.Timestamp("2000-01-01") + day * pd.Series(rng.integers(3650, size=count))
    dates = {"entry": entry, "exit": entry + day * rng.integers(1, 7300, count)}
    frame = pd.DataFrame({**dates, "born": entry - day * rng.integers(7300, 29_000, count)})
    frame = frame.assign(died=rng.random(count) < 0.2, sex=rng.choice(["female", "male"], count))
    times = {}
    for by in (["sex"], ["sex", "year"]):
        start = time.perf_counter()
        ml.from_records(frame, entry="entry", exit="exit", died="died", birth="born", by=by)
        times[" and ".join(by)] = round(time.perf_counter() - start, 1)
    return times


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    parts = sys.argv[1:] or ["speed", "coverage"]
    if "speed" in parts:
        speed(SCENARIOS["HN + 2SN"]._replace(districts=5))  # compiles
        sizes = [(name, count) for name in ("Gompertz", "Siler", "HN + 2SN") for count in (100, 1000)]
        times = {(name, count): speed(SCENARIOS[name]._replace(districts=count)) for name, count in sizes}
        print(pd.DataFrame(times).T.round(1).to_string())
        print("Seconds for a million records, by", seconds_for_records())
    if "coverage" in parts:
        scores = {name: coverage(each, repeats=200) for name, each in SCENARIOS.items()}
        print(pd.DataFrame(scores).T.round(3).to_string())

"""How long CoherentTrend and the age-period-cohort models take, and how they stand up to hard cases."""

import time
import warnings
from collections.abc import Callable

import mortlab as ml

EUROPE = ["AUT", "CHE", "DEUTE+DEUTW", "DNK", "ESP", "FIN", "FRATNP", "GBRTENW", "ITA", "NLD", "NOR", "SWE"]
SEXES = ["female", "male"]


def seconds(work: Callable[..., object], *arguments: object) -> float:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def time_the_family(data: ml.Mortality) -> None:
    cases = {"GBRTENW": "male", "SWE": "female"}
    others = (ml.CBD, ml.APC, ml.RenshawHaberman, ml.M6, ml.M7, ml.Plat)
    ml.fit(ml.APC(), data.select(population="DNK", year=range(2000, 2010), age=range(60, 70)))  # to import SciPy
    for model in [ml.LeeCarter(method="poisson", clip=3), *(each(clip=3) for each in others)]:
        tables = [
            data.select(population=code, sex=sex, year=range(1961, 2012), age=range(55, 90))
            for code, sex in cases.items()
        ]
        print(f"{model.label()}: {max(seconds(ml.fit, model, each) for each in tables):.2f} s")


def try_renshaw_haberman(data: ml.Mortality) -> None:
    for ages in (range(55, 90), range(101)):
        times, converged = [], 0
        for code in data.populations:
            for sex in SEXES:
                tables = data.select(population=code, sex=sex, year=range(1961, 2012), age=ages)
                start = time.perf_counter()
                converged += ml.fit(ml.RenshawHaberman(clip=3), tables).converged
                times.append(time.perf_counter() - start)
        median = sorted(times)[len(times) // 2]
        speed = f"median {median:.2f} s, most {max(times):.2f} s"
        print(f"Renshaw-Haberman from age {ages[0]}: {converged} of {len(times)} converged; {speed}")


def fit_and_forecast(tables: ml.Mortality) -> None:
    ml.fit(ml.CoherentTrend(), tables).forecast(10, seed=1)


def time_the_trend(data: ml.Mortality) -> None:
    for sexes in (["female"], ["male"], SEXES):
        taken = seconds(fit_and_forecast, data.select(sex=sexes, year=range(1990, 2010)))
        print(f"CoherentTrend, 12 countries, 20 years, {' and '.join(sexes)}: {taken:.1f} s")
    taken = seconds(fit_and_forecast, data.select(population="SWE", sex=SEXES, year=range(1920, 2020)))
    print(f"CoherentTrend, Sweden, a century of both sexes: {taken:.1f} s")


def add_the_pandemic() -> None:
    men = ml.load("USA").select(sex="male")
    for model in (ml.CoherentTrend(), ml.LeeCarter()):
        for last_year in (2019, 2021):
            forecast = ml.fit(model, men.select(year=range(2000, last_year + 1))).forecast(2050 - last_year, seed=1)
            print(
                f"{model.label()}, US men to {last_year}: {forecast.life_expectancy()['estimate'].iloc[-1]:.1f} in 2050"
            )


def main() -> None:
    warnings.simplefilter("ignore")
    data = ml.load(EUROPE)
    time_the_family(data)
    time_the_trend(data)
    add_the_pandemic()
    try_renshaw_haberman(data)


if __name__ == "__main__":
    main()

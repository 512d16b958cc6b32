"""The jobs that users wait for, timed in this checkout and in an earlier revision, one after the other.

    python benchmarks/waiting.py REVISION [GROUP ...]

It needs git, and HMD's files in MORTLAB_HMD. Each group of jobs runs in a new process. Compiling is not timed, except
in the group `starting`.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import mortlab as ml

ROOT = Path(__file__).parents[1]
EUROPE = ["AUT", "CHE", "DEUTE+DEUTW", "DNK", "ESP", "FIN", "FRATNP", "GBRTENW", "ITA", "NLD", "NOR", "SWE"]
SEXES = ["female", "male"]
Timings = Iterator[tuple[str, float]]


def seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def program(code: str) -> None:
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def starting() -> Timings:
    for code in ("import mortlab", "from mortlab import load", "from mortlab import *"):
        yield code, min(seconds(lambda code=code: program(code)) for _ in range(5))
    one_fit = "import mortlab as ml; ml.fit('hn_2sn', ml.load('USA', bundled=True).select(sex='male', year=1990))"
    with tempfile.TemporaryDirectory() as empty:
        os.environ["NUMBA_CACHE_DIR"] = empty
        first, second = (seconds(lambda: program(one_fit)) for _ in range(2))
    yield "Compiling for the first fit", first - second
    yield "A whole program with one fit, once compiled", second


def loading() -> Timings:
    yield "ml.load of every population", seconds(lambda: ml.load(ml.hmd_populations()))


def heligman_pollard(x, A, B, C, D, E, F, G, H):
    return A ** ((x + B) ** C) + D * np.exp(-E * np.log(x / F) ** 2) + G * H**x


def own_law() -> Timings:
    ranges = {name: (each.lower, each.upper) for name, each in ml.model("heligman_pollard").parameters.items()}
    law, table = ml.Model("own", ranges, hazard=heligman_pollard), ml.load("SWE").select(sex="male", year=2010)
    yield "A NumPy law, by its hazard", min(seconds(lambda: ml.fit(law, table)) for _ in range(4))


def forecast() -> Timings:
    fitted = ml.fit(ml.LeeCarter(), ml.load(EUROPE[:10]).select(sex=SEXES, year=range(1990, 2010)))
    first, second = (fitted.forecast(30, seed=1) for _ in range(2))  # a forecast remembers what it has computed
    yield "life_expectancy of 20 series and 30 years", seconds(first.life_expectancy)
    yield "standardised_rate of the same", seconds(lambda: ml.standardised_rate(second))


def dysm() -> Timings:
    men = ml.load(EUROPE).select(sex="male", year=range(1990, 2010))
    ml.fit(ml.DYSM(draws=5, warmup=5), men.select(population="SWE"))
    yield "DYSM, 12 countries and 20 years", seconds(lambda: ml.fit(ml.DYSM(), men, seed=1).diagnostics())


def districts() -> Timings:
    nation = ml.load("SWE").select(sex="male", year=2010, age=range(100))
    cells, rng = nation.to_frame()[["sex", "year", "age", "deaths", "exposure"]], np.random.default_rng(1)
    share = 20_000 / cells["exposure"].sum()
    simulated = [
        cells.assign(
            population=f"D{row}", deaths=rng.poisson(share * cells["deaths"]), exposure=share * cells["exposure"]
        )
        for row in range(100)
    ]
    data = ml.read(pd.concat(simulated), open_last=False)
    for name, law in {"heligman_pollard": "heligman_pollard", "TOPALS": ml.topals(nation)}.items():
        model = ml.Bayesian(law)
        ml.fit(model, data.select(population="D0"), seed=1)
        yield f"Bayesian {name}, 100 districts", seconds(lambda model=model: ml.fit(model, data, seed=1))


def dynamic() -> Timings:
    data = ml.load(["SWE", "FRATNP", "ITA", "NLD"]).select(sex=SEXES, year=range(1960, 2020))
    model, fitted = ml.Dynamic("hn_2sn", method="laplace"), []
    ml.fit(model, data.select(population="SWE", sex="male", year=range(1960, 1966)), seed=1).components()
    yield "Dynamic by Laplace, 8 series of 60 years", seconds(lambda: fitted.append(ml.fit(model, data, seed=1)))
    yield "Its components()", seconds(fitted[0].components)
    with tempfile.TemporaryDirectory() as folder:
        fitted[0].save(Path(folder) / "fit.nc")
        restored = []
        restoring = seconds(lambda: restored.append(ml.restore(Path(folder) / "fit.nc")))
        yield "Restoring it", restoring
        yield "Restoring and showing it, with its checks", restoring + seconds(lambda: repr(restored[0]))
        yield "Its components(), once it has been shown", seconds(restored[0].components)
        showing = f"import mortlab as ml; print(ml.restore({str(Path(folder) / 'fit.nc')!r}))"
        yield "A whole program that restores and shows it", seconds(lambda: program(showing))


GROUPS = {group.__name__: group for group in (starting, loading, own_law, forecast, dysm, districts, dynamic)}


def timed_in(checkout: Path, group: str) -> dict[str, float]:
    """Run a group in a new process, which imports the mortlab of this checkout."""
    command = [sys.executable, __file__, "--here", "HEAD", group]
    environment = {**os.environ, "PYTHONPATH": str(checkout)}
    done = subprocess.run(command, cwd=checkout, env=environment, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision")
    parser.add_argument("groups", nargs="*", help=", ".join(GROUPS))
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.here:
        warnings.simplefilter("ignore")
        print(json.dumps(dict(GROUPS[arguments.groups[0]]())))
        return
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.run(["git", "archive", arguments.revision], cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive.stdout, check=True)
        for group in arguments.groups or GROUPS:
            before, now = timed_in(Path(earlier), group), timed_in(ROOT, group)
            for job in now:
                print(
                    f"{job:45} {before[job]:7.2f} s, now {now[job]:7.2f} s: {before[job] / now[job]:.1f} times",
                    flush=True,
                )


if __name__ == "__main__":
    main()

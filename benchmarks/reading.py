"""Time `ml.read` on a tidy CSV of a million simulated rows, against `pandas.read_csv`, and measure its memory."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import mortlab as ml

AREAS, YEARS, AGES = 500, 20, 100
REPEATS = 5


def write_file(path: Path) -> None:
    """The last age is not marked as open, so the reader also has to judge that in every table."""
    rng = np.random.default_rng(1)
    names = [f"Area {number:03}" for number in range(AREAS)]
    keys = pd.MultiIndex.from_product([names, range(2000, 2000 + YEARS), range(AGES)], names=["area", "year", "age"])
    frame = keys.to_frame(index=False)
    rates = 3e-4 + 2e-5 * np.exp(0.1 * frame["age"])
    survival = np.exp(-2e-4 * np.expm1(0.1 * frame["age"]))
    frame["exposure"] = np.round(rng.uniform(2000, 2200, len(frame)) * survival, 1)
    frame["deaths"] = rng.poisson(rates * frame["exposure"])
    frame.to_csv(path, index=False)


def seconds(function, path: Path) -> float:
    start = time.perf_counter()
    function(path)
    return time.perf_counter() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "areas.csv"
        write_file(path)
        subprocess.run([sys.executable, "-c", f"import mortlab; mortlab.read({str(path)!r})"], check=True)
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
        # They take turns, so that a slow spell of the machine strikes both.
        times = np.array([[seconds(pd.read_csv, path), seconds(ml.read, path)] for _ in range(REPEATS)])
    pandas_time, own_time = np.median(times, axis=0)
    print(f"pandas {pd.__version__} {pandas_time:.2f} s, ml.read {own_time:.2f} s: {own_time / pandas_time:.1f} times")
    print(f"Peak memory of a process that imports mortlab and reads the file: {peak:.0f} MB")

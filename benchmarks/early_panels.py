"""Whether CoherentDYSM converges on early windows and on populations of high mortality, and what it says if not.

    python benchmarks/early_panels.py [FOLDER ...]

The folders hold HMD files, and default to MORTLAB_HMD. A panel has every population with all of its window's years.
"""

import sys
import time
import warnings

import mortlab as ml
from mortlab.data.mortality import join
from trend_calibration import load_hmd

WINDOWS = [("male", 1920), ("female", 1950), ("male", 1950), ("female", 1962), ("male", 1962), ("male", 1992)]
YEARS = 20


def run(model: ml.CoherentDYSM, panel: ml.Mortality) -> bool:
    """Print one row, and say whether the chains converged."""
    start = time.perf_counter()
    posterior = ml.fit(model, panel, seed=1)
    seconds, rhat = time.perf_counter() - start, posterior.diagnostics()["rhat"].max()
    named = [name for each in posterior.warnings.of_kind("component of children") for name in each.merged.texts]
    ending = "stopped early" if "stopped early" in repr(posterior) else "ran to its end"
    print(f"  infant={model.infant}: {seconds:.0f} s, R-hat {rhat:.3f}, {ending}; children in {named}", flush=True)
    return posterior.converged


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    populations = load_hmd(sys.argv[1:] or [None])
    for sex, first in WINDOWS:
        years = range(first, first + YEARS)
        panel = join(each.select(sex=sex, year=years) for each in populations if set(years) <= set(each.years))
        print(f"{sex}, {years[0]}-{years[-1]}, {len(panel.populations)} populations")
        if not run(ml.CoherentDYSM(), panel):
            run(ml.CoherentDYSM(infant="half_normal"), panel)

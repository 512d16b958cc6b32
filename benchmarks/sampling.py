"""DYSM's targets on an HMD folder: convergence, time, memory, scaling, and the gain over the paper's sampler."""

import argparse
import resource
import time

import mortlab as ml

PAPER = ["AUT", "CHE", "DEUTE+DEUTW", "DNK", "ESP", "FIN", "FRATNP", "GBRTENW", "ITA", "NLD", "NOR", "SWE"]
OTHERS = ["CZE", "DEUTE", "DEUTW", "HUN", "ISL", "USA"]


def run(label: str, model: object, panel: ml.Mortality) -> float:
    """Print one row, and return the worst ESS per second. The time includes the diagnostics."""
    start = time.perf_counter()
    table = ml.fit(model, panel, seed=1, workers=2, progress=False).diagnostics()
    seconds, ess = time.perf_counter() - start, table["ess_bulk"].min()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"{label:44} {seconds:6.1f} s  R-hat {table['rhat'].max():.4f}  ESS {ess:6.0f}  peak so far {peak:.2f} GB",
        flush=True,
    )
    return ess / seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="run only DYSM on the paper's countries")
    quick, years, europe = parser.parse_args().quick, range(1990, 2010), ml.load(PAPER)
    for sampler in ["path"] if quick else ["path", "paper"]:  # compile first
        ml.fit(ml.DYSM(sampler=sampler, draws=5, warmup=5), europe.select(population="SWE", sex="male", year=years))
    for sex in ("female", "male"):
        panel = europe.select(sex=sex, year=years)
        speed = run(f"DYSM, 12 countries, {sex}", ml.DYSM(), panel)
        if not quick:
            run(f"DYSM, 6 other populations, {sex}", ml.DYSM(), ml.load(OTHERS).select(sex=sex, year=years))
            run(f"CoherentDYSM, 12 countries, {sex}", ml.CoherentDYSM(), panel)
            paper = ml.DYSM(sampler="paper", draws=1000, warmup=100, thin=15, max_effort=1)
            gain = speed / run(f"paper's sampler, 16,500 iterations, {sex}", paper, panel)
            print(f"  worst ESS per second: {gain:.0f} times the paper's sampler's")
    for count, span in [] if quick else [(3, 20), (6, 20), (12, 10), (12, 40)]:
        panel = europe.select(population=PAPER[:count], sex="male", year=range(2010 - span, 2010))
        run(f"scaling: {count} countries, {span} years, no extension", ml.DYSM(max_effort=1), panel)


if __name__ == "__main__":
    main()

"""How fast laws are fitted: the search against the paper's recipe, and every table of an HMD folder."""

import time
from collections.abc import Callable

import numpy as np
import psutil
from scipy import integrate, optimize, special

import mortlab as ml
from mortlab.models.laws import heligman_pollard_qx
from mortlab.models.paper_mixtures import carriere_survival, hn_2sn_density, hn_sbn_density

X = np.arange(111.0)
TABLES = [("SWE", 1850), ("FRATNP", 1944), ("SWE", 2010)]


# The papers print their two normal mixtures as densities. Integrating those at every step would slow the recipe and so
# flatter mortlab. It gets their integrals in closed form instead, which `check_closed_forms` holds to the densities.
def skew_normal_sf(xi: float, omega: float, lam: float) -> np.ndarray:
    z = (X - xi) / omega
    return special.ndtr(-z) + 2 * special.owens_t(z, lam)


def centred_sf(mu: float, sigma: float, gamma: float) -> np.ndarray:
    c = np.cbrt(2 * gamma / (4 - np.pi))
    return skew_normal_sf(mu - c * sigma, sigma * np.sqrt(1 + c * c), c * np.sqrt(np.pi / (2 + (2 - np.pi) * c * c)))


def hn_2sn(eta, alpha, *rest):
    return eta * 2 * special.ndtr(-X) + (1 - eta) * (
        alpha * centred_sf(*rest[:3]) + (1 - alpha) * centred_sf(*rest[3:])
    )


def hn_sbn(m, sigma, xi, omega, lam, alpha):
    z, s2 = (X - xi) / omega, 1 + lam**2
    bracket = np.sqrt(2 / np.pi) * z * np.exp(-z * z / 2) * special.ndtr(lam * z) + lam * np.exp(-s2 * z * z / 2) / (
        np.pi * s2
    )
    return m * 2 * special.ndtr(-X / sigma) + (1 - m) * (skew_normal_sf(xi, omega, lam) + alpha / (1 + alpha) * bracket)


def heligman_pollard(*params):
    return np.cumprod(np.append(1, 1 - heligman_pollard_qx(X[:-1], *params)))


def siler(a1, b1, a2, a3, b3):
    return np.exp(a1 / b1 * np.expm1(-b1 * X) - a2 * X - a3 / b3 * np.expm1(b3 * X))


def carriere(*params):
    return carriere_survival(X, *params)


def check_closed_forms(table: ml.Mortality) -> None:
    for survival, density in [(hn_2sn, hn_2sn_density), (hn_sbn, hn_sbn_density)]:
        params = tuple(ml.fit(survival.__name__, table).params)
        deaths = [integrate.quad(density, age, age + 1, args=params)[0] for age in X[:-1]]
        np.testing.assert_allclose(-np.diff(survival(*params)), deaths, atol=1e-8)


def timed(action: Callable[[], object], repeats: int = 1) -> tuple[float, object]:
    seconds = []
    for _ in range(repeats):
        start, result = time.perf_counter(), action()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


@np.errstate(all="ignore")
def recipe(survival: Callable[..., np.ndarray], table: ml.Mortality) -> float:
    """The premature-mortality paper's: differential evolution, 10 members a parameter, 1,000 generations."""
    frame = table.to_frame()
    deaths = (frame["dx"] / frame["dx"].sum() * frame["deaths"].sum()).to_numpy()

    def cost(params: np.ndarray) -> float:
        alive = survival(*params)
        value = -deaths @ np.log(np.maximum(-np.diff(alive, append=0) / alive[0], 1e-300))
        return value if np.isfinite(value) else np.inf

    bounds = [(each.lower, each.upper) for each in ml.model(survival.__name__).parameters.values()]
    # A negative tolerance makes it run every generation, as DEoptim does.
    return -optimize.differential_evolution(
        cost, bounds, popsize=10, maxiter=1000, tol=0, atol=-1, polish=False, seed=1
    ).fun


def searches(tables: list[ml.Mortality]) -> None:
    for survival in (hn_2sn, hn_sbn, heligman_pollard, siler, carriere):
        name, rows = survival.__name__, []
        ml.fit(name, tables[0], objective="multinomial")
        for table in tables:
            ours = timed(lambda: ml.fit(name, table, objective="multinomial").loglik, 7)  # noqa: B023
            rows.append([*ours, *timed(lambda: recipe(survival, table))])  # noqa: B023
        seconds, loglik, their_seconds, their_loglik = np.array(rows).T
        print(
            f"{name:17} {1000 * seconds.mean():5.1f} ms against {their_seconds.mean():4.1f} s; at least "
            f"{(their_seconds / seconds).min():.0f} times faster; log-likelihood ahead by "
            f"{np.round(loglik - their_loglik, 2)}",
            flush=True,
        )


def whole_folder() -> None:
    data, me = ml.load(ml.hmd_populations()), psutil.Process()
    seconds, fits = timed(lambda: ml.fit_each("hn_2sn", data, workers=2, progress=False))
    memory = sum(each.memory_info().rss for each in [me, *me.children(recursive=True)]) / 2**30
    print(
        f"fit_each, {len(data):,} tables: {seconds:.0f} s, {memory:.2f} GB in all processes at the end, "
        f"{fits.to_frame()['converged'].sum():,} converged",
        flush=True,
    )


def main() -> None:
    whole_folder()
    tables = [ml.load(code).select(sex="male", year=year) for code, year in TABLES]
    check_closed_forms(tables[0])
    searches(tables)
    fits = [ml.fit("hn_2sn", table) for table in tables]
    print(f"1,000 bootstrap refits: at most {max(timed(lambda f=f: f.bootstrap(1000, seed=1))[0] for f in fits):.2f} s")


if __name__ == "__main__":
    main()

"""Simulation-based calibration of DYSM's default sampler: truths drawn from the prior must rank uniformly."""

import sys

import numpy as np
import pandas as pd
from scipy import stats

import mortlab as ml

NAMES = ["logit_pi1", "log_pi2_pi0", "mu", "log_sigma", "xi", "log_omega", "alpha"]
MEAN, SD = np.array([-2.2, 4, 35, 2.3, 88, 2.7, -3]), np.array([0.3, 0.3, 3, 0.15, 1, 0.05, 0.4])
AGES, YEARS, KEPT = np.array([0, 1, *range(5, 101, 5)]), 6, 19


def distribution(state: np.ndarray) -> np.ndarray:
    """The mixture by SciPy, so that the simulation shares no code with the sampler."""
    adult = stats.logistic.cdf(state[0])
    old = (1 - adult) * stats.logistic.cdf(state[1])
    alive = adult * stats.norm.sf(AGES, state[2], np.exp(state[3])) + (1 - adult - old) * (AGES == 0)
    alive += old * stats.skewnorm.sf(AGES, state[6], state[4], np.exp(state[5]))
    return -np.diff(alive, append=0) / alive[0]


def ranks(replicates: int, seed: int, deaths: int = 3000) -> pd.DataFrame:
    rng, scale, rows = np.random.default_rng(seed), SD / 4, []
    priors = {"initial_mean": MEAN, "initial_sd": SD, "drift_sd": scale / 2, "innovation_rate": 3 * scale**2}
    named = {name: dict(zip(NAMES, values)) for name, values in priors.items()}
    model = ml.DYSM(**named, innovation_shape=3, total_deaths=deaths, chains=1, draws=KEPT * 6, warmup=60)
    for replicate in range(replicates):
        drift, sd = rng.normal(0, scale / 2), np.sqrt(3 * scale**2 / rng.gamma(3, size=7))
        path = rng.normal(MEAN, SD) + np.cumsum(rng.normal(drift, sd, (YEARS, 7)), axis=0)
        counts = np.concatenate([rng.multinomial(deaths, distribution(state)) for state in path])
        frame = pd.DataFrame(
            {"year": np.repeat(2000 + np.arange(YEARS), len(AGES)), "age": np.tile(AGES, YEARS), "dx": counts}
        )
        draws = (
            ml.fit(model, ml.read(frame), seed=replicate, workers=1)
            .draws.squeeze()
            .isel(draw=slice(None, None, 6), year=-1)
        )
        truths = {"state": path[-1], "drift": drift, "innovation_sd": sd}
        rows.append(
            {
                (kind, name): rank
                for kind, truth in truths.items()
                for name, rank in zip(NAMES, (draws[kind].to_numpy() < truth).sum(axis=0))
            }
        )
    return pd.DataFrame(rows)


def uniformity(table: pd.DataFrame) -> pd.Series:
    """The p-value of a chi-square test on five bins of ranks, for each quantity."""
    return table.apply(lambda column: stats.chisquare(np.bincount(column // 4, minlength=5)).pvalue)


if __name__ == "__main__":
    print(uniformity(ranks(int(sys.argv[1]) if len(sys.argv) > 1 else 1000, seed=1)).round(3).to_string())

"""Compiling once, before a course starts, so that no student waits for it in a cell."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mortlab.api.fit import fit
from mortlab.bayes.bayesian import Bayesian
from mortlab.bayes.dynamic import Dynamic
from mortlab.bayes.dysm.coherent import CoherentDYSM
from mortlab.bayes.dysm.model import DYSM
from mortlab.models import distributions
from mortlab.models.catalogue import model
from mortlab.models.model import Model
from mortlab.models.semiparametric import topals
from mortlab.reading.load import load
from mortlab.support.compiler import cache_folder, without_notice
from mortlab.support.findings import collected_warnings


def laws() -> None:
    """Use every compiled kernel of a law, under each kind of objective."""
    men = load("DNK", bundled=True).select(sex="male", year=2000)
    choices = [
        "hn_2sn",
        "hn_sbn",
        "carriere",
        "carriere_inverse_gompertz",
        "heligman_pollard",
        "siler",
        "thiele",
        "hp2",
        "gompertz",
    ]
    own_law = Model("own", {"rate": (1e-3, 1.0)}, hazard=lambda x, rate: rate + 0 * x)
    for law in [*map(model, choices), model("gompertz") + model("weibull"), own_law, topals(men)]:
        for objective in ("multinomial", "poisson", "relative_qx"):
            for data in (men, men.regroup("abridged")):
                fitted = fit(law, data, objective=objective, search=0.2)
                repr(fitted)
            fitted.bootstrap(2, seed=0, workers=1)
    distributions.skew_normal_sf([20.0, 80.0], 85, 15, -3)


def samplers() -> None:
    """Run each sampler for a few draws."""
    data = load("DNK", bundled=True).select(year=range(2000, 2006))
    fit(Bayesian("siler", draws=5), data.select(sex="male", year=2000), seed=0, progress=False)
    for forecaster in (DYSM(), DYSM(sampler="paper"), CoherentDYSM(), Dynamic("siler")):
        posterior = fit(forecaster, data, seed=0, progress=False, chains=1, draws=5, warmup=30, max_effort=1)
        posterior.forecast(1, paths=5)


def is_due(part: Callable[[], None]) -> bool:
    """Say whether this part has yet to be compiled. With nowhere to keep the result, it never is."""
    folder = cache_folder()
    return folder is not None and not (folder / f"{part.__name__}.done").exists()


def run(part: Callable[[], None]) -> None:
    """Compile one part, unless that has been done."""
    folder = cache_folder()
    if folder is not None and is_due(part):
        with without_notice(), collected_warnings():
            part()
        (folder / f"{part.__name__}.done").touch()


@contextmanager
def warming_up() -> Iterator[None]:
    """Compile the laws now, and the samplers in another process for as long as the block lasts."""
    if is_due(laws):
        print("Compiling the laws. This happens once, and takes some 10 to 20 seconds.", flush=True)
        run(laws)
    if not is_due(samplers):
        yield
        return
    print("Compiling the samplers in the background. They will be ready in about a minute.", flush=True)
    process = subprocess.Popen([sys.executable, "-c", f"import {__name__} as each; each.in_background()"])
    try:
        yield
    finally:
        process.terminate()
        process.wait()


def in_background() -> None:
    """Compile the samplers, giving way to the student's own work."""
    if hasattr(os, "nice"):
        os.nice(10)
    run(samplers)

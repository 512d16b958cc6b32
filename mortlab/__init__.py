"""mortlab: models of the age pattern of mortality, for Jupyter."""

import sys as _sys
import typing as _typing

from mortlab.api.compare import compare
from mortlab.api.explore import explore
from mortlab.api.export import export
from mortlab.api.fit import fit
from mortlab.api.restore import restore
from mortlab.bayes.bayesian import Bayesian
from mortlab.bayes.dynamic import Dynamic
from mortlab.bayes.dysm.coherent import CoherentDYSM
from mortlab.bayes.dysm.model import DYSM
from mortlab.bayes.learning import learn_prior
from mortlab.comparing.causes import Causes
from mortlab.comparing.decompose import decompose
from mortlab.comparing.excess import excess
from mortlab.comparing.graduation import graduation_tests
from mortlab.comparing.standardise import smr, standardised_rate
from mortlab.data.mortality import Mortality
from mortlab.display.interact import interact
from mortlab.display.progress import with_progress
from mortlab.fitting.many_fits import fit_each
from mortlab.fitting.regression.model import Regression
from mortlab.fitting.simulation import simulate
from mortlab.forecasting.backtest import backtest
from mortlab.forecasting.forecaster import Forecaster
from mortlab.forecasting.models.apc.model import APC, CBD, M6, M7, AgePeriodCohort, Plat, RenshawHaberman
from mortlab.forecasting.models.factor_models import HyndmanUllah, LiLee
from mortlab.forecasting.models.law_trend import LawTrend
from mortlab.forecasting.models.lee_carter import LeeCarter, Oeppen
from mortlab.forecasting.models.maximum_entropy import MEM5
from mortlab.forecasting.models.trend.model import CoherentTrend
from mortlab.models import distributions
from mortlab.models.catalogue import catalogue, model
from mortlab.models.mixture import mixture
from mortlab.models.model import Model
from mortlab.models.parameter import Parameter
from mortlab.models.semiparametric import brass, spline, topals
from mortlab.reading.download import download_hmd
from mortlab.reading.load import datasets, estimates, hmd_populations, load, load_frame
from mortlab.reading.preview import preview
from mortlab.reading.read import read
from mortlab.reading.records import from_records
from mortlab.support.errors import DataError
from mortlab.support.source import installed_version as _installed_version

# The notebooks' helpers that users copied from earlier releases import this module by its former name.
_sys.modules["mortlab.forecasting.laws.prior"] = _sys.modules["mortlab.bayes.prior"]

__version__: str
if not _typing.TYPE_CHECKING:  # a type checker would take any name for an attribute

    def __getattr__(name: str) -> str:
        # Looking the version up takes a tenth of the time of the whole import, so it waits until it is asked for.
        if name == "__version__":
            return _installed_version()
        raise AttributeError(f"module 'mortlab' has no attribute {name!r}")


__all__ = [
    "APC",
    "AgePeriodCohort",
    "Bayesian",
    "CBD",
    "Causes",
    "CoherentDYSM",
    "CoherentTrend",
    "DYSM",
    "DataError",
    "Dynamic",
    "Forecaster",
    "HyndmanUllah",
    "LawTrend",
    "LeeCarter",
    "LiLee",
    "M6",
    "M7",
    "MEM5",
    "Model",
    "Mortality",
    "Oeppen",
    "Parameter",
    "Plat",
    "Regression",
    "RenshawHaberman",
    "backtest",
    "brass",
    "catalogue",
    "compare",
    "datasets",
    "decompose",
    "distributions",
    "download_hmd",
    "estimates",
    "excess",
    "explore",
    "export",
    "fit",
    "fit_each",
    "from_records",
    "graduation_tests",
    "hmd_populations",
    "interact",
    "learn_prior",
    "load",
    "load_frame",
    "mixture",
    "model",
    "preview",
    "read",
    "restore",
    "simulate",
    "smr",
    "spline",
    "standardised_rate",
    "topals",
    "with_progress",
]

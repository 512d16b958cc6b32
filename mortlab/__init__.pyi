"""The public names, and where each is defined. `__init__.py` reads this list, and so do editors."""

from .api.compare import compare
from .api.explore import explore
from .api.export import export
from .api.fit import fit
from .api.restore import restore
from .bayes.bayesian import Bayesian
from .bayes.dynamic import Dynamic
from .bayes.dysm.coherent import CoherentDYSM
from .bayes.dysm.model import DYSM
from .bayes.learning import learn_prior
from .comparing.causes import Causes
from .comparing.decompose import decompose
from .comparing.excess import excess
from .comparing.graduation import graduation_tests
from .comparing.standardise import smr, standardised_rate
from .data.mortality import Mortality
from .display.interact import interact, slider
from .display.palette import color, label
from .display.progress import with_progress
from .fitting.many_fits import fit_each
from .fitting.regression.model import Regression
from .fitting.simulation import simulate
from .forecasting.backtest import backtest
from .forecasting.forecaster import Forecaster
from .forecasting.models.apc.model import APC, CBD, M6, M7, AgePeriodCohort, Plat, RenshawHaberman
from .forecasting.models.factor_models import HyndmanUllah, LiLee
from .forecasting.models.law_trend import LawTrend
from .forecasting.models.lee_carter import LeeCarter, Oeppen
from .forecasting.models.maximum_entropy import MEM5
from .forecasting.models.trend.model import CoherentTrend
from .models import distributions
from .models.catalogue import catalogue, model
from .models.mixture import mixture
from .models.model import Model
from .models.parameter import Parameter
from .models.semiparametric import brass, spline, topals
from .reading.download import download_hmd
from .reading.load import datasets, estimates, hmd_populations, load, load_frame
from .reading.preview import preview
from .reading.read import read
from .reading.records import from_records
from .support.errors import DataError

__version__: str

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
    "color",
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
    "label",
    "learn_prior",
    "load",
    "load_frame",
    "mixture",
    "model",
    "preview",
    "read",
    "restore",
    "simulate",
    "slider",
    "smr",
    "spline",
    "standardised_rate",
    "topals",
    "with_progress",
]

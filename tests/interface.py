"""The public interface, found by inspection."""

import argparse
import dataclasses
import inspect

import mortlab as ml
from mortlab import cli
from mortlab.bayes import posterior
from mortlab.bayes.prior import Prior
from mortlab.display.explorers.fit import FitWidget
from mortlab.fitting import many_fits, result, specification
from mortlab.fitting.regression.result import RegressionFit
from mortlab.forecasting import backtest_result, fitted, forecast
from mortlab.forecasting.history import History
from mortlab.models import mixture
from mortlab.reading.preview import Layout

RESULTS = [
    result.Fit,
    result.Bootstrap,
    many_fits.Fits,
    RegressionFit,
    ml.Causes,
    fitted.FittedForecaster,
    posterior.ForecastingPosterior,
    forecast.Forecast,
    backtest_result.Backtest,
    mixture.Mixture,
    Layout,
    Prior,
]
# What a forecaster of the user's may write.
FORECASTER_METHODS = ["learn", "project", "fitted_rates", "notes"]


def released_name(kind):
    """Users never name a result's class, so the list keeps the name that it was first pinned under."""
    return "Posterior" if kind is posterior.ForecastingPosterior else kind.__name__


def arguments(label, function, kind=None):
    """A line for each argument, so that a new one adds a line and changes none.

    A default of level="auto" is written as the level that it means for this kind of result.
    """
    yield label
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) else position
        if each.name == "level" and each.default == "auto":
            each = each.replace(default=kind._usual_level)
        if each.name != "self":
            yield f"{label}({place}: {each.replace(annotation=each.empty)})"


def members(kind):
    fields = [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name in (name for name in {*dir(kind), *fields} if not name.startswith("_")):
        label, member = f"{released_name(kind)}.{name}", getattr(kind, name, None)
        yield from arguments(label, member, kind) if inspect.isfunction(member) else [label]


def public_callables():
    """Every function, class and method that a user is meant to call, by name."""
    found = {name: getattr(ml, name) for name in ml.__all__ if name not in ("DataError", "Mortality", "distributions")}
    found |= {f"distributions.{name}": getattr(ml.distributions, name) for name in ml.distributions.__all__}
    for kind in (*RESULTS, ml.Mortality, ml.Model, History):
        for name, method in inspect.getmembers(kind, inspect.isfunction):
            if not name.startswith("_"):
                found[f"{kind.__name__}.{name}"] = method
    return found | {f"Forecaster.{name}": getattr(ml.Forecaster, name) for name in FORECASTER_METHODS}


def interface():
    for name in ml.__all__:
        item = getattr(ml, name)
        yield from [name] if name in ("DataError", "Mortality", "distributions") else arguments(name, item)
    for kind in (*RESULTS, ml.Mortality, ml.Model, History):
        yield from members(kind)
    yield from (f"Fit.explore().{name}" for name in vars(FitWidget) if not name.startswith("_"))
    for name in FORECASTER_METHODS:
        yield from arguments(f"Forecaster.{name}", getattr(ml.Forecaster, name))
    yield from arguments("AgePeriodCohort.shapes", ml.AgePeriodCohort.shapes)
    for name in ml.distributions.__all__:
        yield from arguments(f"distributions.{name}", getattr(ml.distributions, name))
    yield from (f"fit option {each.name}" for each in dataclasses.fields(specification.Options))
    yield from (f"law {name}: {', '.join(ml.model(name).parameters)}" for name in ml.catalogue().index)
    commands = next(each for each in cli._parser()._actions if isinstance(each, argparse._SubParsersAction))
    yield from (
        f"mortlab {name} {flag}" for name, parser in commands.choices.items() for flag in parser._option_string_actions
    )

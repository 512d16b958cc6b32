"""What later releases must keep: the public interface, and the ability to open saved files."""

import argparse
import ast
import dataclasses
import inspect
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mortlab as ml
from mortlab import cli
from mortlab.fitting import bootstrap, many_fits, result, specification
from mortlab.forecasting import backtest_result, fitted, forecast
from mortlab.forecasting.dysm import posterior
from mortlab.models import mixture

HERE = Path(__file__).parent
RESULTS = [
    result.Fit,
    bootstrap.Bootstrap,
    many_fits.Fits,
    fitted.FittedForecaster,
    posterior.Posterior,
    forecast.Forecast,
]
RESULTS += [backtest_result.Backtest, mixture.Mixture]
SAVED = json.loads((HERE / "fixtures" / "expected.json").read_text())
# The year, estimate, lower and upper of the first age's qx, two steps on, as commit ff72baf forecast them.
FORECASTS = json.loads((HERE / "fixtures" / "expected_forecasts.json").read_text())


def arguments(label, function):
    """A line for each argument, so that a new one adds a line and changes none."""
    yield label
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) else position
        if each.name != "self":
            yield f"{label}({place}: {each.replace(annotation=each.empty)})"


def members(kind):
    fields = [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name in (name for name in {*dir(kind), *fields} if not name.startswith("_")):
        label, member = f"{kind.__name__}.{name}", getattr(kind, name, None)
        yield from arguments(label, member) if inspect.isfunction(member) else [label]


def interface():
    for name in ml.__all__:
        item = getattr(ml, name)
        yield from [name] if name in ("DataError", "Mortality", "distributions") else arguments(name, item)
    for kind in (*RESULTS, ml.Mortality, ml.Model):
        yield from members(kind)
    for name in ml.distributions.__all__:
        yield from arguments(f"distributions.{name}", getattr(ml.distributions, name))
    yield from (f"fit option {each.name}" for each in dataclasses.fields(specification.Options))
    yield from (f"law {name}: {', '.join(ml.model(name).parameters)}" for name in ml.catalogue().index)
    commands = next(each for each in cli._parser()._actions if isinstance(each, argparse._SubParsersAction))
    yield from (
        f"mortlab {name} {flag}" for name, parser in commands.choices.items() for flag in parser._option_string_actions
    )


def test_the_public_interface_is_the_pinned_one():
    pinned, now = set((HERE / "public_interface.txt").read_text().splitlines()), set(interface())
    assert not pinned - now, "a promise is broken"
    assert not now - pinned, "add these lines to public_interface.txt, if they are meant to be kept for good"


def headline(restored):
    if isinstance(restored, result.Fit):
        return [restored.loglik, *restored.params, restored.life_table()["ex"].iloc[0]]
    if isinstance(restored, backtest_result.Backtest):
        return restored.summary()["crps"].tolist()
    first_age = restored.data.to_frame()["age"].min()
    return restored.life_expectancy(first_age)["estimate"].tolist()


@pytest.mark.parametrize("name", SAVED)
def test_files_saved_by_format_1_open(name):
    restored = ml.restore(HERE / "fixtures" / name)
    np.testing.assert_allclose(headline(restored), np.array(SAVED[name], float), rtol=1e-5)
    assert repr(restored)
    if hasattr(restored, "forecast"):
        ahead = headline(restored.forecast(1, seed=1, paths=100))[-1]
        assert ahead == pytest.approx(SAVED[name][-1] + 1, abs=2)


@pytest.mark.parametrize("name", FORECASTS)
def test_forecasters_saved_by_format_1_forecast_as_they_did(name):
    qx = ml.restore(HERE / "fixtures" / name).forecast(2, seed=1, paths=20).to_frame("qx")
    last = qx[qx["age"] == qx["age"].min()].iloc[-1]
    assert last[["year", "estimate", "lower", "upper"]].tolist() == pytest.approx(FORECASTS[name], rel=1e-4)


def test_a_fit_of_your_own_code_saved_by_format_1_opens():
    law = ml.Model("mine", {"a": (1e-12, 1)}, hazard=lambda x, a: a * x**5)
    fit = ml.restore(HERE / "fixtures" / "fit_own_model.nc", model=law, objective=lambda o, f: (o - f) ** 2)
    assert [fit.loss, fit.params["a"]] == pytest.approx([0.032580533, 2.965705e-11], rel=1e-6, abs=0)


def test_imports_run_one_way():
    order, package = (
        ["support", "display", "data", "reading", "models", "fitting", "sampling", "forecasting", "api"],
        Path(ml.__file__).parent,
    )
    for rank, layer in enumerate(order):
        for path in (package / layer).rglob("*.py"):
            modules = [
                node.module
                for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
                if isinstance(node, ast.ImportFrom)
            ]
            assert not {module.split(".")[1] for module in modules if module.startswith("mortlab.")} & set(
                order[rank + 1 :]
            ), path


def test_importing_loads_no_heavy_library():
    heavy = "{'matplotlib', 'statsmodels', 'xarray', 'ipywidgets', 'scipy.stats'}"
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"import sys, mortlab; print({heavy} & set(sys.modules))"], text=True
    )
    assert loaded.strip() == "set()"

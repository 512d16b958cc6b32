"""One contract for every law."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser
from scipy import integrate

import mortlab as ml
from mortlab.models.formula import with_rough_jacobian
from mortlab.models.model import BUILT_IN

# Laws for part of life are extrapolated beyond it here on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:The life table extrapolates")


def test_the_catalogue_is_complete():
    table = ml.catalogue()
    assert (
        len(table) >= 30
        and list(table) == ["name", "formula", "parameters", "ages", "citation"]
        and table.map(bool).all(axis=None)
    )
    assert all(parameter.meaning for name in table.index for parameter in ml.model(name).parameters.values())
    assert table.loc[["rogers_planck"]]._repr_html_().count("$") == 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ml.catalogue().index)
def test_contract(danish_men, name):
    model = ml.model(name)
    ages = model.ages[0], min(model.ages[1], 98)
    fit = ml.fit(name, danish_men, objective="poisson", ages=ages)
    assert fit.converged and name in repr(fit) and name in fit._repr_html_() and len(fit.plot().lines) >= 2
    MathTextParser("path").parse(f"${model.formula}$")

    table = fit.life_table()
    assert np.isfinite(table.drop(columns=["Tx", "ex"]).to_numpy()).all()
    assert table["qx"].between(0, 1).all() and table["lx"].is_monotonic_decreasing
    assert table["dx"].sum() == pytest.approx(100_000)
    if ages[1] < 30:
        assert table[["Tx", "ex"]].isna().all(axis=None), "a law of youth knows nothing of old age"
    else:
        assert np.isfinite(table.to_numpy()).all() and table["Tx"].iloc[0] == pytest.approx(table["Lx"].sum())
    deaths = danish_men.to_frame().set_index("age").loc[ages[0] : ages[1]]
    assert (table["mx"] * deaths["exposure"]).sum() == pytest.approx(deaths["deaths"].sum(), rel=0.02)

    simulated = ml.simulate(name, fit.params, people=1e10, ages=range(ages[0], 100), seed=1)
    recovered = ml.fit(name, simulated, objective="poisson", ages=ages).life_table()
    np.testing.assert_allclose(recovered.loc[: ages[1], "qx"], table.loc[: ages[1], "qx"], rtol=0.01, atol=1e-7)


def without_kernels(model):
    if not model.components:
        return model.definition
    pairs = zip(model.cells.parts, model.components.values())
    return replace(model.cells, parts=[part._replace(cells=without_kernels(component)) for part, component in pairs])


@pytest.mark.parametrize("name", [name for name, law in BUILT_IN.items() if law.cells is not law.definition])
def test_fast_kernels_equal_their_formulas(name):
    model, edges = BUILT_IN[name], np.union1d(np.arange(101.0), [0.5, 40.25])
    ranges = np.array([each.typical or (each.lower, each.upper) for each in model.parameters.values()])
    theta = np.random.default_rng(1).uniform(*ranges.T, (6, len(ranges)))
    (mass, jacobian), (plain_mass, plain_jacobian) = (
        each.masses(theta, edges) for each in (model.cells, without_kernels(model))
    )
    np.testing.assert_allclose(mass, plain_mass, rtol=1e-4, atol=1e-13)
    assert (np.abs(jacobian - plain_jacobian) <= 1e-3 * np.abs(jacobian).max(axis=2, keepdims=True) + 1e-10).all()


def test_a_hazard_that_is_infinite_at_birth_is_integrated_accurately():
    params = {"A": 0.05, "B": 0.001, "C": 0.002}
    expected = integrate.quad(lambda x: 0.05 / np.sqrt(x) + 0.001 + 0.002 * np.sqrt(x), 0, 7.5)[0]
    assert ml.model("oppermann").survival(7.5, params) == pytest.approx(np.exp(-expected), rel=1e-6)


@pytest.mark.parametrize("name", ["hn_2sn", "hn_sbn", "carriere", "heligman_pollard", "siler", "thiele"])
def test_values_are_the_same_with_an_exact_jacobian_a_rough_one_or_none(name):
    model, edges = BUILT_IN[name], np.arange(101.0)
    ranges = np.array([each.typical or (each.lower, each.upper) for each in model.parameters.values()])
    theta = np.random.default_rng(1).uniform(*ranges.T, (6, len(ranges)))
    values, jacobian = model.cells.hazards(theta, edges)
    rough_values, rough_jacobian = with_rough_jacobian(model.cells).hazards(theta, edges)
    np.testing.assert_allclose(model.cells.hazards(theta, edges, False)[0], values, rtol=1e-12)
    np.testing.assert_allclose(rough_values, values, rtol=1e-12)
    assert (np.abs(rough_jacobian - jacobian) <= 0.03 * np.abs(jacobian).max(axis=2, keepdims=True)).all()


@pytest.mark.parametrize("first_age", [0, 30.5])
def test_the_kernel_of_topals_and_of_the_spline_equals_its_formula(us_men, first_age):
    edges = np.union1d(np.arange(np.ceil(first_age), 151.0), [first_age, 40.25])
    for law, centre in [(ml.topals(us_men), 0), (ml.spline(), -5)]:
        theta = np.random.default_rng(1).normal(centre, 0.5, (4, len(law.parameters)))
        for fast, plain in zip(law.cells.hazards(theta, edges), law.definition.hazards(theta, edges)):
            np.testing.assert_allclose(fast, plain, rtol=1e-6, atol=1e-10)

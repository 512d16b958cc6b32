"""The quick routes for many draws, against NumPy and against a life table that is worked out by hand."""

import numpy as np
import pytest

from mortlab.lifetable.actuarial import COLUMNS, AgeGroups
from mortlab.lifetable.draws import median_of_draws, quantiles_of_draws
from mortlab.lifetable.labels import Label
from mortlab.lifetable.tables import LifeTables

GROUPS = {
    "single ages": AgeGroups.starting_at(np.arange(111.0), "male"),
    "abridged": AgeGroups.starting_at(np.array([0.0, 1, *range(5, 105, 5)]), "female"),
    "wide first group": AgeGroups.starting_at(np.arange(0.0, 90, 10)),
    "adults": AgeGroups.starting_at(np.arange(60.0, 100)),
    "closed": AgeGroups(np.arange(40.0, 65), np.ones(25)),
    "one group": AgeGroups.starting_at(np.array([85.0])),
}


def drawn_rates(groups, draws=7, tables=3):
    usual = 2e-4 + 3e-5 * np.exp(0.09 * groups.ages)
    return usual * np.random.default_rng(1).lognormal(0, 0.3, (draws, tables, len(usual)))


def tables_of(groups, mx):
    return LifeTables([Label("A", groups.sex, 2000 + year) for year in range(mx.shape[1])], groups, mx)


def test_life_expectancy_is_that_of_a_table_worked_by_hand():
    groups = GROUPS["adults"]
    mx = drawn_rates(groups)
    alive, lived = 1.0, 0.0
    for rate in mx[4, 2, 5:-1]:
        deaths = alive * rate / (1 + rate / 2)
        alive, lived = alive - deaths, lived + alive - deaths / 2
    assert tables_of(groups, mx).at_age("ex", 5)[4, 2] == pytest.approx(lived + alive / mx[4, 2, -1], rel=1e-13)


@pytest.mark.parametrize("awkward", [None, 0.0, -0.0, 2.0, 50.0, np.inf, np.nan])
@pytest.mark.parametrize("name", GROUPS)
def test_life_expectancy_at_one_age_is_that_of_the_whole_table(name, awkward):
    groups = GROUPS[name]
    mx = drawn_rates(groups).astype(np.float32)
    if awkward is not None:
        mx[0, 0, 0] = mx[1, 1, len(groups.ages) // 2] = mx[2, 2, -1] = awkward
    whole, tables = groups.from_rates(mx.astype(float))["ex"], tables_of(groups, mx)
    for row in range(len(groups.ages)):
        np.testing.assert_allclose(tables.at_age("ex", row), whole[..., row], rtol=1e-12)


@pytest.mark.parametrize("column", COLUMNS)
def test_tables_that_are_taken_in_parts_keep_their_order(column):
    groups = GROUPS["wide first group"]
    mx = drawn_rates(groups, draws=450, tables=25)
    np.testing.assert_allclose(tables_of(groups, mx).at_age(column, 3), groups.from_rates(mx)[column][..., 3])


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("draws", [1, 2, 3, 200, 1001])
def test_medians_and_quantiles_are_numpys(draws, kind):
    values = np.random.default_rng(2).normal(size=(draws, 3, 5)).astype(kind)
    values[0, 0, 0], values[-1, 1, 1], values[:, 2, 2], values[:, 2, 3] = np.nan, np.inf, 4.0, np.inf
    before, shares = values.copy(), [0.5, 0.05, 0.95, 0.0005, 0.0, 1.0]
    np.testing.assert_array_equal(median_of_draws(values), np.median(values, axis=0), strict=True)
    np.testing.assert_array_equal(quantiles_of_draws(values, shares), np.quantile(values, shares, axis=0), strict=True)
    np.testing.assert_array_equal(values, before)


def test_one_copy_gives_life_expectancy_and_medians_and_leaves_the_rates_alone():
    groups = GROUPS["abridged"]
    mx = drawn_rates(groups, draws=450, tables=25).astype(np.float32)
    before = mx.copy()
    ex, medians = tables_of(groups, mx).ex_and_median_rates()
    np.testing.assert_allclose(ex, groups.from_rates(before.astype(float))["ex"][..., 0], rtol=1e-12)
    np.testing.assert_array_equal(medians, np.median(before, axis=0), strict=True)
    np.testing.assert_array_equal(mx, before)

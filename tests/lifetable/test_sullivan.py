"""Healthy life expectancy, against the guide's example, sums by hand and simulation."""

import numpy as np
import pandas as pd
import pytest

import mortlab as ml
from kinds import warns_of

ILL = pd.Series({0: 0.02, 25: 0.08, 50: 0.15, 65: 0.25, 80: 0.5})


def by_hand(table, prevalence=ILL, age=0):
    healthy = 1 - prevalence.reindex(table.index, method="ffill")
    return (table["Lx"] * healthy).loc[age:].sum() / table.loc[age, "lx"]


def test_the_guides_example(reference):
    frame = pd.read_csv(reference / "data/causes-and-groups/sullivan_2004.csv")
    women = ml.read(frame[["age", "qx", "ex"]], sex="female", open_last=True)
    found = women.healthy_life_expectancy(frame.set_index("age")["prevalence"], [0, 65])
    assert found["estimate"].tolist() == pytest.approx([66.573, 12.295], abs=0.002)


def test_it_is_the_sum_of_the_healthy_years_lived(danish_men):
    for result in (danish_men, ml.fit("siler", danish_men)):
        found = result.healthy_life_expectancy(ILL, [0, 65])["estimate"]
        assert found.tolist() == pytest.approx([by_hand(result.life_table(), age=age) for age in (0, 65)])
    from_65 = danish_men.healthy_life_expectancy(ILL.loc[65:])["estimate"].item()
    assert from_65 == pytest.approx(by_hand(danish_men.life_table(), age=65))


def test_the_surveys_groups_need_not_be_the_tables(danish_men):
    single_ages = pd.Series(np.linspace(0, 0.6, 100))
    abridged = danish_men.regroup("abridged").healthy_life_expectancy(single_ages)["estimate"].item()
    assert abridged == pytest.approx(by_hand(danish_men.life_table(), single_ages), abs=0.03)


def test_each_table_meets_its_own_prevalence(denmark):
    by_sex = pd.concat({"female": ILL, "male": ILL / 2}, names=["sex", "age"])
    found = denmark.select(year=2000).healthy_life_expectancy(by_sex)["estimate"]
    tables = [denmark.life_table(sex=sex, year=2000) for sex in ("female", "male")]
    assert found.tolist() == pytest.approx([by_hand(tables[0]), by_hand(tables[1], ILL / 2)])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("sample_size", [300, 10**9])
def test_the_interval_is_as_wide_as_the_simulated_spread(danish_men, sample_size):
    rng, cells = np.random.default_rng(0), danish_men.regroup(range(86)).to_frame()[["age", "deaths", "exposure"]]
    estimates = []
    for _ in range(150):
        table = ml.read(cells.assign(deaths=rng.poisson(cells["deaths"])), open_last=True)
        surveyed = pd.Series(rng.binomial(sample_size, ILL) / sample_size, ILL.index)
        estimates.append(table.healthy_life_expectancy(surveyed)["estimate"].item())
    for result in (table, ml.fit(ml.spline(), table)):
        row = result.healthy_life_expectancy(ILL, sample_size=sample_size).iloc[0]
        assert (row["upper"] - row["lower"]) / 2 / 1.96 == pytest.approx(np.std(estimates), rel=0.2)


def test_an_interval_says_if_it_leaves_the_survey_out(danish_men):
    with warns_of("exact prevalence"):
        nobody_ill = danish_men.healthy_life_expectancy({0: 0.0}, level=0.9)
    pd.testing.assert_frame_equal(nobody_ill, danish_men.life_expectancy(level=0.9))


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"prevalence": ILL * 100}, "Divide a percentage"),
        ({"prevalence": ILL.mask(ILL.index == 50)}, "at age 50"),
        ({"prevalence": {"65-69": 0.2}}, "'65-69'"),
        ({"prevalence": ILL.loc[50:], "age": 0}, "starts at age 50"),
        ({"prevalence": ILL.to_numpy()}, "Series by age"),
        ({"prevalence": ILL, "sample_size": {0: 100}}, "at age 25, 50"),
        ({"prevalence": ILL.rename("prevalence").to_frame().assign(Sex="female")}, "no rows"),
    ],
)
def test_mistakes_are_named(danish_men, arguments, named):
    with pytest.raises(ml.DataError, match=named):
        danish_men.healthy_life_expectancy(**arguments)

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import mortlab as ml


@pytest.mark.parametrize("column", ["mx", "qx", "lx", "dx"])
@pytest.mark.parametrize("first_age", [0, 1, 20])
@pytest.mark.parametrize("source", ["danish_men", "botswana"])
def test_any_column_gives_back_the_others(request, source, first_age, column):
    data = request.getfixturevalue(source).select(age=range(first_age, 111))
    table = data.life_table()
    rebuilt = ml.read(table[[column]], sex=data.sexes[0]).life_table()
    closed = ["mx", "qx", "ax", "lx", "dx", "Lx"]
    np.testing.assert_allclose(rebuilt[closed][:-1], table[closed][:-1], rtol=1e-7)
    # Only mx knows the open group's rate.
    assert rebuilt["ex"].iloc[0] == pytest.approx(table["ex"].iloc[0], abs=1e-9 if column == "mx" else 0.01)


@pytest.mark.parametrize("measures", [{"mx": [0.05, 0.1, 0.2]}, {"deaths": [50, 100, 200], "exposure": [1000] * 3}])
def test_a_stated_ax_turns_the_rates_into_probabilities_and_the_rates_are_kept(measures):
    frame = pd.DataFrame({"age": [70, 75, 80], "ax": [2.0, 3.0, np.nan], **measures})
    table = ml.read(frame, open_last=True).life_table(closure="constant")
    np.testing.assert_allclose(table["mx"], [0.05, 0.1, 0.2])
    np.testing.assert_allclose(table["qx"], [0.25 / 1.15, 0.5 / 1.2, 1])


def test_a_constant_hazard_has_its_closed_form(make):
    table = make([20, 25, 30, 50, 55], mx=[0.05] * 5).life_table(closure="constant")
    np.testing.assert_allclose(table["ex"], 20)


def test_abridged_table_matches_the_integral_of_a_gompertz(make):
    def alive(x):
        return np.exp(-3e-4 * np.expm1(0.1 * x))

    edges = [*range(30, 101, 5), 130]
    mx = [(alive(a) - alive(b)) / integrate.quad(alive, a, b)[0] for a, b in zip(edges, edges[1:])]
    expected = integrate.quad(alive, 30, 130)[0] / alive(30)
    assert make(edges[:-1], mx=mx).life_table().loc[30, "ex"] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("sex", "m0", "rule", "a0"),
    [("male", 0.01, "andreev-kingkade", 0.1293355), ("male", 0.05, "andreev-kingkade", 0.1913305),
     ("female", 0.2, "andreev-kingkade", 0.31411), ("female", 0.05, "coale-demeny", 0.193), ("male", 0.05, 0.4, 0.4)],
)  # fmt: skip
def test_rules_for_a0(make, sex, m0, rule, a0):
    assert make([0, 1, 2], sex=sex, mx=[m0, 0.01, 0.5]).life_table(a0=rule).loc[0, "ax"] == pytest.approx(a0)


def test_smoothing_does_not_depend_on_the_sex_selected(denmark):
    frame = denmark.select(year=1974).to_frame()
    sparse = frame.query("age >= 80 and deaths <= 100").groupby("sex")["age"].min()
    assert sparse["male"] < sparse["female"]
    assert (
        f"from age {sparse['male']} " in denmark.select(sex="female").select(year=1974).life_table().attrs["notes"][0]
    )


@pytest.mark.slow
def test_survivors_that_reach_zero_are_ordinary(make):
    data = make(range(8), lx=[100, 90, 70, 45, 20, 5, 0, 0])
    table = data.life_table()
    assert np.isfinite(table.to_numpy()).all() and table["dx"].sum() == pytest.approx(100_000)
    assert table.loc[1, "ex"] == pytest.approx((90 + 70 + 45 + 20 + 5) / 90 - 0.5)
    assert all(
        ml.fit("gompertz", data, objective=name, bounds={"B": (0.01, 2)}).converged for name in ("multinomial", "log")
    )


def test_conditional_survival_is_the_product_of_px(danish_men):
    qx = danish_men.life_table()["qx"]
    assert danish_men.survival(20, age=45) == pytest.approx((1 - qx.loc[45:64]).prod())


def test_lifespan_measures_of_a_normal_distribution(make):
    normal = stats.norm(60, 10)
    measures = make(range(121), lx=normal.sf(np.arange(121))).lifespan()
    disparity = integrate.quad(lambda x: -normal.sf(x) * normal.logsf(x), 0, 130)[0]
    expected = [60, 60, disparity, disparity / 60, 10, normal.ppf(0.75) - normal.ppf(0.25)]
    assert measures.tolist() == pytest.approx(expected, abs=0.02)


def counts_and_published(hmd, code):
    counts = ml.read(hmd / f"{code}.Deaths_1x1.txt", hmd / f"{code}.Exposures_1x1.txt").select(sex=["female", "male"])
    published = pd.concat(pd.read_csv(hmd / f"{code}.{s}ltper_1x1.txt", sep=r"\s+", skiprows=2) for s in "fm")
    return counts, published


@pytest.mark.slow
@pytest.mark.parametrize("code", ["USA", "SWE", "FRATNP", "ITA", "GBRTENW", "DEUTW", "ESP"])
def test_hmd_counts_give_hmd_life_expectancy(hmd, code):
    counts, published = counts_and_published(hmd, code)
    np.testing.assert_allclose(counts.life_expectancy()["estimate"], published.query("Age == '0'")["ex"], atol=0.01)


@pytest.mark.slow
def test_iceland_differs_only_where_the_published_curve_fits_worse(hmd):
    counts, published = counts_and_published(hmd, "ISL")
    missed = []
    for table, theirs in zip(counts, np.split(published[["mx", "ex"]].to_numpy(), len(counts))):
        ours, old = table.life_table(), table.to_frame().iloc[80:]
        if abs(ours.loc[0, "ex"] - theirs[0, 1]) > 0.1:
            missed.append(table.years[0])
            scores = [
                (old["deaths"] * np.log(mx) - old["exposure"] * mx).sum() for mx in (ours["mx"][80:], theirs[80:, 0])
            ]
            assert scores[0] > scores[1]
    assert len(missed) <= 13 and max(missed) <= 1903

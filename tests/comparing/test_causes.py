"""Mortality by cause, against closed forms and Preston's example."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mortlab as ml
from kinds import has_finding, warns_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
AGES = np.arange(30, 111)


def rates(cancer=1.0, heart=1.0):
    """Two Gompertz hazards with one slope, so that each cause has a constant share, and accidents."""
    hazard = 2e-5 * np.exp(0.1 * (AGES + 0.5)) / (1 + 2e-5 * np.exp(0.1 * AGES))
    return pd.DataFrame(
        {"age": AGES, "cancer": cancer * hazard / 4, "heart": heart * hazard * 3 / 4, "accidents": 1e-3}
    )


def long(wide=None):
    frame = (rates() if wide is None else wide).melt("age", var_name="cause", value_name="mx")
    return frame.assign(deaths=frame.pop("mx") * 1e4, exposure=1e4)


def causes(source, **options):
    return ml.Causes(source, open_last=True, **options)


def e30(result):
    return result.life_expectancy(30)["estimate"].item()


@cache
def denmark():
    return ml.Causes(ml.load_frame("DNK_causes"))


def test_prestons_example(reference):
    women = ml.Causes(reference / "data/causes-and-groups/us_women_1991_neoplasms.csv", sex="female")
    assert women.names == ["neoplasms", "other causes"]
    assert women.life_table()["neoplasms"].sum() == pytest.approx(21_205, abs=1)
    assert women.life_expectancy()["estimate"].item() == pytest.approx(78.92, abs=0.005)
    assert women.without("neoplasms").life_expectancy()["estimate"].item() == pytest.approx(82.46, abs=0.01)


def test_the_american_causes_add_up_to_the_published_life_tables(reference, usa):
    us = ml.Causes(reference / "data/causes-and-groups/us_rates_by_cause.csv", open_last=True)
    assert len(us.names) == 18 and len(us) == 6
    gap = ml.decompose(
        us, us, by="cause", select_a={"sex": "male", "year": 2019}, select_b={"sex": "male", "year": 2020}
    )
    published = usa.select(sex="male", year=[2019, 2020]).life_expectancy()["estimate"].diff().iloc[1]
    assert gap["contribution"].sum() == pytest.approx(published, abs=0.03)
    assert us.without("neoplasms").tables[0].causes == "without Neoplasms (C00-D48)"


def test_proportional_hazards_have_closed_forms():
    two = causes(rates().drop(columns="accidents"))
    table = two.life_table()
    assert table["cancer"].sum() == pytest.approx(25_000)
    np.testing.assert_allclose(two.life_table(column="lx")["heart"], 0.75 * table["lx"])
    np.testing.assert_allclose(two.without("cancer").life_table()["lx"], 1e5 * (table["lx"] / 1e5) ** 0.75)
    lost = two.years_lost().set_index("cause")
    assert lost["estimate"].sum() == pytest.approx(two.lifespan()["disparity"])
    assert lost["estimate"]["heart"] == pytest.approx(3 * lost["estimate"]["cancer"])


def test_deleting_a_cause_is_close_to_leaving_its_rates_out():
    for ages in (AGES, range(30, 100, 5)):
        deleted = causes(rates()).regroup(ages).without(["heart", "accidents"])
        direct = ml.read(rates()[["age", "cancer"]].rename(columns={"cancer": "mx"}), open_last=True)
        assert deleted.survival(50, age=30) == pytest.approx(direct.survival(50, age=30), abs=2e-3)
    assert e30(causes(rates()).without("accidents")) == pytest.approx(e30(causes(rates().iloc[:, :3])), abs=0.005)


def test_years_lost_before_an_age_are_the_years_not_lived():
    table, lost = causes(long()).life_table(), causes(long()).years_lost(before=75)
    assert lost["estimate"].sum() == pytest.approx(45 - table.loc[:74, "Lx"].sum() / 1e5)
    assert lost["probability"].sum() == pytest.approx(1 - table.loc[75, "lx"] / 1e5)
    assert lost.set_index("cause")["total"]["accidents"] == pytest.approx(10 * np.sum(75 - AGES[AGES < 75] - 0.5))


def test_a_gap_goes_to_the_causes_that_changed():
    before, after = causes(rates()), causes(rates(heart=0.7))
    parts = ml.decompose(before, after, by="cause")["contribution"]
    by_cause = parts.groupby("cause").sum()
    assert by_cause["heart"] == pytest.approx(e30(after) - e30(before)) and abs(by_cause["cancer"]) < 1e-9
    np.testing.assert_allclose(parts.groupby("age").sum(), ml.decompose(before, after)["contribution"], atol=1e-12)


def test_changes_that_cancel_still_get_their_parts():
    before, swapped = causes(rates()), causes(rates(cancer=1.03, heart=0.99))
    by_cause = ml.decompose(before, swapped, by="cause")["contribution"].groupby("cause").sum()
    assert by_cause.sum() == pytest.approx(0, abs=1e-9)
    assert by_cause["heart"] == pytest.approx(e30(causes(rates(heart=0.99))) - e30(before), rel=0.03)


def test_causes_in_rows_in_columns_and_in_files_are_read_alike(tmp_path):
    wide_counts = rates().set_index("age").mul(1e4).assign(Population=1e4).reset_index()
    per_100_000 = rates().set_index("age").mul(1e5).reset_index()
    with_title = "Deaths by cause\n\n" + long().to_csv(sep=";", decimal=",", index=False) + "Source: made up\n"
    (tmp_path / "long.csv").write_text(with_title.replace("cause;", "Cause of death;"))
    wide_counts.to_excel(tmp_path / "wide.xlsx", index=False)
    ml.export(causes(long()), tmp_path / "exported.csv")
    expected = causes(rates()).life_table().loc[:79]
    sources = [
        long(),
        long().sample(frac=1, random_state=0),
        wide_counts,
        *tmp_path.iterdir(),
        causes(long()).to_frame(),
    ]
    for found in [*map(causes, sources), causes(per_100_000, per=1e5)]:
        pd.testing.assert_frame_equal(found.life_table().loc[:79, ["qx", "heart"]], expected[["qx", "heart"]])


def test_further_labels_name_populations_and_codes_beside_the_causes_do_not():
    both = pd.concat([long().assign(region="north", sex="M"), long(rates(2)).assign(region="south", sex="M")])
    found = causes(both.assign(code=both["cause"].str.upper(), year="2018-2020"))
    assert [table.label for table in found.all_causes.tables] == ["north, male, 2018-2020", "south, male, 2018-2020"]
    pooled = found.pool().life_table(column="mx")
    np.testing.assert_allclose(pooled["cancer"][:50], rates(1.5)["cancer"][:50])


@pytest.mark.parametrize(("factor", "names"), [(1.01, 3), (1.25, 4), (0.95, 3)])
def test_causes_that_do_not_add_up_are_reported(factor, names):
    frame = long(rates().assign(**{"All causes": rates().iloc[:, 1:].sum(axis=1) * factor}))
    found = causes(frame)
    assert len(found.names) == names and e30(found) == pytest.approx(e30(causes(long(rates() * [1, *[factor] * 3]))))
    np.testing.assert_allclose(found.life_table()[found.names].sum(axis=1), found.life_table()["dx"])
    if factor == 1.01:
        assert has_finding(found.all_causes.notes, "causes scaled", "0.99%") and not found.warnings
    else:
        for call in (lambda: causes(frame), found.years_lost, found.without("heart").life_table):
            with warns_of("causes do not add up", "20%" if factor > 1 else "5%"):
                call()


def test_a_total_under_another_name_is_not_counted_twice():
    found = causes(long(rates().assign(**{"A00-Y89": rates().iloc[:, 1:].sum(axis=1)})))
    assert found.names == ["cancer", "heart", "accidents"] and e30(found) == pytest.approx(e30(causes(long())))


def at_row_5(column, value):
    frame = long().astype({column: object})
    frame.loc[5, column] = value
    return frame


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: causes(at_row_5("deaths", -1)), "row 5: deaths is '-1'"),
        (lambda: causes(at_row_5("deaths", "many")), "row 5: deaths is 'many'"),
        (lambda: causes(at_row_5("deaths", np.nan)), "age 35: the value of 'cancer' is missing"),
        (lambda: causes(at_row_5("exposure", 7)), "age 35: the exposure differs"),
        (lambda: causes(at_row_5("age", 36)), "row 6: .* twice"),
        (lambda: causes(at_row_5("age", "old")), "row 5: 'old' is no age"),
        (lambda: causes(long().drop(columns="exposure")), "need a column of exposure"),
        (lambda: causes(long().drop(columns="age")), "no column of ages"),
        (lambda: causes(long().assign(sex=1)), r"sex=\{'1'"),
        (lambda: causes(rates().assign(total=rates()["heart"])), "causes add up to 1..% of the total"),
        (lambda: causes(long()[lambda frame: frame["age"] != 40]), "absent_ages="),
        (lambda: causes(rates().set_axis(["age", "Neoplasms (C00-D48)", "Lung (C34)", "V01"], axis=1)), "is part of"),
        (lambda: causes(rates().assign(**{"of which lung": 1e-4})), "part of another"),
        (lambda: causes(at_row_5("cause", "Cancer")), "only by case"),
        (lambda: causes(rates().set_axis(["age", "Male cancer", "Female cancer", "men, heart"], axis=1)), "a sex"),
        (lambda: causes(rates()).without("cancre"), "Did you mean 'cancer'"),
        (lambda: causes(rates()).without(["cancer", "heart", "accidents"]), "nobody dies"),
        (lambda: causes(rates()).combine({"a": ["cancer"], "b": ["cancer", "heart"]}), "cancer is in several"),
        (lambda: ml.decompose(causes(rates()), causes(rates()).all_causes, by="cause"), "two ml.Causes"),
        (lambda: ml.decompose(causes(rates()), causes(rates().iloc[:, :3]), by="cause"), "has accidents"),
        (lambda: ml.fit("gompertz", causes(rates())), "all_causes"),
    ],
)
def test_mistakes_are_named(call, named):
    with pytest.raises(ml.DataError, match=named):
        call()


def test_a_causes_rates_are_fitted_like_any_table(tmp_path):
    fit = ml.fit("gompertz", causes(long()).only("cancer"), ages=(30, 60))
    assert fit.params["B"] == pytest.approx(0.1, abs=1e-3) and not fit.warnings and "cancer alone" in repr(fit)
    fit.save(tmp_path / "fit.nc")
    assert repr(ml.restore(tmp_path / "fit.nc")) == repr(fit)
    rates_by_cause = [ml.standardised_rate(denmark().only(name))["estimate"] for name in denmark().names]
    np.testing.assert_allclose(np.sum(rates_by_cause, axis=0), ml.standardised_rate(denmark())["estimate"])


def test_the_danish_causes_agree_with_the_danish_life_tables():
    by_year = ml.load("DNK", bundled=True).select(year=range(1978, 1988)).pool(years=5).life_expectancy()
    both = denmark().life_expectancy().merge(by_year, on=["sex", "year"])
    assert len(both) == 4 and not denmark().warnings.of_kind("causes do not add up")
    np.testing.assert_allclose(both["estimate_x"], both["estimate_y"], atol=0.15)


def test_combined_causes_hold_their_members_deaths():
    men = denmark().select(sex="male", year=1983)
    fewer = men.combine({"circulatory": ["cardiac", "cerebrovascular"]}, others="the rest")
    assert fewer.names == ["circulatory", "the rest"]
    wanted = men.life_table([0, 65])[["cardiac", "cerebrovascular"]].sum(axis=1)
    np.testing.assert_allclose(fewer.life_table([0, 65])["circulatory"], wanted)


def test_plots_add_up_to_the_tables():
    men = denmark().select(sex="male", year=1983)
    np.testing.assert_allclose(men.plot().patches[-1].get_data().values, men.life_table()["dx"][:-1])
    np.testing.assert_allclose(men.plot("shares").patches[-1].get_data().values, 1)
    assert sum(bar.get_width() for bar in denmark().plot().patches) == pytest.approx(
        denmark().years_lost()["estimate"].sum()
    )
    ax = men.plot("mx")
    colours = {line.get_label(): line.get_color() for line in ax.lines}
    women = {line.get_label(): line.get_color() for line in denmark().plot("mx", sex="female", year=1943).lines}
    assert all(colours[name] == women[name] for name in ("cancer", "cardiac", "respiratory"))
    ax = plt.subplots()[1]
    gap = ml.decompose(denmark().select(sex="male", year=1943), men, by="cause", ax=ax)["contribution"].sum()
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(gap)


def test_a_cause_that_equals_the_others_stays_a_cause_with_a_warning():
    with warns_of("counted twice", "'heart'"):
        found = causes(rates().assign(heart=lambda frame: frame["cancer"] + frame["accidents"]))
    assert found.names == ["cancer", "heart", "accidents"]


def test_headings_give_the_unit_and_tell_labels_from_causes():
    per = rates().set_index("age").mul(1e5).add_suffix(" rate per 100,000").assign(exposure=1e4).reset_index()
    both = pd.concat([per.assign(quintile=number, region_code=7, age_end=per["age"] + 1) for number in (1, 2)])
    found = causes(both)
    assert found.names == ["cancer", "heart", "accidents"] and len(found) == 2
    assert found.life_expectancy(30)["estimate"].tolist() == pytest.approx([e30(causes(long()))] * 2)


def test_a_withheld_count_goes_to_the_other_causes():
    frame = long(rates().assign(total=rates().iloc[:, 1:].sum(axis=1))).astype({"deaths": object})
    frame.loc[5, "deaths"] = "<5"
    assert causes(frame).life_table(column="mx").loc[35, "other causes"] == pytest.approx(rates()["cancer"][5])


def test_rates_of_single_causes_still_add_up_when_ages_are_merged():
    found, ages = causes(rates().assign(maternal=0.0)), range(30, 90, 5)
    standardised = [ml.standardised_rate(found.only(name))["estimate"].item() for name in found.names]
    assert sum(standardised) == pytest.approx(ml.standardised_rate(found)["estimate"].item()) and standardised[-1] == 0
    first, second = found.only("cancer").regroup(ages), found.regroup(ages).only("cancer")
    np.testing.assert_allclose(first.to_frame()["mx"], second.to_frame()["mx"])


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_periods_and_chosen_ages_are_exported_and_read_back(suffix, tmp_path):
    adults = denmark().select(sex="male", year=[1978, 1983], age=range(40, 91))
    ml.export(adults, tmp_path / f"causes.{suffix}")
    pd.testing.assert_frame_equal(ml.Causes(tmp_path / f"causes.{suffix}").to_frame(), adults.to_frame())


def counts_as_text(exposure, heart):
    ages = [*map(str, range(60, 90, 5)), "90+"]
    return pd.DataFrame({"age": ages, "exposure": exposure, "cancer": "120", "heart": heart})


def test_one_decimal_mark_holds_for_the_causes_and_the_exposure():
    read = ml.Causes(counts_as_text("12.500", "130,5")).all_causes.to_frame()
    assert set(read["exposure"]) == {12_500} and set(read["deaths"]) == {250.5}


def test_a_mark_that_could_be_either_is_never_taken_silently(tmp_path):
    counts_as_text("12.500", "130").to_csv(tmp_path / "causes.csv", sep=";", index=False)
    with pytest.raises(ml.DataError, match=r"row 2.*decimal="):
        ml.Causes(tmp_path / "causes.csv")
    assert set(ml.Causes(tmp_path / "causes.csv", decimal=",").all_causes.to_frame()["exposure"]) == {12_500}
    with warns_of("decimal point"):
        ml.Causes(counts_as_text("12.500", "130"))


@pytest.mark.parametrize("name", ["causes.csv", "causes.xlsx"])
def test_headings_with_no_rows_are_refused(name, tmp_path):
    ml.export(counts_as_text("1", "1").iloc[:0], tmp_path / name)
    with pytest.raises(ml.DataError, match=r"with data|no rows"):
        ml.Causes(tmp_path / name)


def test_a_row_of_totals_is_named():
    frame = counts_as_text("12500", "130").assign(sex="male")
    frame.loc[len(frame)] = ["Total", "87500", "840", "910", ""]
    with pytest.raises(ml.DataError, match=r"row \d.*the sex is empty"):
        ml.Causes(frame)

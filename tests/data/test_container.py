import numpy as np
import pandas as pd
import pytest

import mortlab as ml


@pytest.mark.parametrize(
    ("name", "year", "expected", "tolerance"),
    [("USA", 2014, [81.27, 76.48], 0.01), ("DNK", 2012, [82.03, 78.06], 0.02), ("FIN", 2013, [83.82, 77.84], 0.01),
     ("Botswana", 2000, [54.0, 50.5], 0.1)],
)  # fmt: skip
def test_bundled_sets_give_their_published_life_expectancy(name, year, expected, tolerance):
    e0 = ml.load(name).select(sex=["female", "male"], year=year).life_expectancy()["estimate"]
    assert e0.tolist() == pytest.approx(expected, abs=tolerance)


def test_every_listed_set_loads_and_names_its_source():
    nations = {"USA": 270, "NCHS": 9, "WPP": 187 * 16, "DNK": 78, "FIN": 126}
    others = {"DNK_causes": 18, "DNK_diabetes": 84, "Channing": 2}
    assert {name: len(ml.load(name)) for name in ml.datasets().index} == nations | others
    assert "05 Sep 2024" in repr(ml.load("USA"))


def test_frame_layout_and_round_trip(denmark):
    frame = denmark.to_frame()
    assert list(frame) == ["population", "sex", "year", "age", "width", "deaths", "exposure"]
    assert np.isinf(frame["width"]).sum() == len(denmark)
    pd.testing.assert_frame_equal(ml.read(frame).to_frame(), frame)


def test_select_takes_values_lists_and_ranges(denmark):
    chosen = denmark.select(sex=["male"], year=range(2010, 2020), age=range(20, 60))
    assert chosen.years == [2010, 2011, 2012] and chosen.sexes == ["male"]
    assert chosen.to_frame()["age"].agg(["min", "max"]).tolist() == [20, 59]
    assert "not in the data: 2013-2019" in repr(chosen)


@pytest.mark.parametrize("wanted", [{"year": 1800}, {"sex": "men"}, {"population": ["DNK", "SWE"]}, {"year": []}])
def test_an_empty_selection_says_what_there_is(denmark, wanted):
    with pytest.raises(ml.DataError, match="empty.*the data have"):
        denmark.select(**wanted)


def test_several_tables_are_refused_where_one_is_needed(denmark):
    for action in (denmark.life_table, lambda: ml.fit("gompertz", denmark)):
        with pytest.raises(ml.DataError, match=r"78 tables.*select\(sex="):
            action()


def test_editing_an_output_leaves_the_data_alone(danish_men):
    before = danish_men.life_table()
    for frame in (danish_men.to_frame(), danish_men.life_table()):
        frame.iloc[:, -1] = 0.0
    pd.testing.assert_frame_equal(danish_men.life_table(), before)


def test_populations_add_in_their_common_years(denmark):
    other = ml.read(denmark.select(year=[2000, 2001]).to_frame().assign(population="B"))
    both = denmark + other
    assert both.populations == ["DNK+B"] and "1974-1999" in repr(both)
    assert np.allclose(both.to_frame()["deaths"], 2 * other.to_frame()["deaths"])


def test_life_tables_cannot_be_added(usa, denmark):
    with pytest.raises(ml.DataError, match="only deaths and exposures"):
        usa + denmark


def test_an_absent_population_says_how_to_get_it():
    with pytest.raises(ml.DataError, match="not at hand.*mortality.org.*MORTLAB_HMD"):
        ml.load("SWE")


def test_the_folder_wins_over_the_bundled_set(tmp_path, write_hmd, monkeypatch):
    write_hmd(tmp_path / "DNK.Deaths_1x1.txt", "deaths")
    write_hmd(tmp_path / "DNK.Exposures_1x1.txt", "exposure")
    monkeypatch.setenv("MORTLAB_HMD", str(tmp_path))
    assert ml.hmd_populations() == ["DNK"]
    assert "HMD DNK, last modified 01 Jan 2020" in repr(ml.load("DNK"))
    assert len(ml.load("DNK", bundled=True).years) == 39


@pytest.mark.slow
def test_germany_is_east_plus_west(hmd):
    def e0(code):
        return ml.load(code, hmd).select(sex="male", year=1985).life_table().loc[0, "ex"]

    assert e0("DEUTE") < e0("DEUTE+DEUTW") < e0("DEUTW")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"deaths": [1, -2, 3], "exposure": [9, 9, 9]}, "row 1, age 1: deaths = -2 is negative"),
        ({"qx": [0.1, 1.2, 1]}, "age 1: qx = 1.2 is above 1.*per="),
        ({"lx": [100, 90, 95]}, "age 2.*lx rises"),
        ({"age": [0, 1, 1], "mx": [0.1, 0.1, 0.1]}, "rows 1 and 2: duplicate age 1"),
        ({"mx": [0.1, np.inf, 0.1]}, "infinite"),
        ({"mx": [0.1, "oops", 0.1]}, "'oops' is not a number"),
        ({"height": [1, 2, 3], "weight": [1, 2, 3]}, "none of the columns.*columns="),
    ],
)
def test_bad_values_are_named(make, columns, message):
    with pytest.raises(ml.DataError, match=message):
        make(**{"age": [0, 1, 2], **columns})


def test_two_ages_that_skip_groups_are_not_taken_for_one_group(danish_men):
    grouped = danish_men.regroup(range(0, 91, 5))
    for data, ends in [(grouped, (40, 74)), (grouped, (40, 70)), (danish_men, (40, 74))]:
        with pytest.raises(ml.DataError, match=rf"range\(40, {ends[1] + 1}\)"):
            data.select(age=ends)
    assert [grouped.select(age=ages).tables[0].ages.tolist() for ages in [(40, 44), (40, 45)]] == [[40], [40, 45]]


def test_a_place_is_selected_without_its_number_but_not_by_part_of_its_name(danish_men):
    frame = danish_men.to_frame()
    data = ml.read(pd.concat(frame.assign(population=name) for name in ("1804 Bodø", "South Sudan")))
    assert data.select(population="Bodø").populations == ["1804 Bodø"]
    with pytest.raises(ml.DataError, match="South Sudan"):
        data.select(population="Sudan")

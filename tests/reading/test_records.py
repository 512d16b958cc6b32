"""From individual records to deaths and exposures, against loops, Kaplan-Meier and Cox."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import mortlab as ml
from kinds import has_note, warns_of

NAMES = {"entry": "entry", "exit": "exit", "died": "died"}


def people(count=400, seed=0):
    """Gompertz lives that enter late and are censored. Smokers have twice the hazard."""
    rng = np.random.default_rng(seed)
    entry, smoker = rng.uniform(60, 80, count), rng.random(count) < 0.4
    level = 3e-5 * (1 + smoker)
    death = np.log(np.exp(0.1 * entry) + 0.1 * rng.exponential(size=count) / level) / 0.1
    leaves = entry + rng.uniform(0, 25, count)
    born = rng.uniform(1990, 2000, count) - entry
    columns = {"entry": entry, "exit": np.minimum(death, leaves), "died": death < leaves, "born": born}
    return pd.DataFrame({**columns, "smoker": smoker, "sex": rng.choice(["M", "F"], count)})


def test_each_cell_has_the_time_and_the_deaths_that_fall_in_it():
    frame = people()
    cells = ml.from_records(frame, **NAMES, birth="born", by=["sex", "year"]).to_frame()
    assert cells["exposure"].sum() == pytest.approx((frame["exit"] - frame["entry"]).sum())
    assert cells["deaths"].sum() == frame["died"].sum()
    for cell in cells.sample(150, random_state=0).itertuples():
        own = frame[frame["sex"] == cell.sex[0].upper()]
        start = np.maximum(own["entry"].clip(lower=cell.age), cell.year - own["born"])
        end = np.minimum(own["exit"].clip(upper=cell.age + 1), cell.year + 1 - own["born"])
        assert cell.exposure == pytest.approx((end - start).clip(lower=0).sum(), abs=1e-6)
        dies_here = own["died"] & (own["exit"] // 1 == cell.age) & ((own["born"] + own["exit"]) // 1 == cell.year)
        assert cell.deaths == dies_here.sum()


def test_given_ages_are_shared_by_all_tables_and_end_open():
    frame = people()
    data = ml.from_records(frame, **NAMES, by="smoker", ages=[65, 70, 85])
    assert data.populations == ["smoker False", "smoker True"] and has_note(data, "ages left out", "65")
    pooled = data.pool().to_frame()
    assert pooled["exposure"].iloc[-1] == pytest.approx((frame["exit"] - 85).clip(lower=0).sum())
    assert pooled["deaths"].sum() == frame.query("exit >= 65")["died"].sum() and pooled["width"].iloc[-1] == np.inf


@pytest.mark.parametrize("convert", [pd.to_datetime, str, lambda text: pd.Timestamp(text).date()])
def test_dates_give_exact_birthdays_and_new_years(convert):
    dates = {"born": ["1940-03-01", "1939-07-02"], "entry": ["2010-03-01"] * 2, "exit": ["2012-03-01", "2013-01-01"]}
    frame = pd.DataFrame(dates).map(convert).assign(died=[1, 0])
    by_age = ml.from_records(frame, **NAMES, birth="born").to_frame().set_index("age")
    assert by_age["deaths"].to_dict() == {70: 0, 71: 0, 72: 1, 73: 0}
    assert by_age["exposure"].tolist() == pytest.approx([1 + 123 / 365, 2, 1, 183 / 365])
    by_year = ml.from_records(frame, **NAMES, birth="born", by="year").to_frame().groupby("year")["exposure"].sum()
    assert by_year.to_dict() == pytest.approx({2010: 2 * 306 / 365, 2011: 2, 2012: 1 + 59 / 365})


def test_it_agrees_with_kaplan_meier_and_cox():
    frame = people(6000)
    data = ml.from_records(frame, **NAMES, by="smoker", ages=range(60, 96))
    own = frame[~frame["smoker"]]
    curve = sm.SurvfuncRight(own["exit"], own["died"], entry=own["entry"])
    at_65, at_80 = curve.surv_prob[np.searchsorted(curve.surv_times, [65, 80]) - 1]
    assert data.select(population="smoker False").survival(15, age=65) == pytest.approx(at_80 / at_65, abs=0.002)

    cox = sm.PHReg(frame["exit"], frame[["smoker"]].astype(float), frame["died"], frame["entry"]).fit()
    ours = ml.fit(ml.Regression("gompertz", {"A": "population"}), data).coefficients().iloc[1]
    assert ours["estimate"] == pytest.approx(cox.params[0], abs=0.01)
    assert ours["se"] == pytest.approx(cox.bse[0], rel=0.15)


def test_impossible_rows_are_named_and_dropped_only_if_asked():
    frame = people(20).set_index(pd.Index([f"id{number}" for number in range(20)]))
    frame.loc["id3", "exit"], frame.loc["id5", "entry"], frame.loc["id8", "sex"] = 10, np.nan, None
    frame.loc["id9", "exit"] = 900
    with pytest.raises(ml.DataError, match="rows id5, id8 with a missing.*row id3 with an exit before.*row id9"):
        ml.from_records(frame, **NAMES, by="sex")
    with warns_of("rows left out", "4 impossible"):
        data = ml.from_records(frame, **NAMES, by="sex", bad_rows="drop")
    kept = frame.drop(["id3", "id5", "id8", "id9"])
    assert data.to_frame()["exposure"].sum() == pytest.approx((kept["exit"] - kept["entry"]).sum())


def test_a_death_on_the_oldest_birthday_is_kept():
    frame = pd.DataFrame({"entry": [88, 88.5], "exit": [90, 89.5], "died": ["yes", "no"]})
    cells = ml.from_records(frame, **NAMES).to_frame()
    assert cells[["age", "width", "deaths", "exposure"]].to_numpy().tolist() == [[88, 1, 0, 1.5], [89, np.inf, 1, 1.5]]


def test_channing_house():
    with pytest.raises(ml.DataError, match="row 433 with an exit before the entry"):
        ml.from_records(ml.load_frame("Channing"), **NAMES)
    data = ml.load("Channing")
    assert data.to_frame()["deaths"].sum() == 175 and has_note(data, "no time at risk", "4 records")


@pytest.mark.parametrize(
    ("changes", "options", "named"),
    [
        ({"died": [1, 2]}, {}, "it has 2"),
        ({"entry": ["2001-05-01"] * 2}, {}, "birth="),
        ({"entry": ["01/05/2001"] * 2}, {}, "dayfirst"),
        ({"sex": [1, 2]}, {"by": "sex"}, "Say which sex"),
        ({}, {"by": "year"}, "birth="),
        ({}, {"by": "region"}, "column 'region'"),
        ({"entry": [780, 800], "exit": [790, 900]}, {}, "ages are in years"),
    ],
)
def test_mistakes_are_named(changes, options, named):
    with pytest.raises(ml.DataError, match=named):
        ml.from_records(people(2).assign(**changes), **NAMES, **options)


def test_those_without_an_exit_leave_at_the_end_of_the_study():
    frame = people().assign(entry=lambda f: f["entry"] + f["born"], exit=lambda f: f["exit"] + f["born"])
    by_hand = frame.assign(
        exit=frame["exit"].where(frame["died"], 2010).clip(upper=2010), died=frame.eval("died and exit < 2010")
    )
    current_are_blank = frame.assign(exit=frame["exit"].where(frame["died"]))
    with pytest.raises(ml.DataError, match="until="):
        ml.from_records(current_are_blank, **NAMES, birth="born", bad_rows="drop")
    found = ml.from_records(current_are_blank, **NAMES, birth="born", until="2010-01-01")
    pd.testing.assert_frame_equal(found.to_frame(), ml.from_records(by_hand, **NAMES, birth="born").to_frame())


def test_a_young_open_group_is_reported_to_a_fit_that_uses_it():
    data, model = ml.from_records(people(), **NAMES, ages=[60, 65, 70, 75, 80]), ml.Regression("gompertz")
    assert "open group" in ml.fit(model, data).warnings.kinds
    assert "open group" not in ml.fit(model, data, ages=(60, 79)).warnings.kinds

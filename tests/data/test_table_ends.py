"""The end of a life table: a limiting age or an open group, and rates that stop short."""

import numpy as np
import pandas as pd
import pytest

import mortlab as ml
from kinds import warns_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def published(danish_men):
    """A life table with an open group at 99, whose label does not say so."""
    return danish_men.life_table().reset_index()


@pytest.fixture(scope="module")
def limited(published):
    """The same, as an actuary ends it: nobody reaches 100."""
    table = published.copy()
    table.loc[99, ["ax", "ex", "mx", "Lx"]] = 0.5, 0.5, 2.0, table.loc[99, "lx"] / 2
    return table


@pytest.mark.parametrize("telling", [["ex"], ["ax"], ["mx"], ["lx", "Lx"], ["Lx"]])
def test_a_life_tables_own_columns_tell_a_limiting_age_from_an_open_group(published, limited, telling):
    columns = ["age", "qx", *telling]
    assert ml.read(limited[columns], sex="male").annuity(99, interest=0.03) == 1
    assert ml.read(published[columns], sex="male").annuity(99, interest=0.03) > 2


def test_a_label_tells_too(published):
    labelled = published[["qx"]].assign(age=[*map(str, range(99)), "99+"])
    assert ml.read(labelled, sex="male").annuity(99, interest=0.03) > 2


def test_where_nothing_tells_only_the_answers_that_depend_on_it_warn(limited, danish_men):
    table = ml.read(limited[["age", "qx"]], sex="male")
    assert table.annuity(65, interest=0.03) == pytest.approx(danish_men.annuity(65, interest=0.03), abs=0.01)
    assert table.survival(4, age=95) == pytest.approx(danish_men.survival(4, age=95))
    assert table.life_table().loc[99, "ex"] == 0.5
    with warns_of("limiting age", "open_last"):
        assert table.annuity(99, interest=0.03) == 1
    with warns_of("limiting age", "open_last"):
        assert table.survival(6, age=95) == 0
    with warns_of("limiting age", "open_last"):
        table.life_expectancy(95)
    assert ml.read(limited[["age", "qx"]], sex="male", open_last=False).annuity(99, interest=0.03) == 1


def test_a_young_or_abridged_last_row_stays_open(danish_men):
    for ages in (range(86), "abridged"):
        rows = danish_men.regroup(ages).life_table().reset_index()[["age", "qx"]]
        assert ml.read(rows, sex="male").tables[0].is_open


@pytest.mark.parametrize("objective", ["multinomial", "relative_qx"])
def test_no_law_tries_to_match_the_certain_death_at_a_limiting_age(limited, objective, danish_men):
    closed, opened = (ml.read(limited[["age", "qx"]], sex="male", open_last=each) for each in (None, True))
    fits = [ml.fit("gompertz", each, ages=(50, 99), objective=objective) for each in (closed, opened)]
    pd.testing.assert_series_equal(fits[0].params, fits[1].params)
    assert ml.smr(danish_men, closed).equals(ml.smr(danish_men, opened))


@pytest.fixture(scope="module")
def without_the_old(danish_men):
    rows = danish_men.to_frame()
    return ml.read(rows.assign(exposure=rows["exposure"].where(rows["age"] < 85)))


def test_exposures_that_stop_at_85_are_a_warning(without_the_old):
    (warning,) = without_the_old.warnings
    assert "age 85" in warning
    with warns_of("missing rates", "85"):
        without_the_old.life_expectancy(level=0.95)
    without_the_old.survival(20, age=45)


def test_the_advice_for_such_exposures_works(without_the_old, danish_men):
    for call in (ml.standardised_rate, lambda data: ml.smr(data, danish_men.scale(1))):  # rates, which count as exact
        with pytest.raises(ml.DataError, match=r"select\(age=range\(0, 85\)\)"):
            call(without_the_old)
        assert np.isfinite(call(without_the_old.select(age=range(0, 85)))["estimate"].item())


def test_an_interval_says_that_it_leaves_out_the_closure(danish_men):
    with warns_of("narrow interval"):
        danish_men.select(age=range(85)).life_expectancy(level=0.95)


def test_no_note_cites_a_life_expectancy_that_was_never_published(make, published):
    closed = make(range(90), mx=published["mx"][:90]).select(age=range(90))
    assert "published" not in repr(closed.regroup("abridged"))
    assert "published" in repr(make(range(90), qx=published["qx"][:90], ex=published["ex"][:90]).regroup("abridged"))

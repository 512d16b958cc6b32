import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mortlab as ml
from mortlab.reading.language import ages, labels, numbers

seeded = settings(derandomize=True, deadline=None, database=None)
cases = st.sampled_from([str, str.upper, str.title, " {} ".format])


@seeded
@given(
    st.integers(0, 110),
    st.integers(2, 20),
    st.sampled_from(["{}-{}", "{} - {}", "{}–{} years", "{} to {}", "Y{}-{}", "{} à {} ans"]),
    cases,
)
def test_age_ranges(first, width, form, case):
    assert ages.age_group(case(form.format(first, first + width - 1))) == ages.AgeGroup(first, width)


@seeded
@given(
    st.integers(1, 120),
    st.sampled_from(
        ["{}+", "{} +", "{} and over", "{}+ years", "Y_GE{}", "≥{}", "{} Jahre und älter", "{} ans ou plus"]
    ),
    cases,
)
def test_open_age_groups(first, form, case):
    assert ages.age_group(case(form.format(first)))[:2] == (first, math.inf)


@seeded
@given(st.integers(1750, 2090), st.integers(1, 9))
def test_periods_keep_their_label(year, length):
    for label in (f"{year}-{year + length}", f"{year}/{(year + length) % 100:02}"):
        assert labels.period(label) == labels.period_within(f"Life table for {label}, males") == (year, label)


@seeded
@given(st.text(max_size=20) | st.text("0123456789-+<>.,_ yY/", max_size=8))
def test_any_text_is_parsed_sensibly_or_declined(text):
    group = ages.age_group(text)
    assert group is None or not (group[0] < 0 or group[1] <= 0)
    assert labels.sex(text) in (None, "female", "male", "total")


@seeded
@given(st.lists(st.integers(0, 10**11), min_size=1, max_size=6), st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_in_any_convention(cents, marks):
    column = np.array([f"{each / 100:,.2f}".translate(str.maketrans(",.", marks)) for each in cents], dtype=object)
    mark, doubt = numbers.decimal_mark([column], [False], ";")
    parsed, is_unread = numbers.parse(column, mark)
    assert doubt is None and not is_unread.any()
    np.testing.assert_allclose(parsed, np.array(cents) / 100)


@pytest.mark.slow
@seeded
@given(
    st.integers(0, 60),
    st.lists(
        st.tuples(st.sampled_from([1, 2, 4, 5, 10]), st.just(0.0) | st.floats(1e-6, 2.9)), min_size=2, max_size=12
    ),
    st.floats(0.05, 2),
)
def test_life_table_invariants(first, groups, open_rate):
    widths, rates = np.array([*groups, (np.inf, open_rate)]).T
    ages = first + np.append(0, np.cumsum(widths[:-1]))
    table = ml.read(pd.DataFrame({"age": ages, "width": widths, "mx": rates})[ages < 150]).life_table(
        closure="constant"
    )
    widths = widths[: len(table)]
    assert (
        np.isfinite(table.to_numpy()).all() and table["qx"].between(0, 1).all() and table["lx"].is_monotonic_decreasing
    )
    assert (table["ax"] > 0).all() and (table["ax"] <= widths).all()
    np.testing.assert_allclose(table["mx"], rates[: len(table)], rtol=1e-7)
    np.testing.assert_allclose(table["dx"], table["mx"] * table["Lx"], rtol=1e-7, atol=1e-200)
    np.testing.assert_allclose(table["Tx"], table["ex"] * table["lx"], rtol=1e-9, atol=1e-200)

"""Spellings and layouts that version 0.1.0 reads, and so every later version must."""

import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("heading", "measure"),
    [
        ("mortalityrate", "mx"),
        ("centraldeathrate", "mx"),
        ("prob_dying", "qx"),
        ("prob décès", "qx"),
        ("totalpopulation", "exposure"),
        ("Durchschnittsbevölkerung", "exposure"),
        ("centralexposure", "exposure"),
    ],
)
def test_headings_whose_words_run_together(read, heading, measure):
    assert read(f"agegrpstart,{heading}\n80,0.25\n90+,1\n").measures == [measure]


@pytest.mark.parametrize(("first", "last"), [("YLT1", "YGE5"), ("0tounder1", "5andover")])
def test_ages_whose_words_run_together(read, first, last):
    assert read(f"age,qx\n{first},0.1\n1-4,0.1\n{last},1\n").to_frame()["width"].tolist() == [1, 4, np.inf]


@pytest.mark.parametrize("label", ["Total", "Not stated"])
def test_a_summary_row_without_values_is_no_heading(read, label):
    tables = [f"{sex},0,0.1\n{sex},1,1\n{sex},{label},\n" for sex in ("male", "female")]
    assert read("sex,age,qx\n" + "".join(tables)).sexes == ["female", "male"]


def test_first_ages_without_values_are_kept_as_missing(read):
    frame = read("age,mx\n0,\n1,0.002\n2+,0.1\n").to_frame()
    assert frame["age"].tolist() == [0, 1, 2] and np.isnan(frame["mx"][0])


@pytest.mark.parametrize(("men", "women"), [("M", "F"), ("m", "w"), ("MLE", "FMLE")])
def test_captions_that_are_codes_for_the_sexes(read, men, women):
    data = read(f"age,qx\n{men}\n0,0.2\n1,1\n{women}\n0,0.1\n1,1\n")
    assert data.populations == ["table"] and data.select(sex="female").to_frame()["qx"][0] == 0.1


def test_captions_that_are_mere_letters(read):
    data = read("age,qx\n" + "".join(f"{letter}\n0,0.2\n1,1\n" for letter in "EFG"))
    assert data.sexes == ["total"] and len(data) == 3


def test_a_period_in_a_heading_is_written_with_a_hyphen(read):
    assert read("age,2000–2002\n0,0.1\n1,1\n", measure="qx").tables[0].period == "2000-2002"


@pytest.mark.parametrize(("heading", "last"), [("probability of dying", "100"), ("qx", "100 and over")])
def test_cells_with_single_spaces_between_wide_gaps(read, heading, last):
    rows = "".join(f"male  {age}  0.01\n" for age in range(100))
    frame = read(f"sex  age  {heading}\n{rows}male  {last}  1\n").to_frame()
    assert frame["age"].tolist() == list(range(101)) and frame["qx"].sum() == pytest.approx(2)


def test_lines_that_end_in_any_number_of_commas(read):
    rows = "".join(f'"year 2000","{age} years","0.01"{"," * (age % 3)}\n' for age in range(9))
    assert read(f"year,age,qx,,\n{rows}").to_frame()["qx"].tolist() == [0.01] * 9


def test_commas_with_spaces_on_both_sides(read):
    assert read(" age , death rate \n 0 years , 0.01 \n 1 years , 0.02 \n").measures == ["mx"]


def test_a_bare_symbol_over_the_letters_of_the_columns(read):
    assert read("age,q\n(a),(b)\n0,0.1\n1,1\n").measures == ["qx"]


def test_a_column_of_first_years_beside_ages_across(read):
    ages = ",".join(map(str, range(0, 90, 5)))
    assert read(f"sex,year1,{ages}\nmale,2000{',0.01' * 18}\n", measure="mx").years == [2000]


def test_single_spaces_within_the_one_heading_of_values(read):
    assert read("age mx per thousand\n0 4.5\n1 0.5\n2 0.4\n").to_frame()["mx"].tolist() == [0.0045, 0.0005, 0.0004]


def test_a_heading_and_a_label_that_both_have_a_space(read):
    frame = read("age grp  qx  lx  unit\n0  0,5  1000  All causes\n1+  1  500  All causes\n").to_frame()
    assert frame["qx"].tolist() == [0.5, 1]


def test_a_row_of_column_letters(read):
    data = read("age;qx;year\n(a);(b);(c)\n0;0,1;year 2000\n1+;1;year 2000\n0;0,1;year 2005\n1+;1;year 2005\n")
    assert data.years == [2000, 2005]


def test_two_exact_ranges_and_an_unmarked_last_group(read):
    assert read("age,qx\n0-1,0.1\n1-2,0.1\n2,1\n").to_frame()["width"].tolist() == [1, 1, np.inf]


def test_two_ragged_rows_over_a_note(read):
    assert read("age,qx\n60,0.3,\n70,1\n\nNote: ages 100 and over\n").to_frame()["qx"].tolist() == [0.3, 1]


def test_only_the_upper_row_of_headings_is_repeated(read):
    upper = ",,male,male,female,female\n"
    tables = [f"{year},0,100,10,100,5\n{year},1+,90,90,95,95\n" for year in (2000, 2005)]
    assert len(read(f"{upper}year,age,lx,dx,lx,dx\n{upper.join(tables)}")) == 4


def test_single_spaces_within_the_heading_after_a_symbol(read):
    assert read("age lx life table deaths\n0 1000 100\n1 900 400\n2+ 500 500\n").measures == ["lx", "dx"]

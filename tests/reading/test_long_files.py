"""The quick routes for long files and for many tables, against the plain ones."""

import numpy as np
import pandas as pd
import pytest

import mortlab as ml
from mortlab.reading.formats import fixed_width, long_text, text
from mortlab.reading.language import numbers, words
from mortlab.reading.long_cells import LongCells
from mortlab.reading.sheet import SheetOrigin

ORIGIN = SheetOrigin("file.txt", "file")
MIDDLE = 600  # a line that is far from both ends


def printed_lines():
    """Ten years of a table with fixed widths, under a title that has more words than it has columns."""
    rng = np.random.default_rng(1)
    lines = ["Deaths and exposures in the land of Nod, by year and by age", "", "Year Age Deaths Exposure ax"]
    for year in range(2000, 2010):
        for age in [*(f"{age} " for age in range(100)), "100+"]:
            lines.append(f"  {year}{age:>7}{rng.integers(2000):7d}{rng.lognormal(10, 2):20.5f}  0.50")
    return lines


def with_field(line, start, stop, field):
    return line[:start] + field.rjust(stop - start) + line[stop:]


DAMAGE = {
    "none": lambda line: line,
    "a missing value": lambda line: with_field(line, 20, 40, "."),
    "an empty cell": lambda line: with_field(line, 13, 20, ""),
    "one cell empty and one split": lambda line: with_field(line, 13, 40, "1 2.00000"),
    "a sign": lambda line: with_field(line, 13, 20, "-12"),
    "a letter": lambda line: with_field(line, 13, 20, "1O2"),
    "a moved point": lambda line: with_field(line, 20, 40, "1234.567"),
    "fewer decimals": lambda line: with_field(line, 20, 40, "1234.567  "),
    "no digit before the point": lambda line: with_field(line, 20, 40, ".56789"),
    "sixteen digits": lambda line: with_field(line, 20, 40, "10000000000.50000"),
    "a long label": lambda line: with_field(line, 0, 13, "2005 unknown"),
    "a tab": lambda line: line.replace(" ", "\t", 1),
    "quotes": lambda line: with_field(line, 13, 20, '"12"'),
    "an accent": lambda line: with_field(line, 13, 19, "é")[:19] + line[20:],
    "a shorter line": lambda line: line[1:],
    "two lines in the length of one": lambda line: with_field(line, 13, 14, "\n"),
    "only spaces": lambda line: " " * len(line),
}


def plain_sheet(content, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(text, "split_long", lambda *arguments: None)
        return text.text_sheet(content, ORIGIN)


@pytest.mark.parametrize("damage", DAMAGE)
def test_fixed_widths_are_split_as_any_text_is(monkeypatch, damage):
    lines = printed_lines()
    lines[MIDDLE] = DAMAGE[damage](lines[MIDDLE])
    quick, plain = text.text_sheet("\n".join(lines), ORIGIN), plain_sheet("\n".join(lines), monkeypatch)
    assert isinstance(quick.cells, LongCells)
    np.testing.assert_array_equal(quick.lengths, plain.lengths)
    for rows in (np.arange(3, len(plain.cells)), np.arange(3, len(plain.cells), 7)):
        for column in range(plain.cells.shape[1]):
            np.testing.assert_array_equal(quick.numbers_at(rows, [column], "."), plain.numbers_at(rows, [column], "."))
            np.testing.assert_array_equal(quick.filled_rows(rows, column), plain.filled_rows(rows, column))
        for column in (0, 1, 7):
            np.testing.assert_equal(quick.labels(rows, column), plain.labels(rows, column))


def test_a_space_within_a_fixed_width_is_not_passed_over():
    assert len(fixed_width.fixed_fields(b"1 102\n2 103\n", 0, 12)) == 2
    assert fixed_width.fixed_fields(b"1 102\n2 1 3\n", 0, 12) is None


def test_fixed_widths_need_neither_pandas_nor_every_cell(read, monkeypatch):
    monkeypatch.delattr(long_text, "_by_pandas")
    monkeypatch.delattr(LongCells, "whole")
    lines = printed_lines()
    assert read("\n".join(lines)).to_frame()["exposure"].tolist() == [float(line.split()[3]) for line in lines[3:]]


@pytest.mark.parametrize(
    "index",
    [
        0,
        -1,
        MIDDLE,
        np.s_[MIDDLE, 3],
        np.s_[2, 1:4],
        np.s_[1:4],
        np.s_[:, 1],
        np.s_[290:310, -1],
        np.s_[290:310, 2:],
        np.s_[[0, 299, 300, 912, 913], 3],
        np.s_[np.array([], int), 5:],
        np.ix_([5, MIDDLE], [0, 3]),
    ],
    ids=str,
)
def test_long_cells_are_indexed_as_an_array_is(index):
    cells = text.text_sheet("\n".join(printed_lines()), ORIGIN).cells
    np.testing.assert_array_equal(cells[index], cells.whole[index], strict=True)


@pytest.mark.parametrize("cell", ["5", " 5", "a  b", "a\tb", "2019....", "e\u0301", "\u200b5", 5.0, 0.25, np.nan, None])
def test_a_row_has_the_texts_of_its_cells(cell):
    assert words.texts(["1.5", cell, ""]) == ["1.5", words.text(cell), ""]


@pytest.mark.parametrize(
    ("cells", "mark"), [(["0.5", "0,5", "1,25"], ","), (["0,5", "0.5"], "."), (["1.234", "1.234.567"], ",")]
)
def test_the_mark_that_most_cells_prove_wins(cells, mark):
    assert numbers.decimal_mark([np.array(cells, object)], [False], ";") == (mark, None)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_tables_that_are_checked_together_fare_as_they_do_alone(denmark):
    sound = denmark.select(sex="male", year=2000).life_table()[["mx", "qx", "lx", "dx"]].reset_index()

    def changed(column, age, factor):
        return sound.assign(**{column: sound[column].where(sound["age"] != age, factor * sound[column])})

    frames = [sound, sound.round(3), changed("dx", 50, 2), sound[:60], changed("mx", 30, 3), sound.round(5)]
    refused = [changed("lx", 20, 1.1), sound.assign(qx=sound["qx"] / 100)]
    frames = [frame.assign(year=year) for year, frame in enumerate([*refused, *frames], 2000)]
    together = ml.read(pd.concat(frames), open_last=True)
    assert together.years == list(range(2002, 2008))
    assert [bool(table.warnings) for table in together.tables] == [False, False, True, False, True, False]
    for table, frame in zip(together.tables, frames[len(refused) :]):
        (alone,) = ml.read(frame, open_last=True).tables
        assert table.warnings == alone.warnings
        np.testing.assert_array_equal(table.columns["qx"], alone.columns["qx"])


@pytest.mark.parametrize("code", ["{:04d}", "{}.10"])
def test_codes_that_look_like_numbers_keep_their_zeros_in_the_middle_of_a_long_file(tmp_path, code):
    codes = [code.format(number) for number in range(301, 313)]
    rows = [f"{each},{age},{age + 1},1000\n" for each in codes for age in range(90)]
    (tmp_path / "areas.csv").write_text("population,age,deaths,exposure\n" + "".join(rows))
    data = ml.read(tmp_path / "areas.csv", open_last=False)
    assert list(data.populations) == codes and {len(table.ages) for table in data.tables} == {90}

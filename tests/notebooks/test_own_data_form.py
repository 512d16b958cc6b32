"""Notebook 7's form, by its effects. The upload itself is tested in the browser."""

import base64
import inspect
import io
import json
import re
from html import unescape

import numpy as np
import pandas as pd
import pytest

import mortlab as ml
from studies import own_data
from studies.form import corrections


@pytest.fixture
def form(danish_men):
    return own_data.Form(danish_men.regroup("abridged"), models=[])


@pytest.fixture
def counts(denmark):
    return denmark.select(year=2012).regroup("abridged").to_frame()[["sex", "age", "deaths", "exposure"]]


def upload(form, name, content, size=None):
    """Send the messages that the browser would."""
    start = {"kind": "start", "names": [name], "size": size or len(content)}
    piece = {"kind": "piece", "index": 0, "content": base64.b64encode(content).decode()}
    for message in (start, piece, {"kind": "end"}):
        form.controls["upload"].inbox.value = json.dumps(message)


def upload_frame(form, frame, name="mine.csv"):
    upload(form, name, frame.to_csv(index=False).encode())


def workbook(form):
    content = base64.b64decode(re.search(r'base64,([^"]+)', form.download.value)[1])
    return pd.read_excel(io.BytesIO(content), sheet_name=None, engine="calamine")


def about(form, item):
    rows = workbook(form)["About"]
    return list(rows.loc[rows["item"] == item, "text"])


def has_no_results(form):
    is_hidden = form.canvas.image.layout.display == "none"
    return is_hidden and not (form.status.value or form.smooth.value or form.download.value)


def test_an_upload_is_read_and_a_missing_file_leaves_no_results(form, tmp_path):
    upload(form, "mine.csv", own_data.example_file(tmp_path).read_bytes())
    form.controls["models"].value = ["siler"]
    assert "mine.csv" in form.understood.value and list(workbook(form)["Ranking"]["model"]) == ["siler"]
    form.controls["models"].value = []
    assert list(workbook(form)) == ["About", "Life table of the data", "Data"]
    form.controls["path"].value = str(tmp_path / "absent.csv")
    assert "no file" in form.understood.value and has_no_results(form)


def test_an_incomplete_upload_is_reported_and_the_next_is_read(form, counts):
    upload(form, "cut.csv", counts.to_csv(index=False).encode(), size=10**6)
    assert "cut.csv failed" in form.understood.value and has_no_results(form)
    upload_frame(form, counts)
    assert about(form, "population") == ["mine"]


@pytest.mark.parametrize(
    "columns",
    [
        "Rhyw = sex; Marwolaethau = deaths; column 4 = exposure",
        "{'Rhyw': 'sex', 'column 3': 'deaths', 'column 4': 'exposure'}",
    ],
)
def test_a_refused_file_is_shown_and_its_words_are_taken(form, tmp_path, columns):
    form.controls["path"].value = str(own_data.welsh_file(tmp_path))
    assert "cannot be read yet" in form.understood.value and "Menywod" in form.understood.value
    assert has_no_results(form)
    form.controls["columns"].value = "Rhyw sex"
    assert "equals sign" in form.understood.value
    form.controls["columns"].value = columns
    form.controls["labels"].value = "Menywod = female; Dynion = male; Babanod = 0; 95 a throsodd = 95+"
    assert "It reads as 2 tables" in form.understood.value and "Menywod" in about(form, "read with")[1]


@pytest.mark.slow
@pytest.mark.parametrize("is_uploaded", [True, False])
def test_one_files_corrections_do_not_reach_the_next(form, counts, tmp_path, is_uploaded):
    def deaths_of_men():
        assert about(form, "sex") == ["male"]
        return workbook(form)["Data"]["deaths"].sum()

    right = counts.query("sex == 'male'")["deaths"].sum()
    upload_frame(form, counts.replace({"female": 1, "male": 2}))
    form.controls["labels"].value = "1 = female; 2 = male"
    form.controls["open_last"].value, form.controls["ages"].value = True, "30, 90"
    assert deaths_of_men() == right

    second = counts.replace({"male": 1, "female": 2})
    if is_uploaded:
        upload_frame(form, second)  # even under the same name
    else:
        second.to_csv(tmp_path / "second.csv", index=False)
        form.controls["path"].value = str(tmp_path / "second.csv")
    assert deaths_of_men() == right and not about(form, "read with") and not form.controls["ages"].value
    assert "1 = female; 2 = male" in form.notice.value


def test_every_option_of_the_reader_has_a_control():
    options = [each.name for each in inspect.signature(ml.read).parameters.values() if each.kind == each.KEYWORD_ONLY]
    assert {name: control.description for name, control in corrections.controls().items()} == dict(
        zip(options, options)
    )


def test_the_controls_give_the_readers_arguments():
    given = corrections.controls()
    typed = {"sex": "1 = male", "year": "2012", "rows": "(5, 25)", "headings": "3 4", "delimiter": r"'\t'"}
    for name, value in {**typed, "open_last": False, "per": 1000}.items():
        given[name].value = value
    expected = {"sex": {"1": "male"}, "year": 2012, "rows": (5, 25), "headings": (3, 4), "delimiter": "\t"}
    assert corrections.options_of(given) == {**expected, "open_last": False, "per": 1000}
    given["rows"].value = "5"
    with pytest.raises(ml.DataError, match="rows"):
        corrections.options_of(given)


def test_the_advice_can_be_followed(form):
    rates = "Age,2012\n65-69,1150\n70-74,1860\n75-79,3340\n80-84,6210\n85-89,9930\n90,21010\n"
    upload(form, "report.csv", f"Смертность\n{rates}".encode("cp1251"))
    assert "measure=" in form.understood.value and has_no_results(form)
    for name, value in {
        "encoding": "cp1251",
        "sex": "female",
        "open_last": True,
        "per": 100_000,
        "measure": "mx",
    }.items():
        form.controls[name].value = value
    last = workbook(form)["Life table of the data"].iloc[-1]
    assert "Смертность" in form.understood.value and last["sex"] == "female"
    assert last["ex"] == pytest.approx(100_000 / 21_010)


@pytest.mark.slow
@pytest.mark.parametrize(("typed", "sex"), [("0", "female"), ("1", "female"), ("2", "male"), (" men ", "male")])
def test_a_sheet_by_name_or_else_by_position(form, counts, tmp_path, typed, sex):
    women, men = (counts[counts["sex"] == each] for each in ("female", "male"))
    ml.export({"1": women, "copy": men, "men": men}, tmp_path / "my book.xlsx")
    form.controls["sheet"].value = typed
    form.controls["path"].value = f'"{tmp_path / "my book.xlsx"}" '
    assert [table.sexes for _, table in form.controls["table"].options] == [[sex]]


def test_a_law_that_cannot_be_fitted_leaves_the_others_ranked(form):
    form.controls["ages"].value = "60, 80"
    form.controls["models"].value = ["heligman_pollard", "siler", "gompertz", "makeham"]
    assert set(workbook(form)["Ranking"]["model"]) == {"gompertz", "makeham"}
    for law in ("heligman_pollard", "siler"):
        assert f"{law} is left out" in form.status.value and f"{law} is left out" in " ".join(about(form, "warning"))


@pytest.mark.slow
def test_the_form_gives_what_the_lesson_gives(form, tmp_path):
    path = own_data.example_file(tmp_path)
    form.controls["path"].value = str(path)
    form.controls["table"].index = 0
    form.controls["models"].value = ["carriere", "heligman_pollard"]
    sheets = workbook(form)
    assert list(sheets["Ranking"]["model"]) == ["carriere", "heligman_pollard"]
    assert (
        about(form, "law") == ["heligman_pollard"]
        and 'download="life_table_denmark_female_2012.xlsx"' in form.download.value
    )
    for name, sheet in list(sheets.items())[1:]:
        assert sheet[["population", "sex", "period"]].drop_duplicates().astype(str).values.tolist() == [
            ["denmark", "female", "2012"]
        ], name

    smooth = ml.fit("heligman_pollard", ml.read(path).select(sex="female"), objective="poisson").life_table(range(111))
    np.testing.assert_allclose(sheets["Smooth table"][list(smooth)], smooth)
    np.testing.assert_allclose(form.canvas.figure.axes[0].lines[-1].get_ydata(), smooth["mx"].iloc[:-1])
    assert f"{smooth.loc[110, 'ex']:.2f}" in form.smooth.value

    form.controls["law"].value = "carriere"
    assert "implausibly long" in form.status.value and "implausibly long" in " ".join(about(form, "warning"))


def check_modelled_from(form, age):
    form.controls["models"].value = ["siler"]
    table = form.controls["table"].value
    rows = workbook(form)["Life table of the data"]
    assert list(rows["source"]) == ["data" if each < age else "modelled" for each in rows["age"]]
    assert set(workbook(form)["Smooth table"]["source"]) == {"modelled by siler"}
    assert set(table.notes) <= set(about(form, "note"))
    (warning,) = table.warnings
    assert warning in about(form, "warning") and warning in unescape(form.status.value)


def test_rates_that_are_filled_in_are_called_modelled(form, danish_men):
    rows = danish_men.to_frame()
    upload_frame(form, rows.assign(exposure=rows["exposure"].where(rows["age"] < 85)))
    check_modelled_from(form, 85)


def test_smoothed_rates_are_called_modelled_and_published_ones_are_not(form, danish_men, us_men):
    upload_frame(form, danish_men.to_frame())
    rows, counted = workbook(form)["Life table of the data"], danish_men.to_frame()
    is_raw = np.isclose(rows["mx"], counted["deaths"] / counted["exposure"], rtol=1e-9)
    assert not is_raw.all() and list(rows["source"] == "data") == list(is_raw)
    assert any("Kannisto" in note and note in form.status.value for note in about(form, "note"))
    upload_frame(form, us_men.life_table().reset_index().round(5))
    assert set(workbook(form)["Life table of the data"]["source"]) == {"data"}


def test_a_table_that_is_left_out_is_named_in_the_workbook(form, counts):
    is_spoilt = (counts["sex"] == "female") & (counts["age"] == 40)
    upload_frame(form, counts.assign(deaths=counts["deaths"].mask(is_spoilt, -1)))
    assert any("female" in warning for warning in about(form, "warning"))


@pytest.mark.slow
def test_two_publishers_files(form, reference):
    folder = reference / "data" / "user-files"
    form.controls["path"].value = str(folder / "cdc_wonder_deaths.txt")
    check_modelled_from(form, 85)
    form.controls["labels"].value = "1 = female; 2 = male"
    form.controls["path"].value = str(folder / "Mexico1983-1985.csv")
    assert "life_table_MEX_male_1983-1985.xlsx" in form.download.value
    assert workbook(form)["Life table of the data"]["qx"].iloc[0] == pytest.approx(0.05298)


@pytest.mark.slow
def test_a_correction_keeps_the_chosen_table_and_law_and_a_new_file_does_not(form, counts):
    controls = form.controls
    upload_frame(form, counts)
    controls["models"].value, controls["ages"].value = ["gompertz", "makeham"], "30, 90"
    controls["table"].index = 0
    controls["law"].value = "gompertz"
    controls["open_last"].value = True
    assert (controls["table"].label, controls["law"].value) == ("mine, female", "gompertz")
    controls["population"].value = "Denmark"
    assert "mine, female" in form.notice.value and controls["table"].label == "Denmark, male"
    upload_frame(form, counts, "next.csv")
    assert (controls["table"].label, controls["open_last"].label) == ("next, male", "as found")


def test_an_argument_can_be_pasted_with_its_name():
    controls = corrections.controls()
    controls["sex"].value = "sex={1: 'male', 2: 'female'}"
    assert corrections.options_of(controls) == {"sex": {1: "male", 2: "female"}}

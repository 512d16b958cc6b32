"""PC-Axis, Stata, Parquet and XTbML, long text, and the limit on size."""

import importlib.util
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import mortlab as ml
from mortlab.reading import files
from mortlab.reading.formats import text
from mortlab.reading.sheet import MAX_CELLS, SheetOrigin

FRAME = pd.DataFrame({"sex": "male", "age": [70, 80, 90], "deaths": [300, 450, 250], "exposure": [1e4, 5e3, 1e3]})
PC_AXIS = """CHARSET="ANSI";\nCODEPAGE="windows-1252";\nTITLE="Döda efter ålder, kön och år";\nCONTENTS="Döda";
STUB="ålder","kön";\nHEADING="år";\nVALUES("ålder")="0 år","1+ år";\nVALUES("kön")="män","kvinnor";
VALUES("år")="2019","2020";\nDATA=\n1 2\n3 "-"\n5 6\n7 8;\n"""


def xtbml(content_type, *tables):
    written = ""
    for description, values in tables:
        cells = "".join(f'<Y t="{60 + step}">{value}</Y>' for step, value in enumerate(values))
        about = f"<TableDescription>{description}</TableDescription><AxisDef><AxisName>Age</AxisName></AxisDef>"
        written += f"<Table><MetaData>{about}</MetaData><Values><Axis>{cells}</Axis></Values></Table>"
    about = f"<ContentType>{content_type}</ContentType><TableName>Test</TableName>"
    return f"<XTbML><ContentClassification>{about}</ContentClassification>{written}</XTbML>"


def test_pc_axis(read):
    women = read(PC_AXIS.encode("cp1252"), "table.px").select(sex="female").to_frame()
    assert women[["year", "age", "deaths"]].to_numpy().tolist() == [
        [2019, 0, 3],
        [2019, 1, 7],
        [2020, 0, 0],
        [2020, 1, 8],
    ]
    with pytest.raises(ml.DataError, match="table.px.* 7 .* 8\\b"):
        read(PC_AXIS.replace("7 8", "7"), "table.px")


@pytest.mark.parametrize("suffix", ["dta", "parquet"])
def test_files_that_hold_a_data_frame(tmp_path, suffix):
    path = tmp_path / f"counts.{suffix}"
    FRAME.to_stata(path, write_index=False) if suffix == "dta" else FRAME.to_parquet(path)
    assert ml.read(path).select(sex="male").to_frame()["deaths"].tolist() == [300, 450, 250]
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ml.DataError, match="not a readable"):
        ml.read(path)


def test_parquet_without_pyarrow_names_the_extra(read, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(ml.DataError, match=r"mortlab\[parquet\]"):
        read(b"PAR1 and so on", "counts.parquet")


def test_xtbml_with_several_tables(read):
    tables = [("Male", [0.2, 0.3, 1]), ("Female", [1000, 900, 700]), ("60% Male Blend", [0.15, 0.25, 1])]
    frame = read(xtbml("Annuitant Mortality", *tables), "table.xml").to_frame().query("age == 60").set_index("sex")
    assert (frame.loc["male", "qx"], frame.loc["female", "lx"], frame.loc["total", "qx"]) == (0.2, 1000, 0.15)


@pytest.mark.parametrize("content_type", ["Remarriage", "Termination Voluntary", "Projection Scale"])
def test_xtbml_of_something_else(read, content_type):
    with pytest.raises(ml.DataError, match=f"{content_type}.*measure='qx'"):
        read(xtbml(content_type, ("Male", [0.2, 0.1, 0.05])), "table.xml")


@pytest.mark.parametrize("form", [{}, {"sep": ";", "decimal": ","}, {"sep": " "}, {"quoting": 1}, {"na_rep": ".."}])
def test_a_long_file_reads_as_a_short_one_would(read, denmark, monkeypatch, form):
    frame = denmark.to_frame().drop(columns="width")
    frame["exposure"] /= 3  # so that every digit counts
    if "na_rep" in form:
        frame.loc[2000, "deaths"] = np.nan
    content = frame.to_csv(index=False, **form)
    quickly = read(content).to_frame()
    monkeypatch.setattr(text, "split_long", lambda *arguments: None)
    pd.testing.assert_frame_equal(quickly, read(content).to_frame(), check_exact=True)
    np.testing.assert_array_equal(quickly["exposure"], frame["exposure"])


@pytest.mark.parametrize("has_row_names", [False, True])
def test_a_long_file_keeps_its_labels_and_their_order(read, has_row_names):
    """The countries are not in alphabetical order, and the middle of the file spells some with a stray space."""
    countries = [f"Land {number}" for number in range(150, 0, -1)]
    rows = [(country, age) for country in countries for age in range(100)]
    lines = ["country,age,deaths,exposure"]
    for number, (country, age) in enumerate(rows, 1):
        row_name = f"{number}," if has_row_names else ""
        padding = " " if age % 7 == 3 else ""
        lines.append(f"{row_name}{country}{padding},{age},{number % 50},1000")
    data = read("\n".join(lines))
    assert data.populations == countries
    assert data.to_frame()["deaths"].tolist() == [number % 50 for number in range(1, len(rows) + 1)]


@pytest.mark.parametrize("width", [3, 300])
def test_a_long_file_counts_the_cells_of_each_line(width):
    lengths = [width - number % 2 for number in range(1000)]
    content = "\n".join(";".join(["7"] * length) for length in lengths)
    sheet = text.text_sheet(content, SheetOrigin("file.csv", "file"), ";")
    assert sheet.lengths.tolist() == lengths


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
@pytest.mark.parametrize("delimiter", [",", " ", "  "])
def test_a_file_over_the_limit_is_refused_before_it_is_split(tmp_path, delimiter):
    """The caps are on processor time and on added memory, so a busy machine does not fail this."""
    path = tmp_path / "huge.csv"
    heading, row = "year,age,deaths,exposure,qx\n", "2000,50,12,3400,0.1\n"
    path.write_text(heading.replace(",", delimiter) + row.replace(",", delimiter) * (MAX_CELLS // 5 + 1000))
    program = f"""
import resource, time, psutil, mortlab as ml
memory, seconds = psutil.Process().memory_info().vms + 2**30, int(time.process_time()) + 15
resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
ml.read({str(path)!r})
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "DataError: huge.csv spans more than the limit" in run.stderr


def write_ods(path, after_the_table):
    def cell(value):
        kind = f'"float" office:value="{value}"' if isinstance(value, float | int) else '"string"'
        return f"<table:table-cell office:value-type={kind}><text:p>{value}</text:p></table:table-cell>"

    table = [("age", "qx"), *((age, 0.01 * 1.1 ** (age - 60)) for age in range(60, 100))]
    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in table)
    sheet = f'<table:table table:name="one">{rows}{after_the_table.format(cell=cell(1))}</table:table>'
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f"<office:document-content>{sheet}</office:document-content>")
    return path


EMPTY_ROWS = (
    '<table:table-row table:number-rows-repeated="1000000">'
    '<table:table-cell table:number-columns-repeated="1024"/></table:table-row>'
)


def test_an_ods_file_that_is_padded_with_empty_cells_is_read(tmp_path):
    assert ml.read(write_ods(tmp_path / "padded.ods", EMPTY_ROWS)).to_frame()["qx"][0] == 0.01


@pytest.mark.parametrize(
    "stray",
    [
        EMPTY_ROWS + '<table:table-row><table:table-cell table:number-columns-repeated="200"/>{cell}</table:table-row>',
        '<table:table-row table:number-rows-repeated="1000000"><table:table-cell office:value-type="float" '
        'office:value="1" table:number-columns-repeated="1000"/></table:table-row>',
    ],
    ids=["one far cell", "one cell repeated"],
)
def test_an_ods_file_that_spans_too_much_is_refused(tmp_path, stray):
    with pytest.raises(ml.DataError, match="stray.ods.*20,000,000 cells"):
        ml.read(write_ods(tmp_path / "stray.ods", stray))


def test_a_librarys_deprecation_is_not_taken_for_a_damaged_file():
    with pytest.raises(DeprecationWarning), files.damage_refused("table.xlsx", "workbook", ""):
        raise DeprecationWarning("a default will change")

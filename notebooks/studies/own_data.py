"""The form of notebook 7: choose a file, see what was understood, compare models, export a table."""

import base64
import tempfile
from html import escape
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import pandas as pd

import mortlab as ml


def example_file(folder: str) -> Path:
    """The bundled Danish counts for 2012, written as a European spreadsheet might save them."""
    rows = ml.load("DNK", bundled=True).select(year=2012).regroup("abridged").to_frame()
    rows["label"] = [
        f"{age} and over" if width > 5 else f"{age} - {age + width - 1:.0f}"
        for age, width in zip(rows["age"], rows["width"])
    ]
    wide = rows.pivot(index=["age", "label"], columns="sex").droplevel("age").rename({"0 - 0": "<1 year"})
    wide = wide[[(measure, sex) for sex in ("male", "female") for measure in ("deaths", "exposure")]]
    body = wide.to_csv(sep=";", decimal=",", header=False, float_format="%.1f", lineterminator="\n")
    text = (
        "Dødelighed, Denmark 2012\n\n;Men;;Women;\nAge group;Deaths;Population;Deaths;Population\n"
        + body
        + "\nSource: Statistics Denmark\n"
    )
    (path := Path(folder) / "denmark.csv").write_text(text, encoding="cp1252")
    return path


class Form(widgets.VBox):
    def __init__(self, data: ml.Mortality) -> None:
        wide = {"style": {"description_width": "initial"}}
        self.controls = {
            "upload": widgets.FileUpload(multiple=True, description="Upload files"),
            "path": widgets.Text(description="or name one", continuous_update=False, **wide),
            "sheet": widgets.Text(description="sheet", continuous_update=False, layout={"width": "150px"}, **wide),
            "per": widgets.Dropdown(
                description="rates per",
                options={"as stated": None, "1,000": 1e3, "100,000": 1e5},
                layout={"width": "180px"},
                **wide,
            ),
            "table": widgets.Dropdown(description="table", **wide),
            "models": widgets.TagsInput(
                value=["siler", "heligman_pollard"], allowed_tags=list(ml.catalogue().index), allow_duplicates=False
            ),
        }
        self.understood, self.status, self.download = widgets.HTML(), widgets.HTML(), widgets.HTML()
        for part in (self.understood, self.status):
            part.add_class("jp-RenderedHTMLCommon")
        self.files: dict[str, bytes] = {}
        for name in ("upload", "path", "sheet", "per"):
            self.controls[name].observe(self.read, "value")
        for name in ("table", "models"):
            self.controls[name].observe(self.compare, "value")
        self.show(data)
        controls, wrapping = list(self.controls.values()), {"flex_flow": "row wrap"}
        first, second = (widgets.HBox(row, layout=wrapping) for row in (controls[:4], controls[4:]))
        super().__init__([first, self.understood, second, self.status, self.download])

    def __repr__(self) -> str:
        return "An interactive form: run this cell in JupyterLab."

    def read(self, change: Any) -> None:
        upload, path, sheet, per = (self.controls[name] for name in ("upload", "path", "sheet", "per"))
        if change["owner"] in (upload, path):
            self.files = (
                {Path(file["name"]).name: bytes(file["content"]) for file in upload.value}
                if change["owner"] is upload
                else {}
            )
        if not (self.files or path.value):
            return
        with tempfile.TemporaryDirectory() as folder:
            for name, content in self.files.items():
                (Path(folder) / name).write_bytes(content)
            try:
                self.show(
                    ml.read(
                        [Path(folder) / name for name in self.files] or path.value,
                        sheet=sheet.value or None,
                        per=per.value,
                    )
                )
            except (ml.DataError, OSError) as error:
                self.controls["table"].options, self.understood.value = [], escape(str(error))

    def show(self, data: ml.Mortality) -> None:
        self.understood.value = data._repr_html_()
        labels = [", ".join(map(str, [*table.populations, *table.sexes, *table.years])) for table in data]
        self.controls["table"].options = list(zip(labels, data))
        self.controls["table"].index = len(labels) - 1

    def compare(self, _: Any) -> None:
        table, models = self.controls["table"].value, self.controls["models"].value
        self.status.value = self.download.value = ""
        if table is None:
            return
        try:
            columns = {"observed": table.life_table()}
            self.download.value = _link(columns)
            if models:
                scores = ml.compare(models, table)
                self.status.value = scores.drop(columns=["loglik", "bic"]).dropna(axis=1).round(2).to_html(border=0)
                best = ml.fit(scores.index[0], table, objective=scores["objective"].iloc[0])
                self.download.value = _link({**columns, scores.index[0]: best.life_table()})
        except ml.DataError as error:
            self.status.value = escape(str(error))


def _link(tables: dict[str, pd.DataFrame]) -> str:
    with tempfile.TemporaryDirectory() as folder:
        ml.export(pd.concat(tables, names=["source"]), path := Path(folder) / "table.csv")
        encoded = base64.b64encode(path.read_bytes()).decode()
    names = " and ".join(tables)
    address = f"data:text/csv;base64,{encoded}"
    return f'<a download="life_table.csv" href="{address}"><u>Download the life table: {names}</u></a>'

"""The form of notebook 7: choose a file, see what was understood, compare models, export a table."""

import base64
import tempfile
import warnings
from html import escape
from pathlib import Path

import ipywidgets as widgets
import pandas as pd
from traitlets import Bunch

import mortlab as ml


def example_file(folder: str) -> Path:
    """Write the bundled Danish counts for 2012, as a European spreadsheet might save them."""
    rows = ml.load("DNK", bundled=True).select(year=2012).regroup("abridged").to_frame()
    rows["label"] = [_age_label(age, width) for age, width in zip(rows["age"], rows["width"])]
    wide = rows.pivot(index=["age", "label"], columns="sex").droplevel("age")
    columns = [("deaths", "male"), ("exposure", "male"), ("deaths", "female"), ("exposure", "female")]
    heading = "Dødelighed, Denmark 2012\n\n;Men;;Women;\nAge group;Deaths;Population;Deaths;Population\n"
    body = wide[columns].to_csv(sep=";", decimal=",", header=False, float_format="%.1f", lineterminator="\n")
    footer = f"\nSource: Statistics Denmark. {rows['deaths'].sum():.0f} deaths were registered.\n"
    path = Path(folder) / "denmark.csv"
    path.write_text(heading + body + footer, encoding="cp1252")
    return path


def welsh_file(folder: str) -> Path:
    """Write the same counts under Welsh words, which mortlab does not know."""
    rows = ml.load("DNK", bundled=True).select(year=2012).regroup("abridged").to_frame()
    in_welsh = {"<1 year": "Babanod", "95 and over": "95 a throsodd"}
    labels = [_age_label(age, width) for age, width in zip(rows["age"], rows["width"])]
    table = pd.DataFrame(
        {
            "Rhyw": rows["sex"].map({"female": "Menywod", "male": "Dynion"}),
            "Oedran": [in_welsh.get(label, label) for label in labels],
            "Marwolaethau": rows["deaths"].astype(int),
            "Poblogaeth": rows["exposure"].round(1),
        }
    )
    path = Path(folder) / "denmarc.csv"
    path.write_text("Denmarc 2012\n" + table.to_csv(index=False, lineterminator="\n"), encoding="utf-8")
    return path


def _age_label(age: int, width: float) -> str:
    if age == 0:
        return "<1 year"
    return f"{age} and over" if width > 5 else f"{age} - {age + width - 1:.0f}"


def _controls() -> dict[str, widgets.Widget]:
    style = {"description_width": "initial"}
    units = {"as stated": None, "1,000": 1e3, "100,000": 1e5}
    laws = list(ml.catalogue().index)

    def pairs(name: str, example: str) -> widgets.Text:
        return widgets.Text(description=name, placeholder=example, continuous_update=False, style=style)

    return {
        "upload": widgets.FileUpload(multiple=True, description="Upload files"),
        "path": widgets.Text(description="or name one", continuous_update=False, style=style),
        "sheet": widgets.Text(description="sheet", continuous_update=False, layout={"width": "150px"}, style=style),
        "per": widgets.Dropdown(description="rates per", options=units, layout={"width": "180px"}, style=style),
        "columns": pairs("columns", "Oedran = age; column 3 = deaths"),
        "labels": pairs("labels", "Dynion = male; Babanod = 0"),
        "table": widgets.Dropdown(description="table", style=style),
        "models": widgets.TagsInput(value=["siler", "heligman_pollard"], allowed_tags=laws, allow_duplicates=False),
    }


def _as_mapping(typed: str) -> dict[str, str]:
    """Read 'a = b; c = d'."""
    mapping = {}
    for pair in filter(str.strip, typed.split(";")):
        old, sign, new = pair.rpartition("=")
        if not sign:
            raise ml.DataError(
                f"{pair.strip()!r} lacks an equals sign. Write pairs such as 'Oedran = age; Rhyw = sex'."
            )
        mapping[old.strip()] = new.strip()
    return mapping


class Form(widgets.VBox):
    """Shows `data` until the user chooses a file of their own."""

    def __init__(self, data: ml.Mortality) -> None:
        self.controls = _controls()
        self.uploads: dict[str, bytes] = {}
        self.understood, self.status, self.download = widgets.HTML(), widgets.HTML(), widgets.HTML()
        for part in (self.understood, self.status):
            part.add_class("jp-RenderedHTMLCommon")  # JupyterLab's style for tables
        reading = [self.controls[name] for name in ("upload", "path", "sheet", "per", "columns", "labels")]
        comparing = [self.controls[name] for name in ("table", "models")]
        for control in reading:
            control.observe(self.read, "value")
        for control in comparing:
            control.observe(self.compare, "value")
        self.understood.value = data._repr_html_()
        self.offer(data)
        first_row = widgets.HBox(reading, layout={"flex_flow": "row wrap"})
        second_row = widgets.HBox(comparing, layout={"flex_flow": "row wrap"})
        super().__init__([first_row, self.understood, second_row, self.status, self.download])

    def __repr__(self) -> str:
        return "An interactive form: run this cell in JupyterLab."

    def read(self, change: Bunch) -> None:
        """Read the uploaded files or the named one, whichever was chosen last."""
        upload, path = self.controls["upload"], self.controls["path"]
        if change.owner is upload:
            self.uploads = {Path(file["name"]).name: bytes(file["content"]) for file in upload.value}
        elif change.owner is path:
            self.uploads = {}
        if not (self.uploads or path.value):
            return
        with tempfile.TemporaryDirectory() as folder:
            copies = [Path(folder) / name for name in self.uploads]
            for copy in copies:
                copy.write_bytes(self.uploads[copy.name])
            self.show_layout(copies or [Path(path.value)])

    def show_layout(self, paths: list[Path]) -> None:
        """Draw what is understood of the files, even if they are refused."""
        self.controls["table"].options = []
        sheet, per = self.controls["sheet"].value or None, self.controls["per"].value
        try:
            columns, labels = _as_mapping(self.controls["columns"].value), _as_mapping(self.controls["labels"].value)
            layout = ml.preview(paths, sheet=sheet, per=per, columns=columns, labels=labels)
        except (ml.DataError, OSError) as error:
            self.understood.value = escape(str(error))
            return
        self.understood.value = layout._repr_html_()
        # The picture already has the refusal, or the warnings.
        try:
            with warnings.catch_warnings(action="ignore"):
                data = layout.read()
        except ml.DataError:
            return
        self.offer(data)

    def offer(self, data: ml.Mortality) -> None:
        """Put the tables in the menu."""
        labels = [", ".join(map(str, [*table.populations, *table.sexes, *table.years])) for table in data]
        self.controls["table"].options = list(zip(labels, data))
        self.controls["table"].index = len(labels) - 1

    def compare(self, change: Bunch) -> None:
        """Rank the chosen laws on the chosen table, and offer its life table with the best law's."""
        table, models = self.controls["table"].value, self.controls["models"].value
        self.status.value = self.download.value = ""
        if table is None:
            return
        try:
            life_tables = {"observed": table.life_table()}
            # The observed table stays on offer even if a fit fails.
            self.download.value = _link(life_tables)
            if models:
                scores = ml.compare(models, table)
                shown = scores.drop(columns=["loglik", "bic"]).dropna(axis=1)
                self.status.value = shown.round(2).to_html(border=0)
                best = scores.index[0]
                life_tables[best] = ml.fit(best, table, objective=scores.loc[best, "objective"]).life_table()
                self.download.value = _link(life_tables)
        except ml.DataError as error:
            self.status.value = escape(str(error))


def _link(tables: dict[str, pd.DataFrame]) -> str:
    """Make a link that holds the CSV file itself, so that nothing is left on the server."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        ml.export(pd.concat(tables, names=["source"]), path)
        encoded = base64.b64encode(path.read_bytes()).decode()
    names = " and ".join(tables)
    address = f"data:text/csv;base64,{encoded}"
    return f'<a download="life_table.csv" href="{address}"><u>Download the life table: {names}</u></a>'

"""The example files of notebook 7, and its form."""

from pathlib import Path

import pandas as pd

import mortlab as ml
from studies.form.widget import Form

__all__ = ["Form", "example_file", "welsh_file"]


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

"""The built-in models by name."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd

from mortlab.models.laws import LAWS
from mortlab.models.mixtures import COMPONENTS, MIXTURES
from mortlab.models.model import Model
from mortlab.support.errors import unknown

BUILT_IN = {each.name: each for each in (*MIXTURES, *LAWS, *COMPONENTS)}


def model(name: "str | Model") -> Any:
    """A built-in model, to inspect, add to or swap a component of."""
    if isinstance(name, Model):
        return name
    if not isinstance(name, str) or name not in BUILT_IN:
        raise unknown("model", name, BUILT_IN)
    return BUILT_IN[name]


def _style(cell: object) -> str:
    return f'style="text-align:left{";min-width:22em" * str(cell).startswith("$")}"'


class _Catalogue(pd.DataFrame):
    """A data frame that Jupyter shows whole, with its formulas typeset."""

    @property
    def _constructor(self) -> type["_Catalogue"]:
        return _Catalogue

    def _repr_html_(self) -> str:
        shown = pd.DataFrame(self).drop(columns="name", errors="ignore")
        rows = [["", *shown.columns], *shown.itertuples()]
        cells = ("".join(f"<td {_style(cell)}>{escape(str(cell))}</td>" for cell in row) for row in rows)
        return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"


def catalogue() -> pd.DataFrame:
    """Every built-in law: name, formula, parameters with their meaning, suitable ages and citation."""
    rows = [
        {
            "name": each.name,
            "formula": f"${each.formula}$",
            "parameters": "; ".join(f"{name}: {parameter.meaning}" for name, parameter in each.parameters.items()),
            "ages": f"{each.ages[0]:g}" + ("+" if np.isinf(each.ages[1]) else f"-{each.ages[1]:g}"),
            "citation": each.citation,
        }
        for each in (*MIXTURES, *LAWS)
    ]
    return _Catalogue(rows, index=[row["name"] for row in rows])

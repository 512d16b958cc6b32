"""A Mortality container as an xarray Dataset and back, for saved files.

The tables' rows lie end to end. A JSON description says how many belong to each table, and which columns it has.
"""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import numpy as np

from mortlab.data.mortality import Mortality, stacked, subjects_of
from mortlab.data.table import Table
from mortlab.support.arrays import frozen
from mortlab.support.errors import distinct
from mortlab.support.findings import pack_findings, unpack_findings
from mortlab.support.storage import Json, to_json

if TYPE_CHECKING:
    from xarray import Dataset

_FIELDS = (
    "population",
    "sex",
    "year",
    "period",
    "smooth_from",
    "unfinished_cohort",
    "unclear_last_group",
    "is_cohort",
    "stated_deaths",
    "has_computed_ex",
    "causes",
)


def pack_data(data: Mortality) -> Dataset:
    """Return the data as one group of a saved file."""
    import xarray as xr

    columns = {
        "age": np.concatenate([table.ages for table in data.tables]),
        "width": np.concatenate([table.widths for table in data.tables]),
    }
    for name in distinct(name for table in data.tables for name in table.columns):
        columns[name] = stacked(data.tables, name)
    description: Json = {
        "tables": [_head(table) for table in data.tables],
        "sources": data.sources,
        "notes": pack_findings(data.notes),
    }
    description["subjects"] = {text: sorted(populations) for text, populations in subjects_of(data).items()}
    variables = {name: ("row", values) for name, values in columns.items()}
    return xr.Dataset(variables, attrs={"description": to_json(description)})


def _head(table: Table) -> Json:
    fields = {name: getattr(table, name) for name in (*_FIELDS, "unused_columns")}
    fields["warnings"] = pack_findings(table.warnings)
    return {**fields, "rows": len(table.ages), "columns": list(table.columns)}


def unpack_data(dataset: Dataset) -> Mortality:
    """Undo `pack_data`."""
    description = json.loads(dataset.attrs["description"])
    values = {name: frozen(variable) for name, variable in dataset.items()}
    notes = unpack_findings(description["notes"])
    # Before format 5, only a note told cohorts from periods.
    are_cohorts = any(note.startswith(("These are cohorts", "This is the cohort")) for note in notes)
    tables, start = [], 0
    for head in description["tables"]:
        rows = slice(start, start + head["rows"])
        start = rows.stop
        columns = {name: values[name][rows] for name in head["columns"]}
        fields: Json = {"is_cohort": are_cohorts}
        fields |= {name: head[name] for name in _FIELDS if name in head}  # earlier formats lack some
        fields["unused_columns"] = tuple(head.get("unused_columns", ()))
        fields["warnings"] = unpack_findings(head.get("warnings", head.get("doubts", ())))  # the name before format 6
        tables.append(Table(ages=values["age"][rows], widths=values["width"][rows], columns=columns, **fields))
    subjects = {text: frozenset(populations) for text, populations in description.get("subjects", {}).items()}
    return Mortality(tuple(tables), tuple(description["sources"]), notes, subjects)

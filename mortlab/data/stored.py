"""A Mortality container as an xarray Dataset and back, for saved files."""

import json
from typing import Any

import numpy as np

from mortlab.data.mortality import Mortality
from mortlab.data.table import Table
from mortlab.support.arrays import frozen
from mortlab.support.storage import to_json

_FIELDS = ("population", "sex", "year", "period", "smooth_from", "unfinished_cohort", "unclear_last_group")


def pack_data(data: Mortality) -> Any:
    import xarray as xr

    tables = data._tables
    names = dict.fromkeys(name for table in tables for name in table.columns)
    rows = [{"age": table.ages, "width": table.widths, **table.columns} for table in tables]
    variables = {
        name: ("row", np.concatenate([each.get(name, np.full(len(each["age"]), np.nan)) for each in rows]))
        for name in ("age", "width", *names)
    }
    heads = [
        {**{name: getattr(table, name) for name in _FIELDS}, "rows": len(table.ages), "columns": list(table.columns)}
        for table in tables
    ]
    return xr.Dataset(
        variables, attrs={"description": to_json({"tables": heads, "sources": data.sources, "notes": data.notes})}
    )


def unpack_data(dataset: Any) -> Mortality:
    description, values = (
        json.loads(dataset.attrs["description"]),
        {name: frozen(each) for name, each in dataset.items()},
    )
    tables, start = [], 0
    for head in description["tables"]:
        rows = slice(start, start := start + head["rows"])
        columns = {name: values[name][rows] for name in head["columns"]}
        tables.append(
            Table(
                ages=values["age"][rows],
                widths=values["width"][rows],
                columns=columns,
                **{name: head[name] for name in _FIELDS if name in head},  # format 1 has no unclear_last_group
            )
        )
    return Mortality(tuple(tables), tuple(description["sources"]), tuple(description["notes"]))

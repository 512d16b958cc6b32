"""Tables to files that are safe to open in a spreadsheet."""

from pathlib import Path

import pandas as pd

from mortlab.support.errors import unknown
from mortlab.support.files import PathLike, replacing


def export(table: pd.DataFrame, path: PathLike) -> None:
    """Write a data frame to a file that is safe to open in a spreadsheet: a label like a formula stays text.

    Parameters
    ----------
    table : DataFrame
        Its index is written as columns, unless it only numbers the rows.
    path : str or path
        A name that ends in .csv or .xlsx.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".xlsx"):
        raise unknown("file type", suffix, [".csv", ".xlsx"])
    is_numbered = table.index.names == [None] and table.index.dtype.kind == "i"
    flat = table.reset_index(drop=is_numbered)
    with replacing(path) as scratch:
        if suffix == ".csv":
            flat.map(_defused).rename(columns=_defused).to_csv(scratch, index=False)
        else:
            as_text = {"options": {"strings_to_formulas": False, "strings_to_urls": False}}
            flat.to_excel(scratch, index=False, engine="xlsxwriter", engine_kwargs=as_text)


def _defused(cell: object) -> object:
    """CSV has no cell types; a leading apostrophe is how spreadsheets mark text."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

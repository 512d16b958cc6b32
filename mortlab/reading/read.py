"""`ml.read`: any mix of files, folders, archives and data frames to one container."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from mortlab.data.mortality import Mortality
from mortlab.display.progress import shows_progress
from mortlab.reading import pipeline
from mortlab.reading.options import ReadOptions, Refusal, SheetChoice
from mortlab.reading.pipeline import ReadSource
from mortlab.reading.preview import Layout, listed
from mortlab.reading.remedy import data_or_refusal, find_readings


@shows_progress("Reading")
def read(
    source: ReadSource | Layout | Sequence[ReadSource | Layout],
    *more: ReadSource | Layout,
    columns: Mapping[str, str] | None = None,
    labels: Mapping[Any, Any] | None = None,
    sheet: SheetChoice = None,
    headings: int | Sequence[int] | None = None,
    rows: tuple[int, int] | None = None,
    population: str | None = None,
    sex: str | Mapping[Any, str] | None = None,
    year: int | None = None,
    measure: str | None = None,
    per: float | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    open_last: bool | None = None,
    absent_ages: str | None = None,
    bad_values: str | None = None,
) -> Mortality:
    """Read files as they were downloaded, or data frames. The options decide what a file leaves open.

    Parameters
    ----------
    source, *more : path, DataFrame, Mortality, or a list of these
        Files, folders or archives. A table's deaths may be in one and its exposures in another. If the two need
        different options, read or preview each with its own, and pass both results.
    columns : dict, optional
        Headings or positions, and their roles, as {"Alter": "age", "column 3": "female qx per 1000"}. The role "ignore"
        sets a column aside.
    labels : dict, optional
        What the file's own words mean, as {"Homes": "male", "Nadons": "0", "n.d.": "missing"}. "ignore" leaves out the
        rows that have a label.
    sheet : str, int or list, optional
        The sheets to read, by name or position. By default, all that hold a table.
    headings : int or list of int, optional
        The rows of headings, numbered as `ml.preview` shows them. An empty list says that there are none.
    rows : (int, int), optional
        The first and the last row of data.
    population, sex, year : optional
        The value where the file states none. `sex` may instead map the file's codes, as {1: "male"}.
    measure : str, optional
        What the values are, such as "deaths", where the columns are only sexes or years.
    per : number, optional
        The unit of mx or qx, such as 1000.
    decimal, delimiter, encoding : str, optional
        The decimal mark, the character between cells, and the code page of a text file.
    open_last : bool, optional
        Whether the last age group is open.
    absent_ages : "missing" or "zero", optional
        What an age without a row means. Some publishers omit the ages at which nobody died.
    bad_values : "missing", optional
        Read as missing, with a note of each, the values that cannot be right: a negative count, a line with too many
        cells, survivors that rise, or two values for one age. By default their table is not read.

    Returns
    -------
    Mortality
        Its repr lists every assumption made. A table that has a flaw is left out with a warning.

    Raises
    ------
    DataError
        If a file gives no table. Where arguments can resolve the problem, the message ends with a call that works, or
        with one for each reading that fits.

    Examples
    --------
    >>> frame = pd.DataFrame({"age": ["70-79", "80-89", "90+"], "deaths": [300, 450, 250], "exposure": [1e4, 5e3, 1e3]})
    >>> print(ml.read(frame, sex="female").life_table().loc[90, "ex"])
    4.0
    """
    of_layout = {"columns": columns, "labels": labels, "sheet": sheet, "headings": headings, "rows": rows}
    of_table = {"population": population, "sex": sex, "year": year, "measure": measure, "open_last": open_last}
    of_cells = {"per": per, "decimal": decimal, "delimiter": delimiter, "encoding": encoding}
    of_flaws = {"absent_ages": absent_ages, "bad_values": bad_values}
    arguments = of_layout | of_table | of_cells | of_flaws
    given = {name: value for name, value in arguments.items() if value is not None}
    if isinstance(source, Layout) and not more:
        return (source.replace(**given) if given else source).read()
    sources, options = listed(source, *more), ReadOptions().updated(given)
    result: pipeline.ReadOutcome | Refusal
    try:
        result = pipeline.run(sources, options)
    except Refusal as refusal:
        result = refusal
    return data_or_refusal(result, find_readings(result, sources, options), sources, options)

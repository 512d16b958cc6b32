"""Data frames, and the files that hold one: Stata's and Parquet."""

import importlib.util
import io
import warnings

import numpy as np
import pandas as pd

from mortlab.reading import files
from mortlab.reading.language import headings, words
from mortlab.reading.sheet import Origin, Sheet, check_size
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError


def frame_sheet(frame: pd.DataFrame, origin: Origin) -> Sheet:
    """Lay a data frame out under its headings. Its first row of data is row 0."""
    if frame.empty:
        raise DataError(f"{origin.file[0].upper()}{origin.file[1:]} is empty.")
    check_size(origin.file, frame.size)
    named_levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named_levels) if named_levels else frame
    depth = frame.columns.nlevels
    cells = np.empty((depth + len(frame), frame.shape[1]), dtype=object, order="F")
    for position, (heading, values) in enumerate(frame.items()):
        cells[:depth, position] = [words.text(part) for part in (heading if depth > 1 else [heading])]
        cells[depth:, position] = _as_cells(values)
    return Sheet(cells, origin, first_row=-depth)


def _as_cells(values: pd.Series) -> Array:
    if values.dtype.kind in "fiu":
        numbers = values.to_numpy(float, na_value=np.nan)
        return np.where(np.isnan(numbers), "", numbers.astype(object))
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:
        raise DataError(f"The column {values.name!r} holds lists or the like, and not labels or numbers.") from None
    cells = [value if isinstance(value, float) else words.text(value) for value in distinct]
    by_code = np.array([*cells, ""], dtype=object)  # a missing value has the code -1
    return np.asarray(by_code[codes])


def read_stata(content: bytes, file: str) -> pd.DataFrame:
    """Open a .dta file, with the labels of its coded values, and of variables whose names say nothing."""
    with files.damage_refused(file, "Stata file", "Save it again, or export it as CSV."), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas remarks on encodings and on labels that are not used
        with pd.read_stata(io.BytesIO(content), iterator=True) as opened:
            frame, described = opened.read(), opened.variable_labels()
    return frame.rename(
        columns={name: text for name, text in described.items() if _is_known(text) and not _is_known(name)}
    )


def _is_known(heading: str) -> bool:
    return bool(headings.key_role(heading) or headings.names_a_measure(heading))


def read_parquet(content: bytes, file: str) -> pd.DataFrame:
    """Open a Parquet file."""
    if importlib.util.find_spec("pyarrow") is None:
        raise DataError(
            f"{file} is a Parquet file, which needs pyarrow. Install it with: pip install 'mortlab[parquet]'"
        )
    from pyarrow import parquet

    with files.damage_refused(file, "Parquet file", "Download it again."):
        opened = parquet.ParquetFile(io.BytesIO(content))
        check_size(file, opened.metadata.num_rows * opened.metadata.num_columns)
        return opened.read().to_pandas()

"""The few names that every layer shares."""

import difflib
import inspect
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
RADIX = 100_000.0


class DataError(ValueError):
    """Input that mortlab cannot use. The message names the place, the cause and the remedy."""


def warn(texts: Iterable[str]) -> None:
    """Issue a UserWarning for each text, pointing at the line of the user's own code that asked for the answer."""
    package, frame, level = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    for text in texts:
        warnings.warn(text, UserWarning, stacklevel=level)


def unknown(kind: str, name: object, known: Iterable[object]) -> DataError:
    """The error for a name that is not among those known."""
    names = [str(each) for each in known]
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return DataError(f"Unknown {kind} {name!r}.{hint} Choose from: {shorten(names, 45)}.")


def shorten(items: Iterable[object], most: int = 8) -> str:
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def spans(numbers: Iterable[float]) -> str:
    """1, 2, 3, 7 as '1-3, 7'."""
    values = np.unique(list(numbers))
    runs = np.split(values, np.flatnonzero(np.diff(values) != 1) + 1)
    return shorten(f"{run[0]:g}" if len(run) == 1 else f"{run[0]:g}-{run[-1]:g}" for run in runs if len(run))


def tails(level: float) -> tuple[float, float]:
    """The probabilities at the ends of a central interval."""
    if not 0 < level < 1:
        raise DataError(f"level must lie between 0 and 1, such as 0.9, not {level!r}.")
    return (1 - level) / 2, (1 + level) / 2


def require_count(name: str, value: object, least: int = 1) -> None:
    if not isinstance(value, int | np.integer) or value < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def frozen(values: Any) -> Array:
    """A read-only copy, so that no result changes after it is made."""
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


def shipped(folder: str) -> Path:
    """A folder that sits beside the package in a checkout, and inside it in a wheel."""
    package = Path(__file__).parent
    beside = package.parent
    return (
        beside / folder
        if (beside / "pyproject.toml").exists() and (beside / folder).is_dir()
        else (package / "_shipped" / folder)
    )

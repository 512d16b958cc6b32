"""Errors and warnings, and the checks of arguments that every layer shares."""

import difflib
import inspect
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from pathlib import Path

import numpy as np

from mortlab.support.source import PACKAGE
from mortlab.support.text import shorten

_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected warnings", default=None)


class DataError(ValueError):
    """Input that mortlab cannot use. The message names the place, the cause and the remedy."""


class ArgumentError(DataError, TypeError):
    """A mistake that Python itself would call a TypeError, so that code which catches either sees it."""


class Warnings(tuple[str, ...]):
    """A tuple of warnings that can be added to the lists of other results, and equals a list of the same ones."""

    def __add__(self, other: Iterable[str]) -> "Warnings":  # type: ignore[override]  # a tuple takes only tuples
        return Warnings((*self, *other))

    def __radd__(self, other: Iterable[str]) -> "list[str] | Warnings":
        return [*other, *self] if isinstance(other, list) else Warnings((*other, *self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, list | tuple) and list(self) == list(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = tuple.__hash__


def warn(texts: Iterable[str]) -> None:
    """Issue a UserWarning for each text, pointing at the line of the user's own code that asked for the answer."""
    collected = _COLLECTED.get()
    if collected is not None:
        collected.extend(texts)
        return
    frame, level = inspect.currentframe(), 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(PACKAGE):
        frame, level = frame.f_back, level + 1
    for text in texts:
        warnings.warn(text, UserWarning, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather what `warn` would issue. Unlike Python's own way of catching warnings, this leaves other threads alone."""
    texts: list[str] = []
    token = _COLLECTED.set(texts)
    try:
        yield texts
    finally:
        _COLLECTED.reset(token)


def unknown(kind: str, name: object, known: Iterable[object]) -> DataError:
    """Make the error for a name that is not among those known."""
    names = [str(each) for each in known]
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return DataError(f"Unknown {kind} {name!r}.{hint} Choose from: {shorten(names, 45)}.")


def require_known(kind: str, names: Iterable[object], known: Collection[object]) -> None:
    """Refuse the first of these names that is not among those known."""
    for name in names:
        if name not in known:
            raise unknown(kind, name, known)


def tails(level: float) -> tuple[float, float]:
    """Return the probabilities at the ends of a central interval."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise DataError(f"level must lie between 0 and 1, such as 0.9, not {level!r}.")
    return (1 - level) / 2, (1 + level) / 2


def require_count(name: str, value: object, least: int = 1) -> None:
    """Refuse an argument that is not a large enough whole number."""
    if not isinstance(value, int | np.integer) or value < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")

"""From a refusal to a call that works. A remedy is printed only once it has been tried.

Whoever raises a `Refusal` gives it the arguments of `ml.read` that would most likely settle it, as its `remedy`.
"""

import os
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from mortlab.data.mortality import Mortality
from mortlab.reading import pipeline
from mortlab.reading.options import Options, Refusal
from mortlab.reading.pipeline import Outcome
from mortlab.support.errors import DataError

_MOST_STEPS = 8


def with_call(refusal: Refusal, sources: Sequence[object], options: Options) -> DataError:
    """Add a last line to a refusal: a call that reads the file, or failing that, one that shows it."""
    mended = settling_options(refusal, sources, options)
    return DataError(f"{refusal}\n{_advice(mended, sources, options)}")


def with_call_for_the_rest(outcome: Outcome, sources: Sequence[object], options: Options) -> Outcome:
    """Add a like line to the warning about the tables that were left out, which comes first."""
    if not outcome.left_out:
        return outcome
    on_left_out, *others = outcome.warnings
    mended = completing_options(outcome, sources, options)
    return outcome._replace(warnings=[f"{on_left_out}\n{_advice(mended, sources, options)}", *others])


def settling_options(refusal: Refusal, sources: Sequence[object], options: Options) -> Options | None:
    """Find options that read a file which is refused."""
    most_complete = None
    for mended, outcome in _attempts([refusal], sources, options):
        # A call that loses half of the tables has most likely misread the rest.
        if len(outcome.left_out) < len(outcome.data) and _has_most_values(outcome.data):
            most_complete = mended
    return most_complete


def completing_options(outcome: Outcome, sources: Sequence[object], options: Options) -> Options | None:
    """Find options that leave fewer tables out, and change none of those that are read already."""
    most_complete = None
    for mended, better in _attempts(outcome.left_out.values(), sources, options):
        if len(better.left_out) < len(outcome.left_out) and _keeps(outcome.data, better.data):
            most_complete = mended
    return most_complete


def _attempts(
    refusals: Iterable[Refusal], sources: Sequence[object], options: Options
) -> list[tuple[Options, Outcome]]:
    """Apply one remedy after another, since an unknown language needs several. List the attempts that gave data."""
    attempts = []
    for _ in range(_MOST_STEPS):
        try:
            mended = _with_next_remedy(options, refusals)
            if mended == options:
                break
            options = mended
            outcome = pipeline.run(sources, options)
            attempts.append((options, outcome))
            refusals = outcome.left_out.values()
        except Refusal as next_refusal:
            refusals = [next_refusal]
        except DataError:
            break
    return attempts


def _with_next_remedy(options: Options, refusals: Iterable[Refusal]) -> Options:
    """Apply the first remedy that changes anything."""
    for refusal in refusals:
        mended = options.updated(refusal.remedy)
        if mended != options:
            return mended
    return options


def _has_most_values(data: Mortality) -> bool:
    shares = [max(np.isfinite(values).mean() for values in table.columns.values()) for table in data.tables]
    return bool(np.mean(shares) >= 0.5)


def _keeps(before: Mortality, after: Mortality) -> bool:
    """Say whether every table is still there, with the same values."""
    now = {table.key: table.columns for table in after.tables}
    return all(
        name in now.get(table.key, {}) and np.array_equal(values, now[table.key][name], equal_nan=True)
        for table in before.tables
        for name, values in table.columns.items()
    )


def _advice(mended: Options | None, sources: Sequence[object], options: Options) -> str:
    if mended is None:
        return f"To see how far it is understood:\n    {_call('preview', sources, options)}"
    return f"If this is what the file means, it is read by:\n    {_call('read', sources, mended)}"


def _call(function: str, sources: Sequence[object], options: Options) -> str:
    written = [_written(source) for source in sources]
    first = written[0] if len(written) == 1 else f"[{', '.join(written)}]"
    return f"ml.{function}({', '.join(filter(None, [first, options.as_arguments()]))})"


def _written(source: object) -> str:
    if isinstance(source, str | os.PathLike):
        return repr(os.fspath(source))
    return "frame" if isinstance(source, pd.DataFrame) else "data"

"""From a refusal to a call that works. A remedy is printed only once it has been tried."""

import os
from collections.abc import Sequence

import pandas as pd

from mortlab.reading import pipeline
from mortlab.reading.options import Options, Refusal
from mortlab.support.errors import DataError

_MOST_STEPS = 6


def with_call(refusal: Refusal, sources: Sequence[object], options: Options) -> DataError:
    """Add a last line to a refusal: a call that reads the file, or failing that, one that shows it."""
    mended = settling_options(refusal, sources, options)
    if mended is None:
        return DataError(f"{refusal}\nTo see how far it is understood:\n    {_call('preview', sources, options)}")
    return DataError(f"{refusal}\nIf this is what the file means, it is read by:\n    {_call('read', sources, mended)}")


def settling_options(refusal: Refusal, sources: Sequence[object], options: Options) -> Options | None:
    """Find options that read the file. Remedies are applied in turn, since an unknown language needs several."""
    best = None
    for _ in range(_MOST_STEPS):
        try:
            mended = options.updated(refusal.remedy)
            if mended == options:
                break
            options = mended
            data, _, left_out = pipeline.run(sources, options)
        except Refusal as next_refusal:
            refusal = next_refusal
            continue
        except DataError:
            break
        if not left_out:
            return options
        # A call that loses half of the tables has most likely misread the rest.
        best = options if len(left_out) < len(data) else best
        refusal = next(iter(left_out.values()))
    return best


def _call(function: str, sources: Sequence[object], options: Options) -> str:
    written = [_written(source) for source in sources]
    first = written[0] if len(written) == 1 else f"[{', '.join(written)}]"
    return f"ml.{function}({', '.join(filter(None, [first, options.as_arguments()]))})"


def _written(source: object) -> str:
    if isinstance(source, str | os.PathLike):
        return repr(os.fspath(source))
    return "frame" if isinstance(source, pd.DataFrame) else "data"

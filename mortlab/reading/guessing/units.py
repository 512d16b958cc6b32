"""The unit of each series, where only a title or a footnote states it."""

from collections.abc import Sequence

import numpy as np

from mortlab.reading.guessing.measures import Candidate
from mortlab.reading.language import labels, words

_HIGHEST_CRUDE_RATE = 0.5
_WORDS_IN_A_UNIT_NOTE = 6


def per(series: Candidate, lines: Sequence[str]) -> float:
    """Find what a rate is per. A unit in the text may be another column's, so it counts only if the values need one."""
    if series.per:
        return series.per
    if series.measure == "qx":
        is_too_large = series.top > 1
    else:
        is_too_large = len(series.values) > 0 and np.quantile(series.values, 0.7) > 1
    stated = next(filter(None, map(labels.per_within, lines)), None)
    return stated if stated and is_too_large else 1.0


def multiple(series: Candidate, table: list[Candidate], titles: Sequence[str], footer: Sequence[str]) -> float:
    """Find whether a count is in thousands. A title over deaths and population may speak of the population alone."""
    notes = [line for line in footer if len(line.split()) <= _WORDS_IN_A_UNIT_NOTE]
    sums = {each.measure: each.values.sum() for each in table}
    has_both = "deaths" in sums and "exposure" in sums
    needs_a_unit = has_both and sums["deaths"] > _HIGHEST_CRUDE_RATE * sums["exposure"]
    line = next(filter(labels.multiple_within, [*titles, *(footer if needs_a_unit else notes)]), "")
    is_about_people = words.has(line, "head_count", "exposure") and not words.has(line, "deaths")
    if series.measure == "deaths" and (needs_a_unit or (is_about_people and not has_both)):
        return 1.0
    return labels.multiple_within(line) or 1.0

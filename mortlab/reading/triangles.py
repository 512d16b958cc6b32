"""Lexis triangles, which split a year of age between two cohorts, added up to whole years of age."""

from dataclasses import replace

import numpy as np

from mortlab.reading.part import Part
from mortlab.support.arrays import Array


def is_upper(label: str) -> bool:
    """Say whether a label such as '2', 'U' or 'TU' marks the older cohort's triangle."""
    return label.lower() in ("2", "u", "tu", "upper", "up")


def added_up(part: Part, is_upper: Array, is_head_count: bool, notes: list[str]) -> Part:
    """Add each age's two triangles. A part with anything but pairs and single rows is left for the check of repeats.

    A head count is of those who enter a triangle: N on their birthday, and P on 1 January. It is no exposure, which is
    (P + N - D_lower) / 2 + (D_lower - D_upper) / 6, as in version 5 of HMD's Methods Protocol.
    """
    ages, first, group, sizes = np.unique(part.ages, return_index=True, return_inverse=True, return_counts=True)
    if sizes.max(initial=0) != 2 or np.any(np.bincount(group, is_upper)[sizes == 2] != 1):
        return part
    notes.append("Lexis triangles are added up to whole years of age.")
    columns = {name: np.bincount(group, values) for name, values in part.columns.items()}
    if is_head_count:
        deaths = part.columns.get("deaths", np.zeros(len(group)))
        years_lived = part.columns["exposure"] / 2 - deaths * np.where(is_upper, 1 / 6, 1 / 3)
        # An open group has one row, which is counted whole.
        is_alone = (sizes == 1) & np.isinf(part.widths[first])
        columns["exposure"] = np.where(is_alone, columns["exposure"], np.bincount(group, years_lived))
        notes.append("The population of a triangle is read as those who enter it, and turned into years lived.")
    return replace(part, ages=ages, widths=part.widths[first], rows=part.rows[first], columns=columns)

"""Age groups that are labelled by their mid-points, as 2, 7, 12 or 2.5, 7.5, 12.5 stand for 0-4, 5-9, 10-14."""

import math
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from mortlab.reading.language import words
from mortlab.reading.language.ages import AgeGroup
from mortlab.reading.layout import Block, Key, Meaning
from mortlab.reading.options import Options
from mortlab.support.text import shorten

_FEWEST_GROUPS = 4
# How far a mid-point lies from its group's first age, by the group's width. Publishers round 2.5 either way.
_OFFSETS = {1: (0.5,), 5: (2, 2.5, 3), 10: (4.5, 5)}


def with_midpoints_read(block: Block, options: Options) -> Block:
    """Turn mid-points into their groups. Where they could as well be first ages, keep them so, with a warning."""
    age_keys = [key for key in block.keys if key.role == "age"]
    meanings = [meaning for key in age_keys for meaning in key.meanings.values()]
    meanings += [age for series in block.series for age in series.ages]
    labelled = {each for each in meanings if isinstance(each, AgeGroup) and each.kind == "group"}
    points = sorted({group.start for group in labelled if math.isnan(group.width)})
    is_said = any(words.has(key.heading, "midpoint") for key in age_keys)
    has_widths = any(key.role == "width" for key in block.keys) or any(group.width < math.inf for group in labelled)
    is_overruled = any(label in options.labels for key in age_keys for label in key.meanings if label[:1].isdigit())
    groups = groups_around(points, is_said)
    if not groups or ((has_widths or is_overruled) and not is_said):
        return block

    first = groups[points[0]]
    examples = shorten((f"{point:g} for {group}" for point, group in groups.items()), 3)
    as_first_age = f"labels={{'{points[0]:g}': '{AgeGroup(points[0], points[1] - points[0])}'}}"
    # Hardly any table starts at 2, and no wide group at 22.5. But some insurers' groups do start at 22 and 27.
    if is_said or first.start == 0 or (first.width > 1 and points[0] % 1 > 0):
        note = f"The ages are read as mid-points: {examples}. If they are first ages, {as_first_age} says so."
        return replace(_with_groups(block, groups), notes=(*block.notes, note))
    doubt = (
        f"The ages are read as the first of their groups, but they may be mid-points: {examples}. If so, translate "
        f"them with labels=. If not, {as_first_age} says so."
    )
    return replace(block, doubts=(*block.doubts, doubt))


def groups_around(points: list[float], is_said: bool = False) -> dict[float, AgeGroup]:
    """Give each of these ascending ages its group, or return nothing if they are not spaced as mid-points are."""
    if len(points) < _FEWEST_GROUPS:
        return {}
    width = float(np.median(np.diff(points)))
    offset = points[len(points) // 2] % width
    are_usual_first_ages = offset == 5 and not is_said  # as of 5-14, 15-24 and so on
    if offset not in _OFFSETS.get(round(width), ()) or width % 1 or are_usual_first_ages:
        return {}

    groups = {}
    if width == 5 and points[0] < 1 and points[1] in _OFFSETS[5]:
        groups = {points[0]: AgeGroup(0, 1), points[1]: AgeGroup(1, 4)}
    elif points[0] < offset:
        groups = {points[0]: AgeGroup(0, 1)} if width == 1 and points[1] > 1 else {}  # infants die early in the year
    *regular, last = points[len(groups) :]
    if any(point % width != offset for point in regular):
        return {}
    groups |= {point: AgeGroup(point - offset, width) for point in regular}
    # An open group has no mid-point, so any age in it may label it.
    end = regular[-1] - offset + width
    is_regular = last == end + offset
    return groups | {last: AgeGroup(end, math.nan if is_regular else math.inf)} if last >= end else {}


def _with_groups(block: Block, groups: dict[float, AgeGroup]) -> Block:
    def regrouped(age: AgeGroup) -> AgeGroup:
        return groups.get(age.start, age) if math.isnan(age.width) else age

    def with_new_meanings(key: Key) -> Key:
        meanings: dict[str, Meaning] = {
            label: regrouped(each) if isinstance(each, AgeGroup) else each for label, each in key.meanings.items()
        }
        return replace(key, meanings=MappingProxyType(meanings))

    keys = {key: with_new_meanings(key) for key in block.keys}
    series = [
        replace(each, keys=tuple(keys[key] for key in each.keys), ages=tuple(map(regrouped, each.ages)))
        for each in block.series
    ]
    return replace(block, keys=tuple(keys.values()), series=tuple(series))

"""Age groups that are labelled by their mid-points, as 2, 7, 12 or 2.5, 7.5, 12.5 stand for 0-4, 5-9, 10-14."""

import math
from dataclasses import replace
from types import MappingProxyType

from mortlab.reading.language import words
from mortlab.reading.language.ages import AgeGroup
from mortlab.reading.layout import Block, Key, Meaning
from mortlab.reading.options import Options

_FEWEST_MIDPOINTS = 3


def with_midpoints_read(block: Block, options: Options) -> Block:
    """Turn mid-points into their groups. Where they could as well be first ages, keep them so, with a warning."""
    age_keys = [key for key in block.keys if key.role == "age"]
    meanings = [meaning for key in age_keys for meaning in key.meanings.values()]
    meanings += [age for series in block.series for age in series.ages]
    labelled = {each for each in meanings if isinstance(each, AgeGroup) and each.kind == "group"}
    points = sorted({group.start for group in labelled if math.isnan(group.width)})
    is_said = any(words.has(key.heading, "midpoint") for key in age_keys)
    has_widths = any(key.role == "width" for key in block.keys) or any(group.width < math.inf for group in labelled)
    translated = {label: each for key in age_keys for label, each in key.meanings.items() if label in options.labels}
    is_overruled = any(label[:1].isdigit() for label in translated)
    groups = groups_around(points, is_said)
    if not groups or ((has_widths or is_overruled) and not is_said) or _starts_a_group(translated):
        return block

    first = groups[points[0]]
    examples = ", ".join(f"{point:g} for {groups[point]}" for point in points[:3])
    examples += f", and so on to {points[-1]:g} for the group from {groups[points[-1]].start:g}"
    as_first_age = f"labels={{'{points[0]:g}': '{AgeGroup(points[0], points[1] - points[0])}'}}"
    # Hardly any table starts at 2, and no wide group at 22.5. But some insurers' groups do start at 22 and 27.
    if is_said or first.start == 0 or (first.width > 1 and points[0] % 1 > 0):
        note = f"The ages are read as mid-points: {examples}. If they are first ages, {as_first_age} says so."
        return replace(_with_groups(block, groups), notes=(*block.notes, note))
    if points[0] % 5 == 3:
        return block  # groups of adults often start at 18
    doubt = (
        f"The ages are read as the first of their groups, but they may be mid-points: {examples}. If so, translate "
        f"them with labels=. If not, {as_first_age} says so."
    )
    return replace(block, doubts=(*block.doubts, doubt))


def _starts_a_group(translated: dict[str, Meaning]) -> bool:
    """Say whether the user has made a label the first age of a wide group, which overrules even a heading."""
    groups = {label.replace(",", "."): each for label, each in translated.items() if isinstance(each, AgeGroup)}
    return any(label == f"{group.start:g}" and 1 < group.width < math.inf for label, group in groups.items())


def groups_around(points: list[float], is_said: bool = False) -> dict[float, AgeGroup]:
    """Give each of these ascending ages its group, or return nothing if they are not spaced as mid-points are."""
    are_usual_first_ages = all(point % 5 == 0 or point == 1 for point in points)  # as of 5-14, 15-24 and so on
    if len(points) <= _FEWEST_MIDPOINTS or (are_usual_first_ages and not is_said):
        return {}
    step = points[1] - points[0]
    start: float = math.floor(points[0]) if step <= 1 or points[0] < 1 else _nearest_five(points[0] - step / 2)
    groups = {}
    for point in points[:-1]:
        group = _group_from(start, point)
        if group is None:
            return {}
        groups[point] = group
        start += group.width
    if sum(point != group.start for point, group in groups.items()) < _FEWEST_MIDPOINTS or points[-1] < start:
        return {}
    # An open group has no mid-point, so any age in it may label it.
    is_like_the_others = points[-1] - points[-2] == groups[points[-2]].width
    return groups | {points[-1]: AgeGroup(start, math.nan if is_like_the_others else math.inf)}


def _group_from(start: float, point: float) -> AgeGroup | None:
    """Find the usual group that has this first age and this mid-point: a single year, or one up to a multiple of 5."""
    if math.floor(point) == start and (start < 5 or point == start + 0.5):
        return AgeGroup(start, 1)
    end = _nearest_five(2 * point - start)
    # The middle of 5-9 is written as 7, 7.5 or 8, and that of 1-4 as 2, 2.5 or 3.
    is_in_the_middle = abs((start + end) / 2 - point) <= (1 if start == 1 else 0.5)
    has_usual_edges = end > start >= 0 and (start == 1 or start % 5 == 0)
    return AgeGroup(start, end - start) if is_in_the_middle and has_usual_edges else None


def _nearest_five(age: float) -> float:
    return 5.0 * round(age / 5)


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

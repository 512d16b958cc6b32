"""What age labels mean among their neighbours, and what an unknown one most likely means."""

import math
import re
from collections.abc import Collection, Sequence
from itertools import takewhile

import numpy as np

from mortlab.reading.language import ages, headings, numbers, words
from mortlab.reading.language.ages import AgeGroup
from mortlab.reading.layout import Meaning, Skip, Unclear
from mortlab.reading.options import Options
from mortlab.support.arrays import Array

_PLACES_LOOKED_AT = 50


def of_column(codes: Array, texts: list[str], total_labels: Collection[str], options: Options) -> dict[str, Meaning]:
    """Read the labels of a column or a row of ages. `codes` gives their order, as positions in `texts`."""
    read = {text: ages.TOTAL if text in total_labels else _translated(text, options) for text in texts}
    known = ages.in_context({text: group for text, group in read.items() if group})
    meanings: dict[str, Meaning] = dict(known)
    groups = [known.get(text) for text in texts]
    # Among '60-', '65-' and '70-', the last is open only if no later group follows.
    may_run_on = sum(math.isinf(group.width) for group in read.values() if group) > 2
    suggested: dict[str, str] = {}
    remedy = {"labels": suggested}  # shared, so that one call mends every label
    for code, text in enumerate(texts):
        if text in known:
            continue
        if len(meanings) - len(known) > _PLACES_LOOKED_AT:
            meanings[text] = Unclear(_complaint(text), {})
            continue
        places = np.flatnonzero(codes == code)
        places = np.append(places[:_PLACES_LOOKED_AT], places[-1])
        neighbours = [_neighbours(codes, groups, place) for place in places.tolist()]
        if text and headings.measure(text) in ("ex", "ignore"):
            meanings[text] = Skip("it is a summary, and no age group")
        elif may_run_on and (later := _later_open_group(text, *neighbours[0])):
            suggested[text] = later
            meanings[text] = Unclear(_complaint(text), remedy)
        elif all(_is_after_the_end(*pair) for pair in neighbours):
            meanings[text] = Skip("it is no age, and follows the open group")
        else:
            is_code = text.isdecimal() and not ages.is_date(text)  # such as 999, for a total or an unknown age
            if text and not is_code and (likely := _likely_label(*neighbours[0], known.values())):
                own_share = _share_of_gap(likely, codes, groups, int(places[0]))
                suggested[text] = _unless_taken(own_share, codes, groups, int(places[0]))
            meanings[text] = Unclear(_complaint(text), remedy if text in suggested else {"labels": {text: "ignore"}})
    return meanings


def _translated(text: str, options: Options) -> AgeGroup | None:
    translation = options.labels.get(text, "")
    has_sex_codes = any(numbers.is_number(old) and new in ("female", "male") for old, new in options.labels.items())
    if translation == "total" and has_sex_codes:
        translation = ""  # {0: "total", 1: "male"} is about the sexes
    return ages.age_group(translation) or ages.age_group(text)


def _neighbours(codes: Array, groups: Sequence[AgeGroup | None], place: int) -> tuple[AgeGroup | None, AgeGroup | None]:
    """Find the nearest age groups before and after a label, past any that are not understood."""

    def first_group(nearby: Array) -> AgeGroup | None:
        found = (groups[code] for code in nearby)
        return next((group for group in found if group and group.kind == "group"), None)

    return first_group(codes[max(place - 5, 0) : place][::-1]), first_group(codes[place + 1 : place + 6])


def _is_after_the_end(before: AgeGroup | None, after: AgeGroup | None) -> bool:
    return before is not None and math.isinf(before.width) and (after is None or after.start == 0)


def _later_open_group(text: str, before: AgeGroup | None, after: AgeGroup | None) -> str | None:
    """Name the open group that a strange last label would be, if its one number is a later age than the last known."""
    found = re.findall(r"[0-9]+", words.plain(text))
    if before is None or not _is_after_the_end(before, after) or len(found) != 1:
        return None
    return f"{found[0]}+" if before.start < int(found[0]) <= ages.OLDEST else None


def _likely_label(before: AgeGroup | None, after: AgeGroup | None, others: Collection[AgeGroup]) -> str | None:
    """Name the group that would fill the gap between its neighbours."""
    if before is None or math.isinf(before.width):
        if after is None or not after.start <= 5:
            return None
        return "total" if after.start == 0 else str(AgeGroup(0, after.start))
    earlier = [group.start for group in others if group.start < before.start]
    step = before.start - max(earlier) if earlier else 1
    start = before.start + (step if math.isnan(before.width) else before.width)
    if after is None or not after.start > before.start:
        return str(AgeGroup(start, math.inf))
    return str(AgeGroup(start, after.start - start)) if after.start > start else "ignore"


def _share_of_gap(likely: str, codes: Array, groups: Sequence[AgeGroup | None], place: int) -> str:
    """Give each of several strange labels in a row its own five years, if they fill the gap between them."""
    gap = ages.age_group(likely)
    if gap is None or not 1 < gap.width < math.inf:
        return likely
    earlier, later = (
        len(list(takewhile(lambda code: groups[code] is None, run)))
        for run in (codes[:place][::-1], codes[place + 1 :])
    )
    end = gap.start + gap.width
    edges = [gap.start, *range(5 * int(gap.start // 5 + 1), int(end), 5), end]
    if len(edges) - 1 != earlier + 1 + later:
        return likely
    return str(AgeGroup(edges[earlier], edges[earlier + 1] - edges[earlier]))


def _unless_taken(likely: str, codes: Array, groups: Sequence[AgeGroup | None], place: int) -> str:
    """Of two strange labels together, the outer is the total if at the top, and unknown ages if at the bottom."""
    is_next_strange = place + 1 < len(codes) and groups[codes[place + 1]] is None
    is_previous_strange = place > 0 and groups[codes[place - 1]] is None
    if likely.partition("-")[0] == "0" and is_next_strange:
        return "total"
    return "unknown" if likely.endswith("+") and is_previous_strange else likely


def _complaint(text: str) -> str:
    if ages.is_date(text):
        return (
            f"the age {text!r} looks like an age group (1-4, 5-9, 10-14) that a spreadsheet turned into a date. Use "
            "the original download, or say what it was with labels=."
        )
    return f"{text!r} is not an age. Write ages like 0, 1-4, <1 or 85+, or translate it with labels=."

"""What a heading says that its column holds."""

import functools
import re

from mortlab.reading.language import words

# Headings that must match in full.
_KEYS = {
    "width": r"width|n|age ?(grp )?(int|span)|age ?grp ?span|interval (width|length)",
    "last year": r"year ?2",
    "year": r"year ?1",
    "cohort": r"(birth )?cohort|year of birth|birth year",
    "triangle": r"(lexis )?triangle|lexis",
    "period label": r"period label",
}


@functools.lru_cache(maxsize=8192)
def key_role(heading: str) -> str | None:
    """Find the role of a column of labels: "age", "sex", "year", "population", "unit" or one of `_KEYS`."""
    if not any(map(str.isalpha, heading)):  # most cells that are asked about are numbers
        return None
    without_brackets = re.sub(r"\(.*?\)|\[.*?\]", "", heading)
    for text in (heading, without_brackets):
        spaced = words.spaced(text)
        for role, pattern in _KEYS.items():
            if re.fullmatch(pattern, spaced):
                return role
        if _is_plain_age(spaced):
            return "age"
        for kind, role in {"sex": "sex", "year": "year", "country": "population", "unit": "unit"}.items():
            if words.is_only(text, kind):
                return role
    return None


# What may stand beside a word for age in a plain heading of ages.
_ABOUT_AGE = (
    r"(exact\w*|single|five|ten|completed?|groups?|grp|class\w*|band|range|interval|start|x|years?|in|at|death|last"
    r"|birthday|en|annees|revolus?|vollendetes|groupe|grupos?|d|de|di)"
)


def _is_plain_age(spaced: str) -> bool:
    is_run_together = bool(re.fullmatch(f"ages?{_ABOUT_AGE}{{1,4}}", spaced))  # as in 'agegrpstart'
    bare = re.sub(rf"\b{_ABOUT_AGE}\b", " ", spaced)
    return spaced == "x" or is_run_together or words.is_only(bare, "age") or words.is_only(spaced, "age")


def mentions_year(heading: str) -> bool:
    """Say whether a heading is a word for the year with a mere addition, as 'TimeLabel' and 'ref_year' are."""
    return words.is_only(words.pattern("label").sub(" ", words.parted(words.spaced(heading), "year", "label")), "year")


def mentions_age(heading: str) -> bool:
    """Say whether a longer heading, such as 'Age of the deceased', could be that of the ages."""
    return words.has(heading, "age") and not symbol(heading) and measure(heading) in (None, "deaths")


_ABOUT_A_MEASURE = (
    r"standard|\bse\b|\bci\b|margin|cumul|adjusted|percent|\bshare\b|\bchange\b|\bmedian\b"
    r"|(mean|average) age|footnote|\bflags?\b"
    r"|(\b|\d|x|ci)(lower|upper)|(lower|upper)(\b|\d)"  # as in 'qxlower95', but not in 'Wuppertal'
)
# The order matters: a "death rate" is not "deaths", and a "probability of surviving" is not "survivors".
_MEASURES = {
    "ex": "ex",
    "qx": "qx",
    "other": "ignore",
    "other_events": "ignore",
    "mx": "mx",
    "lx": "lx",
    "dx": "dx",
    "deaths": "deaths",
    "exposure": "exposure",
    "head_count": "exposure",
}


def _is_about_a_measure(heading: str) -> bool:
    """Say whether a heading is that of a bound, a share or the like. 'Lower Limit' is, and 'Lower Saxony' is not."""

    def unless_a_place(found: re.Match[str]) -> str:
        known = ("bound", "estimate", "uncertainty", "uncertainty_code", "male", "female", "total", "age", *_MEASURES)
        return found[0] if words.has(found[1], *known) else found[1]

    without_places = re.sub(r"\b(?:Lower|Upper|LOWER|UPPER)[ _-]([A-Z][^\W\d_]{3,})", unless_a_place, heading)
    return bool(re.search(_ABOUT_A_MEASURE, words.spaced(without_places)))


_SYMBOL = re.compile(
    r"(?:^|[\s\[(_.*]|(?<=000))[n15]?_?([mqldeanstp])[_ ]?(?:x|\( ?x ?(?:, ?(?:x ?\+ ?)?[n1] ?)?\))(?![a-z])",
    re.IGNORECASE,
)


@functools.lru_cache(maxsize=8192)
def symbol(heading: str) -> str | None:
    """Find the letter of an actuarial symbol such as q(x), nMx or Dx, in the case in which it was written."""
    if _is_about_a_measure(heading):
        return None
    for found in _SYMBOL.finditer(words.narrow(heading)):
        is_prose = found[0].strip().lower() in ("a x", "e x") and len(heading) > 3  # as in "de x a x+1"
        if not is_prose:
            return found[1]
    return heading if heading in ("q", "m", "l") else None


@functools.lru_cache(maxsize=8192)
def measure(heading: str) -> str | None:
    """Find the measure that a heading or a title spells out in words. It is "ignore" for another kind of number."""
    spaced = words.spaced(heading)
    if _is_about_a_measure(heading) or heading in ("%", "(%)"):
        return "ignore"
    if spaced in ("d", "e"):
        return {"d": "deaths", "e": "exposure"}[spaced]
    return next((name for kind, name in _MEASURES.items() if words.has(heading, kind)), None)


@functools.lru_cache(maxsize=8192)
def names_uncertainty(heading: str) -> bool:
    """Say whether a heading is that of a margin of error or a bound, such as 'm.e.(qx)' or 'Variance'."""
    # Without their points, these initials could be a place's or a sex's.
    has_initials = re.search(r"\b(m\. ?e|s\. ?[de]|c\. ?[iv]|i\. ?c)(?![a-z])|±|\+/-", words.plain(heading))
    return bool(has_initials) or words.has(heading, "uncertainty")


def says_value(heading: str) -> bool:
    """Say whether a heading is only a word for any number, such as 'OBS_VALUE'."""
    return bool(re.search(r"value|valeur|valor|wert|^val$|^data$", words.plain(heading)))


def may_be_a_measure(heading: str) -> bool:
    """Say whether an unused column is worth suggesting as a measure. One such as 'AgeId' only describes the ages."""
    return names_a_measure(heading) or not words.has(heading, "age")


def names_a_measure(heading: str) -> bool:
    """Say whether a heading has a measure's symbol or name."""
    return bool(symbol(heading) or measure(heading))

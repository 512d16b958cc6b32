"""What a label or a title says about the year, the sex and the unit."""

import functools
import itertools
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from mortlab.reading.language import words
from mortlab.support.errors import DataError, shorten

_YEAR = r"(1[5-9]\d\d|2[01]\d\d)(?: ?(?:-|/|:|~|to|bis|a) ?(\d{4}|\d\d))?"
TABLE_NUMBER = re.compile(r"\b(tab|sheet)\w*\.?[ _]*\d[\w.-]*", re.IGNORECASE)
PLACES_LIKE_SEXES = re.compile("isle of man|malé", re.IGNORECASE)


class Period(NamedTuple):
    """A first year, and the label of a period that is longer than one."""

    year: int
    label: str = ""

    def __str__(self) -> str:
        return self.label or str(self.year)


# A flag for a provisional figure, a date within the year, or Statistics Netherlands' code for a whole year.
_AFTER_A_YEAR = r"[.,]0+| ?\*+| ?\(?[per]\)?| ?\[\w+\]| ?\d\)|jj00|年"


@functools.lru_cache(maxsize=4096)
def period(label: str) -> Period | None:
    """Read a whole cell such as '2019', 'Y2019', '2018-2020' or '2019-07-01'."""
    plain = _with_common_years(words.plain(label))
    if date := re.fullmatch(r"(\d{4})-(?:01-01|07-01|06-30|12-31)(?: 00:00:00)?", plain, re.ASCII):
        return Period(int(date[1]))
    found = re.fullmatch(rf"(?:x|y|year ?)?{_YEAR}(?:{_AFTER_A_YEAR})?", plain, re.ASCII)
    if not found:
        return None
    return Period(int(found[1]), label if found[2] and found[2] != found[1] else "")


@functools.lru_cache(maxsize=4096)
def period_within(label: str) -> Period | None:
    """Find the one year or period that a title or a heading names."""
    # In 'Life table, 2012, as used in the 2016 report', only the clauses before the aside count.
    clauses = re.split(r"(?<=[,;]) |(?=\()", _with_common_years(words.plain(label)))
    before_aside = " ".join(itertools.takewhile(lambda clause: not _is_an_aside(clause), clauses))
    without_dates = re.sub(r"\d+[-./]\d+[-./]\d+", " ", before_aside)
    mentions = re.finditer(rf"(?<!\d)(?<!\d[.,]){_YEAR}(?![.,]?\d)", without_dates, re.ASCII)
    found = {period(mention[0]) for mention in mentions}
    return found.pop() if len(found) == 1 else period(label)


@functools.lru_cache(maxsize=4096)
def year_in_column(label: str) -> Period | None:
    """Read a cell under a heading of years, in which a spreadsheet may have written 2019 as '2,019'."""
    return period(re.sub(r"^([12])[ ,.'](\d{3})$", r"\1\2", label))


_DISTANT_YEAR = re.compile(r"(?<!\d)(2[2-9]\d\d)( ?[-–/] ?\d{2,4})?(?!\d)", re.ASCII)


def distant_periods(texts: Collection[str]) -> dict[str, Period]:
    """Read years from 2200, in which projections may end. They count only beside nearer years of the same wording."""
    wordings = {re.sub(r"\d", "0", text) for text in texts if period_within(text)}
    found = {}
    for text in texts:
        distant = _DISTANT_YEAR.search(text)
        if distant and not period_within(text) and re.sub(r"\d", "0", text) in wordings:
            found[text] = Period(int(distant[1]), words.plain(distant[0]) if distant[2] else "")
    return found


# The year before the first of each era of the Japanese and Taiwanese calendars.
_ERAS = {"明治": 1867, "大正": 1911, "昭和": 1925, "平成": 1988, "令和": 2018, "民國": 1911}
_YEAR_OF_AN_ERA = re.compile(rf"({'|'.join(_ERAS)}) ?(元|[0-9]{{1,3}}) ?年")
_BUDDHIST_YEAR = re.compile(r"พ\. ?ศ\. ?(2[45][0-9]{2})")  # as Thailand writes it


def _with_common_years(plain: str) -> str:
    """Write 令和3年 as 2021年, and พ.ศ. 2562 as 2019. An era's first year is called 元."""

    def common(found: re.Match[str]) -> str:
        within_era = 1 if found[2] == "元" else int(found[2])
        return f"{_ERAS[found[1]] + within_era}年"

    buddhist_lead = 543  # years ahead of the common era
    without_buddhist = _BUDDHIST_YEAR.sub(lambda found: str(int(found[1]) - buddhist_lead), plain)
    return _YEAR_OF_AN_ERA.sub(common, without_buddhist)


def mentions_a_year(label: str) -> bool:
    """Say whether a text has anything like a year in it."""
    return bool(re.search(rf"(?<!\d){_YEAR}(?!\d)", label))


def _is_an_aside(clause: str) -> bool:
    return _is_about_publication(clause) or bool(re.search(r"based on|revised", clause))


_NOT_THE_DATAS_DATE = (
    r"modified|publi|export|download|creat|generat|print|updat|extract|stand:|©|report|source|release|issued"
    r"|retrieved|accessed|copyright|veroffentlicht|erschienen|mise? a jour|actualiza|aggiorna"
)


def _is_about_publication(plain: str) -> bool:
    # "Republic" and "public" are not a date of publication.
    return bool(re.search(_NOT_THE_DATAS_DATE, re.sub(r"(re)?publi(c|k|que|ca)\b", "", plain)))


def is_about_the_file(label: str) -> bool:
    """Say whether a line or a cell introduces a fact such as the source or the date of publication."""
    return label.endswith(":") or _is_about_publication(words.plain(label))


def sexes_named(label: str) -> list[str]:
    """List which of "female" and "male" a text mentions."""
    label = PLACES_LIKE_SEXES.sub("", label)
    return [name for name in ("female", "male") if words.has(label, name)]


def sex_within(label: str) -> str | None:
    """Find the one sex that a title or a heading names. 'Total' alone does not count, as it may mean anything."""
    named = sexes_named(label)
    if len(named) == 1:
        return named[0]
    is_both = words.has(label, "both") or bool(re.search(r", total\b", words.plain(label)))
    return "total" if is_both and not named else None


def sex(label: str) -> str | None:
    """Read a whole cell that names a sex in words."""
    if len(label.split()) > 4:
        return None
    if len(sexes_named(label)) == 2 or (words.has(label, "total") and not sexes_named(label)):
        return "total"
    return sex_within(label)


def sex_of_heading(label: str) -> str | None:
    """Find the sex of a heading or a caption. 'Total' or 'All' counts only in a short one."""
    is_short = len(label.split()) <= 2 or len(sexes_named(label)) == 2
    return sex_within(label) or (sex(label) if is_short else None)


_SEX_CODES = {
    "fmle": "female",
    "mle": "male",
    "btsx": "total",
    "t": "total",
    "_t": "total",
    "b": "total",
    "mf": "total",
}
_ALONE = {"m": "male", "f": "female", "w": "female"}
# A letter's meaning depends on its partner: M is a man beside F, and a woman (mujer, mulher) beside H.
_MALE_AND_FEMALE = ("mf", "mw", "mk", "mv", "mn", "mz", "hf", "hm", "hd", "fn")


def sex_codes(column: Collection[str]) -> dict[str, str]:
    """Find the meanings of those labels of a column that are initials or codes."""
    letters = {words.plain(label) for label in column}
    pair = next((pair for pair in _MALE_AND_FEMALE if set(pair) <= letters), None)
    meanings = _SEX_CODES | (dict(zip(pair, ("male", "female"))) if pair else _ALONE)
    return {label: meanings[words.plain(label)] for label in column if words.plain(label) in meanings}


def paired_sex_codes(column: Collection[str]) -> dict[str, str]:
    """Find the same, but only if both sexes are there. A lone letter may stand for anything."""
    codes = sex_codes(column)
    return codes if {"female", "male"} <= set(codes.values()) else {}


def sexes_of(column: Collection[str], given: object) -> dict[str, str]:
    """Find the sex of every label of a column: by a user's dict of codes, in words, or by its initial."""
    by_user = {words.text(code): name for code, name in given.items()} if isinstance(given, Mapping) else {}
    known = {label: name for label in column if (name := sex(label))} | sex_codes(column) | by_user
    if unread := [label for label in column if known.get(label) not in ("female", "male", "total")]:
        raise DataError(
            f"Say which sex is meant by {shorten(map(repr, unread))}, as in sex={{{unread[0]!r}: 'male'}}. If it is "
            "not known, leave those rows out of the frame."
        )
    return known


def sex_legend(label: str) -> dict[str, str]:
    """Read a key to the codes, such as 'Sex: 1 = female, 2 = male' or '1-mężczyźni 2-kobiety'."""
    pairs = re.findall(r"\b(\d|[A-Z]) ?[-–=:] ?([^\W\d]+)", label)
    legend = {code: meaning for code, word in pairs if (meaning := sex(word))}
    if len(pairs) == 2 and len(legend) == 1 and words.has(label, "sex"):
        # One of the two words may be cut short.
        other = "male" if "female" in legend.values() else "female"
        legend = {code: legend.get(code, other) for code, _ in pairs}
    return legend if {"female", "male"} <= set(legend.values()) else {}


_ROUND_NUMBER = r"(10{0,2}(?:[ ,.']?000)+|100)(?![\d]|[,.]\d)"


def per_within(label: str) -> float | None:
    """Find the unit of a rate: 1000 for 'per 1,000', '1000 qx' or '‰'."""
    if sign := re.search(r"(?:^|[\s(\[x)])([‰%])(?:$|[\s)\]])", label):
        return 1000.0 if sign[1] == "‰" else 100.0
    plain = words.plain(label).replace("_", " ")
    per = words.pattern("per").pattern
    found = re.search(rf"(?:{per}\.?|[/*×]) ?{_ROUND_NUMBER}", plain) or re.search(
        rf"^{_ROUND_NUMBER} ?[*x]? ?[a-z]", plain
    )
    if found:
        return float(re.sub(r"\D", "", found[1]))
    if re.search(rf"{per} {words.pattern('thousand').pattern}|promill|permill", plain):
        return 1e3
    return 1e5 if "per 100k" in plain else None


def multiple_within(label: str) -> float | None:
    """Find the unit of a count: 1000 for 'in thousands', "('000)" or 'x 1 000'."""
    plain = words.plain(label)
    if re.search(r"\bmillions?\b", plain) and "per million" not in plain:
        return 1e6
    if in_kanji := re.search(r"[(:] ?([千万])人", plain):
        return 1e3 if in_kanji[1] == "千" else 1e4
    in_figures = re.search(r"(?:\b(?:in|en|em|x) ?|[(×]|^)1[ ,.']?000(?: persons| personen)?\)?$|['’(]000\b", plain)
    in_words = words.has(label, "thousands") and not per_within(label) and not re.search("nearest|round", plain)
    return 1e3 if in_figures or in_words else None

"""What a cell's text means: an age group, a year, a sex or a unit."""

import datetime
import functools
import math
import re
import unicodedata

_DASHES = dict.fromkeys(map(ord, "‐‑‒–—−"), "-")
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_AGE_WORDS = re.compile(
    r"\b(?:years?|yrs?|y|old|of age|aged?|ages|jahren?|jahre?|ans?|anos?|anni|anno|ar|jaar|de|von|from|di)\b"
)
_AND_OVER = (
    r"\+|-|(?:and|or|&|und|oder|et|ou|y|o|e|en|of) ?"
    r"(?:over|older|above|more|up|alter|mehr|plus|mas|mais|oltre|piu|ouder|\+)|plus|over"
)
_UNDER = r"<|under|less than|below|unter|moins|menos|menor|meno"
_MONTH = r"(?:jan|feb|fev|m[aä]r|mrz|apr|avr|ma[iy]|ju[nli]|aug|aou|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(rf"\d+[-. /]+{_MONTH}([-. /]+\d+)?|{_MONTH}[-. /]+\d+|\d+[-./]\d+[-./]\d+.*|\d\d?/\d\d?")
_SEX_WORDS = {
    "female": "females? women woman girls? weiblich frauen femmes? feminin mujer(es)? femmine donne kvinnor vrouwen",
    "male": "males? men man boys? mannlich manner hommes? masculin hombres? varones maschi uomini mannen",
    "total": "total both all persons pooled ensemble insgesamt zusammen ambos totale totaal",
}
_SEX_PATTERNS = {sex: re.compile(rf"\b(?:{'|'.join(words.split())})\b") for sex, words in _SEX_WORDS.items()}
_SEX_CODES = {"f": "female", "w": "female", "fmle": "female", "m": "male", "mle": "male"}
_SEX_CODES |= {"t": "total", "b": "total", "btsx": "total"}
_YEAR = r"(1[5-9]\d\d|2[01]\d\d)(?: ?(?:-|/|to) ?(\d{4}|\d\d))?"


def text(cell: object) -> str:
    """A cell as trimmed text; a spreadsheet's 5.0 is '5'."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(str(cell).replace("\u200b", "").replace("\ufeff", "").split())


@functools.lru_cache(maxsize=8192)
def plain(label: str) -> str:
    """Lower case, without accents or typographic dashes."""
    decomposed = unicodedata.normalize("NFKD", label.translate(_DASHES).replace("≥", ">="))
    return "".join(char for char in decomposed if not unicodedata.combining(char)).lower()


def age_group(cell: object) -> tuple[float, float] | None:
    """(first age, width). The width is NaN if unstated; the age is NaN for 'the open group', wherever that starts."""
    label = plain(text(cell)).lstrip("'")
    if len(label) > 60 or is_date(cell):
        return None
    if re.fullmatch(r"\d+(\.\d+)?e[-+]?\d\d?", label):
        return float(label), math.nan
    if label in ("y_open", "open"):
        return math.nan, math.inf
    label = re.sub(r"^y_?lt", "<", re.sub(r"^y_?ge", ">=", label))
    label = re.sub(r"^(?:y|age)(?=\d)|(?<=\d)(?:y|yrs?|years?)\b|[.*]+$", "", label)
    label = re.sub(r"\by (?=mas)", "and ", label)
    label = " ".join(_AGE_WORDS.sub(" ", label).split())

    def match(pattern: str) -> list[float]:
        found = re.fullmatch(pattern, label)
        return [float(part.replace(",", ".")) for part in found.groups()] if found else []

    if ages := match(_NUMBER):
        return ages[0], math.nan
    if ages := match(rf"{_NUMBER} ?(?:{_AND_OVER})") or match(rf"(?:>=|\+) ?{_NUMBER}"):
        return ages[0], math.inf
    if ages := match(rf"(?:{_UNDER}) ?(?:d'|de )?{_NUMBER}"):
        return (0.0, ages[0]) if ages[0] > 0 else None
    if ages := match(rf"\[ ?{_NUMBER} ?[,;-] ?{_NUMBER} ?[)\[]") or match(
        rf"{_NUMBER} ?(?:to|bis|a|-) ?(?:{_UNDER}) ?{_NUMBER}"
    ):
        return (ages[0], ages[1] - ages[0]) if ages[1] > ages[0] else None
    if ages := match(rf"{_NUMBER} ?(?:--?|to|bis|a|_) ?{_NUMBER}"):
        return (ages[0], ages[1] - ages[0] + 1) if ages[1] >= ages[0] else None
    return None


def is_date(cell: object) -> bool:
    return isinstance(cell, datetime.date) or bool(_DATE.fullmatch(plain(text(cell))))


def is_summary(cell: object) -> bool:
    """Whether an age label stands for all ages or for an unknown age."""
    words = r"totale?s?|tot|sum|all( ages?)?|insgesamt|ensemble|unk|unknown( age)?|not stated|ns|inconnu|unbekannt"
    return bool(re.fullmatch(words, plain(text(cell))))


def period(cell: object) -> tuple[int, str] | None:
    """(first year, label); the label is empty for a single year."""
    label = text(cell)
    found = re.fullmatch(rf"(?:x|y|year ?)?{_YEAR}(?:[.,]0+)?", plain(label))
    if not found:
        return None
    return int(found[1]), label if found[2] and found[2] != found[1] else ""


def period_within(label: str) -> tuple[int, str] | None:
    """The one year or period that a title or heading names."""
    if re.search(r"modified|publi|export|download|creat|generat|print|updat|stand:|©|report|source", plain(label)):
        return None
    without_dates = re.sub(r"\d+[-./]\d+[-./]\d+", " ", plain(label))
    found = {period(match[0]) for match in re.finditer(rf"(?<![\d.,]){_YEAR}(?![.,]?\d)", without_dates)}
    return found.pop() if len(found) == 1 else None


def sex(cell: object) -> str | None:
    """The sex that a whole cell names."""
    label = plain(text(cell))
    return _SEX_CODES.get(label) or (sex_within(label, total=True) if len(label.split()) <= 3 else None)


def sex_within(label: str, total: bool = False) -> str | None:
    """The one sex that a title or heading names. Words like 'total' count only if asked for."""
    words = re.sub(r"[_.]", " ", plain(label))
    found = [name for name, pattern in _SEX_PATTERNS.items() if pattern.search(words)]
    named = [name for name in found if name != "total"]
    if named:
        return named[0] if len(named) == 1 else None
    return "total" if found and (total or re.search(r"both sexes|, total\b", words)) else None


def per_within(label: str) -> float | None:
    """1000 for 'per 1,000', '1000 qx' or '‰'."""
    if sign := re.search(r"(?:^|[\s(\[x)])([‰%])(?:$|[\s)\]])", label):
        return 1000.0 if sign[1] == "‰" else 100.0
    words = plain(label).replace("_", " ")
    found = re.search(r"(?:\b(?:per|pour|je|por|pro|x)|[/*×]) ?(10{0,2}(?:[ ,.']?000)+|100)(?!\d)", words)
    found = found or re.search(r"^(10{0,2}[ ,.]?000) ?[*x]? ?[a-z]", words)
    if found:
        return float(re.sub(r"\D", "", found[1]))
    return 1e3 if re.search(r"per (thousand|mille)", words) else 1e5 if "per 100k" in words else None

"""What a column heading says that the column holds."""

import re

from mortlab.data.table import HINTS, MEASURES
from mortlab.reading import labels

ROLES = ("population", "sex", "year", "age", "width", *MEASURES, *HINTS, "ignore")

_KEYS = {
    "width": r"width|n|age ?(grp )?(int|span)|age ?grp ?span|interval (width|length)",
    "age": r"(exact |single year |five year |ten year |completed )?(ages?|agegrp|agegroup|alter|edad|eta|idade|alder)"
    r"( ?(groups?|grp|class|band|range|interval|start|x|years?|in years|at death|last birthday|en annees|revolus?))*"
    r"|x|altersgruppe|vollendetes alter|leeftijd|groupe d age|grupo de edad",
    "sex": r"sex|sexe|sexo|sesso|gender|geschlecht|geslacht|kon",
    "year": r"(calendar )?years?|year1|yr|period|time( period)?|annee|jahr|ano|anno|jaar|ref date",
    "last year": r"year2",
    "cohort": r"(birth )?cohort|year of birth|birth year",
    "period label": r"period label",
    "population": r"country( or area| name)?|pop ?name|location|geo|cntry|pays|land|entity",
}
# Longer phrases come first: "death rate" is not "deaths".
_ABOUT_A_MEASURE = r"standard|\bse\b|\bci\b|lower|upper|margin|cumul|adjusted|percent of"
_PHRASES = {
    "ex": r"expectation of life|life expectancy|esperance|lebenserwartung|esperanza|speranza|lifexp",
    "qx": r"prob\w* (of |de |di )?(dying|death|deces|muerte|morte)|(death|mortality) prob|quotient"
    r"|sterbewahrsch|probdeath",
    "ignore": r"probab|wahrscheinl|probsurv|lived|pyliv|survival ratio",
    "mx": r"(death|mortality|crude|central) ?rates?|^rates?\b|taux|sterberate|sterbeziffer|tasa|^hazard$",
    "lx": r"surviv|left alive|number of lives|uberlebende|supervivientes|sopravviventi",
    "dx": r"(number|people) dying|numberdying|life table deaths",
    "deaths": r"\bdeaths?\b|\bdeces\b|gestorbene|sterbefalle|defunciones|decessi|obitos|^d$",
    "exposure": r"expos|person years|at risk|population|^pop$|bevolkerung|poblacion|^e$",
}
_SYMBOL = re.compile(
    r"(?:^|[\s\[(_.*]|(?<=000))[n15]?_?([mqldeanstp])[_ ]?(?:x|\(x(?:, ?x ?\+ ?[n1])?\))(?![a-z])", re.IGNORECASE
)


def _words(heading: str) -> str:
    return " ".join(re.sub(r"[^a-z0-9]", " ", labels.plain(heading)).split())


def key_role(heading: str) -> str | None:
    for words in (_words(heading), _words(re.sub(r"\(.*?\)|\[.*?\]", "", heading))):
        for role, pattern in _KEYS.items():
            if re.fullmatch(pattern, words):
                return role
    return None


def symbol(heading: str) -> str | None:
    """The letter of an actuarial symbol such as q(x), nMx or Dx, in the case it was written."""
    found = None if re.search(_ABOUT_A_MEASURE, _words(heading)) else _SYMBOL.search(heading)
    if found and not (found[0].strip().lower() in ("a x", "e x") and len(heading) > 3):
        return found[1]
    return heading if heading in ("q", "m", "l") else None


def measure(heading: str) -> str | None:
    """The measure that a heading or title spells out in words."""
    words = _words(heading)
    if re.search(_ABOUT_A_MEASURE, words):
        return "ignore"
    return next((name for name, pattern in _PHRASES.items() if re.search(pattern, words)), None)


def names_a_measure(heading: str) -> bool:
    return bool(symbol(heading) or measure(heading))

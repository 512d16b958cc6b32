"""`ml.label` and `ml.color`: one name in words, and one colour, for each model, component, sex and country."""

import zlib

from mortlab.display import style
from mortlab.display.names import population_name

_LABELS = {
    "female": "Women",
    "male": "Men",
    "total": "Both sexes",
    "hn_sbn": "Two-part mixture",
    "hn_2sn": "Three-part mixture",
    "carriere": "Carriere",
    "carriere_inverse_gompertz": "Carriere, inverse Gompertz",
    "skew_normal": "Skew-normal",
    "gompertz": "Gompertz",
    "gompertz_modal": "Gompertz, modal form",
    "makeham": "Makeham",
    "makeham_modal": "Makeham, modal form",
    "weibull": "Weibull",
    "inverse_weibull": "Inverse Weibull",
    "inverse_gompertz": "Inverse Gompertz",
    "kannisto": "Kannisto",
    "kannisto_makeham": "Kannisto-Makeham",
    "beard": "Beard",
    "beard_makeham": "Beard-Makeham",
    "gamma_gompertz": "Gamma-Gompertz",
    "perks": "Perks",
    "martinelle": "Martinelle",
    "quadratic": "Quadratic",
    "van_der_maen": "Van der Maen",
    "van_der_maen2": "Van der Maen, linear",
    "oppermann": "Oppermann",
    "strehler_mildvan": "Strehler-Mildvan",
    "thiele": "Thiele",
    "wittstein": "Wittstein",
    "siler": "Siler",
    "heligman_pollard": "Heligman-Pollard",
    "hp2": "Heligman-Pollard 2",
    "hp3": "Heligman-Pollard 3",
    "hp4": "Heligman-Pollard 4",
    "kostaki": "Kostaki",
    "rogers_planck": "Rogers-Planck",
}

# The colours beyond Okabe and Ito's are Paul Tol's, but for the violet. They too suit colour-blind readers.
_COLOURS = {
    "data": style.DATA_COLOUR,
    **{_LABELS[sex]: colour for sex, colour in style.SEX_COLOURS.items()},
    **style.component_colours(["infant", "premature", "adult"]),
    **style.component_colours(["childhood", "hump", "old age"]),
    "Gompertz": style.SKY,
    "Siler": style.RED,
    "Heligman-Pollard": "#117733",
    "Carriere": "#882255",
    "Two-part mixture": "#9467BD",
    "Three-part mixture": style.BLUE,
    "TOPALS": style.ORANGE,
    "DYSM": style.BLUE,
    "CoherentDYSM": style.BLACK,
    "CoherentTrend": "#332288",
    "Lee-Carter": style.RED,
    "Lee-Carter, weighted": style.ORANGE,
    "Lee-Carter, pooled": "#44AA99",
    "Lee-Carter, smoothed": "#DDCC77",
    "Lee-Miller": "#999933",
    "Li-Lee": style.GREEN,
    "Hyndman-Ullah": style.PINK,
    "Hyndman-Ullah, recent": "#CC6677",
    "Oeppen": "#882255",
    "MEM5": style.SKY,
    "Mean of rivals": style.GREY,
    "CBD": style.SKY,
    "APC": style.GREEN,
    "Renshaw-Haberman": style.PINK,
    "M6": style.ORANGE,
    "M7": "#882255",
    "Plat": style.BLUE,
    "Plat, full": style.BLUE,
}


def label(name: str) -> str:
    """Write a code name in words, for a legend or a table.

    Parameters
    ----------
    name : str
        A law of the catalogue, a sex, or a population's code in the Human Mortality Database. Any other name is
        returned as it is.

    Returns
    -------
    str

    Examples
    --------
    >>> [ml.label(name) for name in ("heligman_pollard", "female", "FRATNP", "my law")]
    ['Heligman-Pollard', 'Women', 'France', 'my law']
    """
    if not isinstance(name, str):  # such as a year, when a frame is renamed
        return name
    return _LABELS.get(name) or population_name(name)


def color(name: str) -> str:
    """Give the colour that a model, a component or a sex has in all of mortlab's notebooks.

    Parameters
    ----------
    name : str
        Such as "siler" or its label, "Lee-Carter", "premature", "female" or "data". Any other name gets one of six
        colours, which depends on that name alone.

    Returns
    -------
    str
        A colour for Matplotlib, and for the argument `color` of any result's `plot`.

    Examples
    --------
    >>> ml.color("siler") == ml.color("Siler")
    True
    """
    in_words = str(label(name))
    bright = [colour for colour in style.COLOURS if colour not in (style.BLACK, style.GREY)]
    return _COLOURS.get(in_words) or bright[zlib.crc32(in_words.encode()) % len(bright)]

"""The papers' mixtures: HN + SBN, HN + 2SN and Carriere's.

Each is first written as its paper prints it, in one plain function: `hn_sbn_density`, `hn_2sn_density` and
`carriere_survival`. Each takes its model's parameters in order, as in `hn_2sn_density(x, *fit.params)`.

The `Mixture` objects below them give the parameters their ranges, and are what is fitted. They reach the same numbers
faster: `normal_cells` and `kernels` have their components, and `cells.MixtureCells` weights them. Tests hold each to
its plain function.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy import exp, pi, sqrt

from mortlab.models import distributions, normal_cells
from mortlab.models.cells import MassKernel
from mortlab.models.laws import LAWS
from mortlab.models.mixture import Mixture
from mortlab.models.model import Model
from mortlab.models.parameter import Parameter
from mortlab.support.arrays import Array


def hn_sbn_density(x: Array, m: float, sigma: float, xi: float, omega: float, lam: float, alpha: float) -> Array:
    """Return the density of the age at death in Mazzuco, Scarpa and Zanotto (2015), equation 6.

    A share m of the deaths are those of children, and follow a half-normal with scale σ. The rest follow a skew
    bimodal normal, with location ξ, scale ω and shape λ, to which a large α gives a second mode.

    As in the paper, a little of the mass lies below age 0. A fit removes that by default.
    """
    f_Y = sqrt(2 / pi) / sigma * exp(-(x**2) / (2 * sigma**2)) * (x >= 0)  # equation 3
    z = (x - xi) / omega
    f_X = 2 / omega * (1 + alpha * z**2) / (1 + alpha) * _phi(z) * _Phi(lam * z)  # equation 5
    density: Array = m * f_Y + (1 - m) * f_X  # equation 6
    return density


def hn_2sn_density(
    x: Array,
    eta: float,
    alpha: float,
    mu_m: float,
    sigma_m: float,
    gamma_m: float,
    mu_M: float,
    sigma_M: float,
    gamma_M: float,
) -> Array:
    """Return the density of the age at death in Zanotto, Canudas-Romo and Mazzuco (2020), equation 4.

    A share η of the deaths are those of infants, and follow a half-normal of scale 1. Of the rest, a share α are
    premature (m) and the others adult (M). Each of these two is a skew-normal, given by its mean μ, its standard
    deviation σ and its skewness γ.

    As in the paper, a little of the mass lies below age 0. A fit removes that by default.
    """

    def skew_normal(mu: float, sigma: float, gamma: float) -> Array:
        # Appendix B turns the three moments into a location ξ, a scale ω and a shape λ.
        c = np.cbrt(2 * gamma / (4 - pi))
        mu_z = c / sqrt(1 + c**2)
        omega = sigma / sqrt(1 - mu_z**2)
        xi = mu - omega * mu_z
        lam = mu_z * sqrt(pi / 2) / sqrt(1 - pi * mu_z**2 / 2)
        z = (x - xi) / omega
        f: Array = 2 / omega * _phi(z) * _Phi(lam * z)
        return f

    f_I = sqrt(2 / pi) * exp(-(x**2) / 2) * (x >= 0)  # equation 1
    f_m = skew_normal(mu_m, sigma_m, gamma_m)  # equation 2
    f_M = skew_normal(mu_M, sigma_M, gamma_M)  # equation 3
    density: Array = eta * f_I + (1 - eta) * (alpha * f_m + (1 - alpha) * f_M)  # equation 4
    return density


def carriere_survival(
    x: Array,
    phi1: float,
    phi2: float,
    m1: float,
    sigma1: float,
    m2: float,
    sigma2: float,
    m3: float,
    sigma3: float,
    lam: float,
) -> Array:
    """Return the survival function of Carriere's mixture, which is equation 7 of Talawar and Agadi (2019).

    A share φ1 of those born die in childhood (a Weibull), φ2 as young adults (an inverse Weibull), and the rest in old
    age (a Gompertz-Makeham). Each has a location m and a spread σ, and λ is Makeham's constant hazard.

    The paper's equation 10 has two wrong signs, which are corrected here.
    """
    with np.errstate(divide="ignore", over="ignore"):  # a power that is infinite gives the right limit
        s1 = exp(-((x / m1) ** (m1 / sigma1)))  # equation 8
        s2 = 1 - exp(-((x / m2) ** (-m2 / sigma2)))  # equation 9
    s3 = exp(-lam * x + exp(-m3 / sigma3) - exp((x - m3) / sigma3))  # equation 10
    survival: Array = phi1 * s1 + phi2 * s2 + (1 - phi1 - phi2) * s3  # equation 7
    return survival


def _phi(z: Array) -> Array:
    """Return φ, the standard normal density."""
    density: Array = exp(-(z**2) / 2) / sqrt(2 * pi)
    return density


def _Phi(z: Array) -> Array:
    """Return Φ, the standard normal distribution function."""
    from scipy.special import ndtr

    below: Array = ndtr(z)
    return below


def _renamed(law: Model, parameters: Mapping[str, Parameter]) -> Model:
    """Return the same law under a paper's parameter names and bounds, matched by position."""
    assert law.definition is not None
    definition = replace(law.definition, parameters=list(parameters.values()))
    has_kernel = law.cells is not law.definition
    renamed = Model(law.name, parameters, kernel=law.cells if has_kernel else definition)
    renamed.definition = definition
    return renamed


def _logistic(logit: float) -> float:
    return float(1 / (1 + exp(-logit)))


_LAWS = {law.name: law for law in LAWS}
_HALF_NORMAL = Model(
    "half_normal",
    {"sigma": Parameter(0.05, 10, "spread of child deaths", typical=(0.3, 10))},
    cdf=distributions.half_normal_cdf,
    kernel=MassKernel(normal_cells.half_normal_masses),
)
_SKEW_NORMAL = Model(
    "skew_normal",
    {
        "mu": Parameter(0, 110, "mean age at death", typical=(20, 85)),
        "sigma": Parameter(2, 40, "standard deviation", typical=(6, 20)),
        "gamma": Parameter(-0.995, 0.995, "skewness", typical=(-0.9, 0.9)),
    },
    cdf=lambda x, mu, sigma, gamma: distributions.skew_normal_cdf(
        x, *distributions.centred_to_direct(mu, sigma, gamma)
    ),
    formula=r"f = \frac{2}{\omega} \phi(z) \Phi(\lambda z),\ z = \frac{x-\xi}{\omega}"
    r",\ (\xi, \omega, \lambda) \text{ from } (\mu, \sigma, \gamma)",
    ages=(50, np.inf),
    citation="Azzalini (1985)",
    kernel=MassKernel(normal_cells.centred_masses),
)
_SKEW_BIMODAL = Model(
    "skew_bimodal_normal",
    {
        "xi": Parameter(10, 120, "location of adult deaths", typical=(35, 100)),
        "omega": Parameter(5, 60, "scale of adult deaths", "log", (11, 35)),
        "lambda": Parameter(-30, 30, "skewness: negative leans to the young", typical=(-7, 1.5)),
        "alpha": Parameter(0, 50, "bimodality: the size of a second hump", typical=(0, 2.5)),
    },
    cdf=lambda x, xi, omega, alpha, **rest: distributions.skew_bimodal_cdf(x, xi, omega, rest["lambda"], alpha),
    kernel=MassKernel(normal_cells.bimodal_masses),
)


_Range = tuple[float, float]


def _centred(suffix: str, kind: str, means: _Range, typical: list[_Range], plausible: list[_Range]) -> Model:
    parameters = {
        f"mu_{suffix}": Parameter(*means, f"mean age of {kind} deaths"),
        f"sigma_{suffix}": Parameter(2, 30, f"spread (sd) of {kind} deaths", "log"),
        f"gamma_{suffix}": Parameter(-0.995, 0.995, f"skewness of {kind} deaths"),
    }
    for name, own_typical, own_plausible in zip(parameters, typical, plausible):
        parameters[name] = replace(parameters[name], typical=own_typical, plausible=own_plausible)
    return _renamed(_SKEW_NORMAL, parameters)


_HN_SBN = Mixture(
    "hn_sbn",
    {"infant": _HALF_NORMAL, "adult": _SKEW_BIMODAL},
    {"m": Parameter(1e-6, 0.9, "share of infant and child deaths", "logit", (0.003, 0.4))},
    formula=r"f = m\,\mathrm{HN}(\sigma) + (1-m)\,\mathrm{SBN}(\xi, \omega, \alpha, \lambda)",
    citation="Mazzuco, Scarpa and Zanotto (2015)",
    objective="multinomial",
)


def _cliff(age: float, sd: float, side: int) -> dict[str, float]:
    """Place a premature component of extreme skewness: a half-normal, with a cliff 1.32 sd from its mean."""
    return {"mu_m": age + side * 1.32 * sd, "sigma_m": sd, "gamma_m": side * 0.995}


# The cliff can take up the deaths of toddlers, the onset of the accident hump, or a step at older ages.
# These are only starts: each alpha is a rough share of deaths for a component of that age and width.
_CLIFFS = [
    {"gamma_m": 0.995},
    {"gamma_m": -0.995},
    *({**_cliff(age, sd, 1), "alpha": sd / 70} for age in (1, 1.8, 2.2, 4) for sd in (12.2, 16, 21)),
    *({**_cliff(age, sd, 1), "alpha": sd / 150} for age in (14, 17.5) for sd in (6, 18)),
    *({**_cliff(age, age / 3.6, -1), "alpha": (age / 110) ** 5} for age in range(48, 93, 4)),
]

_HN_2SN = Mixture(
    "hn_2sn",
    {
        # With no parameter, the half-normal keeps its scale of 1, as in the paper.
        "infant": _renamed(_HALF_NORMAL, {}),
        # A skewness near 1 would make a cliff at age 2, and give this component to toddlers.
        "premature": _centred(
            "m",
            "premature",
            (18, 60),
            typical=[(18, 60), (5, 25), (-0.99, 0.99)],
            plausible=[(22, 54), (5, 27), (-0.85, 0.45)],
        ),
        "adult": _centred(
            "M",
            "adult",
            (30, 90),
            typical=[(58, 86), (9, 15), (-0.8, -0.3)],
            plausible=[(50, 88), (6, 25), (-0.95, 0.1)],
        ),
    },
    {
        "eta": Parameter(_logistic(-10), _logistic(1), "share of infant and child deaths", "logit", (0.003, 0.3)),
        "alpha": Parameter(_logistic(-10), _logistic(1), "premature share of later deaths", "logit", (0.01, 0.4)),
    },
    formula=r"f = \eta\,\mathrm{HN}(1) + (1-\eta)[\alpha\,\mathrm{SN}_m + (1-\alpha)\,\mathrm{SN}_M]",
    citation="Zanotto, Canudas-Romo and Mazzuco (2020)",
    hints=_CLIFFS,
    objective="multinomial",
)


def _carriere(name: str, middle: str, symbol: str) -> Mixture:
    childhood = {
        "m1": Parameter(1e-4, 20, "location of childhood deaths", typical=(0.2, 10)),
        "sigma1": Parameter(1e-4, 5000, "spread of childhood deaths", typical=(1, 30)),
    }
    young_adult = {
        "m2": Parameter(15, 70, "location of young-adult deaths", typical=(18, 65)),
        "sigma2": Parameter(1, 100, "spread of young-adult deaths", typical=(3, 40)),
    }
    old_age = {
        "m3": Parameter(50, 110, "modal age of senescent deaths", typical=(68, 90)),
        "sigma3": Parameter(3, 40, "spread of senescent deaths", "log", (8, 13)),
        "lambda": Parameter(0, 0.05, "hazard that does not depend on age", typical=(0, 2e-4)),
    }
    parts = {
        "childhood": _renamed(_LAWS["weibull"], childhood),
        "young_adult": _renamed(_LAWS[middle], young_adult),
        "old_age": _renamed(_LAWS["makeham_modal"], old_age),
    }
    weights = {
        "phi1": Parameter(1e-5, 0.9, "share of childhood deaths", "logit", (0.003, 0.3)),
        "phi2": Parameter(1e-5, 0.9, "share of young-adult deaths", "logit", (0.003, 0.2)),
    }
    narrow_humps = [{"m2": age, "sigma2": spread, "phi2": spread / 1000} for age in (17, 20, 25) for spread in (1.5, 5)]
    flat_childhood = {"m1": 20.0, "sigma1": 170.0}
    return Mixture(
        name,
        parts,
        weights,
        nested=False,
        formula=rf"S = \varphi_1 S_\mathrm{{W}} + \varphi_2 S_\mathrm{{{symbol}}}"
        r" + (1-\varphi_1-\varphi_2) S_\mathrm{GM}",
        citation="Carriere (1992); Talawar and Agadi (2019)",
        objective="relative_qx",
        hints=[*narrow_humps, flat_childhood],
    )


MIXTURES = [
    _HN_SBN,
    _HN_2SN,
    _carriere("carriere", "inverse_weibull", "IW"),
    _carriere("carriere_inverse_gompertz", "inverse_gompertz", "IG"),
    _SKEW_NORMAL,
]
# Of use only inside a mixture, so the catalogue does not list them as laws.
COMPONENTS = [_HALF_NORMAL, _SKEW_BIMODAL]

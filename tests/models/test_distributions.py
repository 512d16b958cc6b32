import mpmath
import numpy as np
import pytest
from scipy import stats

import mortlab as ml
from mortlab.models import normal_cells
from mortlab.models.cells import MassKernel

dist = ml.distributions


def exact_mass(a, b, lam, alpha):
    """Quadrature in 30 digits, with the integrand scaled to one and split where it changes fastest."""
    with mpmath.workdps(30):

        def density(t):
            return 2 * mpmath.npdf(t) * mpmath.ncdf(lam * t) * (1 + alpha * t * t) / (1 + alpha)

        anchor = min(max(0, a), b)
        cuts = sorted({a, b, *(min(max(anchor + side * 4.0**k, a), b) for k in range(-5, 3) for side in (-1, 1))})
        return float(mpmath.quad(lambda t: density(t) / density(anchor), cuts) * density(anchor))


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0, 3])
@pytest.mark.parametrize(
    ("z", "lam"),
    [(-20, 0), (30, 2), (6, -5), (1.2, -30), (0.05, -100), (0.7, -4), (3.5, -0.8), (-2, -6), (12, 0.1), (0, 3)],
)
def test_tails_keep_their_relative_accuracy(z, lam, alpha):
    x = 80 + 10 * z
    assert dist.skew_bimodal_sf(x, 80, 10, lam, alpha) == pytest.approx(exact_mass(z, 60, lam, alpha), rel=1e-9, abs=0)
    assert dist.skew_bimodal_cdf(x, 80, 10, lam, alpha) == pytest.approx(
        exact_mass(-60, z, lam, alpha), rel=1e-9, abs=0
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("xi", "omega", "lam", "alpha"), [(94, 18, -5, 0), (40, 16, 0.3, 2), (70, 5, -30, 50), (2, 20, 120, 0)]
)
def test_cell_masses_keep_their_relative_accuracy(xi, omega, lam, alpha):
    edges = np.arange(111.0)
    mass = MassKernel(normal_cells.bimodal_masses).masses(np.array([[xi, omega, lam, alpha]], dtype=float), edges)[0][0]
    z = np.append((edges - xi) / omega, 60)
    for cell in (0, 1, 2, 39, 69, 70, 73, 95, 104, 110):
        assert mass[cell] == pytest.approx(exact_mass(z[cell], z[cell + 1], lam, alpha), rel=1e-6, abs=1e-290)


def test_agreement_with_scipy():
    x = np.linspace(-5, 120, 60)
    for name in ("pdf", "cdf", "sf"):
        expected = getattr(stats.halfnorm(scale=4), name)(x)
        np.testing.assert_allclose(getattr(dist, f"half_normal_{name}")(x, 4), expected, rtol=1e-12)
        expected = getattr(stats.skewnorm(-2, 85, 15), name)(x)
        np.testing.assert_allclose(getattr(dist, f"skew_normal_{name}")(x, 85, 15, -2), expected, rtol=1e-6)
    assert np.trapezoid(dist.skew_bimodal_pdf(np.arange(-100, 200), 50, 12, 1, 4)) == pytest.approx(1)


@pytest.mark.parametrize("gamma", [-0.995, -0.3, 0, 1e-9, 0.7])
def test_centred_parameters_are_the_moments(gamma):
    xi, omega, lam = dist.centred_to_direct(50, 12, gamma)
    assert stats.skewnorm(lam, xi, omega).stats("mvs") == pytest.approx((50, 144, gamma), abs=1e-9)
    assert dist.direct_to_centred(xi, omega, lam) == pytest.approx((50, 12, gamma), abs=1e-9)


def test_impossible_parameters_are_refused():
    with pytest.raises(ml.DataError, match="skewness"):
        dist.centred_to_direct(50, 12, 1.0)
    with pytest.raises(ml.DataError, match="positive"):
        dist.skew_normal_cdf(1, 0, 0, 1)

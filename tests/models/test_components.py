"""The moments of a mixture's components, on the fine grid and on the coarse one that draws use."""

import numpy as np
import pytest
from scipy import stats

import mortlab as ml
from mortlab.models.components import describe_components, describe_drawn_components
from mortlab.models.distributions import centred_to_direct


@pytest.mark.parametrize("describe", [describe_components, describe_drawn_components])
@pytest.mark.parametrize("sd", [0.8, 3, 11])
def test_a_skew_normal_and_a_half_normal_have_their_closed_forms(describe, sd):
    law = ml.model("hn_2sn")
    old_age = [(78.3, sd, -0.6), (81.0, sd, 0.3)]
    theta = np.array([[0.01, 0.1, 50, 12, 0.1, *each] for each in old_age])
    infant, _, adult = describe(law, theta).values()
    for row, (mean, sd, skewness) in enumerate(old_age):
        xi, omega, shape = centred_to_direct(mean, sd, skewness)
        ages = np.linspace(mean - sd, mean + sd, 100_001)
        mode = ages[np.argmax(stats.skewnorm.pdf(ages, shape, xi, omega))]
        found = [adult[name][row] for name in ("mean", "sd", "skewness", "mode")]
        assert found == pytest.approx([mean, sd, skewness, mode], abs=0.005)
    found = [infant[name][0] for name in ("mean", "sd", "skewness", "mode")]
    mean, variance, skewness = stats.halfnorm.stats(moments="mvs")
    assert found == pytest.approx([mean, np.sqrt(variance), skewness, 0], abs=0.005)


@pytest.mark.parametrize("name", ["hn_2sn", "hn_sbn", "carriere"])
def test_the_two_grids_agree(us_men, name):
    fit = ml.fit(name, us_men)
    theta = fit.solution.theta * np.array([[1], [0.98]])
    fine, coarse = describe_components(fit.model, theta), describe_drawn_components(fit.model, theta)
    for label, quantities in fine.items():
        for quantity, values in quantities.items():
            np.testing.assert_allclose(coarse[label][quantity], values, rtol=1e-3, atol=0.01)

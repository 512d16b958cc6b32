"""The functions that compiled loops use, against NumPy's and SciPy's."""

import numpy as np
import pytest
from scipy import special

from mortlab.models.normal_cells import mills_ratio
from mortlab.support import elementary
from mortlab.support.compiling import compiled

SPECIAL = np.array([0.0, 1.0, -1.0, -2.0, 1e300, -1e300, np.inf, -np.inf, np.nan])


def in_a_compiled_loop(function):
    def loop(x):
        values = np.empty(len(x))
        for i in range(len(x)):
            values[i] = function(x[i])
        return values

    return compiled(loop)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("name", "largest"), [("exp", 708), ("log", 1e300), ("log1p", 1e300)])
def test_each_is_numpys_to_a_few_units_in_the_last_place(name, largest):
    sizes = np.concatenate([np.geomspace(1e-300, largest, 20_001), np.linspace(0, 5, 20_001)])
    x = np.concatenate([sizes, -sizes, 1 + np.geomspace(1e-15, 1, 100), SPECIAL])
    np.testing.assert_allclose(in_a_compiled_loop(getattr(elementary, name))(x), getattr(np, name)(x), rtol=1e-15)


def test_mills_ratio_has_14_digits():
    z = np.linspace(0, 40, 20_001)
    exact = special.erfcx(z / np.sqrt(2)) * np.sqrt(np.pi / 2)
    np.testing.assert_allclose(in_a_compiled_loop(mills_ratio)(z), exact, rtol=2e-14)

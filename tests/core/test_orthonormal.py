import numpy as np
import pytest
from pytest import approx

import rdlib as rd
from rdlib._core import orthonormal


@pytest.mark.parametrize("order", [1, 9])  # by the normal equations, and by Gram and Schmidt
def test_the_solver_equals_numpys(order):
    rng = np.random.default_rng(0)
    x, y, weight = rng.uniform(size=(3, 200))
    solver = orthonormal.solver(np.vander(x, order + 1), weight, "It", "")
    assert solver @ y == approx(np.polyfit(x, y, order, w=np.sqrt(weight)), rel=1e-6)


def test_a_regressor_that_earlier_ones_span_is_left_out_with_its_relation():
    one, other = np.random.default_rng(1).normal(size=(2, 50)) / 20
    basis = orthonormal.for_covariates(np.array([one, other, one - other]), np.ones(50))
    assert list(basis.relations) == [2]
    assert basis.relations[2] == approx([-1, 1, 1])


def test_terms_that_cannot_be_told_apart_are_refused():
    with pytest.raises(rd.RDError, match="A line cannot be fitted"):
        orthonormal.for_terms(np.ones((2, 9)), np.ones(9), "A line", "")

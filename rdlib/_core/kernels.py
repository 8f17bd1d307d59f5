"""Kernels, as polynomials in u = |x| / bandwidth on [0, 1]. Their scale never matters."""

import math
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial

from rdlib._data.columns import Floats

KERNELS: dict[str, tuple[float, ...]] = {
    "triangular": (1, -1),
    "uniform": (1,),
    "epanechnikov": (1, 0, -1),
}


def kernel_weights(x: Floats, bandwidth: float, kernel: str) -> Floats:
    """For scores inside the window. Where all are equal, a single weight stands for them."""
    if kernel == "uniform" or math.isinf(bandwidth):
        return np.ones(1)
    u = np.abs(x) / bandwidth
    return 1 - u if kernel == "triangular" else 1 - u**2


@cache
def boundary_constants(kernel: str) -> tuple[float, float]:
    """Bias and variance constants of a local linear fit at a boundary.

    They are the integrals of u^2 k*(u) and k*(u)^2, where k* is the equivalent kernel.
    """
    k, u = Polynomial(KERNELS[kernel]), Polynomial([0, 1])
    m0, m1, m2 = ((k * u**power).integ()(1) for power in range(3))
    equivalent = k * (m2 - m1 * u) / (m0 * m2 - m1**2)
    return float((equivalent * u**2).integ()(1)), float((equivalent**2).integ()(1))

"""Kernels, as polynomials in u = |x| / bandwidth on [0, 1]. Their scale never matters."""

from functools import cache

from numpy.polynomial import Polynomial

KERNELS: dict[str, tuple[float, ...]] = {
    "triangular": (1, -1),
    "uniform": (1,),
    "epanechnikov": (1, 0, -1),
}


@cache
def boundary_constants(kernel: str) -> tuple[float, float]:
    """Bias and variance constants of a local linear fit at a boundary.

    They are the integrals of u^2 k*(u) and k*(u)^2, where k* is the equivalent kernel.
    """
    k, u = Polynomial(KERNELS[kernel]), Polynomial([0, 1])
    m0, m1, m2 = ((k * u**power).integ()(1) for power in range(3))
    equivalent = k * (m2 - m1 * u) / (m0 * m2 - m1**2)
    return float((equivalent * u**2).integ()(1)), float((equivalent**2).integ()(1))

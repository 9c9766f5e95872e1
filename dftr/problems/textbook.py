"""Small problems that the chapters share."""

import numpy as np
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse import diags_array

from dftr._checks import count
from dftr._types import Vector
from dftr.problems.problem import Problem


def rosenbrock(n: int = 2) -> Problem:
    """Return Rosenbrock's chained function of n ≥ 2 variables, from (−1.2, 1, −1.2, …).

    It has every derivative and `sparsity`. Its least value is 0, at (1, …, 1).
    """
    n = count("n", n, 2)
    band = diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr") != 0
    x0 = np.resize([-1.2, 1.0], n)
    return Problem("Rosenbrock", x0, rosen, rosen_der, rosen_hess, rosen_hess_prod, band)


def quartic(n: int = 10) -> Problem:
    """Return Alwasela's quartic Σ(i − xᵢ)⁴ of n variables, from 0.

    It has every derivative and `sparsity`. Its least value is 0, at (1, 2, …, n).
    """
    target = np.arange(1.0, count("n", n) + 1)

    def fun(x: Vector) -> float:
        square = (target - x) ** 2
        return (square * square).sum()

    def jac(x: Vector) -> Vector:
        return 4 * (x - target) ** 2 * (x - target)

    return Problem(
        "Quartic",
        np.zeros(target.size),
        fun,
        jac,
        lambda x: np.diag(12 * (x - target) ** 2),
        lambda x, v: 12 * (x - target) ** 2 * v,
        diags_array(target, format="csr") != 0,
    )

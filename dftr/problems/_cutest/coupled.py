"""Scalable CUTEst problems built on a matrix or on a sum of all the variables.

`formula` lists the works credited.
"""

import math

import casadi as ca
import numpy as np
from casadi import DM, cos, sin, sqrt, sum1
from scipy.linalg import hilbert

from dftr._types import Vector
from dftr.problems._cutest.formula import Symbol, one_to, scalable, squares


@scalable(1, least=1)
def arglina(x: Symbol) -> Symbol:
    """Moré et al., problem 32, with 2n residuals."""
    shift = sum1(x) / x.numel() + 1
    return squares(x - shift) + x.numel() * shift**2


@scalable(0.5, least=10)
def brownal(x: Symbol) -> Symbol:
    """Moré et al., problem 27. CUTEst's product has ten factors whatever n is."""
    return squares(x[:-1] + sum1(x) - (x.numel() + 1), math.prod(ca.vertsplit(x[:10])) - 1)


def _plane_with_a_flat_interior(n: int) -> Vector:
    t = np.linspace(0, 1, math.isqrt(n))
    heights = 1 + 4 * t[:, None] + 8 * t
    heights[1:-1, 1:-1] = 0
    return heights.ravel()


@scalable(_plane_with_a_flat_interior, least=4, square=True)
def fminsurf(x: Symbol) -> Symbol:
    """After Griewank and Toint, Partitioned variable metric updates, 1982; the boundary is free."""
    p = math.isqrt(x.numel())
    z: Symbol = ca.reshape(x, p, p)
    cells = (p - 1) ** 2
    slopes = (z[:-1, :-1] - z[1:, 1:]) ** 2 + (z[1:, :-1] - z[:-1, 1:]) ** 2
    return sum1(ca.vec(sqrt(1 + cells / 2 * slopes))) / cells + squares(sum1(x)) / p**4


@scalable(-3, least=1, scalar_graph=False)
def hilberta(x: Symbol) -> Symbol:
    """Schittkowski, More test examples for nonlinear programming codes, 1987."""
    return ca.bilin(DM(hilbert(x.numel())), x, x) / 2


@scalable(-3, least=1, scalar_graph=False)
def hilbertb(x: Symbol) -> Symbol:
    """Buckley, problem 19."""
    return hilberta(x) + 5 * squares(x)


@scalable(lambda n: (t := np.linspace(0, 1, n)) * (t - 1), least=3)
def inteqnels(x: Symbol) -> Symbol:
    """Moré et al., problem 29. The two end values count among the variables."""
    h = 1 / (x.numel() - 1)
    t = h * one_to(x.numel() - 2)
    cubes = (x[1:-1] + t + 1) ** 3
    up_to = ca.cumsum(t * cubes)
    beyond = sum1((1 - t) * cubes) - ca.cumsum((1 - t) * cubes)
    return squares(x[0], x[-1], x[1:-1] + h / 2 * ((1 - t) * up_to + t * beyond))


def _mancino_residuals(x: Symbol) -> Symbol:
    n = x.numel()
    i = one_to(n)
    v = sqrt(ca.repmat(x.T**2, n, 1) + i @ (1 / i).T)
    terms = v * (sin(ca.log(v)) ** 5 + cos(ca.log(v)) ** 5) * (1 - DM.eye(n))
    return 14 * n * x + ca.sum2(terms) - (i - n / 2) ** 3


def _mancino_start(n: int) -> Vector:
    # The start adds the cubes that the residuals subtract.
    pull = _mancino_residuals(DM.zeros(n)) + 2 * (one_to(n) - n / 2) ** 3
    return -14 * n / ((14 * n) ** 2 - 36 * (n - 1) ** 2) * pull.full().ravel()


@scalable(_mancino_start, scalar_graph=False)
def mancino(x: Symbol) -> Symbol:
    """Spedicato, Computational experience with quasi-Newton algorithms, 1975."""
    return squares(_mancino_residuals(x))


def _sines(n: int) -> Vector:
    return np.sin(np.arange(1.0, n + 1) ** 2)


def _sines_with_a_zero(n: int) -> Vector:
    return np.where(np.arange(n) == 2 * math.isqrt(n), 0.0, _sines(n))


def _square_root_misfit(x: Symbol, root: Vector, pattern: Symbol = None) -> Symbol:
    """Return ‖X² − B²‖², where x and root hold the entries of X and B in the pattern's places."""
    if pattern is None:
        pattern = ca.Sparsity.dense(math.isqrt(root.size), math.isqrt(root.size))
    # CasADi fills by columns and CUTEst by rows, but transposing both leaves the norm as it is.
    guess, exact = ca.SX(pattern, x), DM(pattern, root)
    return squares(guess @ guess - exact @ exact)


@scalable(lambda n: 0.2 * _sines(n), least=4, square=True)
def msqrtals(x: Symbol) -> Symbol:
    """Buckley, problem 201."""
    return _square_root_misfit(x, _sines(x.numel()))


@scalable(lambda n: _sines_with_a_zero(n) - 0.8 * _sines(n), least=9, square=True)
def msqrtbls(x: Symbol) -> Symbol:
    """Buckley, problem 204."""
    return _square_root_misfit(x, _sines_with_a_zero(x.numel()))


@scalable(lambda n: 0.2 * _sines(n), least=10, step=3)
def spmsrtls(x: Symbol) -> Symbol:
    """Buckley, problem 151: the square root is tridiagonal."""
    return _square_root_misfit(x, _sines(x.numel()), ca.Sparsity.banded((x.numel() + 2) // 3, 1))


@scalable(lambda n: np.arange(1.0, n + 1), least=1)
def penalty1(x: Symbol) -> Symbol:
    """Moré et al., problem 23."""
    return 1e-5 * squares(x - 1) + (squares(x) - 0.25) ** 2


@scalable(1, least=1)
def power(x: Symbol) -> Symbol:
    """Oren, Self-scaling variable metric algorithms, part II, 1974."""
    return sum1(one_to(x.numel()) * x**2) ** 2


@scalable(lambda n: np.r_[np.ones(n - 1), 0.0], least=13)
def vareigvl(x: Symbol) -> Symbol:
    """Moré, A collection of nonlinear model problems, 1989, problem 1."""
    vector, eigenvalue, m = x[:-1], x[-1], x.numel() - 1
    band = ca.Sparsity.banded(m, 6)
    i, j = np.array(band.get_triplet(), dtype=float) + 1
    matrix = DM(band, np.sin(i * j) * np.exp(-(((j - i) / m) ** 2)))
    return squares(matrix @ vector - eigenvalue * vector) / 2 + squares(vector) ** 1.5 / 1.5

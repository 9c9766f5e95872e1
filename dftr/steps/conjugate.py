"""Conjugate gradients for a symmetric linear system."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from dftr._checks import count, finite_vector, number
from dftr._linalg import norm
from dftr._types import Vector


class CGIterate(NamedTuple):
    """One iteration: its step length, the new x and r = Ax − b, and the next direction."""

    alpha: float
    x: Vector
    residual: Vector
    beta: float
    direction: Vector


def cg_iterates(A: Any, b: Vector) -> Iterator[CGIterate]:
    """Yield the conjugate-gradient iterates for Ax = b from x = 0, at one product each.

    They end at a zero residual, or at a direction whose curvature pᵀAp is not positive.
    The arguments are as in `linear_cg`.
    """
    size = norm(b)
    if size == 0:
        return
    x, r = np.zeros(b.size), -b / size  # r and p are in units of ‖b‖, so that rᵀr cannot overflow
    p, rr = -r, float(r @ r)
    while rr > 0:
        Ap = A(p) if callable(A) else A @ p
        curvature = float(p @ Ap)
        if not 0 < curvature < math.inf:
            return
        alpha = rr / curvature
        x = x + alpha * size * p
        r = r + alpha * Ap
        rr, previous = float(r @ r), rr
        beta = rr / previous
        p = -r + beta * p
        yield CGIterate(alpha, x, size * r, beta, size * p)


def linear_cg(A: Any, b: Vector, rtol: float = 1e-10, maxiter: int | None = None) -> Vector:
    """Solve Ax = b by conjugate gradients, stopping early where A is not positive definite.

    Parameters
    ----------
    A : array, sparse matrix, LinearOperator or callable
        A symmetric matrix, or the function that multiplies a vector by it.
    b : ndarray
        The right-hand side. For a Newton direction it is −g.
    rtol : float
        The residual at which to stop, relative to ‖b‖.
    maxiter : int, optional
        The most products to spend. The default is 10n; n suffice in exact arithmetic.

    Returns
    -------
    ndarray
        The last iterate, or b itself if the first direction has no positive curvature. So for
        b = −g the result always points downhill, as the Newton-CG method needs. It solves the
        system only if A is positive definite and `maxiter` was enough.
    """
    x = b = finite_vector("b", b)
    if not callable(A) and np.shape(A) != (b.size, b.size):
        raise ValueError(f"A must have shape {(b.size, b.size)}, to match b, not {np.shape(A)}.")
    tolerance = number("rtol", rtol, ends="[)") * norm(b)
    limit = 10 * b.size if maxiter is None else count("maxiter", maxiter)
    for iterate in islice(cg_iterates(A, b), limit):
        x = iterate.x
        if norm(iterate.residual) <= tolerance:
            break
    return x

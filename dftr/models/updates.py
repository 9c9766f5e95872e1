"""Secant updates. Each returns a new matrix, or the one given if it skips the update."""

import numpy as np

from dftr._linalg import norm
from dftr._types import Matrix, Vector


def sr1(B: Matrix, s: Vector, y: Vector, r: float = 1e-8) -> Matrix:
    """Return the symmetric rank-one update of a Hessian estimate.

    Parameters
    ----------
    B : ndarray
        The estimate, which may be indefinite.
    s, y : ndarray
        A step, and the change in the gradient along it.
    r : float
        The update is skipped when the cosine between s and y − Bs is at most r in size.

    Returns
    -------
    ndarray
        A new matrix, or B itself if the update is skipped.
    """
    B, s, y = _arrays(B, s, y)
    residual = y - B @ s
    denominator = residual @ s
    if not abs(denominator) > r * norm(s) * norm(residual):
        return B
    return B + np.outer(residual, residual) / denominator


def bfgs(B: Matrix, s: Vector, y: Vector) -> Matrix:
    """Return the BFGS update of a positive definite Hessian estimate.

    The arguments are as in `sr1`. The update is skipped unless sᵀy > 0.
    """
    B, s, y = _arrays(B, s, y)
    Bs = B @ s
    curvature, modelled = s @ y, s @ Bs
    if not (0 < curvature < np.inf and modelled > 0):
        return B
    return B - np.outer(Bs, Bs) / modelled + np.outer(y, y) / curvature


def dfp(B: Matrix, s: Vector, y: Vector) -> Matrix:
    """Return the DFP update of a positive definite Hessian estimate.

    The arguments are as in `sr1`. The update is skipped unless sᵀy > 0.
    """
    B, s, y = _arrays(B, s, y)
    curvature = s @ y
    if not 0 < curvature < np.inf:
        return B
    # (I − ysᵀ/sᵀy) B (I − syᵀ/sᵀy) + yyᵀ/sᵀy, multiplied out so that it costs O(n²).
    Bs, w = B @ s, y / curvature
    cross = np.outer(w, Bs)
    return B - (cross + cross.T) + (s @ Bs + curvature) * np.outer(w, w)


def sr1_inverse(H: Matrix, s: Vector, y: Vector, r: float = 1e-8) -> Matrix:
    """Return the SR1 update of an inverse Hessian estimate: `sr1` with s and y exchanged.

    `H` is the estimate. The other arguments are as in `sr1`.
    """
    return sr1(H, y, s, r)


def bfgs_inverse(H: Matrix, s: Vector, y: Vector) -> Matrix:
    """Return the BFGS update of an inverse Hessian estimate: `dfp` with s and y exchanged.

    `H` is the estimate. The other arguments are as in `sr1`.
    """
    return dfp(H, y, s)


def dfp_inverse(H: Matrix, s: Vector, y: Vector) -> Matrix:
    """Return the DFP update of an inverse Hessian estimate: `bfgs` with s and y exchanged.

    `H` is the estimate. The other arguments are as in `sr1`.
    """
    return bfgs(H, y, s)


def _arrays(B: Matrix, s: Vector, y: Vector) -> tuple[Matrix, Vector, Vector]:
    B, s, y = np.asarray(B, dtype=float), np.asarray(s, dtype=float), np.asarray(y, dtype=float)
    if not (s.ndim == 1 and s.shape == y.shape and B.shape == (s.size, s.size)):
        raise ValueError(
            "An update needs an n-by-n matrix and two vectors of length n, "
            f"not the shapes {B.shape}, {s.shape} and {y.shape}."
        )
    return B, s, y

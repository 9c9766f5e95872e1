"""Three ways to replace a Hessian by a nearby positive definite matrix."""

import numpy as np

from dftr._checks import number, real_array
from dftr._linalg import cholesky
from dftr._types import EPS, Matrix


def modify_eigenvalues(B: Matrix, floor: float = 1e-8) -> Matrix:
    """Return B with each eigenvalue replaced by its size.

    Parameters
    ----------
    B : ndarray
        A symmetric matrix.
    floor : float
        The smallest eigenvalue allowed, as a fraction of the largest.
    """
    values, vectors = np.linalg.eigh(_square(B))
    sizes = np.abs(values)
    return (vectors * np.maximum(sizes, number("floor", floor) * sizes.max() or 1.0)) @ vectors.T


def add_identity(B: Matrix, first: float = 1e-3) -> Matrix:
    """Return B + τI, doubling τ until the sum has a Cholesky factor.

    Parameters
    ----------
    B : ndarray
        A symmetric matrix.
    first : float
        The first τ tried after 0, as a fraction of the largest entry of B.
    """
    B = _square(B)
    least = number("first", first) * np.abs(B).max() or 1.0
    smallest = B.diagonal().min()
    tau = 0.0 if smallest > 0 else least - smallest
    while not _safely_definite(B, tau):
        tau = max(2 * tau, least)
    return B + tau * np.eye(len(B))


def modified_cholesky(B: Matrix) -> Matrix:
    """Return B + E, where the diagonal E comes from Gill and Murray's modified factorization.

    Each pivot of RᵀR is raised just enough to keep the entries of R bounded, so E = 0 when B is
    safely positive definite.

    Parameters
    ----------
    B : ndarray
        A symmetric matrix.
    """
    B = _square(B)
    n, diagonal = len(B), B.diagonal()
    off_diagonal = np.abs(B - np.diag(diagonal)).max()
    bound = max(np.abs(diagonal).max(), off_diagonal / max(1.0, np.sqrt(n * n - 1))) or 1.0
    floor = np.sqrt(EPS) * bound if B.any() else 1.0
    R, added = np.zeros((n, n)), np.zeros(n)
    pivots, left = diagonal.copy(), np.ones(n, dtype=bool)
    for k in range(n):
        # Largest first: raising a small pivot first can cancel a later one exactly.
        j = np.argmax(np.where(left, np.abs(pivots), -1))
        left[j] = False
        row = np.where(left, B[j] - R[:k, j] @ R[:k], 0)
        largest = np.abs(row).max()
        # A pivot that is small through the units of its variable, not through cancellation, stays.
        least = EPS * bound if pivots[j] > np.sqrt(EPS) * diagonal[j] > 0 else floor
        raised = max(abs(pivots[j]), largest * (largest / bound), least)
        added[j], R[k] = raised - pivots[j], row / np.sqrt(raised)
        pivots -= R[k] ** 2
    return B + np.diag(added)


def _safely_definite(B: Matrix, tau: float) -> bool:
    """Whether B + τI has a Cholesky factor with no pivot that may be mere rounding error."""
    R = cholesky(B, tau)
    return R is not None and bool((R.diagonal() ** 2 > 1e4 * EPS * (B.diagonal() + tau)).all())


def _square(B: Matrix) -> Matrix:
    B = np.atleast_2d(real_array("B", B))
    if B.shape != (len(B), len(B)) or not B.size or not np.isfinite(B).all():
        raise ValueError(f"B must be a finite square matrix; its shape is {B.shape}.")
    return B + (B.T - B) / 2  # the factorizations read one triangle, so the two must agree

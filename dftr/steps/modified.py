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
    while cholesky(B, tau) is None:
        tau = max(2 * tau, least)
    return B + tau * np.eye(len(B))


def modified_cholesky(B: Matrix) -> Matrix:
    """Return B + E, where the diagonal E comes from Gill and Murray's modified factorization.

    Each pivot of LDLᵀ is raised just enough to keep the entries of L√D bounded, so E = 0 when B
    is safely positive definite.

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
    L, d, added = np.eye(n), np.zeros(n), np.zeros(n)
    for j in range(n):
        column = B[j:, j] - L[j:, :j] @ (d[:j] * L[j, :j])
        largest = np.abs(column[1:]).max(initial=0.0)
        d[j] = max(abs(column[0]), largest * (largest / bound), floor)
        added[j] = d[j] - column[0]
        L[j + 1 :, j] = column[1:] / d[j]
    return B + np.diag(added)


def _square(B: Matrix) -> Matrix:
    B = np.atleast_2d(real_array("B", B))
    if B.shape != (len(B), len(B)) or not np.isfinite(B).all():
        raise ValueError(f"B must be a finite square matrix; its shape is {B.shape}.")
    return B

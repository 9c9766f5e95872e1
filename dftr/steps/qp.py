"""Quadratic programs with equality constraints: min cᵀx + ½xᵀGx subject to Ax = b."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_factor, cho_solve, qr, solve_triangular
from scipy.linalg.lapack import dsysv
from scipy.sparse import issparse

from dftr._checks import finite_vector, one_of, real_array
from dftr._linalg import cholesky, norm
from dftr._types import EPS, Matrix, Vector


class QPSolution(NamedTuple):
    """The minimizer, the multipliers y with Gx + c + Aᵀy = 0, and the minimum."""

    x: Vector
    multipliers: Vector
    fun: float


def kkt_system(G: Matrix, c: Vector, A: Matrix, b: Vector) -> tuple[Vector, Vector]:
    """Solve for x and y together, by LDLᵀ with symmetric pivoting."""
    K = np.block([[G, A.T], [A, np.zeros((b.size, b.size))]])
    *_, solution, singular = dsysv(K, np.concatenate([-c, b]))
    if singular:
        raise np.linalg.LinAlgError("The KKT matrix is singular.")
    return solution[: c.size], solution[c.size :]


def range_space(G: Matrix, c: Vector, A: Matrix, b: Vector) -> tuple[Vector, Vector]:
    """Eliminate x and solve for y first. G itself must be positive definite."""
    R = cholesky(G)
    if R is None or (R.diagonal() ** 2 <= 10 * c.size * EPS * G.diagonal()).any():
        raise ValueError("The range-space method needs a positive definite G. Use 'null-space'.")
    W, w = solve_triangular(R, A.T, trans="T"), solve_triangular(R, c, trans="T")
    y = -cho_solve(cho_factor(W.T @ W), b + W.T @ w)  # WᵀW = AG⁻¹Aᵀ
    return -solve_triangular(R, w + W @ y), y


def null_space(G: Matrix, c: Vector, A: Matrix, b: Vector) -> tuple[Vector, Vector]:
    """Meet the constraints first, and then minimize in the directions that keep them."""
    Q, R = qr(A.T)
    Y, Z, R = Q[:, : b.size], Q[:, b.size :], R[: b.size]
    x = Y @ solve_triangular(R, b, trans="T")
    x -= Z @ cho_solve(cho_factor(Z.T @ G @ Z), Z.T @ (G @ x + c))
    return x, -solve_triangular(R, Y.T @ (G @ x + c))


SOLVERS = {"null-space": null_space, "range-space": range_space, "kkt": kkt_system}


def equality_qp(
    G: ArrayLike, c: ArrayLike, A: ArrayLike, b: ArrayLike, method: str = "null-space"
) -> QPSolution:
    """Minimize cᵀx + ½xᵀGx subject to Ax = b.

    The problem is first checked for a unique solution, which costs more than solving it.

    Parameters
    ----------
    G, c : array_like
        The objective. Only the symmetric part of G counts, and it may be indefinite.
    A, b : array_like
        The constraints, one per row. Sparse matrices are made dense.
    method : {"null-space", "range-space", "kkt"}
        How to solve. The range-space method needs a positive definite G, and loses digits if G
        is ill conditioned.

    Returns
    -------
    QPSolution
        The fields ``x``, ``multipliers`` and ``fun``.

    Raises
    ------
    ValueError
        If, to working precision, the constraints are inconsistent or rank deficient, or the
        problem is unbounded or has many minimizers. The message says which.
    """
    solve = SOLVERS[one_of("method", method, SOLVERS)]
    c, b = finite_vector("c", c), finite_vector("b", b)
    G, A = _matrix("G", G, c.size, c.size), _matrix("A", A, b.size, c.size)
    G = G / 2 + G.T / 2
    # The units of the objective and of each constraint must not decide what counts as singular.
    size, rows = np.abs(G).max() or 1.0, np.array([norm(row) or 1.0 for row in A])
    scaled = G / size, c / size, A / rows[:, None], b / rows
    _require_unique_solution(*scaled)
    try:
        x, y = solve(*scaled)
    except np.linalg.LinAlgError:
        raise ValueError(f"The problem is too ill conditioned for the {method} method.") from None
    return QPSolution(x, y * size / rows, float(x @ (c + G @ x / 2)))


def _require_unique_solution(G: Matrix, c: Vector, A: Matrix, b: Vector) -> None:
    tiny = 10 * max(A.shape) * EPS
    U, sigma, Vt = np.linalg.svd(A)
    rank = int((sigma > tiny * sigma[0]).sum())
    x = Vt[:rank].T @ (U[:, :rank].T @ b / sigma[:rank])
    if rank < b.size:
        if norm(A @ x - b) > 10 * tiny * (norm(x) + norm(b)):
            raise ValueError("The constraints are inconsistent: no x has Ax = b.")
        raise ValueError(
            f"A is rank deficient: its {b.size} rows have rank {rank}, so the multipliers are not "
            "unique. Remove the redundant constraints."
        )
    Z = Vt[rank:].T
    curvatures, directions = np.linalg.eigh(Z.T @ G @ Z)
    if (curvatures < -tiny).any():
        raise ValueError("The problem is unbounded: G has negative curvature where Ax = b.")
    flat = Z @ directions[:, curvatures <= tiny]
    if flat.size and norm(flat.T @ (G @ x + c)) > np.sqrt(EPS) * (norm(x) + norm(c)):
        raise ValueError("The problem is unbounded: it falls linearly along a line where Ax = b.")
    if flat.size:
        raise ValueError(
            "The minimizer is not unique: the objective is flat along a feasible line."
        )


def _matrix(name: str, value: ArrayLike, rows: int, columns: int) -> Matrix:
    dense = value.toarray() if issparse(value) else value  # type: ignore[union-attr]
    matrix = np.atleast_2d(real_array(name, dense))
    if matrix.shape != (rows, columns):
        raise ValueError(f"{name} must have shape {(rows, columns)}, not {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise ValueError(f"{name} must be finite.")
    return matrix

"""Sparse Hessians from secant pairs: steps s, and the changes y of the gradient along them."""

import heapq
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dgels, dgesv
from scipy.sparse import csr_array, triu
from scipy.sparse.linalg import lsmr

from dftr._checks import count, one_of, real_array
from dftr._types import EPS, Matrix, Vector
from dftr.derivatives.grouped import row_lists, symmetric_pattern

METHODS = ("independent", "symmetric", "combined", "cautious", "least-squares", "procrustes")


def secant_hessian(
    S: ArrayLike,
    Y: ArrayLike,
    sparsity: Any,
    method: str = "least-squares",
    dense: int | None = None,
) -> csr_array:
    """Estimate a sparse Hessian B from the secant equations Bs = y.

    Parameters
    ----------
    S, Y : array_like
        The steps and the changes in the gradient, one pair per row, the newest last.
    sparsity : array_like or sparse array
        Nonzero wherever the Hessian may be. One triangle is enough, and the diagonal is implied.
    method : str
        The first five are Algorithms 6 to 10 of Song (2022), which solve for one row at a time.

        - ``"independent"``: each row by itself. It needs as many pairs as the longest row.
        - ``"symmetric"``: entries known from earlier rows are substituted. Errors can grow.
        - ``"combined"``: sparse rows by themselves, and then dense rows by substitution.
        - ``"cautious"``: substitution only in rows with more entries than there are pairs.
        - ``"least-squares"``: the same, with each row fitted to all the pairs.
        - ``"procrustes"``: all entries at once, to minimize the sum of ‖Bs − y‖². If the pairs
          do not determine B, it returns one of the minimizers, where the others raise an error.
    dense : int, optional
        For ``"combined"``, a row is dense if it has more entries than this. The default is
        twice the median.

    Returns
    -------
    csr_array
        A symmetric matrix with the pattern given. It need not be positive definite.

    Examples
    --------
    >>> secant_hessian([[1.0, 2.0]], [[3.0, 8.0]], np.eye(2)).toarray()
    array([[3., 0.],
           [0., 4.]])
    """
    one_of("method", method, METHODS)
    if dense is not None and method != "combined":
        raise ValueError(f"dense applies to the method 'combined', not to {method!r}.")
    pattern, S, Y = symmetric_pattern(sparsity), real_array("S", S), real_array("Y", Y)
    n = pattern.shape[0]
    if S.shape != Y.shape or S.shape[1:] != (n,) or not S.size:
        raise ValueError(f"S and Y must both have shape (pairs, {n}), not {S.shape}, {Y.shape}.")
    if not (np.isfinite(S).all() and np.isfinite(Y).all()):
        raise ValueError("S and Y must be finite.")
    if method == "procrustes":
        return procrustes(S, Y, pattern)
    plan = schedule(row_lists(pattern), method, len(S), dense)
    if (needed := max(len(unknown) for _, unknown in plan)) > len(S):
        raise ValueError(f"Method {method!r} needs {needed} pairs here, but has {len(S)}.")
    return solve_rows(S, Y, pattern, plan, all_pairs=method == "least-squares")


def schedule(
    rows: list[list[int]], method: str, pairs: int, dense: int | None = None
) -> list[tuple[int, list[int]]]:
    """Return the rows in the order of solution, each with the columns to solve for."""
    everything = range(len(rows))
    if method == "independent":
        return list(enumerate(rows))
    if method == "symmetric":
        return list(fewest_unknowns_first(rows, everything))
    if method == "combined":
        limit = 2 * np.median(list(map(len, rows))) if dense is None else count("dense", dense, 0)
        sparse = [(i, rows[i]) for i in everything if len(rows[i]) <= limit]
        rest = [i for i in everything if len(rows[i]) > limit]
        return sparse + list(fewest_unknowns_first(rows, rest))
    order = fewest_unknowns_first(rows, everything)
    return [(i, rows[i] if len(rows[i]) <= pairs else unknown) for i, unknown in order]


def fewest_unknowns_first(
    rows: list[list[int]], among: Iterable[int]
) -> Iterator[tuple[int, list[int]]]:
    """Yield the row of least degree, with the columns that symmetry has not given, and repeat."""
    left = set(among)
    degree = {i: len(left.intersection(rows[i])) for i in left}
    heap = sorted((d, i) for i, d in degree.items())
    while left:
        _, i = heapq.heappop(heap)
        if i in left:  # or else the entry is stale
            unknown = [j for j in rows[i] if j in left]
            yield i, unknown
            left.remove(i)
            for j in unknown:
                degree[j] -= 1
                heapq.heappush(heap, (degree[j], j))


def solve_rows(
    S: Matrix, Y: Matrix, pattern: csr_array, plan: list[tuple[int, list[int]]], all_pairs: bool
) -> csr_array:
    """Solve each row's secant equations in turn, and average the two triangles."""
    B = pattern.astype(float)
    mirror = np.argsort(B.indices, kind="stable")  # where (j, i) is stored, for each (i, j)
    B.data[:] = 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        for i, unknown in plan:
            row = slice(B.indptr[i], B.indptr[i + 1])
            columns, used = B.indices[row], slice(0 if all_pairs else -len(unknown), None)
            target = Y[used, i]
            if len(unknown) < len(columns):
                B.data[row] = B.data[mirror[row]]  # rows not yet solved give zeros
                target = target - S[used, columns] @ B.data[row]
            B.data[row][columns.searchsorted(unknown)] = _solve(S[used, unknown], target, i)
        B.data = (B.data + B.data[mirror]) / 2
    if not np.isfinite(B.data).all():
        raise ValueError("The estimate overflowed. Use 'least-squares', with more pairs.")
    return B


def procrustes(S: Matrix, Y: Matrix, pattern: csr_array) -> csr_array:
    """Minimize the sum of ‖Bs − y‖² over the symmetric B with the pattern."""
    (pairs, n), (i, j) = S.shape, triu(pattern, format="coo").coords
    # The unknown at (i, j) appears in the equations of row i and, off the diagonal, of row j.
    off = np.flatnonzero(i != j)
    row, column = np.append(i, j[off]), np.append(j, i[off])
    unknown = np.append(np.arange(i.size), off)
    coefficients, equations = S[:, column], row + n * np.arange(pairs)[:, None]
    scale = np.sqrt(np.bincount(unknown, (coefficients**2).sum(axis=0)))
    scale[scale == 0] = 1.0
    where = equations.ravel(), np.tile(unknown, pairs)
    matrix = csr_array(((coefficients / scale[unknown]).ravel(), where), (pairs * n, i.size))
    # Iterate, because one dense row of B would fill the normal equations.
    size, limit = np.abs(Y).max() or 1.0, 1000 + 10 * i.size
    z, _, iterations, *_ = lsmr(matrix, Y.ravel() / size, atol=0, btol=0, conlim=0, maxiter=limit)
    if iterations >= limit:
        message = "The Procrustes fit has not converged: the steps are nearly dependent."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return csr_array(((size * z / scale)[unknown], (row, column)), (n, n))


def _solve(matrix: Matrix, target: Vector, row: int) -> Vector:
    """Solve by LU if the matrix is square, and by QR if it is tall."""
    equations, unknowns = matrix.shape
    if equations == unknowns:
        factor, _, solution, _ = dgesv(matrix, target)
    else:
        factor, solution, _ = dgels(matrix, target)
    pivots = np.abs(factor.diagonal())
    if pivots.min() <= equations * EPS * pivots.max():
        raise ValueError(
            f"The steps do not determine row {row}: on its unknown entries they are linearly "
            "dependent. Add other steps and use 'least-squares', or use 'procrustes'."
        )
    return solution[:unknowns]

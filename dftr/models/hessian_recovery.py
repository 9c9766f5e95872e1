"""A model Hessian from function values and one Hessian-vector product."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import lu_solve
from scipy.linalg.lapack import dgecon, dgetrf
from scipy.optimize import linprog

from dftr._checks import finite_vector, real_array
from dftr._types import EPS, Matrix, Vector
from dftr.derivatives.grouped import symmetric_pattern


def ball_points(rng: np.random.Generator, count: int, n: int) -> Matrix:
    """Return `count` points drawn uniformly from the unit ball of dimension n, as rows."""
    points = rng.standard_normal((count, n))
    lengths = rng.random(count) ** (1 / n)
    return points * (lengths / np.linalg.norm(points, axis=1))[:, None]


def unknown_entries(n: int, sparsity: Any = None) -> tuple[Vector, Vector]:
    """Return the rows and columns of a Hessian's upper triangle, or of its nonzeros there."""
    if sparsity is None:
        rows, columns = np.triu_indices(n)
        return rows, columns
    if np.shape(sparsity) != (n, n):
        raise ValueError(f"sparsity must have shape ({n}, {n}), not {np.shape(sparsity)}.")
    # With the whole diagonal among the unknowns, the n rows of Bv = w are independent.
    return sparse.triu(symmetric_pattern(sparsity)).nonzero()


class HessianRecovery:
    """The conditions sᵀBs = c for each sample s, and Bv = w, on a symmetric matrix B.

    Their matrix depends only on the samples and on v. It is factored once, and then serves any
    number of right-hand sides.

    Parameters
    ----------
    samples : array_like
        The vectors s, as rows. They determine B if there are n fewer than B has unknowns.
    v : array_like
        The vector whose product with the Hessian will be given.
    sparsity : array_like or sparse array, optional
        The entries of B that may be nonzero, besides the diagonal. B is then a sparse array.

    Attributes
    ----------
    samples, v : ndarray
        As given.
    matrix : ndarray
        A row per condition and a column per unknown. An unknown off the diagonal is √2 times its
        entry, so that the Euclidean norm of the unknowns is the Frobenius norm of B.
    """

    def __init__(self, samples: ArrayLike, v: ArrayLike, sparsity: Any = None) -> None:
        self.v, self.samples = finite_vector("v", v), real_array("samples", samples)
        n, self._sparse = self.v.size, sparsity is not None
        if self.samples.shape[1:] != (n,) or not np.isfinite(self.samples).all():
            raise ValueError(f"samples must be finite rows of length {n}, like v.")
        i, j = self._entries = unknown_entries(n, sparsity)
        p, unknowns = len(self.samples), np.arange(i.size)
        if p + n > i.size:
            raise ValueError(f"{i.size - n} samples determine this Hessian, but there are {p}.")
        self._weights = np.where(i == j, 1.0, np.sqrt(2))
        self.matrix = np.zeros((p + n, i.size))
        np.multiply(self.samples[:, i], self._weights, out=self.matrix[:p])
        self.matrix[:p] *= self.samples[:, j]
        self.matrix[p + i, unknowns] = self.v[j] / self._weights
        self.matrix[p + j, unknowns] = self.v[i] / self._weights

    def least_change(self, curvatures: ArrayLike, w: ArrayLike, previous: Any = None) -> Any:
        """Return the B that meets the conditions and is nearest to `previous` in Frobenius norm.

        Parameters
        ----------
        curvatures : array_like
            The value c of each sample, such as 2(f(x + rs) − f(x) − rgᵀs)/r².
        w : array_like
            The product of the Hessian with v.
        previous : ndarray or sparse array, optional
            A symmetric matrix. The default is zero. It has no effect if B is determined.
        """
        M, data = self.matrix, self._data(curvatures, w)
        if M.shape[0] == M.shape[1]:
            return self._assemble(lu_solve(self._factors, data, check_finite=False))
        start = np.zeros(M.shape[1]) if previous is None else previous[self._entries]
        start = start * self._weights
        multipliers = lu_solve(self._factors, data - M @ start, check_finite=False)
        return self._assemble(start + M.T @ multipliers)

    def least_l1(self, curvatures: ArrayLike, w: ArrayLike) -> Any:
        """Return the B that meets the conditions with the least sum of abs(Bᵢⱼ) over i ≤ j.

        This linear program favours a sparse B. The arguments are as in `least_change`.
        """
        M, data = self.matrix, self._data(curvatures, w)
        scale = np.abs(data).max() or 1.0  # the solver's tolerances are absolute
        costs = np.tile(1 / self._weights, 2)
        answer = linprog(costs, A_eq=np.hstack([M, -M]), b_eq=data / scale)
        if not answer.success:
            raise np.linalg.LinAlgError(f"The linear program failed: {answer.message}")
        positive, negative = answer.x.reshape(2, -1)
        return self._assemble(scale * (positive - negative))

    @cached_property
    def _factors(self) -> tuple[Matrix, Vector]:
        M = self.matrix
        square = M if M.shape[0] == M.shape[1] else M @ M.T
        lu, pivots, singular = dgetrf(square)
        if singular or dgecon(lu, np.linalg.norm(square, 1))[0] < EPS:
            raise np.linalg.LinAlgError(
                "The conditions are dependent. No sample may be parallel to v or to another."
            )
        return lu, pivots

    def _data(self, curvatures: ArrayLike, w: ArrayLike) -> Vector:
        c, w = real_array("curvatures", curvatures), real_array("w", w)
        if c.shape != (len(self.samples),) or w.shape != self.v.shape:
            raise ValueError(
                f"Expected {len(self.samples)} curvatures and a product of length {self.v.size}, "
                f"not the shapes {c.shape} and {w.shape}."
            )
        return finite_vector("(curvatures, w)", np.concatenate([c, w]))

    def _assemble(self, unknowns: Vector) -> Any:
        (i, j), n, entries = self._entries, self.v.size, unknowns / self._weights
        if self._sparse:
            off = i != j
            where = np.concatenate([i, j[off]]), np.concatenate([j, i[off]])
            return sparse.csr_array((np.concatenate([entries, entries[off]]), where), (n, n))
        B = np.empty((n, n))
        B[i, j] = B[j, i] = entries
        return B

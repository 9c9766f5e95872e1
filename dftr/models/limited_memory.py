"""Secant updates that keep a few pairs of vectors in place of a matrix."""

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator

from dftr._linalg import norm
from dftr._types import Matrix, Vector

CACHED = 80_000  # So many numbers fit a processor's cache. Tuned.


def blocks(n: int, vectors: int) -> list[slice]:
    """Cut long vectors into parts, so that several operations read each part from memory once."""
    length = CACHED // vectors + 1
    return [slice(i, i + length) for i in range(0, n, length)]


class Compact(LinearOperator):
    """The matrix γ(I + WᵀC⁻¹W), where W has few rows. `gram` is WWᵀ."""

    def __init__(self, gamma: float, W: Matrix, C: Matrix, gram: Matrix) -> None:
        super().__init__(np.dtype(float), (W.shape[1], W.shape[1]))
        self.gamma, self.W, self.C, self.gram = gamma, W, C, gram

    def _matvec(self, v: Vector) -> Vector:
        v = v.ravel()
        return self.gamma * (v + self._middle(self.W @ v) @ self.W)

    def _middle(self, b: Vector) -> Vector:
        """Return C⁻¹b. Pairs whose curvatures differ by many decades can make C singular."""
        try:
            return np.linalg.solve(self.C, b)
        except np.linalg.LinAlgError:
            return np.linalg.lstsq(self.C, b)[0]

    def solve(self, b: Vector, projection: Vector | None = None) -> Vector:
        """Solve Bx = b by the Sherman–Morrison–Woodbury formula. `projection` is Wb, if known."""
        projection = self.W @ b if projection is None else projection
        x = np.linalg.solve(self.C + self.gram, projection) @ self.W
        return np.divide(np.subtract(b, x, out=x), self.gamma, out=x)

    def curvature(self, length: float, projection: Vector) -> float:
        """Return vᵀBv/vᵀv from ‖v‖ and Wv, with no work on long vectors."""
        unit = projection / length
        return float(self.gamma * (1 + unit @ self._middle(unit)))

    @cached_property
    def spectrum(self) -> tuple[Vector, Matrix]:
        """The eigenvalues on the span of W, and P such that the rows of PW are their vectors.

        Every other eigenvalue is γ. The work does not depend on n.
        """
        lengths = np.sqrt(self.gram.diagonal())
        squares, V = np.linalg.eigh(self.gram / lengths / lengths[:, None])
        kept = squares > 1e-14  # the rows of W may depend on each other
        roots, V = np.sqrt(squares[kept]), V[:, kept]
        # W = RQ, where Q = basis @ W has orthonormal rows.
        R, basis = lengths[:, None] * V * roots, (V / roots).T / lengths
        values, vectors = np.linalg.eigh(R.T @ np.linalg.solve(self.C, R))
        return self.gamma * (1 + values), vectors.T @ basis

    def restricted(self, kept: Vector) -> "Compact":
        """Return the rows and columns that the mask `kept` selects."""
        W = self.W.compress(kept, axis=1)
        return Compact(self.gamma, W, self.C, W @ W.T)


class Pairs:
    """The latest steps s and gradient changes y, as alternate rows, with their inner products.

    Each is stored with length 1, and `sizes` keeps ‖y‖/‖s‖. So the units of f enter no product.
    """

    def __init__(self, n: int, memory: int) -> None:
        self._rows, self._gram = np.empty((2 * memory, n)), np.empty((2 * memory, 2 * memory))
        self._births, self._sizes = np.empty(memory, dtype=int), np.empty(memory)
        self.added = 0

    def add(self, s: Vector, y: Vector) -> None:
        """Store a pair over the oldest one."""
        slot, step, change = self.added % self._births.size, norm(s), norm(y)
        self._births[slot], self._sizes[slot] = self.added, change / step
        self.added += 1
        np.divide(s, step, out=self._rows[2 * slot])
        np.divide(y, change or 1.0, out=self._rows[2 * slot + 1])
        new, gram, rows = slice(2 * slot, 2 * slot + 2), self.gram, self.rows
        parts = (rows[:, part] for part in blocks(s.size, len(rows)))
        gram[new] = np.sum([[W @ row for row in W[new]] for W in parts], axis=0)
        gram[:, new] = gram[new].T

    def stretch(self, factors: Vector) -> None:
        """Change to variables that are `factors` times the present ones."""
        rows, gram = self.rows, self.gram
        gram[:] = 0
        for part in blocks(factors.size, len(rows) + 1):
            W = rows[:, part]
            W[::2] *= factors[part]
            W[1::2] *= 1 / factors[part]
            gram += W @ W.T

    @property
    def rows(self) -> Matrix:
        """The stored vectors: s, y, s, y and so on."""
        return self._rows[: 2 * self.added]

    @property
    def sizes(self) -> Vector:
        """The factor by which each stored y must be multiplied to go with its stored s."""
        return self._sizes[: self.added]

    @property
    def gram(self) -> Matrix:
        """The inner products of the `rows`."""
        return self._gram[: 2 * self.added, : 2 * self.added]

    @property
    def later(self) -> Matrix:
        """Whether pair i was stored after pair j."""
        births = self._births[: self.added]
        return births[:, None] > births


def limited_bfgs(pairs: Pairs, gamma: float) -> Compact:
    """Return what the BFGS updates with the stored pairs, each with sᵀy > 0, make of γI."""
    gram = pairs.gram
    ss, sy = gram[::2, ::2], gram[::2, 1::2]
    C = np.empty_like(gram)
    C[::2, ::2] = -ss
    C[::2, 1::2] = -sy * pairs.later
    C[1::2, ::2] = C[::2, 1::2].T
    C[1::2, 1::2] = np.diag(sy.diagonal() * (gamma / pairs.sizes))
    return Compact(gamma, pairs.rows, C, gram)


def limited_sr1(pairs: Pairs, gamma: float, r: float = 1e-8) -> Compact:
    """Return what the SR1 updates with the stored pairs make of γI. `r` is as in `sr1`."""
    gram, later, t = pairs.gram, pairs.later, pairs.sizes / gamma
    ss, sy, yy = gram[::2, ::2], gram[::2, 1::2] * t, gram[1::2, 1::2] * np.outer(t, t)
    # The rows of W are y/γ − s. Each entry of C is the later step times the earlier row.
    C, WWt = np.where(later, sy, sy.T) - ss, yy - sy - sy.T + ss
    # Elimination in C, oldest pair first, replays the updates. Each pivot is a denominator, and
    # each row of `residuals` holds the weights that make (y − Bs)/γ from the rows of W.
    kept, residuals = [], np.eye(len(C))
    for j in np.argsort(later.sum(axis=1)):
        u = residuals[j].copy()
        pivot, length, terms = u @ C @ u, np.sqrt(abs(u @ WWt @ u)), np.abs(u) @ (1 + t)
        above_rounding = length > 1e-7 * terms and abs(pivot) > 1e-14 * terms * np.abs(u).sum()
        if above_rounding and abs(pivot) > r * length:  # the skipping rule, for a step of length 1
            kept.append(j)
            residuals -= np.outer(residuals @ C @ u / pivot, u)
    W = np.empty((len(kept), pairs.rows.shape[1]))
    for row, j in zip(W, kept, strict=True):
        np.subtract(t[j] * pairs.rows[2 * j + 1], pairs.rows[2 * j], out=row)
    return Compact(gamma, W, C[np.ix_(kept, kept)], WWt[np.ix_(kept, kept)])

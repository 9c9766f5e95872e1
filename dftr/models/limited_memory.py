"""Secant updates that keep a few pairs of vectors in place of a matrix."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from dftr._linalg import norm
from dftr._types import Matrix, Vector


class Compact(LinearOperator):
    """The matrix γI + WᵀC⁻¹W, where W has few rows. `gram` is WWᵀ."""

    def __init__(self, gamma: float, W: Matrix, C: Matrix, gram: Matrix) -> None:
        super().__init__(np.dtype(float), (W.shape[1], W.shape[1]))
        self.gamma, self.W, self.C, self.gram = gamma, W, C, gram

    def _matvec(self, v: Vector) -> Vector:
        v = v.ravel()
        return self.gamma * v + np.linalg.solve(self.C, self.W @ v) @ self.W

    def solve(self, b: Vector) -> Vector:
        """Solve a linear system by the Sherman–Morrison–Woodbury formula."""
        weights = np.linalg.solve(self.gamma * self.C + self.gram, self.W @ b)
        return (b - weights @ self.W) / self.gamma

    def restricted(self, kept: Vector) -> "Compact":
        """Return the rows and columns that the mask `kept` selects."""
        W = self.W[:, kept]
        return Compact(self.gamma, W, self.C, W @ W.T)


class Pairs:
    """The latest steps s and gradient changes y, as alternate rows, with their inner products."""

    def __init__(self, n: int, memory: int) -> None:
        self._rows, self._gram = np.empty((2 * memory, n)), np.empty((2 * memory, 2 * memory))
        self._births = np.empty(memory, dtype=int)
        self.added = 0

    def add(self, s: Vector, y: Vector) -> None:
        """Store a pair, scaled to a unit step, over the oldest one."""
        slot, length = self.added % self._births.size, norm(s)
        self._births[slot] = self.added
        self.added += 1
        np.divide(s, length, out=self._rows[2 * slot])
        np.divide(y, length, out=self._rows[2 * slot + 1])
        W = self.rows
        for row in 2 * slot, 2 * slot + 1:
            self._gram[row, : len(W)] = self._gram[: len(W), row] = W @ W[row]

    @property
    def rows(self) -> Matrix:
        """The stored vectors: s, y, s, y and so on."""
        return self._rows[: 2 * self.added]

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
    """Return what the BFGS updates with the stored pairs make of γI."""
    gram = pairs.gram
    ss, sy = gram[::2, ::2], gram[::2, 1::2]
    C = np.empty_like(gram)
    C[::2, ::2] = -ss / gamma
    C[::2, 1::2] = -(sy * pairs.later) / gamma
    C[1::2, ::2] = C[::2, 1::2].T
    C[1::2, 1::2] = np.diag(sy.diagonal())
    return Compact(gamma, pairs.rows, C, gram)

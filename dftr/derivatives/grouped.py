"""Sparse Hessians from differences of gradients along groups of columns."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, eye_array, issparse

from dftr._checks import finite_vector, real_array
from dftr._types import Vector
from dftr.derivatives.differences import steps


class ColumnGroups:
    """The columns of a symmetric pattern, in groups that cost one gradient each.

    Parameters
    ----------
    sparsity : array_like or sparse array
        Nonzero wherever the Hessian may be. One triangle is enough, and the diagonal is implied.

    Attributes
    ----------
    labels : ndarray
        The group of each column, from 0.
    count : int
        The number of groups.

    Examples
    --------
    >>> arrowhead = np.zeros((6, 6))
    >>> arrowhead[0] = 1
    >>> ColumnGroups(arrowhead).labels.tolist()
    [0, 1, 1, 1, 1, 1]
    """

    def __init__(self, sparsity: Any) -> None:
        self._pattern = symmetric_pattern(sparsity)
        self.labels = group_columns(row_lists(self._pattern))
        self.count = int(self.labels.max()) + 1
        # Of the entries (i, j) and (j, i), the one whose column was grouped first can be read.
        i, j = self._pattern.tocoo().coords
        readable = self.labels[j] <= self.labels[i]
        self._rows, self._columns = np.where(readable, i, j), np.where(readable, j, i)
        group = self.labels[self._columns]
        self._entries = np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1])

    def hessian(
        self,
        jac: Callable[[Vector], Vector],
        x: ArrayLike,
        step: ArrayLike | None = None,
        g0: Vector | None = None,
    ) -> csr_array:
        """Estimate the Hessian from one gradient per group, and the one at x.

        The arguments are as in `hessian_from_gradient`. The result is exactly symmetric.
        """
        x = finite_vector("x", x)
        if x.size != self.labels.size:
            raise ValueError(f"x has length {x.size}, but sparsity has {self.labels.size} rows.")
        h = steps(x, "forward", step)
        g0 = _gradient(jac(x.copy()) if g0 is None else g0, x.size)
        hessian = self._pattern.astype(float)
        for group, entries in enumerate(self._entries):
            change = _gradient(jac(x + h * (self.labels == group)), x.size) - g0
            hessian.data[entries] = change[self._rows[entries]] / h[self._columns[entries]]
        return hessian


def group_columns(rows: list[list[int]]) -> Vector:
    """Label the columns so that no two of a group meet in a row that is still unknown."""
    labels, unknown = np.empty(len(rows), int), [len(row) for row in rows]
    left, label = set(range(len(rows))), 0
    while left:
        group, covered = [], set[int]()
        for j in sorted(left, key=lambda j: (-unknown[j], j)):
            if covered.isdisjoint(rows[j]):
                group.append(j)
                covered.update(left.intersection(rows[j]))
        for j in group:  # a known column is a known row
            left.remove(j)
            for i in rows[j]:
                unknown[i] -= 1
        labels[group], label = label, label + 1
    return labels


def symmetric_pattern(sparsity: Any) -> csr_array:
    """Return the pattern with its transpose and the diagonal, as booleans with sorted indices."""
    matrix = sparsity if issparse(sparsity) else real_array("sparsity", sparsity)
    if matrix.ndim != 2 or not matrix.shape[0] == matrix.shape[1] > 0:
        raise ValueError(f"sparsity must be a square matrix, but has shape {matrix.shape}.")
    pattern = csr_array(matrix) != 0
    pattern = csr_array(pattern + pattern.T + eye_array(matrix.shape[0], dtype=bool))
    pattern.sort_indices()
    return pattern


def row_lists(pattern: csr_array) -> list[list[int]]:
    """Return the columns of each row's entries."""
    columns = pattern.indices.tolist()
    return [columns[start:end] for start, end in pairwise(pattern.indptr.tolist())]


def _gradient(value: Any, n: int) -> Vector:
    gradient = real_array("The gradient", value)
    if gradient.shape != (n,):
        raise ValueError(f"The gradient must have shape ({n},), like x, not {gradient.shape}.")
    return gradient

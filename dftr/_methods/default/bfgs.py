"""What stands in for the Hessian: the protocol, and the dense BFGS matrix."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.linalg.blas import dger

from dftr._linalg import norm
from dftr._types import EPS, Matrix, Vector

NOT_QUADRATIC = 0.05  # A relative change of curvature that calls for full self-scaling. Tuned.
LEAST_EIGENVALUE = 1e-12  # Of B with a unit diagonal; rounding hides smaller ones. Derived.


class Hessian(Protocol):
    """A positive definite B, held in the variables x / scale, where the trust region is a ball."""

    @property
    def scale(self) -> Vector:
        """The unit of each variable."""

    @property
    def diagonal(self) -> Vector:
        """B's diagonal in the unscaled variables."""

    def matrix(self) -> Any:
        """Return B in the scaled variables."""

    def updated(self, s: Vector, y: Vector, curvature_change: float | None = None) -> "Hessian":
        """Return B after a step s that changed the gradient by y. The old B must not be used.

        `curvature_change` is the relative change of curvature along a step of the method, or ∞ if
        that is unknown. A pair that comes from a measurement has none.
        """

    def principal_axes(self, apart: Vector) -> tuple[Matrix | None, Vector]:
        """Return conjugate directions as rows, or None for the axes, and their curvatures.

        The variables marked `apart` keep their own axes.
        """


@dataclass(frozen=True)
class Dense:
    """A BFGS matrix."""

    B: Matrix
    scale: Vector
    updates: int = 0

    @property
    def diagonal(self) -> Vector:
        """As in `Hessian`."""
        return self.B.diagonal() / self.scale / self.scale

    def matrix(self) -> Matrix:
        """As in `Hessian`."""
        return self.B

    def updated(self, s: Vector, y: Vector, curvature_change: float | None = None) -> "Dense":
        """As in `Hessian`."""
        s, y = s / self.scale, y * self.scale
        Bs = self.B.dot(s)
        modelled, found = float(s.dot(Bs)), float(s.dot(y))
        if not (0 < modelled < math.inf and 0 < found < math.inf):
            return self
        factor = 1.0
        if curvature_change is not None:
            factor = self_scaling_factor(found / modelled, self.updates / s.size, curvature_change)
        # The BFGS formula, with square roots so that no product overflows.
        lost, gained = Bs * math.sqrt(factor / modelled), y / math.sqrt(found)
        B = dger(-1.0, lost, lost, a=factor * self.B, overwrite_a=True)
        B = dger(1.0, gained, gained, a=B, overwrite_a=True)
        return Dense(B, self.scale, self.updates + 1) if _usable(B) else self

    def along(self, directions: Matrix, curvatures: Vector) -> "Dense":
        """Return the matrix with these conjugate directions and these curvatures along them."""
        scaled = directions / self.scale
        widths = np.abs(scaled).max(axis=0)  # variables may have moved far from their scale
        lengths = np.linalg.norm(scaled / widths, axis=1)
        try:
            inverse = np.linalg.inv(scaled / widths / lengths[:, None]) / widths[:, None]
        except np.linalg.LinAlgError:
            return self
        root = inverse * (np.sqrt(curvatures) / lengths)
        return Dense(B, self.scale, self.updates) if _usable(B := root @ root.T) else self

    def principal_axes(self, apart: Vector) -> tuple[Matrix, Vector]:
        """As in `Hessian`."""
        if apart.any():
            inner = np.ix_(~apart, ~apart)
            curvatures, vectors = np.ones(apart.size), np.eye(apart.size)
            curvatures[~apart], vectors[inner] = np.linalg.eigh(self._balanced()[inner])
        else:
            curvatures, vectors = np.linalg.eigh(self._balanced())
        return vectors.T / np.sqrt(self.diagonal), np.maximum(curvatures, LEAST_EIGENVALUE)

    def _balanced(self) -> Matrix:
        root = np.sqrt(self.B.diagonal())
        return self.B / root / root[:, None]


def self_scaling_factor(ratio: float, age: float, curvature_change: float) -> float:
    """Return the factor for all of B when a step finds `ratio` times the modelled curvature.

    Far from a minimum, f tends to flatten in every direction at once, and BFGS would learn that
    one direction at a time. So B is scaled down (Oren and Luenberger, 1974), and never up
    (Al-Baali, 1998). The rule fades after n updates (`age` 1), and is off where f is quadratic.
    """
    return min(ratio, 1.0) ** (min(curvature_change / NOT_QUADRATIC, 1.0) / (1 + age * age))


def updated_root(root: Matrix, s: Vector, y: Vector) -> Matrix:
    """Return the BFGS update of an inverse B = root·rootᵀ, in its product form."""
    try:
        u, v = np.linalg.solve(root, s), y @ root
    except np.linalg.LinAlgError:
        return root
    if not (found := u @ v) > math.sqrt(EPS) * norm(u) * norm(v):
        return root
    return root + np.outer(root @ u, u / (norm(u) * math.sqrt(found)) - v / found)


def _usable(B: Matrix) -> bool:
    diagonal = B.diagonal().tolist()
    return min(diagonal) > 0 and sum(diagonal) < math.inf
